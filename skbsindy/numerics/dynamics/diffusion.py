"""The covariance that process noise adds, in emitted code.

It is D = diag(q² (a + b x²)), with each state's link (a, b). But it must leave any conserved sums
of states as they are. So the noise e is conditioned on cᵀe = 0, for each sum c in turn. That is a
linear map M of the noise, so the covariance becomes M D Mᵀ. Among the maps that keep the sums, M
changes the noise least, so a small change in D changes the covariance by M δD Mᵀ alone.

A matrix is a list of its rows here, and `conserved` has the weights of each sum.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skbsindy._typing import Floats
from skbsindy.numerics.compilation import Kernel, Pointer, emitted, indirect, kernel
from skbsindy.numerics.compilation.values import (
    Address,
    Value,
    combination,
    stack,
    total,
    transpose,
    where,
)
from skbsindy.numerics.dynamics.links import LINK_WIDTH, PROPORTIONAL, diffusion_factor

# Of a sum's variance before any conditioning. Less is rounding: other sums already fix this one.
_IMPLIED = 1e-12


class Diffusion(NamedTuple):
    """Where a field's parameters have q, which each state's row of `link_table` follows."""

    levels: slice

    def variances(self, point: Address, parameters: Address) -> Value:
        """The diagonal of D."""
        q = parameters[self.levels]
        return q * q * self._factors(point, parameters)

    def adjoint(
        self, point: Address, parameters: Address, by_variance: Value, gradient: Address
    ) -> Value:
        """Add the derivatives by q to the gradient, and return those by the states."""
        q, states = parameters[self.levels], point[: len(self._links)]
        by_level = 2 * q * by_variance
        gradient[self.levels] += by_level * self._factors(point, parameters)
        proportional = stack([parameters[link + PROPORTIONAL] for link in self._links])
        return by_level * q * proportional * states

    @property
    def _links(self) -> range:
        first, end = self.levels.start, self.levels.stop
        return range(end, end + LINK_WIDTH * (end - first), LINK_WIDTH)

    def _factors(self, point: Address, parameters: Address) -> Value:
        pairs = zip(self._links, point[: len(self._links)], strict=True)
        return stack([diffusion_factor(parameters + link, x) for link, x in pairs])


def noise_covariance(variances: Value, conserved: Floats) -> list[Value]:
    """M D Mᵀ."""
    rows = _projection(variances, conserved)
    if not len(conserved):
        return [row * variances for row in rows]
    columns = transpose(rows)
    return [combination(row * variances, columns) for row in rows]


def noise_adjoint(variances: Value, conserved: Floats, adjoint: Sequence[Value]) -> Value:
    """The adjoint of D, given that of `noise_covariance`."""
    rows = _projection(variances, conserved)
    return combination(rows, [combination(weights, rows) for weights in adjoint])


@indirect
def project_noise(address: int, variances: Pointer, noise: Pointer) -> None:
    """Overwrite a draw of the independent noise by M times it."""
    raise NotImplementedError


def projection_kernel(conserved: Floats) -> Kernel:
    """As `project_noise`."""
    states = slice(conserved.shape[1])

    @emitted
    def multiply(variances: Address, noise: Address) -> None:
        columns = transpose(_projection(variances[states], conserved))
        noise[states] = combination(noise[states], columns)

    @kernel
    def project(variances: Pointer, noise: Pointer) -> None:
        multiply(variances, noise)

    return project


def _projection(variances: Value, conserved: Floats) -> list[Value]:
    """M."""
    rows = [stack(row) for row in np.eye(conserved.shape[1])]
    for weights in map(stack, conserved):
        by_source = combination(weights, rows)  # Mᵀc
        variance = total(variances * by_source * by_source)
        is_free = variance > _IMPLIED * total(variances * weights * weights)
        gain = where(is_free, 1 / variance, 0.0) * variances * by_source
        rows = [row - total(row * gain) * by_source for row in rows]
    return rows
