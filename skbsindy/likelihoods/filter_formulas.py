"""Observables and starts that are formulas, in the filter, which linearises them.

With the value m and the slopes h of a formula at the mean, its covariance with the states is
c = P h, and its variance is hᵀc. An observable is then a prediction like any other. A start takes
them as its own mean, and as its row of P.
"""

from skbsindy.compilation import Pointer, advanced_by, pointer_to, subroutine
from skbsindy.likelihoods.workspace import (
    Workspace,
    covariances_of,
    linearize_at,
    pull_back_at,
    slopes_of,
    start_site,
)


@subroutine
def predict_formula(work: Workspace, row: int, site: int, shared: Pointer) -> tuple[float, float]:
    """A formula's mean and variance at the point. `shared` gets c."""
    n_states, point = work.n_states, pointer_to(work.point)
    slopes, variance = linearize_at(work, row, site, point), 0.0
    for other in range(n_states):
        shared[other] = 0.0
        for state in range(n_states):
            shared[other] += slopes[1 + state] * point[n_states + state * n_states + other]
        variance += slopes[1 + other] * shared[other]
    return slopes[0], variance


@subroutine
def undo_observable(
    work: Workspace, row: int, column: int, by_mean: float, by_variance: float, by_shared: Pointer
) -> None:
    """The adjoint of `predict_formula`. The first row of the scratch must hold its point."""
    n_states, adjoint = work.n_states, pointer_to(work.adjoint)
    point, weights = pointer_to(work.formulas.scratch[0]), pointer_to(work.formulas.scratch[1])
    slopes, shared = advanced_by(slopes_of(work, row, column), 1), covariances_of(work, row, column)
    for state in range(n_states):
        by_shared[state] += by_variance * slopes[state]
    weights[0] = by_mean
    for state in range(n_states):
        weights[1 + state] = by_variance * shared[state]
        for other in range(n_states):
            cell = n_states + state * n_states + other
            weights[1 + state] += by_shared[other] * point[cell]
            adjoint[cell] += slopes[state] * by_shared[other]
    pull_back_at(work, row, column, point, weights, adjoint)


@subroutine
def resolve_start(work: Workspace, trajectory: int, state: int) -> None:
    """Give a state the mean and the covariances of its formula."""
    n_states, point, shared = work.n_states, work.point, pointer_to(work.formulas.scratch)
    row, site = work.schedule.first_row[trajectory], start_site(work, trajectory, state)
    mean, variance = predict_formula(work, row, site, shared)
    point[state], shared[state] = mean, variance
    for other in range(n_states):
        point[n_states + state * n_states + other] = shared[other]
        point[n_states + other * n_states + state] = shared[other]


@subroutine
def undo_start(work: Workspace, trajectory: int, state: int) -> None:
    """The adjoint of `resolve_start`, by the named parameters: the other starts are constants."""
    n_states, adjoint, row = work.n_states, work.adjoint, work.schedule.first_row[trajectory]
    unused, weights = pointer_to(work.formulas.scratch[0]), pointer_to(work.formulas.scratch[1])
    point = pointer_to(work.predicted[row])
    weights[0] = adjoint[state]
    for source in range(n_states):
        weights[1 + source] = 0.0
        for other in range(n_states):
            weight = adjoint[n_states + state * n_states + other]
            weight += adjoint[n_states + other * n_states + state]
            weights[1 + source] += weight * point[n_states + other * n_states + source]
    pull_back_at(work, row, start_site(work, trajectory, state), point, weights, unused)
