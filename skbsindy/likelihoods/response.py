"""Shooting's likelihood as a linear regression on the vector field, whatever its terms are.

Equations that fit precise records all have nearly the same solution x(t), and nearly the same
field F = Ξ θ(x(t), p) along it, however much their terms and parameters differ. A small change in
F moves the solution by the variational equation

    dδx/dt = J δx + δF,

which is integrated here by the trapezoid rule, on nodes at and between the rows. So the weighted
residuals are about y − G F − H δu, where u holds the starts. With u at its best value,

    log L ≈ −½ |P (y − G F)|²,    δu = H⁺ (y − G F),    P = I − H H⁺.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from skbsindy._typing import Floats, Ints
from skbsindy.likelihoods.density import Density
from skbsindy.likelihoods.evaluator import Evaluator
from skbsindy.model import COEF, X0, Problem, parameters_in
from skbsindy.model.stiffness import jacobians_at

_NODES_PER_TIME_SCALE, _MOST_ADDED_NODES = 5, 200
_MOST_NUMBERS = 10_000_000  # of G
# Of a term's whole effect on the residuals. Directions that no term reaches by more are dropped.
_NEGLIGIBLE = 1e-6
_STEP = 1e-6  # of a finite difference


class Response(NamedTuple):
    """The regression. Its first `n_residuals` rows are residuals, and the rest are δu."""

    nodes: Floats  # (node, variable)
    target: Floats  # what the rows are where F = 0
    operator: Floats  # (state, row, node): what F takes from them
    n_residuals: int


def linear_response(density: Density, position: Floats, parameters: Floats) -> Response | None:
    """That about a position's solution, for terms with any of these (point, parameter) values.

    None if the records are too long, or the solution cannot be linearised.
    """
    problem, values = density.problem, density.layout.values(position)
    if problem.variation or problem.coefficients.is_sparse or not problem.is_told_by_rows:
        return None
    refined, rows = _with_nodes(problem)
    evaluation = density.evaluate(position)
    if evaluation.measured.sum() * len(refined.records.t) * problem.n_states > _MOST_NUMBERS:
        return None
    evaluator = Evaluator(refined, density.likelihood, density.solver, density.budget)
    nodes = refined.rows(evaluator.states(evaluator.pack(values)), parameters_in(values))
    used = evaluation.measured & (evaluation.weights > 0)
    roots = np.sqrt(evaluation.weights[used])
    with np.errstate(all="ignore"):
        by_state = _state_responses(refined, nodes, values[COEF], rows)
        by_field = (_column_slopes(problem, nodes[rows]) @ by_state)[used] * roots[:, None]
        field = values[COEF] @ np.nan_to_num(problem.terms.evaluate(nodes)).T
        residuals = evaluation.scores[used] / roots + by_field @ field.ravel()
    by_start = _start_slopes(density, position)[used] * roots[:, None]
    if not all(np.isfinite(each).all() for each in (by_field, residuals, by_start)):
        return None

    # The prior on the starts enters as further residuals.
    starts, transform = density.layout.slices[X0], density.layout.transform
    prior_roots = np.sqrt(transform.prior_precision[density.n_noise :])
    offsets = prior_roots * (transform.prior_centre[density.n_noise :] - position[starts])
    system = np.block(
        [[residuals[:, None], by_field], [offsets[:, None], np.zeros((len(offsets), field.size))]]
    )
    by_start = np.vstack([by_start, np.diag(prior_roots)])
    shifts = np.linalg.lstsq(by_start, system, rcond=None)[0]
    system -= by_start @ shifts
    basis = _reachable(problem, nodes, parameters, system[:, 1:])
    system = np.vstack([basis.T @ system, shifts])
    operator = system[:, 1:].reshape(len(system), problem.n_states, -1).swapaxes(0, 1)
    return Response(nodes, system[:, 0].copy(), np.ascontiguousarray(operator), basis.shape[1])


def _with_nodes(problem: Problem) -> tuple[Problem, Ints]:
    """The problem with empty rows between distant ones, and the places of its own among them."""
    trajectories = problem.records.trajectories
    spacing = float(problem.sizes.time_scale.min()) / _NODES_PER_TIME_SCALE
    spacing = max(spacing, sum(float(np.ptp(each.t)) for each in trajectories) / _MOST_ADDED_NODES)
    refined = []
    for each in trajectories:
        times = np.unique(each.t)
        marks = np.append(0, np.cumsum(np.ceil(np.diff(times) / spacing)))
        refined.append(each.with_empty_rows(np.interp(np.arange(marks[-1]), marks, times)))
    pairs = zip(refined, trajectories, strict=True)
    own = np.flatnonzero(np.concatenate([np.isin(fine.t, each.t) for fine, each in pairs]))
    return problem.with_trajectories(refined, problem.blocks[X0].priors.tolist()), own


def _state_responses(refined: Problem, nodes: Floats, coef: Floats, rows: Ints) -> Floats:
    """∂x/∂F at the rows, of shape (row, state, state of F × node)."""
    n_nodes, n_states, first_rows = len(nodes), refined.n_states, refined.schedule.first_row
    halves, jacobians = np.diff(refined.records.t) / 2, jacobians_at(refined, coef, nodes)
    halves[first_rows[1:-1] - 1] = 0
    transitions = expm((jacobians[1:] + jacobians[:-1]) * halves[:, None, None])
    responses, identity = np.zeros((n_nodes, n_states, n_states, n_nodes)), np.eye(n_states)
    for node in np.setdiff1d(np.arange(n_nodes), first_rows):
        kicked = responses[node - 1].copy()
        kicked[..., node - 1] += halves[node - 1] * identity
        responses[node] = np.tensordot(transitions[node - 1], kicked, 1)
        responses[node, ..., node] += halves[node - 1] * identity
    return responses[rows].reshape(len(rows), n_states, -1)


def _column_slopes(problem: Problem, rows: Floats) -> Floats:
    """The (row, column, state) derivatives of the predictions, on the links' scales."""
    outputs, steps = problem.outputs, _STEP * problem.sizes.magnitude

    def columns(at: Floats) -> Floats:
        return outputs.by_column(at[..., : problem.n_states], outputs.observe(at))

    nudged = rows[:, None] + steps[:, None] * np.eye(problem.n_states, rows.shape[1])
    slopes = (columns(nudged) - columns(rows)[:, None]).swapaxes(1, 2) / steps
    pairs = zip(problem.observations, columns(rows).T, strict=True)
    return slopes / np.transpose([each.link.stretch(values) for each, values in pairs])[..., None]


