"""The choice of a network's working set: the coefficients that the joint fit has to weigh.

The records are screened first by themselves, and then about each best mode. The prior on supports
counts the others as absent, so the evidence under two working sets can be compared.
"""

from dataclasses import replace

import numpy as np

from skbsindy._budget import Budget
from skbsindy._typing import Bools, Floats
from skbsindy.choices.base import Choice, Doubt, Rival, Trial
from skbsindy.model import COEF, PARAMETERS, Choices, Problem, Statement, derive_problem
from skbsindy.search import Landscape
from skbsindy.search.margins import CLOSE, PLAUSIBLE
from skbsindy.search.screening import Path, screen
from skbsindy.search.survey import needs_survey

# A term with lower odds would get a probability within the Monte Carlo error of 0.
_LEAST_LOG_ODDS = np.log(0.01)
_MOST_COEFFICIENTS = 1000
# A set that is smaller by this factor is sampled so much faster that it repays its compilation.
_USEFUL_SHRINKAGE = 0.6


class WorkingSetChoice(Choice):
    """Which of the statement's `screenable` coefficients are in play."""

    name = "working set"
    allowance, merit = PLAUSIBLE, "it fits about as well, and holds the terms that have any odds"

    def __init__(self, statement: Statement) -> None:
        super().__init__(statement)
        self._screened: Trial | None = None
        self._log_odds = np.full(statement.screenable.shape, -np.inf)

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
        return "a regression for each equation makes the others improbable"

    def opening(self, choices: Choices, problem: Problem, budget: Budget) -> Choices:
        """What the records suggest, unless a survey has yet to find some of the paths."""
        if needs_survey(problem) or choices.working_set is not None:
            return choices
        return self._screen(choices, problem, Path.rough(problem), budget)

    def after_survey(self, choices: Choices, survey: Landscape) -> Choices:
        """The same along the survey's paths."""
        problem = derive_problem(self.statement, choices)
        return self._screen(
            choices, problem, Path.rough(problem), survey.density.budget.to_finish()
        )

    def rivals(self, best: Trial) -> list[Rival]:
        """What the best mode suggests, if that has a new term of some weight or far fewer."""
        if best is self._screened or not best.landscape.modes:
            return []
        rival, held = self._about(best), self._held(best.choices)
        has_news = self._log_odds[~held & self._held(rival)].max(initial=-np.inf) > -CLOSE
        is_smaller = self._held(rival).sum() < _USEFUL_SHRINKAGE * held.sum()
        return [Rival(rival, urgent=True)] * bool(has_news or is_smaller)

    def doubt(self, best: Trial) -> Doubt | None:
        """The terms that were left out, although they have some weight about the final mode."""
        if best is not self._screened:
            self._about(best)
        outside = np.where(self._held(best.choices), -np.inf, self._log_odds)
        if outside.max() < -CLOSE:
            return None
        state, term = np.unravel_index(outside.argmax(), outside.shape)
        return Doubt(
            f"{np.sum(outside > -CLOSE)} coefficients were left out of the fit and have the "
            "probability 0, although a regression finds them plausible: most of all "
            f"{self.statement.terms.names[term]!r} in the equation of "
            f"{self.statement.variables.states[state]!r}. Raise max_work=, or narrow the library.",
            is_grave=bool(outside.max() > 0),
        )

    def _about(self, best: Trial) -> Choices:
        self._screened, density = best, best.landscape.density
        path = Path.at(density, best.landscape.modes[0].position)
        return self._screen(best.choices, best.problem, path, density.budget.to_finish())

    def _screen(self, choices: Choices, problem: Problem, path: Path, budget: Budget) -> Choices:
        screenable = self.statement.screenable
        found = screen(problem, path, np.flatnonzero(screenable.any(axis=1)), budget)
        log_odds: Floats = np.delete(found.log_odds, list(problem.rarities), axis=1)
        log_odds = log_odds[:, : screenable.shape[1]]
        self._log_odds = np.where(screenable & ~np.isnan(log_odds), log_odds, -np.inf)
        floor = np.sort(self._log_odds, axis=None)[-_MOST_COEFFICIENTS:][0]
        working_set = self._log_odds >= max(floor, _LEAST_LOG_ODDS)
        guess = {COEF: found.coef, PARAMETERS: path.rows[0, problem.variables.counts.parameters]}
        return replace(choices, working_set=working_set, guesses=(guess,))

    def _held(self, choices: Choices) -> Bools:
        assert choices.working_set is not None
        return choices.working_set
