"""How compiled code drives any solver along a schedule, and back over its tape."""

from typing import NamedTuple

from skbsindy.compilation import (
    Indices,
    Pointer,
    Vector,
    advanced_by,
    indirect,
    inlined,
    pointer_to,
)
from skbsindy.dynamics import Schedule

ESCAPED, OUT_OF_STEPS = -1, -2
# The slots of `Stepper.counts`: the steps taken since `reset_counts`, and which of the two
# failures above has ended a solve since then, or 0.
STEPS, FAILURE = range(2)
N_COUNTS = 2


class Stepper(NamedTuple):
    """A solver's kernels for one field, with their tolerances and their tape."""

    advance: int
    retrace: int
    stride: int
    budget: int  # of steps on the tape
    first_step: float
    control: Vector
    tape: Vector
    first_record: Indices  # of each piece on the tape, then the number of records
    counts: Indices


def control_offsets(size: int) -> tuple[int, int, int]:
    """Where the three vectors start in the `control` of a field of this size."""
    return 1, 1 + size, 1 + 2 * size


@indirect
def advance_piece(
    address: int,
    point: Pointer,
    piece: Pointer,
    parameters: Pointer,
    control: Pointer,
    tape: Pointer,
    budget: int,
) -> int:
    """Move `point` to the end of `piece`; return the steps taken, ESCAPED or OUT_OF_STEPS.

    `piece` holds a duration and the inputs' cubic coefficients. `control` holds the step size to
    try, which is updated, and then the components' absolute tolerances, their relative tolerances,
    and the bounds beyond which they have escaped.
    """
    raise NotImplementedError


@indirect
def retrace_piece(
    address: int,
    adjoint: Pointer,
    piece: Pointer,
    parameters: Pointer,
    tape: Pointer,
    n_steps: int,
    gradient: Pointer,
) -> None:
    """Move `adjoint` back to the start of `piece`, and add to the parameters' `gradient`."""
    raise NotImplementedError


@inlined
def reset_counts(stepper: Stepper) -> None:
    """Forget the steps and the failure of earlier solves."""
    stepper.counts[STEPS] = 0
    stepper.counts[FAILURE] = 0


@inlined
def restart(stepper: Stepper) -> None:
    """Begin a trajectory, with a step size that owes nothing to earlier ones."""
    stepper.control[0] = stepper.first_step


@inlined
def advance_to_row(
    schedule: Schedule, stepper: Stepper, row: int, point: Pointer, parameters: Pointer
) -> bool:
    """Carry `point` from the previous row to this one, and say whether that succeeded."""
    for piece in range(schedule.first_piece[row], schedule.first_piece[row + 1]):
        used = stepper.first_record[piece]
        n_steps = advance_piece(
            stepper.advance,
            point,
            advanced_by(pointer_to(schedule.pieces), piece * schedule.pieces.shape[1]),
            parameters,
            pointer_to(stepper.control),
            advanced_by(pointer_to(stepper.tape), used * stepper.stride),
            stepper.budget - used,
        )
        if n_steps < 0:
            stepper.counts[FAILURE] = n_steps
            return False
        stepper.counts[STEPS] += n_steps
        stepper.first_record[piece + 1] = used + n_steps
    return True


@inlined
def retrace_from_row(
    schedule: Schedule,
    stepper: Stepper,
    row: int,
    adjoint: Pointer,
    parameters: Pointer,
    gradient: Pointer,
) -> None:
    """Carry `adjoint` from this row back to the previous one."""
    for piece in range(schedule.first_piece[row + 1] - 1, schedule.first_piece[row] - 1, -1):
        first = stepper.first_record[piece]
        retrace_piece(
            stepper.retrace,
            adjoint,
            advanced_by(pointer_to(schedule.pieces), piece * schedule.pieces.shape[1]),
            parameters,
            advanced_by(pointer_to(stepper.tape), first * stepper.stride),
            stepper.first_record[piece + 1] - first,
            gradient,
        )


@inlined
def rewind_tape(schedule: Schedule, stepper: Stepper, row: int) -> None:
    """Let the way to this row overwrite the tape, where earlier rows need not be retraced."""
    stepper.first_record[schedule.first_piece[row]] = 0
