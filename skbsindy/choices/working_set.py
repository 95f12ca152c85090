"""The choice of a network's working set: the coefficients that the joint fit has to weigh.

A regression for each equation gives a first set. About each best mode it then names candidates, and
the joint fit's quadratic model judges those. That step is needed, since a mode bends the paths to
suit its own terms, and a regression along them can be far too sure of those.

The prior on supports counts all other terms as absent, so the evidence under two sets compares.
"""

from dataclasses import replace

import numpy as np

from skbsindy._budget import Budget
from skbsindy._typing import Bools, Floats
from skbsindy.choices.base import Choice, Doubt, Rival, Trial
from skbsindy.likelihoods import Density
from skbsindy.model import COEF, PARAMETERS, Choices, Problem, Statement, derive_problem
from skbsindy.search import Landscape
from skbsindy.search.margins import CLOSE, NEGLIGIBLE, PLAUSIBLE, SLIGHT
from skbsindy.search.screening import Path, Screening, screen
from skbsindy.search.survey import needs_survey

# A term with lower odds would get a probability within the Monte Carlo error of 0.
_LEAST_LOG_ODDS = np.log(0.01)
# So many cost little, and leave room for odds that are wrong by some nats.
_CHEAP_COEFFICIENTS, _MOST_COEFFICIENTS = 100, 1500
_CANDIDATES_PER_EQUATION, _FEWEST_CANDIDATES = 20, 200
# A set that is smaller by this factor is sampled so much faster that it repays its compilation.
_USEFUL_SHRINKAGE = 0.6


