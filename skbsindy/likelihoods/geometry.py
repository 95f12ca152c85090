"""The shape of a posterior, learned from its Fisher information at some of its draws.

On a short record the draws lie in a thin valley that curves: the period of an oscillation, say,
is known to a part in a thousand, and is a nonlinear function of coefficients that are each known
to a part in three. A quadratic model of that curve lets a sampler move as if it were straight.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from skbsindy._typing import Floats
from skbsindy.compilation import Matrix, Vector
from skbsindy.likelihoods.curvature import Curvature
from skbsindy.likelihoods.density import Density

_MOST_DESIGN_NUMBERS = 4_000_000
_MOST_WALLS = 2
# A wall is followed if ignoring its curve would cost about this much chi-square.
_FELT_BEND = 1.0
_RIDGE = 0.01


class Bend(NamedTuple):
    """The valley's walls. Along it, normals · δ + δ · hessians · δ / 2 stays constant.

    Here δ is a position less `centre`, and the unit is the valley's width.
    """

    centre: Vector
    normals: Matrix  # (wall, coordinate)
    hessians: Matrix  # side by side, so that one long loop multiplies by all of them


class Geometry(NamedTuple):
    """A typical curvature, in the coordinates that a bend straightens."""

    curvature: Curvature
    bend: Bend


def geometries_at(
    density: Density, positions: Floats, most_points: int
) -> tuple[Geometry, Geometry]:
    """The straightened geometry and the plain one, from evenly spaced positions."""
    n_position = positions.shape[1]
    affordable = _MOST_DESIGN_NUMBERS // (density.likelihood.measured.size * n_position)
    n_points = min(len(positions), most_points, max(2, affordable))
    chosen = positions[np.linspace(0, len(positions) - 1, n_points).astype(int)]
    pairs = [(point, each) for point in chosen if (each := density.curvature(point))]
    if not pairs:
        raise RuntimeError("The equations cannot be differentiated at any of the draws.")
    points, curvatures = np.array([point for point, _ in pairs]), [each for _, each in pairs]

    no_bend = Bend(points.mean(axis=0), np.empty((0, n_position)), np.empty((n_position, 0)))
    plain = Geometry(Curvature.typical(curvatures), no_bend)
    if len(points) < 2 * n_position:
        return plain, plain
    spreads = points.std(axis=0)
    spreads[density.n_beta :][: density.n_noise] = 0  # they set the width, not the course
    try:
        bend, informations = _straightened(
            points, spreads, np.array([c.dense() for c in curvatures])
        )
        straightened = [Curvature.from_dense(each, density.n_beta) for each in informations]
        return Geometry(Curvature.typical(straightened), bend), plain
    except np.linalg.LinAlgError:
        return plain, plain  # some draws have no wall at all, so there is no one valley


def _straightened(points: Floats, spreads: Floats, informations: Floats) -> tuple[Bend, Floats]:
    centre, moving = points.mean(axis=0), spreads > 0
    units = np.divide(1, spreads, out=np.zeros_like(spreads), where=moving)
    offsets = (points - centre) * units
    stiffness, axes = np.linalg.eigh(informations.mean(axis=0) * np.outer(spreads, spreads))
    walls = np.argsort(-stiffness)[: min(_MOST_WALLS, np.sum(stiffness > 10))]
    across = axes[:, walls] * spreads[:, None] / np.sqrt(stiffness[walls])

    # At each point, the normals of the walls, scaled to rise by 1 along `across`.
    pulls = across.T @ informations
    steepness = pulls @ across
    normals = np.linalg.solve(steepness, pulls)
    turns = (normals - normals.mean(axis=0)) * spreads

    # The symmetric matrix that best maps offsets to turns solves a Lyapunov equation.
    scatter = offsets.T @ offsets + _RIDGE * len(points) * np.eye(len(centre))
    hessians = np.zeros((len(walls), *scatter.shape))
    for hessian, turn in zip(hessians, turns.swapaxes(0, 1), strict=True):
        moment = turn.T @ offsets
        hessian[:] = solve_continuous_lyapunov(scatter, moment + moment.T)
    costs = np.einsum("pi,wij,pj->wp", offsets, hessians, offsets, optimize=True).var(axis=1) / 4
    n_walls = 1 + max(np.flatnonzero(costs > _FELT_BEND), default=-1)
    hessians *= np.outer(units, units)
    hessians[n_walls:] = 0

    straight = normals - np.einsum("wij,pj->pwi", hessians, points - centre)
    informations = informations - normals.swapaxes(1, 2) @ pulls
    informations += straight.swapaxes(1, 2) @ steepness @ straight
    side_by_side = hessians[:n_walls].reshape(-1, len(centre)).T.copy()
    return Bend(centre, normals.mean(axis=0)[:n_walls].copy(), side_by_side), informations
