"""From a backend's positions to a posterior."""

from collections.abc import Mapping

import numpy as np

from skbsindy._typing import Bools, Floats
from skbsindy.likelihoods import Density
from skbsindy.likelihoods.geometry import geometries_at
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
    problem = density.problem
    beta, sigma, rest = density.parts(positions)
    coef = _library_matrix(density, beta)
    sparse_beta = _pruned(density, positions) if included is None else np.where(included, beta, 0)
    return Posterior(
        coef=coef,
        sparse_coef=coef if np.all(sparse_beta == beta) else _library_matrix(density, sparse_beta),
        sigma=sigma,
        process_noise=rest if density.filtered else None,
        x0=None if density.filtered else rest.reshape(*rest.shape[:2], -1, problem.n_states),
        tolerance=density.likelihood.tolerance,
        convergence=diagnose(density, positions, included),
        hyperparameters=dict(hyperparameters or {}),
        statistics=dict(statistics or {}),
    )


def diagnose(density: Density, positions: Floats, included: Bools | None) -> Convergence:
    """The convergence of the flattened coefficients, σ and any q."""
    n_beta, n_noise = density.n_beta, density.n_noise
    outside_spike = np.ones((*positions.shape[:2], n_beta + n_noise), bool)
    if included is not None:
        outside_spike[..., :n_beta] = included
    sampled = Convergence.of(positions[..., : n_beta + n_noise], outside_spike)

    problem = density.problem
    shape = problem.n_states, problem.n_library_terms
    cells = np.unravel_index(problem.coefficients.slots, problem.coefficients.fixed.shape)
    places = np.append(np.ravel_multi_index(cells, shape), np.prod(shape) + np.arange(n_noise))
    figures = np.full((3, np.prod(shape) + n_noise), np.nan)
    figures[:, places] = sampled.rhat, sampled.ess, sampled.probability_error
    return Convergence(*figures)


def _library_matrix(density: Density, beta: Floats) -> Floats:
    problem = density.problem
    return np.ascontiguousarray(problem.coefficients.matrix(beta)[..., : problem.n_library_terms])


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
