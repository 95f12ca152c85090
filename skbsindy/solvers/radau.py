"""The three-stage Radau IIA method, of order 5 and L-stable, and its discrete adjoint.

A step of length h from y solves for the increments Zᵢ of its stages, and ends at y + Z₃:

    Σⱼ (A⁻¹)ᵢⱼ Zⱼ / h = f(t + cᵢ h, y + Zᵢ).

The simplified Newton iteration, its starting values and the estimate of the error are those of
Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.8.

The adjoint differentiates these equations, and not the iterations that solved them. With the
Jacobian Jᵢ at each stage, and the adjoint λ of the step's end, it solves

    Σⱼ (A⁻¹)ⱼᵢ Wⱼ / h - Jᵢᵀ Wᵢ = δᵢ₃ λ.

Then Σᵢⱼ (A⁻¹)ᵢⱼ Wᵢ / h is the adjoint of y, and the gradient gains Σᵢ (∂f/∂p)ᵀ Wᵢ.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skbsindy._typing import Floats
from skbsindy.compilation import (
    Kernel,
    Pointer,
    advanced_by,
    allocating_kernel,
    inlined,
    pointer_to,
    stack_buffer,
    subroutine,
)
from skbsindy.dynamics import Field
from skbsindy.solvers.base import Flow, Resolution, Solver
from skbsindy.solvers.stage_systems import Unknowns, stage_system, unknowns_of
from skbsindy.solvers.stepper import ESCAPED, OUT_OF_STEPS

_N_STAGES, _ROOT = 3, math.sqrt(6)
NODES = np.array([(4 - _ROOT) / 10, (4 + _ROOT) / 10, 1.0])
# The cubic through 0 and the increments has the coefficients _TO_POWERS @ Z, of s, s² and s³.
_TO_POWERS = np.linalg.inv(NODES[:, None] ** np.arange(1, 4))
# Its slopes at the nodes are those of the field, which is all that defines the method.
INVERSE_TABLEAU = (np.arange(1, 4) * NODES[:, None] ** np.arange(3)) @ _TO_POWERS
_START_WEIGHTS = INVERSE_TABLEAU.sum(axis=1)


def _real_eigenbasis(matrix: Floats) -> Floats:
    """The basis in which a 3 × 3 matrix is a real eigenvalue, and a 2 × 2 block for its others."""
    values, vectors = np.linalg.eig(matrix)
    _, real, upper = vectors.T[np.argsort(values.imag)]
    return np.column_stack([real.real, upper.real, upper.imag])


_FROM_BLOCKS = _real_eigenbasis(INVERSE_TABLEAU)
_TO_BLOCKS = np.linalg.inv(_FROM_BLOCKS)
_BLOCKS = _TO_BLOCKS @ INVERSE_TABLEAU @ _FROM_BLOCKS

_SAFETY, _MOST_SHRINKAGE, _MOST_GROWTH = 0.9, 0.1, 8.0
_MOST_ITERATIONS = 12
# Of the tolerance: the error that Newton's method may leave.
_NEWTON_SHARE = 0.01
# Of the error allowed in a step: below it, an iteration that stalls has met the field's rounding.
_ROUNDING_SHARE = 0.03
# Enough to shorten a piece's first step by 40 decades.
_SPARE_REJECTIONS = 100
# Keeps three bits of a float's fraction, which leaves eight values in each octave.
_LADDER_MASK = -(2**49)


class Radau(Solver):
    """The implicit solver, for stiff equations."""

    name = "stiff"
    step_cost = 8.0

    @classmethod
    def build_flow(cls, field: Field) -> Flow:
        """Specialise the method to `field`. Nothing is compiled until it is used."""
        return cls.build_moment_flow(field, field.size)

    @classmethod
    def build_moment_flow(cls, field: Field, n_states: int) -> Flow:
        """Solve for the mean and for one triangle of the covariance apart."""
        unknowns = unknowns_of(field, n_states)
        return Flow(_tape_stride(unknowns), _forward_kernel(unknowns), _backward_kernel(unknowns))

    def most_steps(self, duration: float, time_scale: float) -> float:
        """Many times the steps that accuracy asks for. Stability asks for none."""
        return 2000 + min(100 * duration / time_scale, 50_000)

    def control(self, field: Field, resolution: Resolution) -> Floats:
        """The usual vector for the estimate of the error, then the share of it left to Newton."""
        # The estimate falls as h⁴ and the error as h⁶. The factor is that of Hairer's RADAU5.
        for_estimate = max(self.tolerance, 0.1 * self.tolerance ** (2 / 3))
        control = Solver.control(replace(self, tolerance=for_estimate), field, resolution)
        return np.append(control, _NEWTON_SHARE * self.tolerance / for_estimate)


def _tape_stride(unknowns: Unknowns) -> int:
    """A step leaves its length, its time, and the point of each stage."""
    return 2 + _N_STAGES * unknowns.size


@inlined
def _on_ladder(step: float) -> float:
    """Round down, so that steps follow the parameters only in jumps, as the adjoint assumes."""
    return np.int64(np.float64(step).view(np.int64) & _LADDER_MASK).view(np.float64)


@inlined
def _extrapolate(previous: Pointer, ratio: float, increments: Pointer, size: int) -> None:
    """Continue the last step's cubic over a step `ratio` times as long."""
    for stage in range(_N_STAGES):
        reach, guess = 1 + ratio * NODES[stage], advanced_by(increments, stage * size)
        for index in range(size):
            guess[index] = -previous[2 * size + index]
        for other in range(_N_STAGES):
            weight = _TO_POWERS[1, other] + reach * _TO_POWERS[2, other]
            weight = reach * (_TO_POWERS[0, other] + reach * weight)
            for index in range(size):
                guess[index] += weight * previous[other * size + index]


