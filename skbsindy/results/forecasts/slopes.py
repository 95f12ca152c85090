"""The right-hand side at given states, and its uncertainty.

Each function takes rows of all variables, and puts in the named parameters of its own `values`.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from skbsindy._typing import Floats
from skbsindy.model import COEF, Problem, parameters_in
from skbsindy.posterior.posterior import Posterior, pooled

_BLOCK_NUMBERS = 4_000_000


def slopes_at(problem: Problem, values: Mapping[str, Floats], rows: Floats) -> Floats:
    """dx/dt by one model, of shape (n_rows, n_states)."""
    terms = problem.terms.evaluate(problem.variables.with_parameters(rows, parameters_in(values)))
    return weighted_terms(terms, values[COEF])


def weighted_terms(terms: Floats, coef: Floats) -> Floats:
    """Ξ θ at each row. A term that is absent does not matter, even where it is undefined."""
    return np.column_stack([terms[:, row != 0] @ row[row != 0] for row in coef])


def slope_spread(problem: Problem, posterior: Posterior, rows: Floats) -> Floats:
    """The standard deviation of dx/dt."""
    blocks = _slope_draws(problem, posterior, rows)
    return np.vstack([_over_defined(each, np.std, np.nanstd) for each in blocks])


def slope_band(
    problem: Problem, posterior: Posterior, rows: Floats, quantiles: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Two quantiles of dx/dt."""
    blocks = _slope_draws(problem, posterior, rows)
    bands = [_over_defined(each, np.quantile, np.nanquantile, quantiles) for each in blocks]
    lower, upper = np.concatenate(bands, axis=1)
    return lower, upper


def _over_defined(
    draws: Floats, plain: Callable[..., Floats], skipping: Callable[..., Floats], *arguments: Any
) -> Floats:
    """A summary of the draws that are not NaN, where those are the majority."""
    lost = np.isnan(draws).mean(axis=0)
    if not lost.any():
        return plain(draws, *arguments, axis=0)
    summary = skipping(np.where(lost < 0.5, draws, 0.0), *arguments, axis=0)
    return np.where(lost < 0.5, summary, np.nan)


def _slope_draws(problem: Problem, posterior: Posterior, rows: Floats) -> Iterator[Floats]:
    """(draw, row, state) values, a few rows at a time. NaN where a present term is undefined."""
    coef, present = pooled(posterior.coef), pooled(posterior.sparse_coef) != 0
    parameters, (n_states, n_own) = pooled(parameters_in(posterior.variables)), coef.shape[1:]
    columns = np.tile(np.arange(len(problem.terms.names)), (n_states, 1))
    columns = columns if n_own == columns.shape[1] else problem.coefficients.packing.pack(columns)
    width = problem.n_states
    if parameters.size:  # each draw then has terms of its own
        width += rows.shape[1] + len(problem.terms.names)
    for block in np.array_split(rows, 1 + len(rows) * len(coef) * width // _BLOCK_NUMBERS):
        own = problem.variables.with_parameters(block, parameters) if parameters.size else block
        terms = problem.terms.evaluate(own)
        undefined = ~np.isfinite(terms)
        terms[undefined], slopes = 0.0, np.empty((len(coef), len(block), n_states))
        for state, own in enumerate(columns):
            slopes[..., state] = (terms[..., own] @ coef[:, state, :, None])[..., 0]
            if undefined.any():
                slopes[(undefined[..., own] @ present[:, state, :, None])[..., 0], state] = np.nan
        yield slopes
