"""The choice of the noise: which columns have a proportional part, and which have outliers.

The residuals of the best mode suggest other noise. That is nearly free, but rough. It is biased
against proportional noise above all, since an additive fit takes no care over small values. So
proportional noise is a rival once, whatever the residuals say.

A link's crossover and the rate of outliers are fixed at the suggested values, and the prior on the
kinds of noise charges for that.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skbsindy._decisions import AS_STATED
from skbsindy.choices.base import Choice, Rival, Trial
from skbsindy.choices.column_errors import OUTLIER_COST, ColumnErrors, ColumnNoise
from skbsindy.model import Choices, Problem
from skbsindy.model.observations import Contaminated, Observation
from skbsindy.search import Landscape
from skbsindy.search.margins import HOPELESS, NEGLIGIBLE, SLIGHT

# In nats. Additive noise on all columns costs nothing, and nor does proportional noise on all that
# are never negative. Links halfway between are a third as probable, and a column's own link is
# one among about twelve.
_PARTLY_COST, _CROSSOVER_COST = 1.1, 2.5


class _Suggestion(NamedTuple):
    noises: dict[int, ColumnNoise]
    link_cost: float

    @property
    def score(self) -> float:
        return sum(noise.score for noise in self.noises.values()) - self.link_cost


class NoiseChoice(Choice):
    """The noise of the columns that are left at "auto"."""

    name = "noise"
    _has_tried_populations = False

    def describe(self, problem: Problem) -> str:
        """Each column's kind of noise, or that of all if they agree."""
        kinds = list(map(_kind, problem.observations))
        pairs = zip(problem.records.column_names, kinds, strict=True)
        return kinds[0] if len(set(kinds)) == 1 else ", ".join(f"{n}: {k}" for n, k in pairs)

    def reason(self, best: Trial) -> str:
        """It was stated, or nothing spoke against it."""
        return "the residuals suggest no other" if self.statement.open_columns else AS_STATED

    def rivals(self, best: Trial) -> list[Rival]:
        """The noise that fits the residuals best, and once that of populations too."""
        errors = _column_errors(best.landscape, self.statement.open_columns)
        noises = {column: each.present() for column, each in errors.items()}
        present = _Suggestion(noises, best.choices.noise_cost)
        suggestions = _suggestions(errors)
        fittest, for_populations = max(suggestions, key=lambda each: each.score), suggestions[1:]
        if fittest.score > present.score + HOPELESS and not _alike(fittest, present):
            return [Rival(self._choices(best.choices, fittest), urgent=True)]
        wanted = [fittest] * (fittest.score > present.score + SLIGHT)
        distinct = [present]
        for suggestion in wanted + for_populations * (not self._has_tried_populations):
            if not any(_alike(suggestion, each) for each in distinct):
                distinct.append(suggestion)
        self._has_tried_populations = True
        return [Rival(self._choices(best.choices, each)) for each in distinct[1:]]

    def log_prior(self, choices: Choices, problem: Problem) -> float:
        """It charges for the links, and for each column with outliers."""
        n_with_outliers = sum(bool(each.part(Contaminated)) for each in problem.observations)
        # Deviations can fit a subject's other values all the better once one is passed over, so any
        # slight misfit would make outliers.
        cost = NEGLIGIBLE if problem.variation else OUTLIER_COST
        return -choices.noise_cost - cost * n_with_outliers

    def _choices(self, choices: Choices, suggestion: _Suggestion) -> Choices:
        earlier = self.statement.gross_outliers if choices.suspects is None else choices.suspects
        families, suspects = dict(choices.families), earlier.copy()
        for column, noise in suggestion.noises.items():
            families[column], suspects[:, column] = noise.family, False
            suspects[noise.outliers, column] = True
        cost = suggestion.link_cost
        return replace(choices, families=families, suspects=suspects, noise_cost=cost)


def with_plain_noise(choices: Choices, problem: Problem) -> Choices:
    """The choices with normal noise and no outliers in the open columns of their problem."""
    families = {each.column: each.family for each in problem.observations}
    return replace(choices, families=families, suspects=np.zeros(problem.records.y.shape, bool))


def _kind(observation: Observation) -> str:
    kind, link = observation.family.name, observation.link
    if kind == "normal" and link.proportional:
        kind = f"proportional above {link.crossover:.2g}"
    return kind + " with outliers" * bool(observation.part(Contaminated))


def _column_errors(landscape: Landscape, columns: Sequence[int]) -> dict[int, ColumnErrors]:
    if not (columns and landscape.modes):
        return {}
    density, position, starts = landscape.density, landscape.modes[0].position, None
    if density.likelihood.has_process_noise:
        starts = density.evaluator.smoothed_starts(density.parameters(position))
    evaluation = density.evaluate(position)
    errors = {each: ColumnErrors.of(density.problem, each, evaluation, starts) for each in columns}
    return {column: each for column, each in errors.items() if each}


def _suggestions(errors: dict[int, ColumnErrors]) -> list[_Suggestion]:
    """Each column's own best; then proportional noise for populations, in full and in part."""

    def cost(noise: ColumnNoise) -> float:
        return _CROSSOVER_COST * (noise.link.proportional > 0)

    free, partly, fully = {}, {}, {}
    for column, each in errors.items():
        ladder = each.ladder()
        free[column] = max(ladder, key=lambda noise: noise.score - cost(noise))
        # On a link that fits badly, sound values would pass for outliers.
        has_outliers, last = len(free[column].outliers) > 0, each.nonnegative * (len(ladder) - 1)
        partly[column] = each.fitted(ladder[(last + 1) // 2].link, with_outliers=has_outliers)
        fully[column] = each.fitted(ladder[last].link, with_outliers=has_outliers)
    best = _Suggestion(free, sum(map(cost, free.values())))
    return [best, _Suggestion(fully, 0.0), _Suggestion(partly, _PARTLY_COST)]


def _alike(first: _Suggestion, second: _Suggestion) -> bool:
    return all(
        np.isclose(ours.link.crossover, theirs.link.crossover, rtol=0.3, atol=0)
        and (len(ours.outliers) > 0) == (len(theirs.outliers) > 0)
        for ours, theirs in zip(first.noises.values(), second.noises.values(), strict=True)
    )
