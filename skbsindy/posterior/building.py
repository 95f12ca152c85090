"""From a backend's positions to a posterior."""

from collections.abc import Mapping

import numpy as np

from skbsindy._typing import Bools, Floats
from skbsindy.likelihoods import Density
from skbsindy.likelihoods.geometry import geometries_at
from skbsindy.posterior.convergence import Convergence
from skbsindy.posterior.posterior import Posterior, pooled
from skbsindy.posterior.supports import prune, ranked_supports
from skbsindy.problem import COEF
from skbsindy.problem.stiffness import allowing_for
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

    Returns
    -------
    Posterior
    """
    problem, beta = density.problem, positions[..., : density.n_beta]
    variables = density.layout.values(positions)
    sparse_beta = _pruned(density, positions) if included is None else np.where(included, beta, 0)
    is_sparse = np.all(sparse_beta == beta)
    return Posterior(
        variables=variables | dict(hyperparameters or {}),
        sparse_coef=variables[COEF] if is_sparse else problem.coefficients.matrix(sparse_beta),
        solver=allowing_for(density.solver, problem, variables[COEF]),
        diagnostics=diagnose(density, positions, included, hyperparameters or {}),
        statistics=dict(statistics or {}),
    )


def diagnose(
    density: Density,
    positions: Floats,
    included: Bools | None,
    hyperparameters: Mapping[str, Floats],
) -> dict[str, Convergence]:
    """The convergence of every variable that was sampled, by name."""
    layout, coefficients = density.layout, density.problem.coefficients
    draws = np.dstack([positions, *hyperparameters.values()])
    outside_spike = np.ones(draws.shape, bool)
    if included is not None:
        outside_spike[..., : layout.n_beta] = included
    sampled = Convergence.of(draws, outside_spike)

    def by_name(figures: Floats) -> dict[str, Floats]:
        coef = np.full(coefficients.fixed.shape, np.nan)
        coef.flat[coefficients.cells] = figures[coefficients.sources]
        others = dict(zip(hyperparameters, figures[layout.size :], strict=True))
        return {COEF: coef} | layout.split(figures) | others

    rhat, ess, error = map(by_name, (sampled.rhat, sampled.ess, sampled.probability_error))
    return {name: Convergence(rhat[name], ess[name], error[name]) for name in rhat}


def _pruned(density: Density, positions: Floats) -> Floats:
    beta = positions[..., : density.n_beta]
    if density.n_beta == 0:
        return beta
    points = pooled(positions)
    precision = geometries_at(density, points, _CURVATURE_POINTS)[0].curvature.precision
    n_selectable = density.problem.coefficients.n_selectable
    pruned = prune(pooled(beta), precision + np.eye(density.n_beta), n_selectable)
    for support in ranked_supports(pruned != 0)[0][:_REFITTED_SUPPORTS]:
        own = np.all((pruned != 0) == support, axis=1)
        centre = np.append(pruned[own].mean(axis=0), points[own, density.n_beta :].mean(axis=0))
        pruned[own] += (_refitted(density, centre, support) - centre)[: density.n_beta]
    return pruned.reshape(beta.shape)


def _refitted(density: Density, position: Floats, support: Bools) -> Floats:
    """Pruning moves draws in a straight line, which leaves a curved valley. Climb back into it."""
    finder = ModeFinder(density)
    finder.adapts_tolerance = False
    # A prior with heavy tails has let a large coefficient be large.
    finder.variances = np.maximum(finder.variances, position[: density.n_beta] ** 2)
    mode = finder.climb(position, support)
    return mode.position if mode else position