@inlined
def _mix_stages(matrix: Floats, stages: Pointer, size: int) -> None:
    for index in range(size):
        first, second, third = stages[index], stages[size + index], stages[2 * size + index]
        for stage in range(_N_STAGES):
            stages[stage * size + index] = (
                matrix[stage, 0] * first + matrix[stage, 1] * second + matrix[stage, 2] * third
            )


def _newton_matrix(
    unknowns: Unknowns, coupling: Floats
) -> tuple[int, Callable[..., bool], Callable[..., None]]:
    """As a `StageSystem`, but for all the unknowns.

    It leaves out how the covariance depends on the mean, which costs Newton one more iteration.
    """
    states = stage_system(unknowns, coupling, of_covariance=False)
    if unknowns.size == unknowns.n_states:
        return states.length, states.factorize, states.solve
    covariance = stage_system(unknowns, coupling, of_covariance=True)
    offset, factorize_states, solve_states = states.length, states.factorize, states.solve
    factorize_covariance, solve_covariance = covariance.factorize, covariance.solve

    @inlined
    def factorize(jacobians: Pointer, stride: int, step: float, factors: Pointer) -> bool:
        factorize_covariance(jacobians, stride, step, advanced_by(factors, offset))
        return factorize_states(jacobians, stride, step, factors)

    @inlined
    def solve(factors: Pointer, stages: Pointer) -> None:
        solve_states(factors, stages)
        solve_covariance(advanced_by(factors, offset), stages)

    return offset + covariance.length, factorize, solve


