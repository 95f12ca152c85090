"""The right-hand side at given states, and its uncertainty."""

from collections.abc import Iterator

import numpy as np

from skbsindy._typing import Floats
from skbsindy.problem import Problem

_BLOCK_NUMBERS = 4_000_000


def slopes_at(problem: Problem, coef: Floats, rows: Floats) -> Floats:
    """dx/dt at rows of states and inputs, of shape (n_rows, n_states)."""
    values = problem.terms.evaluate(rows)
    # A term that is absent does not matter, even where it is undefined.
    return np.column_stack([values[:, row != 0] @ row[row != 0] for row in coef])


def slope_spread(problem: Problem, samples: Floats, rows: Floats) -> Floats:
    """The posterior standard deviation of dx/dt."""
    return np.vstack([block.std(axis=0) for block in _slope_draws(problem, samples, rows)])


def slope_band(
    problem: Problem, samples: Floats, rows: Floats, quantiles: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Two posterior quantiles of dx/dt."""
    blocks = [np.quantile(each, quantiles, axis=0) for each in _slope_draws(problem, samples, rows)]
    lower, upper = np.concatenate(blocks, axis=1)
    return lower, upper


def _slope_draws(problem: Problem, samples: Floats, rows: Floats) -> Iterator[Floats]:
    """(draw, row, state) values, a few rows at a time."""
    coef = samples.swapaxes(1, 2)
    n_blocks = 1 + len(rows) * len(samples) * problem.n_states // _BLOCK_NUMBERS
    for block in np.array_split(rows, n_blocks):
        yield problem.terms.evaluate(block) @ coef
