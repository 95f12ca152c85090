"""Values for the parameters inside terms, by regression on derivatives.

A climb finds the nearest good value of K in s/(K + s), and cannot find any while that term is
absent. So the whole range is scanned: for each value, the coefficients that go with it are found by
least squares (variable projection: Golub and Pereyra, SIAM J. Numer. Anal. 10:413, 1973).
Parameters that share a term are a *group*, and are scanned together.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import orth
from scipy.sparse.csgraph import connected_components
from scipy.stats import qmc

from skbsindy._typing import Bools, Floats, Ints
from skbsindy.model import PARAMETERS, Problem
from skbsindy.search.starts import rough_derivatives

# The number of points is a power of two within these, and takes about so many values of a term.
_FEWEST_POINTS, _MOST_POINTS, _SCANNED_VALUES = 2**6, 2**10, 200_000
# Of a term's squared length. A part that other terms leave is too small to count below this.
_RIDGE = 1e-8


def prior_points(problem: Problem, count: int, batch: int = 0) -> Floats:
    """Values of the named parameters that cover their priors evenly, the same in every fit.

    Each later `batch` is shifted at random (Cranley and Patterson, 1976).
    """
    priors = problem.blocks[PARAMETERS].priors
    sobol = qmc.Sobol(len(priors), scramble=False).random_base2(max(count - 1, 1).bit_length())
    shares = sobol[:count] + 0.5 / len(sobol)
    if batch:
        shares = (shares + np.random.default_rng(batch).random(len(priors))) % 1
    return np.column_stack(
        [e.call("ppf", share) for e, share in zip(priors, shares.T, strict=True)]
    )


class ParameterScan:
    """The scans of one problem, each made once."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._derivatives, earlier, later = rough_derivatives(problem)
        self._pairs = earlier, later
        self._held = problem.parameters_by_term
        affordable = 2 ** int(np.log2(max(1, _SCANNED_VALUES // len(problem.rough_paths))))
        self.points = prior_points(problem, int(np.clip(affordable, _FEWEST_POINTS, _MOST_POINTS)))

    @cached_property
    def groups(self) -> list[Ints]:
        """The parameters of each group."""
        count, labels = connected_components(self._held.T @ self._held)
        groups = (np.flatnonzero(labels == label) for label in range(count))
        return [group for group in groups if self._held[:, group].any()]

    def best(self, present: Bools, parameters: Floats, groups: list[int]) -> Floats:
        """`parameters` with the best values for each of these groups in turn.

        Each is found beside the (state, term) coefficients that are `present`, as if its own
        terms were present wherever they may be.
        """
        parameters = parameters.copy()
        for index in groups:
            misfits, group = self._misfits(index, present, parameters), self.groups[index]
            if np.isfinite(misfits).any():
                parameters[group] = self.points[np.nanargmin(misfits), group]
        return parameters

    def _misfits(self, index: int, present: Bools, parameters: Floats) -> Floats:
        """For each point, the sum over equations of the log of the squared error."""
        problem, own = self._problem, self._held[:, self.groups[index]].any(axis=1)
        fixed, inferred = problem.coefficients.fixed, problem.coefficients.inferred
        others = np.nan_to_num(problem.mean_terms(parameters, *self._pairs), posinf=0, neginf=0)
        values, misfits = self._group_values[index], np.zeros(len(self.points))
        with np.errstate(all="ignore"):
            for state in np.flatnonzero((inferred | (fixed != 0))[:, own].any(axis=1)):
                targets = self._derivatives[:, state] - others[:, ~own] @ fixed[state, ~own]
                targets = targets - values @ fixed[state, own]
                beside = others[:, present[state] & inferred[state] & ~own]
                misfits += np.log(
                    _squared_errors(targets, values[..., inferred[state, own]], beside)
                )
        return np.where(np.isfinite(misfits), misfits, np.nan)

    @cached_property
    def _group_values(self) -> list[Floats]:
        """For each group, its terms at each point, of shape (point, derivative, term)."""
        own = (np.flatnonzero(self._held[:, group].any(axis=1)) for group in self.groups)
        return [self._problem.mean_terms(self.points, *self._pairs, indices) for indices in own]


def _squared_errors(targets: Floats, varied: Floats, beside: Floats) -> Floats:
    """Those of regressing (point, row) targets on (point, row, term) and on (row, term) values."""
    lengths = np.abs(beside).max(axis=0, initial=0.0)
    basis = orth(beside[:, lengths > 0] / lengths[lengths > 0]) if lengths.any() else beside[:, :0]
    errors = targets - targets @ basis @ basis.T
    earlier: list[Floats] = []
    for column in np.moveaxis(varied, -1, 0):  # Gram–Schmidt, for all points at once
        unit = column / np.linalg.norm(column, axis=1, keepdims=True)
        unit -= unit @ basis @ basis.T
        for other in earlier:
            unit -= other * np.sum(other * unit, axis=1, keepdims=True)
        unit /= np.sqrt(np.sum(unit**2, axis=1, keepdims=True) + _RIDGE)
        errors = errors - unit * np.sum(unit * errors, axis=1, keepdims=True)
        earlier.append(unit)
    return np.sum(errors**2, axis=1)
