"""The map between the matrix Ξ and the vector β that is inferred."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from skbsindy._typing import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Ξ = fixed + Aβ, with Ξ flattened row by row and A given by its entries that are not zero.

    An element of β with one entry is a coefficient by itself. With several, it ties them together.

    Attributes
    ----------
    fixed : ndarray of shape (n_states, n_terms)
        The known values, and 0 where a coefficient is forbidden or inferred.
    cells, sources, weights : ndarray of shape (n_entries,)
        The row, the column and the value of each entry of A, in the order of the columns.
    n_selectable : int
        So many elements of β come first and follow the prior. The rest are required: β ~ N(0, 1).
    """

    fixed: Floats
    cells: Ints
    sources: Ints
    weights: Floats
    n_selectable: int

    @classmethod
    def untied(cls, fixed: Floats, selectable: Bools, required: Bools, scales: Floats) -> Self:
        """One element of β for each coefficient that is inferred, in units of its scale."""
        cells = np.append(np.flatnonzero(selectable), np.flatnonzero(required)).astype(np.int64)
        sources = np.arange(len(cells), dtype=np.int64)
        return cls(fixed, cells, sources, scales.ravel()[cells], int(selectable.sum()))

    @property
    def n_free(self) -> int:
        """The length of β."""
        return int(self.sources[-1]) + 1 if len(self.sources) else 0

    @cached_property
    def leading_cells(self) -> Ints:
        """For each element of β, the first coefficient that it enters, which gives it its name."""
        return self.cells[np.unique(self.sources, return_index=True)[1]]

    @cached_property
    def mapping(self) -> sparse.csc_array:
        """The matrix A."""
        shape = self.fixed.size, self.n_free
        return sparse.csc_array((self.weights, (self.cells, self.sources)), shape)

    def matrix(self, beta: Floats) -> Floats:
        """Map (..., n_free) to (..., n_states, n_terms)."""
        leading = beta.shape[:-1]
        inferred = (self.mapping @ beta.reshape(int(np.prod(leading)), self.n_free).T).T
        return self.fixed + np.ascontiguousarray(inferred).reshape(*leading, *self.fixed.shape)

    def beta(self, matrix: Floats) -> Floats:
        """The inverse of `matrix`, by least squares."""
        inferred = (matrix - self.fixed).reshape(-1, self.fixed.size).T
        solved = self.mapping.T @ inferred
        if self.n_free:
            solved = splu(sparse.csc_array(self.mapping.T @ self.mapping)).solve(solved)
        return solved.T.reshape(*matrix.shape[:-2], self.n_free)

    def entered_by(self, chosen: Bools) -> Bools:
        """Which coefficients the `chosen` elements of β enter, of shape (n_states, n_terms)."""
        entered = np.zeros(self.fixed.shape, bool)
        entered.flat[self.cells[chosen[self.sources]]] = True
        return entered

    def completed(self, first_columns: Floats) -> Floats:
        """Extend the coefficients of the first terms by the known values of the others."""
        others = self.fixed[:, first_columns.shape[-1] :]
        repeated = np.broadcast_to(others, (*first_columns.shape[:-1], others.shape[1]))
        return np.concatenate([first_columns, repeated], axis=-1) if others.size else first_columns

    def rescaled(self, factors: Floats) -> Self:
        """The map from the same β to Ξ times `factors`."""
        weights = self.weights * factors.ravel()[self.cells]
        return replace(self, fixed=self.fixed * factors, weights=weights)
