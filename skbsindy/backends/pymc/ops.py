"""PyTensor Ops with gradients of their own: chiefly the solution and the filter's likelihood."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify

from skbsindy._typing import Floats
from skbsindy.backends.pymc.solvers import CompiledFilter, CompiledSolver, ODESolver


class Solution(Op):
    """Maps the flattened Ξ and p, and starts (trajectory, state), to states (row, state)."""

    __props__ = ("solver",)

    def __init__(self, solver: ODESolver) -> None:
        self.solver = solver

    def make_node(self, parameters: Any, x0: Any) -> Apply:
        """Declare the types."""
        states = pt.tensor(dtype="float64", shape=self.solver.shape)
        return Apply(self, _doubles(parameters, x0), [states])

    def perform(self, node: Apply, inputs: Sequence[Floats], outputs: list[list[Any]]) -> None:
        """Solve."""
        outputs[0][0] = self.solver.solve(*inputs)

    def pullback(self, inputs: Sequence[Any], outputs: Any, cotangents: Sequence[Any]) -> Any:
        """The vector-Jacobian product."""
        return SolutionPullback(self.solver)(*inputs, *cotangents)

    L_op = pullback  # its name in PyTensor 2


class SolutionPullback(Op):
    """Maps the inputs of `Solution`, and weights on its output, to gradients."""

    __props__ = ("solver",)

    def __init__(self, solver: ODESolver) -> None:
        self.solver = solver

    def make_node(self, parameters: Any, x0: Any, weights: Any) -> Apply:
        """Declare the types."""
        inputs = _doubles(parameters, x0, weights)
        return Apply(self, inputs, [inputs[0].type(), inputs[1].type()])

    def perform(self, node: Apply, inputs: Sequence[Floats], outputs: list[list[Any]]) -> None:
        """Solve, and go back over the solution."""
        outputs[0][0], outputs[1][0] = self.solver.pull_back(*inputs)


class FilterLikelihood(Op):
    """Maps the flattened Ξ, p, q and σ, in one vector, to the log likelihood."""

    __props__ = ("solver",)
    default_output = 0  # the other is the gradient

    def __init__(self, solver: CompiledFilter) -> None:
        self.solver = solver

    def make_node(self, parameters: Any) -> Apply:
        """Declare the types."""
        inputs = _doubles(parameters)
        return Apply(self, inputs, [pt.dscalar(), inputs[0].type()])

    def perform(self, node: Apply, inputs: Sequence[Floats], outputs: list[list[Any]]) -> None:
        """Run the filter and its adjoint."""
        outputs[0][0], outputs[1][0] = self.solver.evaluate(*inputs)

    def pullback(self, inputs: Sequence[Any], outputs: Any, cotangents: Sequence[Any]) -> Any:
        """The vector-Jacobian product."""
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0], "It has no second derivatives.")]
        return [cotangents[0] * outputs[1]]

    L_op = pullback  # its name in PyTensor 2


class FiniteGradient(ViewOp):
    """Its input, with 0 for any element of the gradient that is infinite or undefined.

    The chain rule makes 0 · ∞ of a slope that is 0, such as that of sqrt(max(x, 0)) below 0.
    """

    def pullback(self, inputs: Sequence[Any], outputs: Any, cotangents: Sequence[Any]) -> Any:
        """The vector-Jacobian product."""
        return [pt.where(abs(cotangents[0]) < np.inf, cotangents[0], 0.0)]

    L_op = pullback  # its name in PyTensor 2


def _doubles(*values: Any) -> list[Any]:
    return [pt.as_tensor(value).astype("float64") for value in values]


# These functions hold addresses of machine code. They are registered with no cache key, which
# keeps them, and every graph that contains them, out of PyTensor's cache on disk.


@numba_funcify.register(Solution)
def _jit_solution(op: Solution, **context: Any) -> Callable[..., Any]:
    solver = op.solver
    if isinstance(solver, CompiledSolver):
        return solver.jitted_solve()

    @numba.njit
    def solve_in_python(parameters: Floats, x0: Floats) -> Floats:
        with numba.objmode(states="float64[:, ::1]"):
            states = solver.solve(parameters, x0)
        return states  # noqa: RET504 (numba needs the name)

    return solve_in_python


@numba_funcify.register(SolutionPullback)
def _jit_pullback(op: SolutionPullback, **context: Any) -> Callable[..., Any]:
    solver = op.solver
    if isinstance(solver, CompiledSolver):
        return solver.jitted_pull_back()

    @numba.njit
    def pull_back_in_python(
        parameters: Floats, x0: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        with numba.objmode(gradient="float64[::1]", by_x0="float64[:, ::1]"):
            gradient, by_x0 = solver.pull_back(parameters, x0, weights)
        return gradient, by_x0

    return pull_back_in_python


@numba_funcify.register(FilterLikelihood)
def _jit_filter(op: FilterLikelihood, **context: Any) -> Callable[..., Any]:
    return op.solver.jitted_evaluate()
