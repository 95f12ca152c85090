"""The coordinates that a move works in: straightened by the bend, then whitened by the metric.

Both depend on which coefficients may move and on their prior variances, so each move sets up a
frame of its own. A position is straightened by adding, for each wall, its quadratic rise times a
*remedy*: the cheapest direction that crosses that wall alone. The rise is taken where the
remedies lead to the flat walls, so it is constant along them, and the map has unit Jacobian.
"""

from typing import NamedTuple, cast

import numpy as np

from skbsindy.backends.native.state import Metric, sheared_slope, shift
from skbsindy.compilation import Indices, Matrix, Vector, inlined, subroutine
from skbsindy.compilation.linalg import (
    add_multiple,
    copy,
    dot,
    factorize,
    fill,
    solve_lower,
    solve_upper,
)

# As a plain literal, it would have each function that is passed it compiled a second time.
NOBODY = cast(int, np.int64(-1))
N_ACTIVE, N_WALLS = 0, 1  # the slots of `Frame.counts`
_SPARE_ROWS, _KEPT_ROWS = 11, 3
# Below this, the prior pins every coefficient that could follow a wall.
_LEAST_FREEDOM = 0.05


class Frame(NamedTuple):
    """Buffers, of which the leading parts are in use."""

    counts: Indices
    active: Indices  # the coefficients that may move
    factor: Matrix  # of their posterior precision
    remedies: Matrix  # (wall, coordinate)
    rises: Vector  # of each wall, at the position last measured
    rise_slopes: Vector  # and their gradients, end to end
    scratch: Matrix  # two rows, for the functions here
    spare: Matrix  # rows as long as a position, which a move names as it begins
    kept: Matrix  # more of them, which outlast a trajectory


def new_frame(metric: Metric) -> Frame:
    """Room for any frame of this metric."""
    n_beta, (n_walls, n_position) = len(metric.precision), metric.bend.normals.shape
    return Frame(
        np.empty(2, np.int64),
        np.empty(n_beta, np.int64),
        np.empty((n_beta, n_beta)),
        np.empty((n_walls, n_position)),
        np.empty(n_walls),
        np.empty(n_walls * n_position),
        np.empty((2, n_position)),
        np.empty((_SPARE_ROWS, n_position)),
        np.empty((_KEPT_ROWS, n_position)),
    )


@subroutine
def whiten(gradient: Vector, metric: Metric, frame: Frame, force: Vector) -> None:
    """Express a gradient in whitened coordinates: the active coefficients, then the nuisance."""
    n_active, n_beta = frame.counts[N_ACTIVE], len(metric.precision)
    for slot in range(n_active):
        force[slot] = sheared_slope(gradient, metric.shear, frame.active[slot])
    solve_lower(frame.factor, n_active, force)
    n_blocks, size, _ = metric.nuisance_roots.shape
    for block in range(n_blocks):
        for column in range(size):
            total = 0.0
            for row in range(size):
                root = metric.nuisance_roots[block, row, column]
                total += root * gradient[n_beta + block * size + row]
            force[n_active + block * size + column] = total


@subroutine
def drift(position: Vector, momentum: Vector, step: float, metric: Metric, frame: Frame) -> None:
    """Move a position by `step` times a whitened momentum."""
    n_active, n_beta, velocity = frame.counts[N_ACTIVE], len(metric.precision), frame.scratch[0]
    copy(momentum, velocity)
    solve_upper(frame.factor, n_active, velocity)
    for slot in range(n_active):
        shift(position, metric.shear, frame.active[slot], step * velocity[slot])
    n_blocks, size, _ = metric.nuisance_roots.shape
    for block in range(n_blocks):
        for row in range(size):
            for column in range(size):
                root = metric.nuisance_roots[block, row, column]
                change = step * root * momentum[n_active + block * size + column]
                position[n_beta + block * size + row] += change


@inlined
def _find_remedies(metric: Metric, frame: Frame) -> int:
    normals, remedies, force = metric.bend.normals, frame.remedies, frame.scratch[1]
    for wall in range(len(normals)):
        remedy = remedies[wall]
        whiten(normals[wall], metric, frame, force)
        fill(remedy, 0.0)
        drift(remedy, force, 1.0, metric, frame)
        for earlier in range(wall):
            add_multiple(remedy, -dot(normals[earlier], remedy), remedies[earlier])
        freedom = dot(normals[wall], remedy)
        if not freedom > _LEAST_FREEDOM:
            return wall
        for index in range(len(remedy)):
            remedy[index] /= freedom
        for earlier in range(wall):
            add_multiple(remedies[earlier], -dot(normals[wall], remedies[earlier]), remedy)
    return len(normals)


@subroutine
def set_up(frame: Frame, metric: Metric, variances: Vector, held: tuple[int, int]) -> bool:
    """Frame the coefficients that are neither pinned nor `held`. False if rounding prevents it."""
    n_active = 0
    for index in range(len(variances)):
        if variances[index] > 0 and index != held[0] and index != held[1]:
            frame.active[n_active] = index
            for column in range(n_active + 1):
                frame.factor[n_active, column] = metric.precision[index, frame.active[column]]
            frame.factor[n_active, n_active] += 1 / variances[index]
            n_active += 1
    frame.counts[N_ACTIVE] = n_active
    if not factorize(frame.factor, n_active, 0.0):
        return False
    frame.counts[N_WALLS] = _find_remedies(metric, frame)
    return True


@subroutine
def measure_rises(position: Vector, metric: Metric, frame: Frame) -> None:
    """Find the walls' rises and their slopes. Straightening a position does not change them."""
    (centre, normals, hessians), n_walls = metric.bend, frame.counts[N_WALLS]
    offset = frame.scratch[0]
    copy(position, offset)
    add_multiple(offset, -1.0, centre)
    for wall in range(n_walls):
        add_multiple(offset, -dot(normals[wall], offset), frame.remedies[wall])
    fill(frame.rise_slopes, 0.0)
    for index in range(len(offset)):
        add_multiple(frame.rise_slopes, offset[index], hessians[index])
    for wall in range(n_walls):
        slope = frame.rise_slopes[wall * len(offset) :][: len(offset)]
        frame.rises[wall] = 0.5 * dot(slope, offset)
        for other in range(n_walls):
            add_multiple(slope, -dot(frame.remedies[other], slope), normals[other])


@inlined
def add_rises(position: Vector, sign: float, frame: Frame) -> None:
    """Straighten (+1) or bend (-1) the position that was last measured."""
    for wall in range(frame.counts[N_WALLS]):
        add_multiple(position, sign * frame.rises[wall], frame.remedies[wall])


@subroutine
def straighten_gradient(
    position: Vector, gradient: Vector, variances: Vector, frame: Frame, straight: Vector
) -> float:
    """Add the active coefficients' prior to a gradient, and express it in straight coordinates.

    Returns the log of that prior, up to a constant. The rises must be those of `position`.
    """
    copy(gradient, straight)
    log_prior = 0.0
    for slot in range(frame.counts[N_ACTIVE]):
        index = frame.active[slot]
        straight[index] -= position[index] / variances[index]
        log_prior -= 0.5 * position[index] ** 2 / variances[index]
    for wall in range(frame.counts[N_WALLS]):
        slope = frame.rise_slopes[wall * len(straight) :]
        add_multiple(straight, -dot(frame.remedies[wall], straight), slope)
    return log_prior
