"""A first fit of a mechanism's known part, made before the problem takes its final form.

Natural sizes need a path of every state, and that of a hidden state depends on parameters whose
ranges may span ten decades. So the survey fits those by shooting, under guessed sizes. Its solution
replaces the guesses, and its modes are where the search sets out from.
"""

from dataclasses import replace

import numpy as np

from skbsindy._budget import Budget
from skbsindy._typing import Bools
from skbsindy.likelihoods import SHOOTING, Density
from skbsindy.likelihoods.autocorrelation import any_neighbour_correlation
from skbsindy.model import Choices, Problem
from skbsindy.search.landscape import Landscape
from skbsindy.search.margins import NEGLIGIBLE, SLIGHT
from skbsindy.search.modes import Mode
from skbsindy.search.multistart import has_open_mechanism, multistart

_NOMINAL_SECONDS, _MOST_BATCHES, _CONFIRMATIONS = 15.0, 20, 3
# So few candidates can all be fitted at once, which shows more of a hidden state's size.
_FEW_CANDIDATES = 12
_MOST_GUESSES = 8


def needs_survey(problem: Problem) -> bool:
    """Whether a parameter always acts, or the size of a hidden state is only a guess."""
    has_guessed_state = bool(problem.provisional) and not problem.outputs.is_identity
    return has_open_mechanism(problem) or has_guessed_state


def surveyed_support(problem: Problem) -> Bools:
    """The elements of β that a survey fits."""
    n_selectable = problem.coefficients.n_selectable
    takes_all = bool(problem.provisional) and n_selectable <= _FEW_CANDIDATES
    return (np.arange(SHOOTING.layout(problem).n_beta) >= n_selectable) | takes_all


def survey(problem: Problem, budget: Budget) -> Landscape:
    """The modes of the known part, from all over the priors. The trajectories are pooled.

    Where the work allows, further batches of starts follow until the best mode is convincing.
    """
    landscape = Landscape(Density(problem.with_variation(None), SHOOTING, budget=budget))
    for guess in problem.guesses:
        landscape.add_guess(guess)
    reached: list[Mode] = []
    for batch in range(_MOST_BATCHES):
        reached += multistart(landscape, surveyed_support(problem), _NOMINAL_SECONDS, batch)
        if budget.remaining < 2 * _NOMINAL_SECONDS or _is_convincing(landscape, reached):
            break
    return landscape


def _is_convincing(landscape: Landscape, reached: list[Mode]) -> bool:
    """Whether several climbs have reached the best mode, and it leaves no motion unexplained."""
    if not landscape.modes:
        return False
    best, problem = landscape.modes[0], landscape.density.problem
    if sum(each.log_evidence > best.log_evidence - SLIGHT for each in reached) < _CONFIRMATIONS:
        return False
    is_whole = best.support.all() and problem.process_noise is False
    residuals = landscape.density.evaluate(best.position).residuals
    return not (is_whole and any_neighbour_correlation(residuals))


def with_findings(choices: Choices, surveyed: Landscape) -> Choices:
    """The choices with the paths of a survey's best mode, and its leading modes as guesses."""
    if not surveyed.modes:
        return choices
    density, best = surveyed.density, surveyed.modes[0].position
    problem, states = density.problem, density.evaluator.states(density.parameters(best))
    paths = problem.rough_paths.copy()
    moving = [state for state in problem.provisional if np.ptp(states[:, state]) > 0]
    paths[:, moving] = states[:, moving]
    paths[:, problem.variables.counts.parameters] = density.layout.parameters(best)
    modes = surveyed.leading_modes(NEGLIGIBLE)[:_MOST_GUESSES]
    guesses = tuple(density.layout.values(mode.position) for mode in modes)
    return replace(choices, surveyed_paths=paths, guesses=guesses)
