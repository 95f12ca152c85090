"""A fit as a network: which states and inputs act on which states, whatever the terms are."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from skbsindy._typing import Bools, Floats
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
        problem, draws = fit.problem, pooled(fit.posterior.sparse_coef)
        sources, quantiles = (
            problem.variables.states + problem.variables.inputs,
            band_quantiles(level),
        )
        holds, slopes = _dependence(fit, len(sources))
        # Each term by its place in the draws, in which padding is 0.
        terms = fit.like_draws(np.tile(np.arange(len(holds)), (problem.n_states, 1)))
        figures = np.full((4, problem.n_states, len(sources)), np.nan)
        for target, (coef, own) in enumerate(zip(draws.swapaxes(0, 1), terms, strict=True)):
            is_linked, strengths = (coef != 0) @ holds[own], coef @ slopes[own]
            figures[0, target] = is_linked.mean(axis=0)
            for source in np.flatnonzero(is_linked.any(axis=0)):
                present = strengths[is_linked[:, source], source]
                figures[1:, target, source] = present.mean(), *np.quantile(present, quantiles)
        return cls(problem.state_names, sources, *figures)

    def table(self, least_probability: float) -> pd.DataFrame:
        """A row for each link that is at least so probable."""
        codes = np.nonzero(self.probability >= least_probability)
        index = pd.MultiIndex([self.targets, self.sources], codes, names=["target", "source"])
        return pd.DataFrame({name: getattr(self, name)[codes] for name in self._fields[2:]}, index)


def _dependence(fit: Assessment, n_sources: int) -> tuple[Bools, Floats]:
    """By term and source: whether a listed term in play holds it, and its mean slope by it."""
    problem, rows = fit.problem, fit.problem.rough_paths
    rows = problem.variables.with_parameters(rows[:: 1 + len(rows) // _MOST_ROWS], fit.parameters)
    used = np.unique(np.nonzero(problem.listed(problem.coefficients.in_play))[1])
    terms, shape = problem.terms.selected(used), (len(problem.terms.names), n_sources)
    holds, slopes, here = np.zeros(shape, bool), np.zeros(shape), terms.evaluate(rows)
    for source, direction in enumerate(np.eye(n_sources, rows.shape[1])):
        step = _NUDGE * (np.abs(rows[:, source]).max() or 1.0)
        changes = np.ma.masked_invalid(terms.evaluate(rows + step * direction) - here)
        holds[used, source] = terms.holding([source])
        slopes[used, source] = changes.mean(axis=0).filled(0.0) / step
    return holds, slopes
