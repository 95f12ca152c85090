"""The map between the matrix Ξ and the vector β that is inferred."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from skbsindy._typing import Bools, Floats, Ints
from skbsindy.libraries import Terms, Variables
from skbsindy.model.packing import Packing
from skbsindy.numerics.dynamics.formulas import LEAST_SQUARED_SIZE, MEAN_SHARE

# Every gradient evaluates each term at these, which is little beside a solve.
_N_ROWS = 24
# Its multiples are spread evenly, and yet alias no frequency.
_GOLDEN_RATIO = (5**0.5 - 1) / 2
# A larger Ξ is a network's. Four states with a quartic library have 280 coefficients.
MOST_DENSE_COEFFICIENTS = 300
_RIDGE = 1e-12
NO_PARAMETERS = np.empty(0)


@dataclass(frozen=True, eq=False)
class TermSizes:
    """How much some of the `terms` vary over typical `rows` of the variables.

    s/(K + s) is a hundred times smaller for a hundredfold K, so no one scale suits its coefficient.
    The prior is therefore on the coefficient times the term's size at the present parameters. That
    also straightens the ridge along which a coefficient makes up for its parameter.
    """

    terms: Terms
    variables: Variables
    indices: Ints
    rows: Floats

    @classmethod
    def over(cls, rough_paths: Floats, terms: Terms, variables: Variables, chosen: Bools) -> Self:
        """Those of the `chosen` terms."""
        rows = cls.rows_of(rough_paths, len(variables.states))
        return cls(terms, variables, np.flatnonzero(chosen), rows)

    @staticmethod
    def rows_of(rough_paths: Floats, n_states: int) -> Floats:
        """Rows from all along the paths, and at their extremes."""
        spread = (np.arange(_N_ROWS) * _GOLDEN_RATIO % 1 * len(rough_paths)).astype(int)
        states = rough_paths[:, :n_states]
        return rough_paths[np.unique([*spread, *states.argmin(axis=0), *states.argmax(axis=0)])]

    def __call__(self, parameters: Floats) -> Floats:
        """Map (..., n_parameters) to (..., n_terms), with 1 for the terms that are not chosen."""
        rows = self.variables.with_parameters(self.rows, parameters)
        values = self.terms.selected(self.indices).evaluate(rows)
        sizes = np.ones((*parameters.shape[:-1], len(self.terms.names)))
        with np.errstate(all="ignore"):
            sizes[..., self.indices] = (
                squared_size(values.var(axis=-2), values.mean(axis=-2)) ** 0.5
            )
        return sizes


def squared_size(variance: Floats, mean: Floats) -> Floats:
    """That of a term with these moments, for arrays of any kind."""
    return variance + MEAN_SHARE * mean**2 + LEAST_SQUARED_SIZE


class Rate(NamedTuple):
    """An element of β that is the rate of a reaction."""

    reaction: str
    n_reactants: int
    n_products: int
    first_change: float  # that the reaction makes, in the first state that it changes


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
    positive : tuple of int
        The elements of β that are never negative. Their prior is cut at 0, and doubled.
    reactions : tuple of Rate
        What the first elements of β are, if they are reactions.
    term_sizes : TermSizes or None
        What Aβ is divided by, in the columns of terms that hold parameters.
    screened : ndarray of shape (n_states, n_terms), or None
        The prior's scale for each coefficient that is sought, but was left out of β as too
        improbable; and 0 for the others.
    """

    fixed: Floats
    cells: Ints
    sources: Ints
    weights: Floats
    n_selectable: int
    positive: tuple[int, ...] = ()
    reactions: tuple[Rate, ...] = ()
    term_sizes: TermSizes | None = None
    screened: Floats | None = None

    @property
    def n_free(self) -> int:
        """The length of β."""
        return int(self.sources[-1]) + 1 if len(self.sources) else 0

    @property
    def is_tied(self) -> bool:
        """Whether Ξ may not tell β, as when two sets of reactions have the same effect."""
        return bool(self.reactions) or len(self.sources) > self.n_free

    @property
    def is_network(self) -> bool:
        """Whether so many coefficients are sought that β holds only a *working set* of them."""
        return self.screened is not None

    @property
    def is_screened(self) -> Bools:
        """Which coefficients are sought, and yet outside the working set."""
        return np.zeros(self.fixed.shape, bool) if self.screened is None else self.screened > 0

    @cached_property
    def in_play(self) -> Bools:
        """Which coefficients can be other than 0."""
        return self.inferred | (self.fixed != 0)

    @property
    def is_sparse(self) -> bool:
        """Whether they are so few among so many that fields and draws leave out the rest."""
        return self.fixed.size > max(MOST_DENSE_COEFFICIENTS, 3 * int(self.in_play.sum()))

    @cached_property
    def packing(self) -> Packing:
        """That of the draws of Ξ."""
        return Packing(self.fixed.shape, self.in_play if self.is_sparse else None)

    @cached_property
    def leading_entries(self) -> Ints:
        """For each element of β, its first entry."""
        return np.unique(self.sources, return_index=True)[1]

    @property
    def leading_cells(self) -> Ints:
        """For each element of β, the first coefficient that it enters, which gives it its name."""
        return self.cells[self.leading_entries]

    @property
    def own_terms(self) -> Ints:
        """For each element of β, the term whose coefficients it enters."""
        return self.leading_cells % self.fixed.shape[1]

    @property
    def directions(self) -> Floats:
        """For each element of β, its weight in each equation."""
        weights = np.zeros((self.n_free, len(self.fixed)))
        weights[self.sources, self.cells // self.fixed.shape[1]] = self.weights
        return weights

    @cached_property
    def mapping(self) -> sparse.csc_array:
        """The matrix A, with a row for each packed coefficient."""
        shape = self._packed_fixed.shape
        rows = self.packing.unpack(np.arange(np.prod(shape)).reshape(shape)).flat[self.cells]
        return sparse.csc_array((self.weights, (rows, self.sources)), (np.prod(shape), self.n_free))

    @cached_property
    def _packed_fixed(self) -> Floats:
        return self.packing.pack(self.fixed)

    def matrix(self, beta: Floats, parameters: Floats = NO_PARAMETERS) -> Floats:
        """Map (..., n_free) to (..., n_states, n_terms)."""
        return self.packing.unpack(self.packed(beta, parameters))

    def packed(self, beta: Floats, parameters: Floats = NO_PARAMETERS) -> Floats:
        """The same, packed."""
        leading, fixed = beta.shape[:-1], self._packed_fixed
        beta = self._over_sizes(beta, parameters)
        inferred = (self.mapping @ beta.reshape(int(np.prod(leading)), self.n_free).T).T
        return fixed + np.ascontiguousarray(inferred).reshape(*leading, *fixed.shape)

    def beta(self, matrix: Floats, parameters: Floats = NO_PARAMETERS) -> Floats:
        """The inverse of `matrix`, by least squares. If it `is_tied`, this is one of several."""
        fixed = self._packed_fixed
        inferred = (self.packing.pack(matrix) - fixed).reshape(-1, fixed.size).T
        solved = self.mapping.T @ inferred
        if self.n_free:
            gram = sparse.csc_array(self.mapping.T @ self.mapping)
            gram.setdiag(gram.diagonal() * (1 + _RIDGE * self.is_tied))
            solved = splu(gram).solve(solved)
        return self._times_sizes(solved.T.reshape(*matrix.shape[:-2], self.n_free), parameters)

    def contributions(self, beta: Floats, parameters: Floats) -> Floats:
        """What each element of β adds to its leading coefficient, in the user's units."""
        return self._over_sizes(beta, parameters) * self.weights[self.leading_entries]

    def beta_of_contributions(self, contributions: Floats, parameters: Floats) -> Floats:
        """The inverse of `contributions`."""
        return self._times_sizes(contributions, parameters) / self.weights[self.leading_entries]

    def divisors(self, parameters: Floats) -> Floats | float:
        """For each element of β, the size of its term if that is among `term_sizes`, or 1."""
        return self.term_sizes(parameters)[..., self.own_terms] if self.term_sizes else 1.0

    def _times_sizes(self, beta: Floats, parameters: Floats) -> Floats:
        # The size of an absent term may have overflowed.
        sizes = self.divisors(parameters)
        return np.multiply(beta, sizes, out=np.zeros(beta.shape), where=beta != 0)

    def _over_sizes(self, beta: Floats, parameters: Floats) -> Floats:
        return np.divide(beta, self.divisors(parameters), out=np.zeros(beta.shape), where=beta != 0)

    @property
    def inferred(self) -> Bools:
        """Which coefficients any element of β enters."""
        return self.entered_by(np.ones(self.n_free, bool))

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

    def resized(self, scales: Floats) -> Self:
        """The map with each column of A times the geometric mean of its coefficients' `scales`."""
        factors = scales.ravel()[self.cells]
        if len(self.sources) > self.n_free:
            logarithms = np.bincount(self.sources, np.log(factors)) / np.bincount(self.sources)
            factors = np.exp(logarithms)[self.sources]
        return replace(self, weights=self.weights * factors)

    def rescaled(self, factors: Floats) -> Self:
        """The map from the same β to Ξ times `factors`."""
        weights = self.weights * factors.ravel()[self.cells]
        screened = None if self.screened is None else self.screened * np.abs(factors)
        return replace(self, fixed=self.fixed * factors, weights=weights, screened=screened)
