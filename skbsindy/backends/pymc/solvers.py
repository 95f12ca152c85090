"""What the Ops compute, on arrays: from Python, and from a graph that numba compiles.

nutpie calls one compiled function from several threads, so there each call gets memory of its own.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numba
import numpy as np

from skbsindy._typing import Floats, Ints
from skbsindy.likelihoods import FILTER, Evaluator
from skbsindy.likelihoods.workspace import Workspace, likelihood_at
from skbsindy.model import COEF, PARAMETERS, PROCESS_NOISE, SIGMA, Problem
from skbsindy.numerics.compilation import (
    Indices,
    Matrix,
    Struct,
    Vector,
    indirect,
    kernel,
    pointer_to,
)
from skbsindy.numerics.compilation.linalg import copy
from skbsindy.numerics.dynamics import Schedule
from skbsindy.numerics.solvers import Solver, Stepper
from skbsindy.numerics.solvers.base import advance_to_row, advance_to_row_adjoint, restart


class _PickledAsArguments:
    """Addresses of machine code are valid in one process only, so a pickle leaves them out."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        self.problem, self.solver = problem, solver
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self.solver)


class ODESolver(_PickledAsArguments, ABC):
    """Maps Ξ by columns and p, and starts (trajectory, state), to states (row, state)."""

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the solution."""
        return len(self.problem.records.y), self.problem.n_states

    @property
    def positive(self) -> Ints:
        """1 for each state that has no solution unless it stays positive, and else 0."""
        return np.array([link.positive for link in self.problem.links], np.int64)

    @abstractmethod
    def solve(self, parameters: Floats, x0: Floats) -> Floats:
        """The states. Where there is no solution all are infinite, which no data can favour."""

    @abstractmethod
    def solve_adjoint(
        self, parameters: Floats, x0: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """The gradients of the weighted sum of the states, or zeros if there is no solution."""


class _Shooting(Struct):
    schedule: Schedule
    stepper: Stepper
    positive: Indices


class CompiledSolver(ODESolver):
    """The problem's own solver and its discrete adjoint."""

    def solve(self, parameters: Floats, x0: Floats) -> Floats:
        """The states."""
        states, (parameters, x0) = np.empty(self.shape), _own(parameters, x0)
        with self._lock:
            _shoot(self._work, parameters, x0, states)
        return states

    def solve_adjoint(
        self, parameters: Floats, x0: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """The gradients of the weighted sum of the states."""
        work, (parameters, x0, weights) = self._work, _own(parameters, x0, weights)
        gradient, by_x0 = np.zeros(parameters.shape), np.zeros(x0.shape)
        with self._lock:
            if _shoot(work, parameters, x0, np.empty(self.shape)):
                _shoot_adjoint(work, parameters, weights, gradient, by_x0)
        return gradient, by_x0

    def jitted_solve(self) -> Callable[..., Floats]:
        """`solve` for numba."""
        new_memory, shoot, shape = self._new_memory, _shoot.address, self.shape

        @numba.njit
        def solve(parameters: Floats, x0: Floats) -> Floats:
            memory, states = new_memory(), np.empty(shape)
            _shoot_at(shoot, memory.ctypes.data, parameters.copy(), x0.copy(), states)
            _release(memory)
            return states

        return solve

    def jitted_solve_adjoint(self) -> Callable[..., tuple[Floats, Floats]]:
        """`solve_adjoint` for numba."""
        new_memory, shape = self._new_memory, self.shape
        shoot, shoot_adjoint = _shoot.address, _shoot_adjoint.address

        @numba.njit
        def solve_adjoint(parameters: Floats, x0: Floats, weights: Floats) -> tuple[Floats, Floats]:
            memory, states, own = new_memory(), np.empty(shape), parameters.copy()
            gradient, by_x0 = np.zeros(parameters.shape), np.zeros(x0.shape)
            if _shoot_at(shoot, memory.ctypes.data, own, x0.copy(), states):
                _shoot_adjoint_at(
                    shoot_adjoint, memory.ctypes.data, own, weights.copy(), gradient, by_x0
                )
            _release(memory)
            return gradient, by_x0

        return solve_adjoint

    @cached_property
    def _work(self) -> _Shooting:
        problem = self.problem
        field = problem.dynamics.state_field
        stepper = self.solver.stepper(
            field, problem.schedule, problem.resolution(), None, problem.timetable
        )
        return _Shooting(problem.schedule, stepper, self.positive)

    @cached_property
    def _new_memory(self) -> Callable[[], Ints]:
        return _memory_maker(self._work, self._work.stepper.tape)


class CompiledFilter(_PickledAsArguments):
    """Maps the fields' Ξ, p, q and σ, in one vector, to the filter's log likelihood."""

    def evaluate(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The log likelihood and its gradient; -inf and zeros where there is no solution."""
        whole = self._evaluator.pack({})
        whole[self._slots] = parameters
        with self._lock:
            value, gradient = self._evaluator.with_gradient(whole)
        return np.array(value), gradient[self._slots]

    def jitted_evaluate(self) -> Callable[..., tuple[Floats, Floats]]:
        """`evaluate` for numba."""
        work, likelihood = self._evaluator.work, self._evaluator.kernel.address
        new_memory = _memory_maker(work, work.stepper.tape)
        address, slots = _filter.address, self._slots

        @numba.njit
        def evaluate(parameters: Floats) -> tuple[Floats, Floats]:
            memory, values = new_memory(), parameters.copy()
            total = _filter_at(address, memory.ctypes.data, likelihood, slots.copy(), values)
            _release(memory)
            return np.array(total), values

        return evaluate

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self.problem, FILTER, self.solver)

    @cached_property
    def _slots(self) -> Ints:
        slots = self._evaluator.slots
        arrays = np.unique(slots[COEF]), slots[PARAMETERS], slots[PROCESS_NOISE], slots[SIGMA]
        return np.concatenate(arrays, axis=None)


def _own(*arrays: Floats) -> tuple[Floats, ...]:
    """Copies in the one layout that the kernels are compiled for."""
    return tuple(np.array(array, dtype=float, order="C") for array in arrays)


def _memory_maker(struct: Struct, tape: Floats) -> Callable[[], Ints]:
    """A compiled function that returns a deep copy of a struct, in one array that begins with it.

    The struct's `tape` gets room but is not copied: it is long, and written before it is read.
    """
    arrays = dict(sorted(struct.arrays.items(), key=lambda item: item[1] is tape))
    places, sizes = np.array(list(arrays)), [each.size for each in arrays.values()]
    *offsets, length = np.cumsum([len(struct.words), *sizes])
    contents = [each.ravel().view(np.int64) for each in arrays.values() if each is not tape]
    template = np.concatenate([struct.words, *contents])
    template[places] = template.itemsize * np.array(offsets)

    @numba.njit
    def new_memory() -> Ints:
        memory = np.empty(length, np.int64)
        for index, word in enumerate(template):
            memory[index] = word
        for place in places:
            memory[place] += np.int64(memory.ctypes.data)
        return memory

    return new_memory


@numba.njit
def _release(memory: Ints) -> None:
    """Keep the memory alive until here. numba would free it once its address had been taken."""


@kernel
def _shoot(work: _Shooting, parameters: Vector, x0: Matrix, states: Matrix) -> bool:
    """Fill `states` and the tape, and say whether there is a solution."""
    schedule, solved = work.schedule, True
    for trajectory in range(len(x0)):
        restart(work.stepper)
        first_row = schedule.first_row[trajectory]
        for row in range(first_row, schedule.first_row[trajectory + 1]):
            point = states[row]
            copy(x0[trajectory] if row == first_row else states[row - 1], point)
            solved = solved and advance_to_row(
                schedule, work.stepper, row, pointer_to(point), pointer_to(parameters)
            )
            for state, value in enumerate(point):
                solved = solved and (value > 0 or not work.positive[state])
    if not solved:
        states.fill(np.inf)
    return solved


@kernel
def _shoot_adjoint(
    work: _Shooting, parameters: Vector, weights: Matrix, gradient: Vector, by_x0: Matrix
) -> None:
    """Add the gradients of the weighted states, from the tape that `_shoot` left."""
    schedule, values, slopes = work.schedule, pointer_to(parameters), pointer_to(gradient)
    for trajectory in range(len(by_x0)):
        adjoint = by_x0[trajectory]
        first_row, end_row = schedule.first_row[trajectory], schedule.first_row[trajectory + 1]
        for row in range(end_row - 1, first_row - 1, -1):
            for state in range(len(adjoint)):
                adjoint[state] += weights[row, state]
            advance_to_row_adjoint(schedule, work.stepper, row, pointer_to(adjoint), values, slopes)


@kernel
def _filter(work: Workspace, likelihood: int, slots: Indices, values: Vector) -> float:
    """The log likelihood with these values in the `slots`. They are replaced by its gradient."""
    for index, slot in enumerate(slots):
        work.parameters[slot] = values[index]
    total = likelihood_at(likelihood, work, True, False)
    for index, slot in enumerate(slots):
        values[index] = work.gradient[slot] if np.isfinite(total) else 0.0
    return total if np.isfinite(total) else -np.inf


@indirect
def _filter_at(address: int, work: int, likelihood: int, slots: Indices, values: Vector) -> float:
    raise NotImplementedError


@indirect
def _shoot_at(address: int, work: int, parameters: Vector, x0: Matrix, states: Matrix) -> bool:
    raise NotImplementedError


@indirect
def _shoot_adjoint_at(
    address: int, work: int, parameters: Vector, weights: Matrix, gradient: Vector, by_x0: Matrix
) -> None:
    raise NotImplementedError
