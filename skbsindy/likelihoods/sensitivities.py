"""How the predictions of the last evaluation depend on the coefficients and on the start.

The filter's gain is held fixed, which makes this the Gauss–Newton design of either likelihood:
shooting is the filter with no gain.
"""

import math

from skbsindy.compilation import Cube, Indices, Matrix, kernel, pointer_to, subroutine
from skbsindy.compilation.linalg import add_multiple, copy, fill
from skbsindy.likelihoods.workspace import (
    Solver,
    Workspace,
    advance_to_row,
    retrace_from_row,
    rewind_tape,
)


@subroutine
def linearize_row(
    work: Workspace, solver: Solver, row: int, transition: Matrix, gradients: Matrix
) -> bool:
    """Differentiate the way from the previous row's filtered state to this row.

    `transition` gets the derivatives by that state, and `gradients` those by the coefficients.
    `solver` is one of the state alone.
    """
    point, parameters, n_states = work.point, pointer_to(work.parameters), len(transition)
    for state in range(n_states):
        previous = work.filtered[row - 1, state]
        point[state] = math.exp(previous) if work.lognormal else previous
    rewind_tape(work.schedule, solver, row)
    if not advance_to_row(work.schedule, solver, row, pointer_to(point), parameters):
        return False
    for state in range(n_states):
        adjoint, gradient = transition[state], gradients[state]
        fill(adjoint, 0.0)
        fill(gradient, 0.0)
        adjoint[state] = 1 / point[state] if work.lognormal else 1.0
        retrace_from_row(
            work.schedule, solver, row, pointer_to(adjoint), parameters, pointer_to(gradient)
        )
        if work.lognormal:
            for other in range(n_states):
                adjoint[other] *= math.exp(work.filtered[row - 1, other])
    return True


@kernel
def fill_design(
    work: Workspace,
    solver: Solver,
    slots: Indices,
    design: Cube,
    scratch: tuple[Matrix, Matrix, Matrix, Matrix],
) -> bool:
    """Differentiate each prediction by the coefficients in `slots`, then by its own start.

    `design` is (row, state, column), zero to begin with, and stays zero where no value is.
    """
    transition, gradients, current, previous = scratch
    first_rows, n_states = work.schedule.first_row, len(transition)
    for trajectory in range(len(first_rows) - 1):
        solver.control[0] = solver.first_step
        for state in range(n_states):
            fill(current[state], 0.0)
            current[state, len(slots) + state] = 1.0
        for row in range(first_rows[trajectory], first_rows[trajectory + 1]):
            if row > first_rows[trajectory]:
                if not linearize_row(work, solver, row, transition, gradients):
                    return False
                current, previous = previous, current
                for state in range(n_states):
                    fill(current[state], 0.0)
                    for column in range(len(slots)):
                        current[state, column] = gradients[state, slots[column]]
                    for other in range(n_states):
                        add_multiple(current[state], transition[state, other], previous[other])
            for state in range(n_states):
                if not math.isnan(work.values[row, state]):
                    copy(current[state], design[row, state])
                    for other in range(n_states):
                        shared = work.covariances[row, state * n_states + other]
                        gain = shared / work.variances[row, state]
                        add_multiple(current[other], -gain, design[row, state])
    return True
