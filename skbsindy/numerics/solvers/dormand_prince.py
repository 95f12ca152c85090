"""The adaptive Dormand–Prince 5(4) pair and its discrete adjoint, specialised to one field.

Going forward, each accepted step leaves its size, its time and its stages on a tape. Going back
over the tape gives the exact gradient of the computed solution, at a cost that does not grow
with the number of parameters as forward sensitivities would.

The method is that of Dormand and Prince, J. Comput. Appl. Math. 6:19 (1980), with SciPy's tableau.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.integrate import RK45

from skbsindy._typing import Floats
from skbsindy.numerics.compilation import (
    Kernel,
    Pointer,
    advanced_by,
    emitted,
    inlined,
    kernel,
    stack_buffer,
)
from skbsindy.numerics.compilation.values import Address, Offset, Value, buffer, total, where
from skbsindy.numerics.dynamics import Field
from skbsindy.numerics.solvers.base import Solver
from skbsindy.numerics.solvers.flow import ESCAPED, OUT_OF_STEPS, Flow, control_offsets

_N_STAGES = 6
# The last row gives the solution, where the next step's first slope is taken.
_TABLEAU = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
_NODES = np.append(RK45.C, 1.0)
_SAFETY, _MOST_SHRINKAGE, _MOST_GROWTH = 0.87, 0.2, 5.0
_MOST_COUNTED_STEPS = 8
_BITS_OF_ONE = int(np.float64(1).view(np.int64))


class DormandPrince(Solver):
    """The explicit solver, for equations that are not stiff."""

    name = "explicit"

    @classmethod
    def build_flow(cls, field: Field) -> Flow:
        """Specialise the method to `field`. Nothing is compiled until it is used."""
        return Flow(_tape_stride(field.size), _forward_kernel(field), _backward_kernel(field))

    def most_steps(self, duration: float, time_scale: float) -> float:
        """A generous bound on the steps that accuracy and stability need."""
        # A step is unstable beyond about 3 / rate, however slowly the states move.
        return duration * (200 / time_scale + 3 * self.stiffness)


def _tape_stride(size: int) -> int:
    """A step leaves its length, its time, and the point of each stage."""
    return 2 + _N_STAGES * size


@inlined
def _step_factor(squared_error: float) -> float:
    """By how much to change the step, given its error in units of the tolerance."""
    if not squared_error < math.inf:
        return _MOST_SHRINKAGE
    # The bits of a float are nearly its logarithm. This is squared_error ** -0.1 to within 7%,
    # and much quicker than pow, which the next step would have to wait for.
    bits = _BITS_OF_ONE - (np.float64(squared_error).view(np.int64) - _BITS_OF_ONE) // 10
    return min(_MOST_GROWTH, max(_MOST_SHRINKAGE, _SAFETY * np.int64(bits).view(np.float64)))


@inlined
def _count_steps(remaining: float, suggestion: float) -> float:
    """The fewest equal steps, none longer than `suggestion`, that cover what remains."""
    # The processor predicts a branch and starts on the next step; for a quotient it would wait.
    n_steps = 1.0
    while n_steps * suggestion < remaining:
        if n_steps == _MOST_COUNTED_STEPS:
            return np.ceil(remaining / suggestion)
        n_steps += 1
    return n_steps


def _weighted(
    weights: Floats, step: Value, stages: Sequence[Address], row: Offset, lanes: slice
) -> list[Value]:
    """One row of each stage that has a weight, times that and the step."""
    pairs = zip(weights, stages, strict=False)
    return [(step * weight) * (stage + row)[lanes] for weight, stage in pairs if weight]


def _forward_kernel(field: Field) -> Kernel:
    size, stride, rows, evaluate = field.size, _tape_stride(field.size), field.rows, field.evaluate
    (absolute, relative, bound), lanes = control_offsets(size), slice(field.n_states)

    @emitted
    def copy(source: Address, destination: Address) -> None:
        for row in rows():
            (destination + row)[lanes] = (source + row)[lanes]

    @emitted
    def try_step(
        start: Address,
        piece: Address,
        time: Value,
        step: Value,
        parameters: Address,
        control: Address,
        record: Address,
        end: Address,
    ) -> Value:
        """The squared error. `start` and `end` each hold a point, and then its slope."""
        record[0], record[1] = step, time
        copy(start, record + 2)
        slopes = [start + size]
        for stage in range(1, _N_STAGES + 1):
            is_last = stage == _N_STAGES
            point = end if is_last else buffer(size)
            for row in rows():
                # The newest slope comes last, since all else can be summed while it is found.
                changes = _weighted(_TABLEAU[stage], step, slopes, row, lanes)
                (point + row)[lanes] = sum(changes, (start + row)[lanes])
            slopes.append(end + size if is_last else buffer(size))
            evaluate(point, piece, time + step * _NODES[stage], parameters, slopes[-1])
            if not is_last:
                copy(point, record + 2 + stage * size)
        squares = buffer(field.n_states)
        squares[lanes] = 0.0
        for row in rows():
            before, after, own = abs((start + row)[lanes]), abs((end + row)[lanes]), control + row
            largest = where(before > after, before, after)
            allowed = (own + absolute)[lanes] + (own + relative)[lanes] * largest
            error = sum(_weighted(RK45.E, step, slopes, row, lanes)) * (1 / allowed)
            squares[lanes] += error * error
        return total(squares[lanes])

    @emitted
    def count_escaped(point: Address, control: Address) -> Value:
        return total(where(abs(point[lanes]) > (control + bound)[lanes], 1.0, 0.0))

    n_numbers = 2 * size

    @kernel
    def advance(
        point: Pointer,
        piece: Pointer,
        parameters: Pointer,
        control: Pointer,
        tape: Pointer,
        step_limit: int,
    ) -> int:
        start, end = stack_buffer(n_numbers), stack_buffer(n_numbers)
        copy(point, start)
        evaluate(start, piece, 0.0, parameters, advanced_by(start, size))
        duration, suggestion, time, n_steps = piece[0], control[0], 0.0, 0
        while time < duration:
            if n_steps >= step_limit:
                return OUT_OF_STEPS
            if suggestion < 1e-14 * duration:
                return ESCAPED
            # Equal steps are piecewise constant in the parameters, as the adjoint assumes.
            n_left = _count_steps(duration - time, suggestion)
            step, record = (duration - time) / n_left, advanced_by(tape, n_steps * stride)
            squared_error = try_step(start, piece, time, step, parameters, control, record, end)
            factor = _step_factor(squared_error)
            # A short piece is no reason to go on in short steps.
            suggestion = max(suggestion, step * factor) if factor == _MOST_GROWTH else step * factor
            if not squared_error <= 1:
                continue
            if count_escaped(end, control):
                return ESCAPED
            copy(end, start)
            copy(advanced_by(end, size), advanced_by(start, size))
            n_steps += 1
            time = duration if n_left == 1 else time + step
        copy(start, point)
        control[0] = suggestion
        return n_steps

    return advance


def _backward_kernel(field: Field) -> Kernel:
    size, stride, rows = field.size, _tape_stride(field.size), field.rows
    lanes = slice(field.n_states)

    @emitted
    def step_adjoint(
        adjoint: Address, piece: Address, parameters: Address, record: Address, gradient: Address
    ) -> None:
        step, time = record[0], record[1]
        adjoints = [adjoint]  # of the step's end, and then of its stages from the last to the first
        for stage in reversed(range(_N_STAGES)):
            by_slope, by_point = buffer(size), buffer(size)
            for row in rows():
                parts = _weighted(_TABLEAU[::-1, stage], step, adjoints, row, lanes)
                (by_slope + row)[lanes] = sum(parts)
            point, stage_time = record + 2 + stage * size, time + step * _NODES[stage]
            field.evaluate_adjoint(
                point, piece, stage_time, parameters, by_slope, by_point, gradient
            )
            adjoints.append(by_point)
        for row in rows():
            (adjoint + row)[lanes] = sum((each + row)[lanes] for each in adjoints)

    @kernel
    def advance_adjoint(
        adjoint: Pointer,
        piece: Pointer,
        parameters: Pointer,
        tape: Pointer,
        n_steps: int,
        gradient: Pointer,
    ) -> None:
        for taken in range(n_steps - 1, -1, -1):
            step_adjoint(adjoint, piece, parameters, advanced_by(tape, taken * stride), gradient)

    return advance_adjoint
