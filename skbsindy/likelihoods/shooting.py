"""The shooting likelihood: one exact solution for each trajectory, plus observation noise."""

import math

from skbsindy.compilation import inlined, kernel, pointer_to
from skbsindy.compilation.linalg import fill
from skbsindy.likelihoods.workspace import LOG_TWO_PI, Workspace, advance_to_row, retrace_from_row


@inlined
def _solve(work: Workspace) -> bool:
    schedule, solver, point, parameters = work.schedule, work.solver, work.point, work.parameters
    n_states = len(point)
    for trajectory in range(len(schedule.first_row) - 1):
        solver.control[0] = solver.first_step
        for state in range(n_states):
            point[state] = parameters[work.first_sigma + (trajectory + 1) * n_states + state]
        for row in range(schedule.first_row[trajectory], schedule.first_row[trajectory + 1]):
            if not advance_to_row(schedule, solver, row, pointer_to(point), pointer_to(parameters)):
                return False
            for state in range(n_states):
                if work.lognormal and not point[state] > 0:
                    return False
                fitted = math.log(point[state]) if work.lognormal else point[state]
                work.predicted[row, state] = point[state]
                work.filtered[row, state] = fitted
                work.residuals[row, state] = work.values[row, state] - fitted
    return True


@inlined
def _retrace(work: Workspace) -> None:
    schedule, adjoint, gradient = work.schedule, work.adjoint, work.gradient
    n_states = len(adjoint)
    for trajectory in range(len(schedule.first_row) - 1):
        fill(adjoint, 0.0)
        first_row, end_row = schedule.first_row[trajectory], schedule.first_row[trajectory + 1]
        for row in range(end_row - 1, first_row - 1, -1):
            for state in range(n_states):
                if not math.isnan(work.values[row, state]):
                    pull = work.residuals[row, state] / work.variances[row, state]
                    adjoint[state] += pull / work.predicted[row, state] if work.lognormal else pull
            retrace_from_row(
                schedule,
                work.solver,
                row,
                pointer_to(adjoint),
                pointer_to(work.parameters),
                pointer_to(gradient),
            )
        for state in range(n_states):
            gradient[work.first_sigma + (trajectory + 1) * n_states + state] = adjoint[state]


@kernel
def shooting_likelihood(work: Workspace, with_gradient: bool) -> float:
    """The log density of the values, or -inf where there is no solution.

    Here `work.predicted` keeps the states themselves, also under lognormal noise.
    """
    if not _solve(work):
        return -math.inf
    fill(work.gradient, 0.0)
    log_likelihood = 0.0
    for state in range(len(work.point)):
        sigma = work.parameters[work.first_sigma + state]
        count, squares = 0, 0.0
        for row in range(len(work.values)):
            work.variances[row, state] = sigma**2
            if not math.isnan(work.values[row, state]):
                count += 1
                squares += work.residuals[row, state] ** 2
        log_likelihood -= 0.5 * squares / sigma**2 + count * (math.log(sigma) + 0.5 * LOG_TWO_PI)
        work.gradient[work.first_sigma + state] = (squares / sigma**2 - count) / sigma
    if with_gradient:
        _retrace(work)
    return log_likelihood
