"""The shape of a posterior, estimated from its Fisher information at some of its draws.

On a short record the draws lie in a thin, curved valley. The period of an oscillation, say, is
known to a part in a thousand, and is a nonlinear function of coefficients that are each known to
a part in three. A quadratic model of such functions lets a sampler straighten the valley.

If the data fix g(x) = n·δ + ½ δᵀ H δ to within 1, where δ = x − centre, the information at x has
the part ∇g ∇gᵀ, with ∇g = n + H δ. So each stiff eigenvector of the mean information gives a
gradient at every draw, and n and H are the regression of those gradients on δ.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from skbsindy._typing import Floats
from skbsindy.likelihoods.curvature import Curvature
from skbsindy.likelihoods.density import Density
from skbsindy.numerics.compilation import Matrix, Vector

# Bounds the work: the derivatives of predictions, over all the points together.
_MOST_DESIGN_NUMBERS = 4_000_000
# A large record is nearly Gaussian on one support, but the draws of a network have many.
_NETWORK_POINTS = 16
# More directions sample no better.
_MOST_DIRECTIONS = 2
# With the draws scaled to unit variance, a direction is stiff above this eigenvalue. Heuristic.
_LEAST_STIFFNESS = 10.0
# A direction is straightened if its quadratic term varies by more than the valley's width, 1.
_LEAST_QUADRATIC_VARIANCE = 1.0
# Shrinks H along combinations in which the draws hardly vary, as a share of 1. Heuristic.
_RIDGE = 0.01


class Straightening(NamedTuple):
    """The functions n_k·δ + ½ δᵀ H_k δ that the data fix, in units of their posterior width."""

    centre: Vector
    normals: Matrix  # n_k, by row
    hessians: Matrix  # H_k, side by side, so that one long loop multiplies by all of them


class Geometry(NamedTuple):
    """A typical curvature, in straightened coordinates."""

    curvature: Curvature
    straightening: Straightening


def geometries_at(
    density: Density, positions: Floats, most_points: int
) -> tuple[Geometry, Geometry]:
    """The straightened geometry and the plain one, from evenly spaced positions."""
    n_position = positions.shape[1]
    affordable = _MOST_DESIGN_NUMBERS // (density.problem.records.y.size * n_position)
    fewest = _NETWORK_POINTS if density.problem.coefficients.is_network else 2
    n_points = min(len(positions), most_points, max(fewest, affordable))
    chosen = positions[np.linspace(0, len(positions) - 1, n_points).astype(int)]
    pairs = [(point, each) for point in chosen if (each := density.curvature(point))]
    if not pairs:
        raise RuntimeError("The equations cannot be differentiated at any of the draws.")
    points, curvatures = np.array([point for point, _ in pairs]), [each for _, each in pairs]

    no_normals, no_hessians = np.empty((0, n_position)), np.empty((n_position, 0))
    identity = Straightening(points.mean(axis=0), no_normals, no_hessians)
    plain = Geometry(Curvature.typical(curvatures), identity)
    # The points may be too few for a regression on every coordinate, and signs are bounds that
    # must stay flat. Deviations have moves of their own.
    problem = density.problem
    if len(points) < 2 * n_position or problem.coefficients.positive or problem.variation:
        return plain, plain
    spreads = points.std(axis=0)
    # Noise levels change how wide the valley is, and not where it lies, so they are left out.
    spreads[density.n_beta :][: density.n_noise] = 0
    try:
        straightening, informations = _straightened(
            points, spreads, np.array([c.dense() for c in curvatures])
        )
        straightened = [Curvature.from_dense(each, density.n_beta) for each in informations]
        return Geometry(Curvature.typical(straightened), straightening), plain
    except np.linalg.LinAlgError:
        return plain, plain  # at some draw, a stiff direction has no information


def _straightened(
    points: Floats, spreads: Floats, informations: Floats
) -> tuple[Straightening, Floats]:
    """Fit the straightening, and express each point's information in straight coordinates."""
    centre, moving = points.mean(axis=0), spreads > 0
    units = np.divide(1, spreads, out=np.zeros_like(spreads), where=moving)
    offsets = (points - centre) * units
    stiffness, axes = np.linalg.eigh(informations.mean(axis=0) * np.outer(spreads, spreads))
    stiff = np.argsort(-stiffness)[: min(_MOST_DIRECTIONS, np.sum(stiffness > _LEAST_STIFFNESS))]
    across = axes[:, stiff] * spreads[:, None] / np.sqrt(stiffness[stiff])

    # At each point, the gradients ∇g_k, scaled to have slope 1 along their own column of `across`.
    projected = across.T @ informations
    across_information = projected @ across
    gradients = np.linalg.solve(across_information, projected)
    deviations = (gradients - gradients.mean(axis=0)) * spreads

    # Least squares for a symmetric H, in deviations ≈ offsets H, is a Lyapunov equation.
    scatter = offsets.T @ offsets + _RIDGE * len(points) * np.eye(len(centre))
    hessians = np.zeros((len(stiff), *scatter.shape))
    for hessian, deviation in zip(hessians, deviations.swapaxes(0, 1), strict=True):
        moment = deviation.T @ offsets
        hessian[:] = solve_continuous_lyapunov(scatter, moment + moment.T)
    quadratics = np.einsum("pi,wij,pj->wp", offsets, hessians, offsets, optimize=True) / 2
    n_curved = 1 + max(
        np.flatnonzero(quadratics.var(axis=1) > _LEAST_QUADRATIC_VARIANCE), default=-1
    )
    hessians *= np.outer(units, units)
    hessians[n_curved:] = 0

    straight = gradients - np.einsum("wij,pj->pwi", hessians, points - centre)
    informations = informations - gradients.swapaxes(1, 2) @ projected
    informations += straight.swapaxes(1, 2) @ across_information @ straight
    side_by_side = hessians[:n_curved].reshape(-1, len(centre)).T.copy()
    return Straightening(
        centre, gradients.mean(axis=0)[:n_curved].copy(), side_by_side
    ), informations
