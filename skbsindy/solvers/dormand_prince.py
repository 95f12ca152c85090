"""The adaptive Dormand–Prince 5(4) pair and its discrete adjoint, specialised to one field.

Going forward, each accepted step leaves its size, its time and its stages on a tape. Going back
over the tape gives the exact gradient of the computed solution, at a cost that does not grow
with the number of parameters as forward sensitivities would.

The method is that of Dormand and Prince, J. Comput. Appl. Math. 6:19 (1980), with SciPy's tableau.
"""

import math

import numpy as np
from scipy.integrate import RK45

from skbsindy.compilation import Kernel, Pointer, advanced_by, inlined, kernel, stack_buffer
from skbsindy.dynamics import Field
from skbsindy.solvers.base import Flow, Solver
from skbsindy.solvers.stepper import ESCAPED, OUT_OF_STEPS

_N_STAGES = 6
# The last row gives the solution, where the next step's first slope is taken.
_TABLEAU = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
_NODES = np.append(RK45.C, 1.0)
# As plain literals, each would have numba compile a stage anew. LLVM specialises them for less.
_STAGES = np.arange(_N_STAGES + 1)
_ERROR_WEIGHTS = np.array(RK45.E)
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
        """Many times the steps that accuracy asks for, and that stability does."""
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


def _forward_kernel(field: Field) -> Kernel:
    size, stride, evaluate = field.size, _tape_stride(field.size), field.evaluate
    n_slope_values = (_N_STAGES + 1) * size

    @inlined
    def take_stage(
        stage: int,
        start: Pointer,
        trial: Pointer,
        slopes: Pointer,
        piece: Pointer,
        time: float,
        step: float,
        parameters: Pointer,
        record: Pointer,
    ) -> None:
        for component in range(size):
            value = start[component]
            for earlier in range(_N_STAGES):
                if earlier < stage:
                    value += step * _TABLEAU[stage, earlier] * slopes[earlier * size + component]
            trial[component] = value
            if 0 < stage < _N_STAGES:
                record[2 + stage * size + component] = value
        slope = advanced_by(slopes, stage * size)
        evaluate(trial, piece, time + step * _NODES[stage], parameters, slope)

    @inlined
    def squared_error_of(
        start: Pointer, end: Pointer, slopes: Pointer, step: float, control: Pointer
    ) -> float:
        total = 0.0
        for component in range(size):
            error = 0.0
            for stage in range(_N_STAGES + 1):
                error += _ERROR_WEIGHTS[stage] * slopes[stage * size + component]
            absolute, relative = control[1 + 3 * component], control[2 + 3 * component]
            allowed = absolute + relative * max(abs(start[component]), abs(end[component]))
            total += (step * error / allowed) ** 2
        return total

    @kernel
    def advance(
        point: Pointer,
        piece: Pointer,
        parameters: Pointer,
        control: Pointer,
        tape: Pointer,
        budget: int,
    ) -> int:
        start, trial, slopes = stack_buffer(size), stack_buffer(size), stack_buffer(n_slope_values)
        for component in range(size):
            start[component] = point[component]
        evaluate(start, piece, 0.0, parameters, slopes)
        duration, suggestion, time, n_steps = piece[0], control[0], 0.0, 0
        while time < duration:
            if n_steps >= budget:
                return OUT_OF_STEPS
            if suggestion < 1e-14 * duration:
                return ESCAPED
            # Equal steps change with the parameters only in rare jumps, as the adjoint assumes.
            n_left = _count_steps(duration - time, suggestion)
            step = (duration - time) / n_left
            record = advanced_by(tape, n_steps * stride)
            # Written out, so that each stage is compiled with its own constants.
            take_stage(_STAGES[1], start, trial, slopes, piece, time, step, parameters, record)
            take_stage(_STAGES[2], start, trial, slopes, piece, time, step, parameters, record)
            take_stage(_STAGES[3], start, trial, slopes, piece, time, step, parameters, record)
            take_stage(_STAGES[4], start, trial, slopes, piece, time, step, parameters, record)
            take_stage(_STAGES[5], start, trial, slopes, piece, time, step, parameters, record)
            take_stage(_STAGES[6], start, trial, slopes, piece, time, step, parameters, record)
            squared_error = squared_error_of(start, trial, slopes, step, control)
            factor = _step_factor(squared_error)
            # A short piece is no reason to go on in short steps.
            suggestion = max(suggestion, step * factor) if factor == _MOST_GROWTH else step * factor
            if not squared_error <= 1:
                continue
            record[0], record[1] = step, time
            for component in range(size):
                if abs(trial[component]) > control[3 + 3 * component]:
                    return ESCAPED
                record[2 + component] = start[component]
                start[component] = trial[component]
                slopes[component] = slopes[_N_STAGES * size + component]
            n_steps += 1
            time = duration if n_left == 1 else time + step
        for component in range(size):
            point[component] = start[component]
        control[0] = suggestion
        return n_steps

    return advance


def _backward_kernel(field: Field) -> Kernel:
    size, stride, pull_back = field.size, _tape_stride(field.size), field.pull_back
    n_parameters, n_stage_values = field.n_parameters, _N_STAGES * size

    @inlined
    def undo_stage(
        stage: int,
        end_adjoint: Pointer,
        stage_adjoints: Pointer,
        piece: Pointer,
        parameters: Pointer,
        record: Pointer,
        gradient: Pointer,
    ) -> None:
        step, time, slope_adjoint = record[0], record[1], stack_buffer(size)
        for component in range(size):
            value = _TABLEAU[_N_STAGES, stage] * end_adjoint[component]
            for later in range(_N_STAGES - 1, 0, -1):
                if later > stage:
                    value += _TABLEAU[later, stage] * stage_adjoints[later * size + component]
            slope_adjoint[component] = step * value
        point = advanced_by(record, 2 + stage * size)
        point_adjoint = advanced_by(stage_adjoints, stage * size)
        time += step * _NODES[stage]
        pull_back(point, piece, time, parameters, slope_adjoint, point_adjoint, gradient)

    @kernel
    def retrace(
        adjoint: Pointer,
        piece: Pointer,
        parameters: Pointer,
        tape: Pointer,
        n_steps: int,
        gradient: Pointer,
    ) -> None:
        current, stage_adjoints = stack_buffer(size), stack_buffer(n_stage_values)
        sums = stack_buffer(n_parameters)
        for component in range(size):
            current[component] = adjoint[component]
        for index in range(n_parameters):
            sums[index] = gradient[index]
        for taken in range(n_steps - 1, -1, -1):
            record = advanced_by(tape, taken * stride)
            undo_stage(_STAGES[5], current, stage_adjoints, piece, parameters, record, sums)
            undo_stage(_STAGES[4], current, stage_adjoints, piece, parameters, record, sums)
            undo_stage(_STAGES[3], current, stage_adjoints, piece, parameters, record, sums)
            undo_stage(_STAGES[2], current, stage_adjoints, piece, parameters, record, sums)
            undo_stage(_STAGES[1], current, stage_adjoints, piece, parameters, record, sums)
            undo_stage(_STAGES[0], current, stage_adjoints, piece, parameters, record, sums)
            for stage in range(_N_STAGES):
                for component in range(size):
                    current[component] += stage_adjoints[stage * size + component]
        for component in range(size):
            adjoint[component] = current[component]
        for index in range(n_parameters):
            gradient[index] = sums[index]

    return retrace
