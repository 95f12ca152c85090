"""The choice between shooting and the filter: whether the records call for process noise."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from skbsindy._budget import Budget
from skbsindy._decisions import AS_STATED, MOST_EVIDENCE, Decision
from skbsindy.likelihoods import SHOOTING, Density
from skbsindy.likelihoods.autocorrelation import any_neighbour_correlation
from skbsindy.model import SIGMA, Problem
from skbsindy.model.transients import spans_decades
from skbsindy.numerics.solvers import Radau
from skbsindy.priors import SupportPrior
from skbsindy.search import Landscape, Mode
from skbsindy.search.margins import CLOSE, HOPELESS
from skbsindy.search.modes import ModeFinder, gaussian_misfit
from skbsindy.search.strategy import search_filter, search_shooting, search_shooting_after

# Of the work, what the filter may take if it only leads the way to shooting.
_LEADING_FRACTION = 0.6
# Chaos shows as a posterior that is thin and curved. Importance weights can correct a Gaussian that
# is off by the first figure, in nats. The sampler bears more on a short record, whose gradients are
# cheap: (_SHORT_RECORD / values)² for each coefficient, up to the last figure. All are heuristic.
_CORRECTABLE_MISFIT, _SHORT_RECORD, _MOST_MISFIT = 0.5, 1000, 30.0
_SLIGHT_MISFIT = 0.2
# Two solutions whose standardised residuals differ by a shorter vector cannot be told apart.
_SAME_SOLUTION = 1.0
# Of a column's spread: errors below this leave most of its variance explained.
_LARGEST_ERROR = 0.7


class UnsolvableError(ValueError):
    """A search has found no mode."""

    def __init__(self, *_: object) -> None:  # unpickling passes the message back
        super().__init__(
            "No equations could be solved across the records. The terms fixed by known= or the "
            "stabilizer blow up, leave the range where a term is defined, or are too stiff for the "
            "solver. Check those values, solver= and the ranges of any parameters; or allow "
            "process_noise, or a larger max_work."
        )


def choose_likelihood(
    problem: Problem, budget: Budget | None = None, earlier: Landscape | None = None
) -> Landscape:
    """The modes under the likelihood that the problem states or calls for, with the `decision`."""
    budget, exact, filtered, filter_was_cut = budget or Budget(), None, None, False
    if _can_skip_filter(problem):
        exact = search_shooting(problem, budget, earlier)
        exact.settle_tolerance()
    if exact is None or _needs_filter(exact):
        own = budget.part(_LEADING_FRACTION) if problem.process_noise is False else budget
        filtered, filter_was_cut = search_filter(problem, own, earlier), own.is_spent
        exact = _shooting_rival(filtered, budget, earlier)

    found = [each for each in (exact, filtered) if each and each.modes]
    if not found or (problem.process_noise is False and found[0] is not exact):
        raise UnsolvableError
    if problem.process_noise is not None:
        chosen, reason = found[0], AS_STATED
    elif filtered is None:
        chosen, reason = found[0], "the filter would be dear, and nothing calls for it"
    elif len(found) == 1:
        chosen, reason = found[0], "the other has found no solution"
    else:
        chosen, reason = _judge(*found)
    if chosen.finder.adapts_tolerance:
        chosen.settle_tolerance()
    rivals = {
        each.density.likelihood.name: each.log_evidence - chosen.log_evidence
        for each in found
        if each is not chosen
    }
    chosen.decision = Decision(
        "likelihood", chosen.density.likelihood.name, reason, rivals, stopped_short=filter_was_cut
    )
    return chosen


def _record_is_short(density: Density) -> bool:
    """Whether it is short enough for shooting to be kept if it is far from Gaussian."""
    return _bearable_misfit(density) > _SLIGHT_MISFIT


def _is_all_stated(problem: Problem) -> bool:
    """Whether no term is sought, so that a survey has fitted the whole model."""
    return bool(problem.guesses) and not problem.coefficients.n_selectable


def _can_skip_filter(problem: Problem) -> bool:
    """Whether stiffness or size makes the filter dear, and shooting has other starts.

    Those are a survey's or a screen's, or come from a regression on rows that follow fast motion.
    """
    follows_fast_motion = spans_decades(problem.records) and problem.outputs.is_identity
    has_starts = _is_all_stated(problem) or follows_fast_motion
    is_dear = problem.solver.name == Radau.name or problem.variation is not None
    return (
        problem.coefficients.is_network or (has_starts and is_dear)
    ) and not problem.process_noise


def _needs_filter(exact: Landscape) -> bool:
    """Whether shooting by itself has no mode, or errors that carry over from row to row."""
    if not exact.modes:
        return True
    problem = exact.density.problem
    # The filter cannot follow a jump, and as a mere guide it would add nothing to a survey.
    if problem.records.n_restarts or (_is_all_stated(problem) and problem.process_noise is False):
        return False
    residuals = exact.density.evaluate(exact.modes[0].position).residuals
    return any_neighbour_correlation(residuals)


def _shooting_rival(
    filtered: Landscape, budget: Budget, earlier: Landscape | None
) -> Landscape | None:
    problem = filtered.density.problem
    if problem.process_noise:
        return None
    if not filtered.modes:
        return search_shooting(problem, budget, earlier)
    is_stated = problem.process_noise is False
    as_exact = _evidence_under(SHOOTING.support_prior(problem), filtered)
    to_beat = -np.inf if is_stated else min(filtered.log_evidence, as_exact) - HOPELESS
    # Where one jump fails the valley is thin, and on a long record the filter would be kept anyway.
    patient = is_stated or _record_is_short(filtered.density)
    return search_shooting_after(filtered, budget, earlier, to_beat, patient=patient)


def _judge(exact: Landscape, filtered: Landscape) -> tuple[Landscape, str]:
    """The one to keep, and why."""
    is_sparse = exact.density.problem.prior.is_sparse
    ours, theirs = (None if is_sparse else _with_every_term(each) for each in (exact, filtered))
    if ours and theirs:
        is_ahead = ours.log_evidence > theirs.log_evidence
        reason = f"{MOST_EVIDENCE} with every term present"
    elif (
        exact.log_evidence <= filtered.log_evidence < _evidence_under(filtered.finder.prior, exact)
    ):
        # Terms that the filter's prior favours are no argument for drift, if they fit without.
        is_ahead, reason = True, f"{MOST_EVIDENCE} under the filter's prior on terms"
    else:
        is_ahead, reason = exact.log_evidence > filtered.log_evidence, MOST_EVIDENCE
    if not (is_ahead or _filter_breaks_symmetry(exact, filtered)):
        return filtered, reason
    if not _can_be_sampled(exact, ours):
        return filtered, "shooting's posterior is too thin and curved to sample"
    return exact, reason if is_ahead else "the filter would choose between mirror images"


def _with_every_term(landscape: Landscape) -> Mode | None:
    """The mode under a prior that leaves no term out, with its evidence under that prior."""
    finder, best = ModeFinder(landscape.density), landscape.modes[0]
    finder.prior = replace(finder.prior, inclusion=0.5)  # under which all supports are alike
    return finder.climb(best.position, np.ones_like(best.support))


def _evidence_under(prior: SupportPrior, landscape: Landscape) -> float:
    """Its log evidence under the other likelihood's prior on supports."""
    modes, finder = landscape.modes, landscape.finder
    included = np.array([mode.support[: finder.n_selectable] for mode in modes])
    gains = prior.log_probability(included) - finder.prior.log_probability(included)
    return float(logsumexp(np.add([mode.log_evidence for mode in modes], gains)))


