"""The fields for any Ξ, so that all models with one library share their code.

It works on vectors with a lane for each state, such as the column Ξⱼ of a term θⱼ:

    dx/dt = Σⱼ θⱼ Ξⱼ,    and the Jacobian J has the columns Jₖ = Σⱼ ∂θⱼ/∂xₖ Ξⱼ.

So the parameters hold Ξ column by column.
"""

from collections.abc import Sequence

import numpy as np
import sympy

from skbsindy.libraries import Counts
from skbsindy.numerics.compilation.values import (
    Address,
    Value,
    combination,
    stack,
    total,
    transpose,
)
from skbsindy.numerics.dynamics.codegen import Finite, term_value, weighted_slope
from skbsindy.numerics.dynamics.diffusion import noise_covariance
from skbsindy.numerics.dynamics.fields import Dynamics, Place, Sums, vectors


class DenseDynamics(Dynamics):
    """Every coefficient has a slot, and is read unless its term is unused."""

    def __init__(
        self, expressions: Sequence[sympy.Expr], counts: Counts, n_unused: int, conserved: Sums
    ) -> None:
        slots = np.arange(len(expressions) * counts.n_states).reshape(-1, counts.n_states).T
        super().__init__(expressions[n_unused:], counts, slots, conserved)
        self._columns = vectors(len(expressions), counts.n_states)[n_unused:]
        self._states, self.n_unused = slice(counts.n_states), n_unused

    def state_slope(self, at: Place, slope: Address) -> None:
        """Ξ θ."""
        columns = [at.parameters[column] for column in self._columns]
        pairs = zip(self.expressions, columns, strict=True)
        slope[self._states] = combination([term_value(*e, at.value_of) for e in pairs], columns)

    def state_slope_adjoint(self, at: Place, by_slope: Address, gradient: Address) -> list[Value]:
        """Its adjoint."""
        incoming = by_slope[self._states]
        by_variable = [total(incoming * each) for each in self._jacobian(at)]
        for column, expression in zip(self._columns, self.expressions, strict=True):
            gradient[column] += at.value_of(Finite(expression)) * incoming
        return by_variable

    def moment_slope(self, at: Place, slope: Address) -> None:
        """Ξ θ, and P Jᵀ with its transpose and the noise."""
        self.state_slope(at, slope)
        jacobian, rows = self._jacobian(at)[self._states], self.covariance_rows
        product = [combination(at.point[row], jacobian) for row in rows]
        noise = noise_covariance(self.diffusion.variances(at.point, at.parameters), self.conserved)
        for row, *parts in zip(rows, product, transpose(product), noise, strict=True):
            slope[row] = parts[0] + parts[1] + parts[2]

    def moment_slope_adjoint(
        self, at: Place, by_slope: Address, gradient: Address, by_point: Address
    ) -> list[Value]:
        """Its adjoint."""
        (point, parameters, value_of), rows = at, self.covariance_rows
        jacobian, by_mean = self._jacobian(at), by_slope[self._states]
        incoming = [by_slope[row] for row in rows]
        # The adjoints of P Jᵀ, of P, and of the columns of J.
        by_product = [a + b for a, b in zip(incoming, transpose(incoming), strict=True)]
        jacobian_rows = transpose(jacobian[self._states])
        for row, weights in zip(rows, by_product, strict=True):
            by_point[row] = combination(weights, jacobian_rows)
        by_jacobian = [combination(point[row], by_product) for row in rows]

        by_column = [[value_of(Finite(each)) * by_mean] for each in self.expressions]
        for state, entry in self.state_slopes:
            by_column[entry.source].append(value_of(entry.expression) * by_jacobian[state])
        for column, addends in zip(self._columns, by_column, strict=True):
            gradient[column] = sum(addends, gradient[column])

        by_entry = [
            by_jacobian[state] * parameters[self._columns[each.source]]
            for state, each in self.state_slopes
        ]
        return [
            total(by_mean * column + weighted_slope(slopes, by_entry, value_of))
            for column, slopes in zip(jacobian, self.second_slopes, strict=True)
        ]

    def _jacobian(self, at: Place) -> list[Value]:
        """The derivatives of Ξ θ, in the order of `slopes`."""
        zero = stack([0.0] * self.counts.n_states)
        columns = [at.parameters[column] for column in self._columns]
        return [weighted_slope(e, columns, at.value_of) if e else zero for e in self.slopes]
