"""The memory that the likelihood kernels work in, and the moves across it that they share."""

import math
from typing import NamedTuple

from skbsindy.compilation import (
    Indices,
    Matrix,
    Pointer,
    Vector,
    advanced_by,
    inlined,
    pointer_to,
)
from skbsindy.dynamics.integrator import advance_piece, retrace_piece
from skbsindy.dynamics.schedule import Schedule

LOG_TWO_PI = math.log(2 * math.pi)


class Solver(NamedTuple):
    """A flow, with its tolerances and its tape."""

    advance: int
    retrace: int
    stride: int
    budget: int  # of steps on the tape
    first_step: float
    control: Vector
    tape: Vector
    first_record: Indices  # of each piece on the tape, then the number of steps
    failure: Indices  # one slot: ESCAPED or OUT_OF_STEPS, whichever ended a solve last


class Workspace(NamedTuple):
    """A record, parameters to explain it with, and all that one evaluation leaves behind.

    `parameters` holds those of the fields, then σ, then each trajectory's start. Values, moments
    and residuals are in the space where the noise is normal: logarithms for lognormal noise.
    """

    schedule: Schedule
    solver: Solver
    values: Matrix  # (row, state), NaN where not measured
    lognormal: bool
    start_variances: Matrix  # (trajectory, state); for the filter
    parameters: Vector
    gradient: Vector
    first_sigma: int
    point: Vector  # what the flow carries: the state, then any covariance
    adjoint: Vector
    predicted: Matrix  # the point at each row, before its values are seen
    filtered: Matrix  # and after
    residuals: Matrix  # (row, state)
    variances: Matrix  # of the residuals
    covariances: Matrix  # (row, state · state): of each residual with the state


@inlined
def advance_to_row(
    schedule: Schedule, solver: Solver, row: int, point: Pointer, parameters: Pointer
) -> bool:
    """Carry `point` from the previous row to this one, and say whether that succeeded."""
    for piece in range(schedule.first_piece[row], schedule.first_piece[row + 1]):
        used = solver.first_record[piece]
        n_steps = advance_piece(
            solver.advance,
            point,
            advanced_by(pointer_to(schedule.pieces), piece * schedule.pieces.shape[1]),
            parameters,
            pointer_to(solver.control),
            advanced_by(pointer_to(solver.tape), used * solver.stride),
            solver.budget - used,
        )
        if n_steps < 0:
            solver.failure[0] = n_steps
            return False
        solver.first_record[piece + 1] = used + n_steps
    return True


@inlined
def retrace_from_row(
    schedule: Schedule,
    solver: Solver,
    row: int,
    adjoint: Pointer,
    parameters: Pointer,
    gradient: Pointer,
) -> None:
    """Carry `adjoint` from this row back to the previous one."""
    for piece in range(schedule.first_piece[row + 1] - 1, schedule.first_piece[row] - 1, -1):
        first = solver.first_record[piece]
        retrace_piece(
            solver.retrace,
            adjoint,
            advanced_by(pointer_to(schedule.pieces), piece * schedule.pieces.shape[1]),
            parameters,
            advanced_by(pointer_to(solver.tape), first * solver.stride),
            solver.first_record[piece + 1] - first,
            gradient,
        )


@inlined
def rewind_tape(schedule: Schedule, solver: Solver, row: int) -> None:
    """Let the way to this row overwrite the tape, where earlier rows need not be retraced."""
    solver.first_record[schedule.first_piece[row]] = 0