def _start_slopes(density: Density, position: Floats) -> Floats:
    """The (row, column, start) derivatives of the predictions by the coordinates of the starts."""
    steps = _STEP * density.layout.transform.prior_precision[density.n_noise :] ** -0.5
    nudged = np.tile(position, (len(steps), 1))
    nudged[:, density.layout.slices[X0]] += np.diag(steps)
    means = np.stack([density.evaluate(each).means for each in nudged], axis=-1)
    return (means - density.evaluate(position).means[..., None]) / steps


def _reachable(problem: Problem, nodes: Floats, parameters: Floats, by_field: Floats) -> Floats:
    """An orthonormal basis of the residuals that any term can change."""
    terms = problem.terms.evaluate(problem.variables.with_parameters(nodes, parameters))
    functions = _span(terms.swapaxes(0, 1).reshape(len(nodes), -1))
    effects = by_field.reshape(len(by_field), problem.n_states, -1) @ functions
    return _span(effects.reshape(len(by_field), -1))


def _span(columns: Floats) -> Floats:
    """Orthonormal columns that span the finite ones, each taken at unit length."""
    with np.errstate(all="ignore"):
        scaled = columns / np.linalg.norm(columns, axis=0)
    vectors, sizes, _ = np.linalg.svd(
        scaled[:, np.isfinite(scaled).all(axis=0)], full_matrices=False
    )
    return vectors[:, sizes > _NEGLIGIBLE]
