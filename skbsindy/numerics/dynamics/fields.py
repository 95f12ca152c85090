"""What the two vector fields that get integrated have in common, however they are compiled.

One is dx/dt = Ξ θ(x, u, p, t). The other adds the covariance P of the states under process noise,

    dP/dt = J P + P Jᵀ + D,

with the Jacobian J of the first, and the D of `diffusion`. Each has its vector-Jacobian product.

Both read one vector of parameters: the coefficients, the named parameters p, the process noise q of
each state, and each state's row of `link_table`. The channels of `lags` follow the inputs in a
piece. The gradient ends with the derivatives by the four coefficients of each.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from operator import mul
from typing import Any, NamedTuple

import numpy as np
import sympy

from skbsindy._typing import Floats, Ints
from skbsindy.libraries import Counts
from skbsindy.numerics.compilation import Kernel, Pointer, indirect, kernel
from skbsindy.numerics.compilation.emitting import Emitted
from skbsindy.numerics.compilation.values import Address, Evaluator, Offset, Value, offsets, stack
from skbsindy.numerics.dynamics.codegen import Slope, evaluator_at, nonzero_slopes
from skbsindy.numerics.dynamics.diffusion import Diffusion, noise_adjoint, projection_kernel
from skbsindy.numerics.dynamics.lags import Lags

# A solver calls a field at each of its stages. Copies of a larger one are no faster, and take
# several times as long to compile.
_MOST_INLINED_COEFFICIENTS = 64

Sums = tuple[tuple[float, ...], ...]


@indirect
def evaluate_field(
    address: int, point: Pointer, piece: Pointer, parameters: Pointer, factor: float, slope: Pointer
) -> None:
    """A multiple of the slope at the start of a piece."""
    raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Field:
    """A right-hand side, as emitted subroutines."""

    n_states: int
    size: int  # of a point
    n_parameters: int  # those that have a gradient
    named: range  # the places of p among them
    n_slopes: int  # the length of that gradient, with the channels'
    lags: Lags
    # evaluate(point, piece, time, parameters, slope)
    evaluate: Callable[..., Any]
    # evaluate_adjoint(point, piece, time, parameters, slope_adjoint, point_adjoint, gradient)
    # overwrites point_adjoint, and adds to gradient
    evaluate_adjoint: Callable[..., Any]

    def rows(self) -> Iterator[Offset]:
        """Where a point's vectors start: the states, and then the rows of any covariance."""
        return offsets(self.size // self.n_states, self.n_states)

    @cached_property
    def kernel(self) -> Kernel:
        """As `evaluate_field`."""
        evaluate, size = self.evaluate, self.size

        @kernel
        def scaled_slope(
            point: Pointer, piece: Pointer, parameters: Pointer, factor: float, slope: Pointer
        ) -> None:
            evaluate(point, piece, 0.0, parameters, slope)
            for component in range(size):
                slope[component] *= factor

        return scaled_slope


class Place(NamedTuple):
    """Where a field is evaluated."""

    point: Address
    parameters: Address
    value_of: Evaluator  # of expressions in the variables


class Dynamics(ABC):
    """The two fields for one θ, and any Ξ and p.

    `expressions` are the terms that are in use. `conserved` holds the weights of each sum of states
    that process noise has to leave as it is.

    Attributes
    ----------
    slots : ndarray of int of shape (n_states, n_terms)
        Where each coefficient stands among the parameters.
    """

    n_unused = 0  # the leading terms that are known to be in no equation

    def __init__(
        self, expressions: Sequence[sympy.Expr], counts: Counts, slots: Ints, conserved: Sums
    ) -> None:
        self.counts, self.slots, self.lags = counts, slots, Lags(expressions, counts)
        self.conserved = np.array(conserved, float).reshape(-1, counts.n_states)
        self.expressions = self.lags.expressions
        self.differentiable = [*counts.differentiable, *self.lags.places]
        self.first_named = int(slots.max()) + 1
        self.first_noise = self.first_named + counts.n_parameters
        self.first_channel = self.first_noise + counts.n_states
        self.diffusion = Diffusion(slice(self.first_noise, self.first_channel))
        self.covariance_rows = vectors(1 + counts.n_states, counts.n_states)[1:]

    @cached_property
    def state_field(self) -> Field:
        """That of the states alone."""
        return self._field(has_covariance=False)

    @cached_property
    def moment_field(self) -> Field:
        """That of their mean, followed by their covariance."""
        return self._field(has_covariance=True)

    @cached_property
    def noise_projection(self) -> Kernel | None:
        """For `project_noise`, if any sums are conserved."""
        return projection_kernel(self.conserved) if len(self.conserved) else None

    @cached_property
    def cells(self) -> Ints:
        """The inverse of `slots`, into Ξ flattened by rows."""
        return np.unique(self.slots, return_index=True)[1]

    def parameters(self, coef: Floats, named: Floats) -> Floats:
        """Ξ and p in the order that the fields read them."""
        return np.append(coef.ravel()[self.cells], named)

    @abstractmethod
    def state_slope(self, at: Place, slope: Address) -> None:
        """Emit dx/dt."""

    @abstractmethod
    def state_slope_adjoint(self, at: Place, by_slope: Address, gradient: Address) -> list[Value]:
        """Add to the gradient of Ξ, and return the derivatives in the order of `slopes`."""

    @abstractmethod
    def moment_slope(self, at: Place, slope: Address) -> None:
        """Emit dx/dt and dP/dt."""

    @abstractmethod
    def moment_slope_adjoint(
        self, at: Place, by_slope: Address, gradient: Address, by_point: Address
    ) -> list[Value]:
        """As for the states, but for the way through D. It also overwrites P's adjoint."""

    @cached_property
    def slopes(self) -> list[list[Slope]]:
        """Those of the terms: by each state, by each named parameter, and by each channel."""
        return [nonzero_slopes(self.expressions, place) for place in self.differentiable]

    @cached_property
    def state_slopes(self) -> list[tuple[int, Slope]]:
        """The entries of ∂θ/∂x that do not vanish, each with its state."""
        by_state = enumerate(self.slopes[: self.counts.n_states])
        return [(state, each) for state, slopes in by_state for each in slopes]

    @cached_property
    def second_slopes(self) -> list[list[Slope]]:
        """The derivatives of those entries, in the order of `slopes`."""
        entries = [each.expression for _, each in self.state_slopes]
        return [nonzero_slopes(entries, place) for place in self.differentiable]

    def _place(self, point: Address, piece: Address, time: Value, parameters: Address) -> Place:
        """That at a point, and at a time within a piece of the schedule."""
        counts, driven = self.counts, [*self.counts.driven, *self.lags.places]
        variables = dict(enumerate(point[: counts.n_states]))
        for index in range(counts.n_parameters):
            variables[counts.first_parameter + index] = parameters[self.first_named + index]
        for index, place in enumerate(driven):
            a, b, c, d = (piece[1 + power * len(driven) + index] for power in range(4))
            variables[place] = a + time * (b + time * (c + time * d))
        value_of = evaluator_at([variables[place] for place in range(len(variables))])
        return Place(point, parameters, value_of)

    def _pass_on(self, by_variable: Sequence[Value], time: Value, gradient: Address) -> Value:
        """Of derivatives in the order of `slopes`, return the states' and add the others."""
        n_states, n_own = self.counts.n_states, len(self.counts.differentiable)
        for index, slope in enumerate(by_variable[n_states:n_own]):
            gradient[self.first_named + index] += slope
        for channel, slope in enumerate(by_variable[n_own:]):
            for power, moment in enumerate(accumulate([slope, time, time, time], mul)):
                gradient[self.first_channel + 4 * channel + power] += moment
        return stack(by_variable[:n_states])

    def _diffusion_adjoint(self, at: Place, by_slope: Address, gradient: Address) -> Value:
        n_states, (point, parameters, _) = self.counts.n_states, at
        if len(self.conserved):
            rows = [by_slope[row] for row in self.covariance_rows]
            variances = self.diffusion.variances(point, parameters)
            by_variance = noise_adjoint(variances, self.conserved, rows)
        else:
            by_variance = stack([by_slope[n_states + k * (n_states + 1)] for k in range(n_states)])
        return self.diffusion.adjoint(point, parameters, by_variance, gradient)

    def _field(self, *, has_covariance: bool) -> Field:
        n_states = self.counts.n_states

        def evaluate(
            point: Address, piece: Address, time: Value, parameters: Address, slope: Address
        ) -> None:
            emit = self.moment_slope if has_covariance else self.state_slope
            emit(self._place(point, piece, time, parameters), slope)

        def evaluate_adjoint(
            point: Address,
            piece: Address,
            time: Value,
            parameters: Address,
            by_slope: Address,
            by_point: Address,
            gradient: Address,
        ) -> None:
            at = self._place(point, piece, time, parameters)
            if has_covariance:
                by_variable = self.moment_slope_adjoint(at, by_slope, gradient, by_point)
            else:
                by_variable = self.state_slope_adjoint(at, by_slope, gradient)
            by_point[:n_states] = self._pass_on(by_variable, time, gradient)
            if has_covariance:
                by_point[:n_states] += self._diffusion_adjoint(at, by_slope, gradient)

        is_small = len(self.expressions) * n_states <= _MOST_INLINED_COEFFICIENTS
        n_parameters = self.first_channel if has_covariance else self.first_noise
        n_channels = len(self.lags.sources)
        return Field(
            n_states=n_states,
            size=n_states + has_covariance * n_states**2,
            n_parameters=n_parameters,
            named=range(self.first_named, self.first_noise),
            n_slopes=self.first_channel + 4 * n_channels if n_channels else n_parameters,
            lags=self.lags,
            evaluate=Emitted(evaluate, inline=is_small),
            evaluate_adjoint=Emitted(evaluate_adjoint, inline=is_small),
        )


def vectors(count: int, width: int) -> list[slice]:
    """The places of so many vectors, one after another."""
    return [slice(row * width, (row + 1) * width) for row in range(count)]
