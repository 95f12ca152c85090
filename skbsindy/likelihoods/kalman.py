"""The filter likelihood: an extended Kalman filter for an ODE with process noise, and its adjoint.

A point is a mean followed by a covariance. The flow carries it between rows, and each value in a
row then updates it by itself, so that missing values need no special care. Under lognormal noise
the updates are made on the logarithms.
"""

import math

from skbsindy.compilation import Pointer, advanced_by, inlined, kernel, pointer_to, subroutine
from skbsindy.compilation.linalg import copy, fill
from skbsindy.likelihoods.workspace import LOG_TWO_PI, Workspace, advance_to_row, retrace_from_row


@inlined
def _scale_covariance(point: Pointer, n_states: int, state: int, factor: float) -> None:
    """Rescale one state's row and column of the covariance."""
    for other in range(n_states):
        point[n_states + state * n_states + other] *= factor
        point[n_states + other * n_states + state] *= factor


@inlined
def _scale_adjoint(adjoint: Pointer, point: Pointer, n_states: int, state: int) -> float:
    """The derivative with respect to the logarithm of the factor in `_scale_covariance`."""
    total = 0.0
    for other in range(n_states):
        cell, mirrored = n_states + state * n_states + other, n_states + other * n_states + state
        total += (adjoint[cell] + adjoint[mirrored]) * point[cell]
    return total


@inlined
def _to_logarithms(point: Pointer, n_states: int) -> None:
    for state in range(n_states):
        _scale_covariance(point, n_states, state, 1 / point[state])
        point[state] = math.log(point[state])


@inlined
def _undo_to_logarithms(adjoint: Pointer, logarithms: Pointer, n_states: int) -> None:
    for state in range(n_states):
        adjoint[state] -= _scale_adjoint(adjoint, logarithms, n_states, state)
    for state in range(n_states):
        factor = math.exp(-logarithms[state])
        adjoint[state] *= factor
        _scale_covariance(adjoint, n_states, state, factor)


@inlined
def _from_logarithms(point: Pointer, n_states: int) -> None:
    for state in range(n_states):
        point[state] = math.exp(point[state])
        _scale_covariance(point, n_states, state, point[state])


@inlined
def _undo_from_logarithms(adjoint: Pointer, logarithms: Pointer, n_states: int) -> None:
    for state in range(n_states):
        factor = math.exp(logarithms[state])
        adjoint[state] *= factor
        _scale_covariance(adjoint, n_states, state, factor)
    for state in range(n_states):
        adjoint[state] += _scale_adjoint(adjoint, logarithms, n_states, state)


@inlined
def _observe(work: Workspace, row: int, state: int) -> float:
    """Update the point by one value, and return that value's log density."""
    n_states, mean = work.values.shape[1], pointer_to(work.point)
    covariance = advanced_by(mean, n_states)
    shared = advanced_by(pointer_to(work.covariances), (row * n_states + state) * n_states)
    for other in range(n_states):
        shared[other] = covariance[state * n_states + other]
    residual = work.values[row, state] - mean[state]
    variance = shared[state] + work.parameters[work.first_sigma + state] ** 2
    work.residuals[row, state], work.variances[row, state] = residual, variance
    for first in range(n_states):
        gain = shared[first] / variance
        mean[first] += gain * residual
        for second in range(first + 1):
            reduced = covariance[first * n_states + second] - gain * shared[second]
            covariance[first * n_states + second] = reduced
            covariance[second * n_states + first] = reduced
    return -0.5 * (LOG_TWO_PI + math.log(variance) + residual**2 / variance)


@inlined
def _undo_observe(work: Workspace, row: int, state: int) -> None:
    n_states, mean_adjoint = work.values.shape[1], pointer_to(work.adjoint)
    covariance_adjoint = advanced_by(mean_adjoint, n_states)
    shared = advanced_by(pointer_to(work.covariances), (row * n_states + state) * n_states)
    shared_adjoint = pointer_to(work.point)  # free, once the forward pass is over
    precision = 1 / work.variances[row, state]
    pull = work.residuals[row, state] * precision
    along_mean, along_covariance = 0.0, 0.0
    for first in range(n_states):
        total = 0.0
        for second in range(n_states):
            cell, mirrored = first * n_states + second, second * n_states + first
            total += (covariance_adjoint[cell] + covariance_adjoint[mirrored]) * shared[second]
        shared_adjoint[first] = mean_adjoint[first] * pull - total * precision
        along_mean += mean_adjoint[first] * shared[first] * precision
        along_covariance += 0.5 * total * shared[first] * precision**2
    variance_adjoint = along_covariance - along_mean * pull + 0.5 * (pull**2 - precision)
    shared_adjoint[state] += variance_adjoint
    for other in range(n_states):
        covariance_adjoint[state * n_states + other] += shared_adjoint[other]
    mean_adjoint[state] += pull - along_mean
    sigma_slot = work.first_sigma + state
    work.gradient[sigma_slot] += 2 * work.parameters[sigma_slot] * variance_adjoint


@subroutine
def _filter(work: Workspace, trajectory: int) -> float:
    schedule, solver, point = work.schedule, work.solver, pointer_to(work.point)
    n_states, log_likelihood = work.values.shape[1], 0.0
    solver.control[0] = solver.first_step
    fill(work.point, 0.0)
    for state in range(n_states):
        point[state] = work.parameters[work.first_sigma + (trajectory + 1) * n_states + state]
        point[n_states + state * n_states + state] = work.start_variances[trajectory, state]
    for row in range(schedule.first_row[trajectory], schedule.first_row[trajectory + 1]):
        if work.lognormal:
            _from_logarithms(point, n_states)
        if not advance_to_row(schedule, solver, row, point, pointer_to(work.parameters)):
            return -math.inf
        if work.lognormal:
            _to_logarithms(point, n_states)
        copy(work.point, work.predicted[row])
        for state in range(n_states):
            if not math.isnan(work.values[row, state]):
                log_likelihood += _observe(work, row, state)
        copy(work.point, work.filtered[row])
    return log_likelihood


@subroutine
def _retrace(work: Workspace, trajectory: int) -> None:
    schedule, adjoint = work.schedule, pointer_to(work.adjoint)
    parameters, gradient = pointer_to(work.parameters), pointer_to(work.gradient)
    n_states, first_row = work.values.shape[1], schedule.first_row[trajectory]
    fill(work.adjoint, 0.0)
    for row in range(schedule.first_row[trajectory + 1] - 1, first_row - 1, -1):
        for state in range(n_states - 1, -1, -1):
            if not math.isnan(work.values[row, state]):
                _undo_observe(work, row, state)
        if row > first_row:
            if work.lognormal:
                _undo_to_logarithms(adjoint, pointer_to(work.predicted[row]), n_states)
            retrace_from_row(schedule, work.solver, row, adjoint, parameters, gradient)
            if work.lognormal:
                _undo_from_logarithms(adjoint, pointer_to(work.filtered[row - 1]), n_states)
    for state in range(n_states):
        gradient[work.first_sigma + (trajectory + 1) * n_states + state] = adjoint[state]


@kernel
def filter_likelihood(work: Workspace, with_gradient: bool) -> float:
    """The log density of the values, or -inf where the filter breaks down."""
    fill(work.gradient, 0.0)
    log_likelihood = 0.0
    for trajectory in range(len(work.start_variances)):
        log_likelihood += _filter(work, trajectory)
        if not log_likelihood > -math.inf:
            return -math.inf
        if with_gradient:
            _retrace(work, trajectory)
    return log_likelihood
