"""The fields for the few coefficients that a network has in play, at a cost in proportion to them.

The Jacobian J is then sparse too. So J P costs one operation on a row of P for each entry of J,
and not for each pair of states.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import sympy

from skbsindy.libraries import Counts
from skbsindy.numerics.compilation.values import (
    Address,
    Value,
    buffer,
    combination,
    inner_product,
    offsets,
    stack,
)
from skbsindy.numerics.dynamics.codegen import Finite, term_value, weighted_slope
from skbsindy.numerics.dynamics.diffusion import noise_covariance
from skbsindy.numerics.dynamics.fields import Dynamics, Place, Sums

_Pair = tuple[int, int]


class SparseDynamics(Dynamics):
    """Only the `cells` of Ξ, flattened by rows, are read. All others share one idle slot."""

    def __init__(
        self,
        expressions: Sequence[sympy.Expr],
        counts: Counts,
        cells: Sequence[int],
        conserved: Sums,
    ) -> None:
        slots = np.full((counts.n_states, len(expressions)), len(cells))
        slots.flat[list(cells)] = range(len(cells))
        equations, terms = np.divmod(np.array(cells, np.int64), len(expressions))
        used, terms = np.unique(terms, return_inverse=True)
        super().__init__([expressions[each] for each in used], counts, slots, conserved)
        self._equations, self._terms = equations.tolist(), terms.tolist()
        self._by_equation = [np.flatnonzero(equations == e).tolist() for e in range(len(slots))]
        self._by_term = [np.flatnonzero(terms == each).tolist() for each in range(len(used))]

    def state_slope(self, at: Place, slope: Address) -> None:
        """Ξ θ."""
        for equation, slots in enumerate(self._by_equation):
            coefficients = [at.parameters[slot] for slot in slots]
            terms = (self.expressions[self._terms[slot]] for slot in slots)
            values = [term_value(*e, at.value_of) for e in zip(terms, coefficients, strict=True)]
            slope[equation] = combination(values, coefficients)

    def state_slope_adjoint(self, at: Place, by_slope: Address, gradient: Address) -> list[Value]:
        """Its adjoint."""
        for slot, (equation, term) in enumerate(zip(self._equations, self._terms, strict=True)):
            gradient[slot] += at.value_of(Finite(self.expressions[term])) * by_slope[equation]
        by_term = [
            self._weighted(at, slots, [by_slope[self._equations[slot]] for slot in slots])
            for slots in self._by_term
        ]
        return [weighted_slope(each, by_term, at.value_of) for each in self.slopes]

    def moment_slope(self, at: Place, slope: Address) -> None:
        """Ξ θ, and J P with its transpose and the noise."""
        self.state_slope(at, slope)
        n_states, product = self.counts.n_states, buffer(self.counts.n_states**2)
        self._multiply(self._jacobian(at).items(), at.point + n_states, product)
        self._add_transpose(product, slope + n_states)
        variances = self.diffusion.variances(at.point, at.parameters)
        if len(self.conserved):
            noise = noise_covariance(variances, self.conserved)
            for row, own in zip(self.covariance_rows, noise, strict=True):
                slope[row] += own
        else:
            for state, variance in enumerate(variances):
                slope[n_states + state * (n_states + 1)] += variance

    def moment_slope_adjoint(
        self, at: Place, by_slope: Address, gradient: Address, by_point: Address
    ) -> list[Value]:
        """Its adjoint."""
        n_states, jacobian = self.counts.n_states, self._jacobian(at)
        by_product, lanes = buffer(n_states**2), slice(n_states)
        self._add_transpose(by_slope + n_states, by_product)
        transposed = (((state, equation), each) for (equation, state), each in jacobian.items())
        self._multiply(transposed, by_product, by_point + n_states)
        by_jacobian = {
            (equation, state): inner_product(
                (by_product + equation * n_states)[lanes], at.point[self.covariance_rows[state]]
            )
            for equation, state in sorted(jacobian)
        }
        by_entry = []
        for state, entry in self.state_slopes:
            slots = self._by_term[entry.source]
            own = [by_jacobian[self._equations[slot], state] for slot in slots]
            by_entry.append(self._weighted(at, slots, own))
            for slot, weight in zip(slots, own, strict=True):
                gradient[slot] += at.value_of(entry.expression) * weight
        through_mean = self.state_slope_adjoint(at, by_slope, gradient)
        pairs = zip(through_mean, self.second_slopes, strict=True)
        return [first + weighted_slope(slopes, by_entry, at.value_of) for first, slopes in pairs]

    @staticmethod
    def _weighted(at: Place, slots: Sequence[int], values: Sequence[Value]) -> Value:
        return combination([at.parameters[slot] for slot in slots], values)

    def _jacobian(self, at: Place) -> dict[_Pair, Value]:
        """The entries of J that do not vanish, by equation and state."""
        parts: dict[_Pair, dict[int, Value]] = defaultdict(dict)
        for state, entry in self.state_slopes:
            for slot in self._by_term[entry.source]:
                parts[self._equations[slot], state][slot] = at.value_of(entry.expression)
        return {cell: self._weighted(at, [*own], [*own.values()]) for cell, own in parts.items()}

    def _multiply(
        self, entries: Iterable[tuple[_Pair, Value]], matrix: Address, product: Address
    ) -> None:
        """Write a sparse matrix times a dense one."""
        n_states, lanes = self.counts.n_states, slice(self.counts.n_states)
        by_row: list[dict[int, Value]] = [{} for _ in range(n_states)]
        for (row, column), value in entries:
            by_row[row][column] = value
        for row, own in enumerate(by_row):
            others = [(matrix + column * n_states)[lanes] for column in own]
            (product + row * n_states)[lanes] = combination([*own.values()], others)

    def _add_transpose(self, matrix: Address, result: Address) -> None:
        n_states, lanes = self.counts.n_states, slice(self.counts.n_states)
        for index in offsets(n_states):
            column = stack([(matrix + index)[row * n_states] for row in range(n_states)])
            (result + index * n_states)[lanes] = (matrix + index * n_states)[lanes] + column
