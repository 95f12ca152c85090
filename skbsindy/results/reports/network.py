"""A fit as a network: which states and inputs act on which states, whatever the terms are."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from skbsindy._typing import Floats
from skbsindy.posterior.posterior import pooled
from skbsindy.results.diagnostics import Assessment
from skbsindy.results.forecasts.forecast import band_quantiles

_MOST_ROWS, _NUDGE = 200, 1e-6


class Links(NamedTuple):
    """Arrays of shape (target, source). A strength is the mean of ∂(target)′/∂source."""

    targets: tuple[str, ...]
    sources: tuple[str, ...]
    probability: Floats
    strength: Floats  # this and its interval are those of the draws that have the link
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, fit: Assessment, level: float) -> Self:
        """Along the records, with any named parameters at the working model's values."""
        problem, variables = fit.problem, fit.problem.variables
        sources = variables.states + variables.inputs
        used = np.flatnonzero(problem.coefficients.in_play.any(axis=0)[: problem.n_listed_terms])
        terms, rows = problem.terms.selected(used), problem.rough_paths
        rows = variables.with_parameters(rows[:: 1 + len(rows) // _MOST_ROWS], fit.parameters)
        holds = np.transpose([terms.holding([place]) for place in range(len(sources))])
        slopes = np.zeros(holds.shape)
        for place, column in enumerate(slopes.T):
            step = _NUDGE * (np.abs(rows[:, place]).max() or 1.0)
            changes = terms.evaluate(rows + step * np.eye(rows.shape[1])[place]) - terms.evaluate(
                rows
            )
            column[:] = np.ma.masked_invalid(changes).mean(axis=0).filled(0.0) / step

        draws, quantiles = pooled(fit.posterior.sparse_coef), band_quantiles(level)
        columns = fit.like_draws(
            np.tile(1.0 + np.arange(len(problem.terms.names)), (problem.n_states, 1))
        )
        figures = np.full((4, problem.n_states, len(sources)), np.nan)
        for target, own in enumerate(columns - 1):
            coef, places = (
                draws[:, target, np.isin(own, used)],
                used.searchsorted(own[np.isin(own, used)]),
            )
            is_linked, strengths = (coef != 0) @ holds[places], coef @ slopes[places]
            figures[0, target] = is_linked.mean(axis=0)
            for source in np.flatnonzero(is_linked.any(axis=0)):
                present = strengths[is_linked[:, source], source]
                figures[1:, target, source] = present.mean(), *np.quantile(present, quantiles)
        return cls(variables.states, sources, *figures)

    def table(self, least_probability: float) -> pd.DataFrame:
        """A row for each link that is at least so probable."""
        codes = np.nonzero(self.probability >= least_probability)
        index = pd.MultiIndex([self.targets, self.sources], codes, names=["target", "source"])
        return pd.DataFrame({name: getattr(self, name)[codes] for name in self._fields[2:]}, index)
