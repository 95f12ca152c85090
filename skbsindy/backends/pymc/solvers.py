"""What the Ops compute, on arrays: from Python, and from a graph that numba compiles."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numba
import numpy as np

from skbsindy._typing import Floats
from skbsindy.compilation import Matrix, indirect, kernel, pointer_to
from skbsindy.compilation.linalg import copy
from skbsindy.dynamics import Schedule
from skbsindy.likelihoods import Likelihood
from skbsindy.likelihoods.workspace import Solver, Workspace, advance_to_row, retrace_from_row
from skbsindy.problem import Problem


class Rebuilt:
    """Holds what is valid in one process only, so a pickle keeps just the problem."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self.problem, self.tolerance = problem, tolerance
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self.tolerance)


class ODESolver(Rebuilt, ABC):
    """Maps coefficients (state, term) and starts (trajectory, state) to states (row, state)."""

    @abstractmethod
    def solve(self, coef: Floats, x0: Floats) -> Floats:
        """The states. Where there is no solution all are infinite, which no data can favour."""

    @abstractmethod
    def pull_back(self, coef: Floats, x0: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The gradients of the weighted sum of the states, or zeros if there is no solution."""


class CompiledSolver(ODESolver):
    """The package's own Dormand–Prince solver and its discrete adjoint."""

    def solve(self, coef: Floats, x0: Floats) -> Floats:
        """The states."""
        work, (coef, x0) = self._work, _own(coef, x0)
        states = np.empty(work.values.shape)
        with self._lock:
            _shoot(work.schedule, work.solver, work.lognormal, coef, x0, states)
        return states

    def pull_back(self, coef: Floats, x0: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The gradients of the weighted sum of the states."""
        work, (coef, x0, weights) = self._work, _own(coef, x0, weights)
        by_coef, by_x0, states = np.zeros(coef.shape), np.zeros(x0.shape), np.empty(weights.shape)
        with self._lock:
            if _shoot(work.schedule, work.solver, work.lognormal, coef, x0, states):
                _retrace(work.schedule, work.solver, coef, weights, by_coef, by_x0)
        return by_coef, by_x0

    def jitted_solve(self) -> Callable[..., Floats]:
        """`solve` for numba."""
        new_memory, shoot = _memory_maker(self._work), _shoot.address
        shape, positive = self._work.values.shape, self._work.lognormal

        @numba.njit
        def solve(coef: Floats, x0: Floats) -> Floats:
            (schedule, solver), states = new_memory(), np.empty(shape)
            _shoot_at(shoot, schedule, solver, positive, coef.copy(), x0.copy(), states)
            return states

        return solve

    def jitted_pull_back(self) -> Callable[..., tuple[Floats, Floats]]:
        """`pull_back` for numba."""
        new_memory, shoot, retrace = _memory_maker(self._work), _shoot.address, _retrace.address
        shape, positive = self._work.values.shape, self._work.lognormal

        @numba.njit
        def pull_back(coef: Floats, x0: Floats, weights: Floats) -> tuple[Floats, Floats]:
            (schedule, solver), states, matrix = new_memory(), np.empty(shape), coef.copy()
            by_coef, by_x0 = np.zeros(coef.shape), np.zeros(x0.shape)
            if _shoot_at(shoot, schedule, solver, positive, matrix, x0.copy(), states):
                _retrace_at(retrace, schedule, solver, matrix, weights.copy(), by_coef, by_x0)
            return by_coef, by_x0

        return pull_back

    @cached_property
    def _work(self) -> Workspace:
        return Likelihood(self.problem, filtered=False, tolerance=self.tolerance).work


class CompiledFilter(Rebuilt):
    """Maps the flattened coefficients, q and σ, in one vector, to the filter's log likelihood."""

    def evaluate(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The log likelihood and its gradient; -inf and zeros where there is no solution."""
        likelihood, slots = self._likelihood, self._slots
        with self._lock:
            likelihood.work.parameters[slots] = parameters
            value = likelihood.evaluate(with_gradient=True)
            if not np.isfinite(value):
                return np.array(-np.inf), np.zeros(len(slots))
            return np.array(value), likelihood.work.gradient[slots]

    def jitted_evaluate(self) -> Callable[..., tuple[Floats, Floats]]:
        """`evaluate` for numba."""
        work, address, slots = self._likelihood.work, self._likelihood.kernel.address, self._slots
        new_memory = _memory_maker(work)
        template = work._replace(solver=work.solver._replace(tape=np.empty(0)))

        @numba.njit
        def evaluate(parameters: Floats) -> tuple[Floats, Floats]:
            schedule, solver = new_memory()
            own = Workspace(
                schedule=schedule,
                solver=solver,
                values=template.values.copy(),
                lognormal=template.lognormal,
                start_variances=template.start_variances.copy(),
                parameters=template.parameters.copy(),
                gradient=template.gradient.copy(),
                first_sigma=template.first_sigma,
                point=template.point.copy(),
                adjoint=template.adjoint.copy(),
                predicted=template.predicted.copy(),
                filtered=template.filtered.copy(),
                residuals=template.residuals.copy(),
                variances=template.variances.copy(),
                covariances=template.covariances.copy(),
            )
            for index in range(len(slots)):
                own.parameters[slots[index]] = parameters[index]
            value = _likelihood_at(address, own, True)
            if not np.isfinite(value):
                return np.array(-np.inf), np.zeros(len(slots))
            return np.array(value), own.gradient[slots]

        return evaluate

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self.problem, filtered=True, tolerance=self.tolerance)

    @cached_property
    def _slots(self) -> np.ndarray:
        places = np.arange(len(self._likelihood.work.parameters), dtype=float)
        return np.concatenate(self._likelihood.split(places)[:3], axis=None).astype(np.int64)


def _own(*arrays: Floats) -> tuple[Floats, ...]:
    """Copies in the one layout that the kernels are compiled for."""
    return tuple(np.array(array, dtype=float, order="C") for array in arrays)


def _memory_maker(work: Workspace) -> Callable[[], tuple[Schedule, Solver]]:
    """Nutpie calls one function from several threads, so each call needs memory of its own."""
    first_row, first_piece, pieces = work.schedule
    template, tape_length = work.solver._replace(tape=np.empty(0)), len(work.solver.tape)

    @numba.njit
    def new_memory() -> tuple[Schedule, Solver]:
        solver = Solver(
            advance=template.advance,
            retrace=template.retrace,
            stride=template.stride,
            budget=template.budget,
            first_step=template.first_step,
            control=template.control.copy(),
            tape=np.empty(tape_length),
            first_record=template.first_record.copy(),
            failure=template.failure.copy(),
        )
        return Schedule(first_row.copy(), first_piece.copy(), pieces.copy()), solver

    return new_memory


@kernel
def _shoot(
    schedule: Schedule, solver: Solver, positive: bool, coef: Matrix, x0: Matrix, states: Matrix
) -> bool:
    """Fill `states` and the tape, and say whether there is a solution."""
    solved = True
    for trajectory in range(len(x0)):
        solver.control[0] = solver.first_step
        first_row = schedule.first_row[trajectory]
        for row in range(first_row, schedule.first_row[trajectory + 1]):
            point = states[row]
            copy(x0[trajectory] if row == first_row else states[row - 1], point)
            solved = solved and advance_to_row(
                schedule, solver, row, pointer_to(point), pointer_to(coef)
            )
            for value in point:
                solved = solved and (value > 0 or not positive)
    if not solved:
        states.fill(np.inf)
    return solved


@kernel
def _retrace(
    schedule: Schedule,
    solver: Solver,
    coef: Matrix,
    weights: Matrix,
    by_coef: Matrix,
    by_x0: Matrix,
) -> None:
    """Add the gradients of the weighted states, from the tape that `_shoot` left."""
    for trajectory in range(len(by_x0)):
        adjoint = by_x0[trajectory]
        first_row, end_row = schedule.first_row[trajectory], schedule.first_row[trajectory + 1]
        for row in range(end_row - 1, first_row - 1, -1):
            for state in range(len(adjoint)):
                adjoint[state] += weights[row, state]
            retrace_from_row(
                schedule, solver, row, pointer_to(adjoint), pointer_to(coef), pointer_to(by_coef)
            )


@indirect
def _shoot_at(
    address: int,
    schedule: Schedule,
    solver: Solver,
    positive: bool,
    coef: Matrix,
    x0: Matrix,
    states: Matrix,
) -> bool:
    raise NotImplementedError


@indirect
def _retrace_at(
    address: int,
    schedule: Schedule,
    solver: Solver,
    coef: Matrix,
    weights: Matrix,
    by_coef: Matrix,
    by_x0: Matrix,
) -> None:
    raise NotImplementedError


@indirect
def _likelihood_at(address: int, work: Workspace, with_gradient: bool) -> float:
    raise NotImplementedError