def _forward_kernel(unknowns: Unknowns) -> Kernel:
    n_states, size, stride = unknowns.n_states, unknowns.size, _tape_stride(unknowns)
    pack, unpack, components = unknowns.pack, unknowns.unpack, unknowns.components
    evaluate, differentiate = unknowns.evaluate, unknowns.differentiate
    n_cells, n_stage_values = n_states**2, _N_STAGES * size
    newton_slot = 4 + 3 * int(components.max())
    single_length, factorize_single, solve_single = _newton_matrix(unknowns, _BLOCKS[:1, :1])
    pair_length, factorize_pair, solve_pair = _newton_matrix(unknowns, _BLOCKS[1:, 1:])

    @subroutine
    def weigh(start: Pointer, increments: Pointer, control: Pointer, weights: Pointer) -> None:
        """The reciprocal of the error that each unknown is allowed."""
        for index in range(size):
            allowed = advanced_by(control, 1 + 3 * components[index])
            largest = max(abs(start[index]), abs(start[index] + increments[2 * size + index]))
            weights[index] = 1 / (allowed[0] + allowed[1] * largest)

    @inlined
    def solve_stages(
        start: Pointer,
        increments: Pointer,
        weights: Pointer,
        factors: Pointer,
        piece: Pointer,
        time: float,
        step: float,
        parameters: Pointer,
        control: Pointer,
    ) -> bool:
        """Improve `increments` by Newton's method, and say whether they converged."""
        point, change, last = stack_buffer(size), stack_buffer(n_stage_values), math.inf
        for iteration in range(_MOST_ITERATIONS):
            for stage in range(_N_STAGES):
                residual = advanced_by(change, stage * size)
                for index in range(size):
                    point[index] = start[index] + increments[stage * size + index]
                evaluate(point, piece, time + step * NODES[stage], parameters, residual)
                for other in range(_N_STAGES):
                    weight = INVERSE_TABLEAU[stage, other] / step
                    for index in range(size):
                        residual[index] -= weight * increments[other * size + index]
            _mix_stages(_TO_BLOCKS, change, size)
            solve_single(factors, change)
            solve_pair(advanced_by(factors, single_length), advanced_by(change, size))
            _mix_stages(_FROM_BLOCKS, change, size)
            for index in range(n_stage_values):
                increments[index] += change[index]
            weigh(start, increments, control, weights)
            total = 0.0
            for stage in range(_N_STAGES):
                for index in range(size):
                    total += (change[stage * size + index] * weights[index]) ** 2
            norm = math.sqrt(total / _N_STAGES)
            if not norm < math.inf:
                return False
            # The first change is mostly the guess's error, and says little of the rate.
            rate = norm / last if iteration > 1 else max(norm / last, 0.5)
            if norm * rate <= control[newton_slot] * (1 - rate) or norm == 0:
                return True
            if iteration > 1 and rate > 0.5:
                return norm < _ROUNDING_SHARE
            last = norm
        return False

    @subroutine
    def estimate_error(
        slope: Pointer,
        increments: Pointer,
        weights: Pointer,
        factors: Pointer,
        step: float,
        error: Pointer,
    ) -> float:
        """How far the cubic's first slope is from `slope`, as an error; and its squared norm."""
        for index in range(size):
            error[index] = slope[index]
            for stage in range(_N_STAGES):
                error[index] -= _TO_POWERS[0, stage] / step * increments[stage * size + index]
        solve_single(factors, error)
        total = 0.0
        for index in range(size):
            total += (error[index] * weights[index]) ** 2
        return total

    @allocating_kernel
    def advance(
        point: Pointer,
        piece: Pointer,
        parameters: Pointer,
        control: Pointer,
        tape: Pointer,
        budget: int,
    ) -> int:
        start, slope, weights = stack_buffer(size), stack_buffer(size), stack_buffer(size)
        error, settled_slope = stack_buffer(size), stack_buffer(size)
        increments, previous = stack_buffer(n_stage_values), stack_buffer(n_stage_values)
        # A covariance's factors can be too large for the stack.
        jacobian, memory = stack_buffer(n_cells), np.empty(single_length + pair_length)
        pack(point, start)
        duration, suggestion, time, previous_step = piece[0], control[0], 0.0, 0.0
        n_steps, n_rejected, rejected = 0, 0, False
        while time < duration:
            if n_steps >= budget or n_rejected > _SPARE_REJECTIONS + 2 * n_steps:
                return OUT_OF_STEPS
            if not suggestion > 1e-14 * time + 1e-40 * duration:
                return ESCAPED
            if not rejected:
                evaluate(start, piece, time, parameters, slope)
                differentiate(start, piece, time, parameters, jacobian, n_states, 1)
                for cell in range(n_cells):
                    # As for √x at 0. Newton's method can do without the true slope.
                    if not abs(jacobian[cell]) < math.inf:
                        jacobian[cell] = 0.0
            n_left = max(1.0, np.ceil((duration - time) / _on_ladder(suggestion)))
            step, factors = (duration - time) / n_left, pointer_to(memory)
            if previous_step > 0:
                _extrapolate(previous, step / previous_step, increments, size)
            else:
                for index in range(n_stage_values):
                    increments[index] = 0.0
            factorize_pair(jacobian, 0, step, advanced_by(factors, single_length))
            # A negative determinant shows growth so fast that this step would damp it.
            if not (
                factorize_single(jacobian, 0, step, factors)
                and solve_stages(
                    start, increments, weights, factors, piece, time, step, parameters, control
                )
            ):
                suggestion, previous_step = step * (0.25 if rejected else 0.5), 0.0
                n_rejected, rejected = n_rejected + 1, True
                continue
            squared_error = estimate_error(slope, increments, weights, factors, step, error)
            previous_is_smooth = squared_error <= 1
            if squared_error > 1 and n_left > 1 and (rejected or n_steps == 0):
                # That estimate counts a transient which is over long before the step is. The next
                # does not, but misses other errors in fast states, so it cannot end a piece.
                decay = 0.0
                for index in range(size):
                    decay += slope[index] * error[index] * weights[index] ** 2
                    error[index] += start[index]
                if decay > 0:
                    evaluate(error, piece, time, parameters, settled_slope)
                    squared_error = estimate_error(
                        settled_slope, increments, weights, factors, step, error
                    )
            factor = _SAFETY / math.sqrt(math.sqrt(math.sqrt(squared_error)))
            if not squared_error <= 1:
                suggestion = step * (factor if factor > _MOST_SHRINKAGE else _MOST_SHRINKAGE)
                n_rejected, rejected = n_rejected + 1, True
                continue
            if rejected:
                suggestion = step * min(factor, 1.0)
            elif factor < _MOST_GROWTH:
                suggestion = step * factor
            else:
                # A short piece is no reason to go on in short steps.
                suggestion = max(suggestion, step * _MOST_GROWTH)
            record = advanced_by(tape, n_steps * stride)
            record[0], record[1] = step, time
            for index in range(size):
                for stage in range(_N_STAGES):
                    previous[stage * size + index] = increments[stage * size + index]
                    record[2 + stage * size + index] = start[index] + previous[stage * size + index]
                start[index] = record[2 + 2 * size + index]
                if abs(start[index]) > control[3 + 3 * components[index]]:
                    return ESCAPED
            n_steps, rejected = n_steps + 1, False
            previous_step = step if previous_is_smooth else 0.0
            time = duration if n_left == 1 else time + step
        unpack(start, point)
        control[0] = suggestion
        return n_steps

    return advance