class WorkingSetChoice(Choice):
    """Which of the statement's `screenable` coefficients are in play."""

    name = "working set"
    allowance, merit = PLAUSIBLE, "it fits about as well, and holds the terms that have any odds"

    def __init__(self, statement: Statement) -> None:
        super().__init__(statement)
        self._states = np.flatnonzero(statement.screenable.any(axis=1))
        self._candidates = np.zeros(statement.screenable.shape, bool)
        self._judged: tuple[Trial, Floats] | None = None  # with the log odds about its best mode
        self._was_cut = False

    @classmethod
    def applies_to(cls, statement: Statement) -> bool:
        """To a network."""
        return bool(statement.screenable.any())

    def describe(self, problem: Problem) -> str:
        """How many of the sought coefficients it has."""
        n_in_play = problem.coefficients.n_selectable
        return f"{n_in_play} of {n_in_play + problem.coefficients.is_screened.sum():,} coefficients"

    def reason(self, best: Trial) -> str:
        """The others have no odds to speak of."""
        return "the others are improbable"

    def opening(self, choices: Choices, problem: Problem, budget: Budget) -> Choices:
        """What the records suggest, unless a survey has yet to find some of the paths."""
        if needs_survey(problem) or choices.is_warm:
            return choices
        return self._first_set(choices, problem, budget)

    def after_survey(self, choices: Choices, survey: Landscape) -> Choices:
        """The same along the survey's paths."""
        if choices.is_warm:
            return choices
        problem = derive_problem(self.statement, choices)
        return self._first_set(choices, problem, survey.density.budget.to_finish())

    def rivals(self, best: Trial) -> list[Rival]:
        """What the best mode suggests, if that has a new term of some weight or far fewer."""
        if not best.landscape.modes or (self._judged and self._judged[0] is best):
            return []
        log_odds, held = self._log_odds(best), _held(best)
        wanted = _wanted(log_odds)
        has_news = np.any((log_odds > -CLOSE) & wanted & ~held)
        if not (has_news or wanted.sum() < _USEFUL_SHRINKAGE * held.sum()):
            return []
        return [Rival(replace(best.choices, working_set=wanted, guesses=()), urgent=True)]

    def doubt(self, best: Trial) -> Doubt | None:
        """The terms that were left out, although they have some weight about the final mode."""
        outside = np.where(_held(best), -np.inf, self._log_odds(best))
        if self._was_cut:
            return Doubt(
                "The work ran out before the terms outside the working set were weighed, so their "
                "probability of 0 may be wrong. Raise max_work=, or narrow the library.",
                is_grave=True,
            )
        if outside.max() < -CLOSE:
            return None
        state, term = np.unravel_index(outside.argmax(), outside.shape)
        return Doubt(
            "Some plausible terms were left out of the fit, and so have the probability 0: most of "
            f"all {self.statement.terms.names[term]!r} in the equation of "
            f"{self.statement.variables.states[state]!r}. Raise max_work=, or narrow the library.",
            is_grave=bool(outside.max() > -SLIGHT),
        )

    def _first_set(self, choices: Choices, problem: Problem, budget: Budget) -> Choices:
        found = screen(problem, Path.rough(problem), self._states, budget)
        wanted = _wanted(self._stated(found.log_odds, problem))
        guess = {COEF: found.coef, PARAMETERS: problem.rough_parameters}
        return replace(choices, working_set=wanted, guesses=(guess,), is_warm=True)

    def _log_odds(self, best: Trial) -> Floats:
        """By the joint fit for the candidates, if the work allows, and else by the regressions."""
        if self._judged and self._judged[0] is best:
            return self._judged[1]
        density, mode = best.landscape.density, best.landscape.modes[0]
        path, budget = Path.at(density, mode.position), density.budget
        found = screen(best.problem, path, self._states, budget.to_finish())
        log_odds = found.log_odds
        if not budget.is_spent:
            wide = replace(best.choices, working_set=self._shortlist(found, path, best.problem))
            problem = derive_problem(self.statement, wide)
            landscape = Landscape(Density(problem, density.likelihood, density.solver, budget))
            if (peak := landscape.carry_over(density, mode)) and (
                model := landscape.quadratic(peak)
            ):
                for part in model.by_equation(budget.to_finish()):
                    log_odds.flat[problem.coefficients.leading_cells[part.members]] = part.log_odds
        self._judged, self._was_cut = (best, self._stated(log_odds, best.problem)), budget.is_spent
        return self._judged[1]

    def _shortlist(self, found: Screening, path: Path, problem: Problem) -> Bools:
        """The last candidates, whose fields are compiled, unless they lack a term of any odds."""
        log_odds = self._stated(np.where(path.coef != 0, 0.0, found.log_odds), problem)
        if np.any((log_odds > _LEAST_LOG_ODDS) & ~self._candidates):
            count = max(_FEWEST_CANDIDATES, _CANDIDATES_PER_EQUATION * len(self._states))
            count = min(max(count, np.sum(log_odds > _LEAST_LOG_ODDS)), _MOST_COEFFICIENTS)
            self._candidates = _best(np.fmax(log_odds, self._stated(found.promise, problem)), count)
        return self._candidates

    def _stated(self, scores: Floats, problem: Problem) -> Floats:
        """Those of the screenable coefficients among all of a problem's, and -inf for the rest."""
        screenable = self.statement.screenable
        scores = np.delete(scores, list(problem.rarities), axis=1)[:, : screenable.shape[1]]
        return np.where(screenable & ~np.isnan(scores), scores, -np.inf)


def _held(trial: Trial) -> Bools:
    assert trial.choices.working_set is not None
    return trial.choices.working_set


def _wanted(log_odds: Floats) -> Bools:
    spare = _best(log_odds, min(_CHEAP_COEFFICIENTS, _MOST_COEFFICIENTS), -NEGLIGIBLE)
    return _best(log_odds, _MOST_COEFFICIENTS, _LEAST_LOG_ODDS) | spare


def _best(scores: Floats, count: int, floor: float = -np.inf) -> Bools:
    """Where the highest scores above the floor are."""
    chosen = np.zeros(scores.shape, bool)
    chosen.flat[np.argsort(-scores, axis=None, kind="stable")[:count]] = True
    return chosen & (scores > floor)
