"""From a backend's positions to a posterior."""

from collections.abc import Mapping

import numpy as np

from skbsindy._typing import Bools, Floats
from skbsindy.likelihoods import Density
from skbsindy.likelihoods.geometry import geometries_at
from skbsindy.model import COEF, CONTRIBUTIONS, DEVIATIONS
from skbsindy.model.stiffness import allowing_for
from skbsindy.posterior.convergence import Convergence
from skbsindy.posterior.posterior import Posterior, pooled
from skbsindy.posterior.supports import prune, ranked_supports
from skbsindy.search.modes import ModeFinder

_CURVATURE_POINTS = 150
_REFITTED_SUPPORTS = 8


def posterior_from(
    density: Density,
    positions: Floats,
    *,
    included: Bools | None = None,
    hyperparameters: Mapping[str, Floats] | None = None,
    statistics: Mapping[str, np.ndarray] | None = None,
    independent_draws: float | None = None,
) -> Posterior:
    """Convert draws to the user's units, give each its support, and diagnose the chains.

    Parameters
    ----------
    density : Density
        The density that was sampled.
    positions : ndarray of shape (chain, draw, n_position)
        The draws. `Density.position` assembles them from their parts.
    included : ndarray of bool of shape (chain, draw, n_beta), optional
        Where β is outside its spike. Leave it out under a continuous prior.
    hyperparameters, statistics : dict of ndarray of shape (chain, draw), optional
        Further variables for the groups "posterior" and "sample_stats" of ``idata_``.
    independent_draws : float, optional
        For draws that are no Markov chains, and so have no R-hat: their effective number, or NaN.

    Returns
    -------
    Posterior
    """
    problem, layout, sparse = density.problem, density.layout, positions.copy()
    if np.any(positions[..., list(problem.coefficients.positive)] < 0):
        raise ValueError(
            "The backend has drawn a coefficient with the wrong sign. It must keep the elements "
            'of β in problem.coefficients.positive from going below 0. Use backend="native".'
        )
    variables, beta = layout.draws(positions), sparse[..., : layout.named.start]
    if included is None:
        # The named parameters make up for what is pruned, though only Ξ keeps the result.
        sparse[..., : layout.n_beta] = _pruned(density, positions)
    else:
        beta *= included[..., : layout.named.start]
        beta += 0.0  # not -0.0
    sparse_values = variables if np.array_equal(sparse, positions) else layout.draws(sparse)
    if CONTRIBUTIONS in variables:
        variables[CONTRIBUTIONS] = sparse_values[CONTRIBUTIONS]
    return Posterior(
        variables=variables | dict(hyperparameters or {}),
        sparse_coef=sparse_values[COEF],
        solver=allowing_for(density.solver, problem, variables),
        diagnostics=diagnose(
            density, positions, included, hyperparameters or {}, independent_draws
        ),
        statistics=dict(statistics or {}),
    )


def diagnose(
    density: Density,
    positions: Floats,
    included: Bools | None,
    hyperparameters: Mapping[str, Floats],
    independent_draws: float | None = None,
) -> dict[str, Convergence]:
    """The convergence of every variable that was sampled, by name."""
    layout, coefficients = density.layout, density.problem.coefficients
    draws = np.dstack([positions, *hyperparameters.values()])
    outside_spike = np.ones(draws.shape, bool)
    if included is not None:
        outside_spike[..., : included.shape[-1]] = included
    # The coordinate of a start that is known says nothing.
    outside_spike[..., layout.n_beta : layout.size] = ~layout.transform.fixed
    # Some among thousands of deviations would fail by chance, and each shows in its ω.
    outside_spike[..., layout.slices.get(DEVIATIONS, [])] = False
    if independent_draws is None:
        sampled = Convergence.of(draws, outside_spike)
    else:
        sampled = Convergence.of_independent(draws, outside_spike, independent_draws)

    def by_name(figures: Floats, worse: np.ufunc) -> dict[str, Floats]:
        coef = np.full(coefficients.fixed.shape, np.nan)
        worse.at(coef.reshape(-1), coefficients.cells, figures[coefficients.sources])
        others = dict(zip(hyperparameters, figures[layout.size :], strict=True))
        return {COEF: coef} | layout.split(figures) | others

    rhat, ess = by_name(sampled.rhat, np.fmax), by_name(sampled.ess, np.fmin)
    error = by_name(sampled.probability_error, np.fmax)
    return {name: Convergence(rhat[name], ess[name], error[name]) for name in rhat}


def _pruned(density: Density, positions: Floats) -> Floats:
    beta = positions[..., : density.n_beta]
    if density.layout.named.start == 0:
        return beta
    density = density.with_budget(density.budget.to_finish())
    points, n_selectable = pooled(positions), density.problem.coefficients.n_selectable
    precision = geometries_at(density, points, _CURVATURE_POINTS)[0].curvature.precision
    pruned = prune(pooled(beta), precision + np.eye(density.n_beta), n_selectable)
    for support in ranked_supports(pruned != 0)[0][:_REFITTED_SUPPORTS]:
        if density.budget.is_spent:
            break
        own = np.all((pruned != 0) == support, axis=1)
        centre = np.append(pruned[own].mean(axis=0), points[own, density.n_beta :].mean(axis=0))
        pruned[own] += (refitted(density, centre, support) - centre)[: density.n_beta]
    return _with_signs(pruned, pooled(beta), density).reshape(beta.shape)


def _with_signs(pruned: Floats, beta: Floats, density: Density) -> Floats:
    """The pruned draws, but a draw as it was if pruning has taken a coefficient past 0."""
    return np.where(np.any(pruned[:, density.layout.positive] < 0, axis=1)[:, None], beta, pruned)


def refitted(density: Density, position: Floats, support: Bools) -> Floats:
    """Pruning moves draws in a straight line, which leaves a curved valley. Climb back into it."""
    finder = ModeFinder(density)
    # A prior with heavy tails has let a large coefficient be large.
    finder.variances = np.maximum(finder.variances, position[: density.n_beta] ** 2)
    mode = finder.climb(position, support)
    return mode.position if mode else position