def _backward_kernel(unknowns: Unknowns) -> Kernel:
    n_states, size, stride = unknowns.n_states, unknowns.size, _tape_stride(unknowns)
    pack, unpack = unknowns.pack, unknowns.unpack
    pull_back, differentiate = unknowns.pull_back, unknowns.differentiate
    n_cells, n_stage_values, has_covariance = n_states**2, _N_STAGES * size, size > n_states
    states = stage_system(unknowns, INVERSE_TABLEAU.T, of_covariance=False)
    covariance = stage_system(unknowns, INVERSE_TABLEAU.T, of_covariance=True)
    factorize_states, solve_states = states.factorize, states.solve
    factorize_covariance, solve_covariance = covariance.factorize, covariance.solve
    length = _N_STAGES * n_cells + max(states.length, covariance.length)

    @allocating_kernel
    def retrace(
        adjoint: Pointer,
        piece: Pointer,
        parameters: Pointer,
        tape: Pointer,
        n_steps: int,
        gradient: Pointer,
    ) -> None:
        current, incoming, outgoing = stack_buffer(size), stack_buffer(size), stack_buffer(size)
        multipliers, memory = stack_buffer(n_stage_values), np.empty(length)
        pack(adjoint, current)
        for taken in range(n_steps - 1, -1, -1):
            record, jacobians = advanced_by(tape, taken * stride), pointer_to(memory)
            step, factors = record[0], advanced_by(jacobians, _N_STAGES * n_cells)
            for stage in range(_N_STAGES):
                point, time = advanced_by(record, 2 + stage * size), record[1] + step * NODES[stage]
                transposed = advanced_by(jacobians, stage * n_cells)
                differentiate(point, piece, time, parameters, transposed, 1, n_states)
                for index in range(size):
                    multipliers[stage * size + index] = current[index] if stage == 2 else 0.0
            if has_covariance:
                factorize_covariance(jacobians, n_cells, step, factors)
                solve_covariance(factors, multipliers)
                for stage in range(_N_STAGES):
                    point = advanced_by(record, 2 + stage * size)
                    time, own = record[1] + step * NODES[stage], stage * size
                    for index in range(size):
                        incoming[index] = multipliers[own + index] if index >= n_states else 0.0
                    pull_back(point, piece, time, parameters, incoming, outgoing, gradient)
                    for index in range(n_states):
                        multipliers[own + index] += outgoing[index]
            factorize_states(jacobians, n_cells, step, factors)
            solve_states(factors, multipliers)
            for index in range(size):
                current[index] = 0.0
            for stage in range(_N_STAGES):
                point, time = advanced_by(record, 2 + stage * size), record[1] + step * NODES[stage]
                for index in range(size):
                    incoming[index] = multipliers[stage * size + index] if index < n_states else 0.0
                    current[index] += (
                        _START_WEIGHTS[stage] / step * multipliers[stage * size + index]
                    )
                pull_back(point, piece, time, parameters, incoming, outgoing, gradient)
        unpack(current, adjoint)

    return retrace