def _filter_breaks_symmetry(exact: Landscape, filtered: Landscape) -> bool:
    """Whether the filter would choose between values of the parameters that have one solution.

    Its choice would rest on the form of the process noise alone, which nobody has vouched for.
    """
    density, best = exact.density, exact.modes[0]
    sigma = density.layout.values(best.position)[SIGMA]
    if len(_mirror_images(filtered)) or np.any(
        sigma > _LARGEST_ERROR * density.problem.largest_sigma
    ):
        return False
    own, *others = (density.evaluate(e.position).residuals for e in (best, *_mirror_images(exact)))
    return any(np.nansum((other - own) ** 2) < _SAME_SOLUTION**2 for other in others)


def _mirror_images(landscape: Landscape) -> list[Mode]:
    """The modes with the terms of the best one, and nearly its evidence."""
    best, *others = landscape.leading_modes(CLOSE)
    return [mode for mode in others if np.array_equal(mode.support, best.support)]


def _can_be_sampled(exact: Landscape, mode: Mode | None = None) -> bool:
    """Whether the posterior around a mode, or the best one, is not too thin and curved."""
    if not exact.settle_tolerance():
        return False
    if exact.density.problem.variation:  # each trajectory is then moved by itself
        return True
    mode = mode or exact.modes[0]
    bearable = _CORRECTABLE_MISFIT + _bearable_misfit(exact.density) * len(mode.factor)
    return gaussian_misfit(exact.finder, mode) < bearable


def _bearable_misfit(density: Density) -> float:
    return float(min((_SHORT_RECORD / density.evaluator.measured.sum()) ** 2, _MOST_MISFIT))
