"""The coordinate frame of a move: positions are straightened, and then whitened by the metric.

The posterior is narrow in the functions n_k·δ + ½ δᵀ H_k δ, where δ = x − centre (see
`Straightening`). Let C be the covariance that the metric gives to the coordinates that may move,
and d_k the dual basis of the normals in the span of C n_k, so that n_i·d_k is 1 if i = k and
else 0. With the projection P = I − Σ d_k n_kᵀ, the straightened position is

    z = x + Σ h_k(x) d_k,    h_k(x) = ½ (Pδ)ᵀ H_k (Pδ).

Since P d_k = 0, h_k(z) = h_k(x). So the inverse is x = z − Σ h_k(z) d_k, the Jacobian determinant
is 1, and a gradient g becomes g − Σ (d_k·g) ∇h_k. This is MCMC under a transport map (Parno and
Marzouk, 2018, doi:10.1137/17M1134640), with a quadratic map that preserves volume.

C depends on the support and on the prior variances, so each move has a frame of its own.
"""

import numpy as np

from skbsindy.backends.native.state import Metric, shift
from skbsindy.numerics.compilation import Indices, Matrix, Struct, Vector, inlined, subroutine
from skbsindy.numerics.compilation.linalg import (
    add_multiple,
    copy,
    dot,
    factorize,
    fill,
    solve_lower,
    solve_upper,
)
from skbsindy.numerics.factor import Factor, condition, join, leave

# The variance of n_k·x is about 1 when the likelihood sets it. Far below that, the prior holds
# the coefficients that d_k would move, and the direction is left as it is. The value is heuristic.
_LEAST_VARIANCE = 0.05


class Frame(Struct):
    """Buffers, of which the leading parts are in use. The counts have one element each."""

    n_active: Indices
    n_directions: Indices  # that are straightened
    active: Indices  # the coefficients that may move
    factor: Matrix  # the Cholesky factor of their posterior precision
    duals: Matrix  # d_k, by row
    quadratics: Vector  # h_k, at the position last given to `find_quadratics`
    quadratic_gradients: Vector  # ∇h_k there, end to end
    displacement: Vector  # temporary, within `drift` and `find_quadratics`
    straight_gradient: Vector  # the result of `straighten_gradient`


def new_frame(metric: Metric) -> Frame:
    """Room for any frame of this metric, or of one that straightens fewer directions."""
    n_beta, (n_directions, n_position) = len(metric.precision), metric.straightening.normals.shape
    return Frame(
        n_active=np.empty(1, np.int64),
        n_directions=np.empty(1, np.int64),
        active=np.empty(n_beta, np.int64),
        factor=np.empty((n_beta, n_beta)),
        duals=np.empty((n_directions, n_position)),
        quadratics=np.empty(n_directions),
        quadratic_gradients=np.empty(n_directions * n_position),
        displacement=np.empty(n_position),
        straight_gradient=np.empty(n_position),
    )


@subroutine
def whiten(gradient: Vector, metric: Metric, frame: Frame, force: Vector) -> None:
    """Express a gradient in whitened coordinates: the active coefficients, then the nuisance."""
    n_active, n_beta = frame.n_active[0], len(metric.precision)
    for slot in range(n_active):
        index = frame.active[slot]
        force[slot] = gradient[index] + dot(metric.shear[index], gradient[n_beta:])
    solve_lower(frame.factor, n_active, force)
    n_nuisance, width = metric.nuisance_roots.shape
    own = force[n_active : n_active + n_nuisance]
    fill(own, 0.0)
    for row in range(n_nuisance):
        add_multiple(own[row : row + width], gradient[n_beta + row], metric.nuisance_roots[row])


@subroutine
def drift(position: Vector, momentum: Vector, step: float, metric: Metric, frame: Frame) -> None:
    """Move a position by `step` times a whitened momentum."""
    n_active, n_beta, velocity = frame.n_active[0], len(metric.precision), frame.displacement
    copy(momentum, velocity)
    solve_upper(frame.factor, n_active, velocity)
    for slot in range(n_active):
        shift(position, metric.shear, frame.active[slot], step * velocity[slot])
    n_nuisance, width = metric.nuisance_roots.shape
    own = momentum[n_active : n_active + n_nuisance]
    for row in range(n_nuisance):
        position[n_beta + row] += step * dot(own[row : row + width], metric.nuisance_roots[row])


@inlined
def _find_duals(metric: Metric, frame: Frame) -> int:
    """Find the d_k by Gram–Schmidt on the C n_k, and return how many there are."""
    normals, duals = metric.straightening.normals, frame.duals
    for direction in range(len(normals)):
        dual, whitened = duals[direction], frame.straight_gradient  # not yet in use
        whiten(normals[direction], metric, frame, whitened)
        fill(dual, 0.0)
        drift(dual, whitened, 1.0, metric, frame)
        for earlier in range(direction):
            add_multiple(dual, -dot(normals[earlier], dual), duals[earlier])
        variance = dot(normals[direction], dual)
        if not variance > _LEAST_VARIANCE:
            return direction
        for index in range(len(dual)):
            dual[index] /= variance
        for earlier in range(direction):
            add_multiple(duals[earlier], -dot(normals[direction], duals[earlier]), dual)
    return len(normals)


@subroutine
def set_up(frame: Frame, metric: Metric, variances: Vector) -> bool:
    """Make active the coefficients that are not 0, in order. False if rounding prevents it."""
    n_active = 0
    for index in range(len(variances)):
        if variances[index] > 0:
            frame.active[n_active] = index
            for column in range(n_active + 1):
                frame.factor[n_active, column] = metric.precision[index, frame.active[column]]
            frame.factor[n_active, n_active] += 1 / variances[index]
            n_active += 1
    frame.n_active[0] = n_active
    if not factorize(frame.factor, n_active, 0.0):
        return False
    frame.n_directions[0] = _find_duals(metric, frame)
    return True


@inlined
def _factor_of(frame: Frame) -> Factor:
    """It has no right side, so what is done to that goes to waste."""
    return Factor(frame.factor, frame.displacement, frame.active, frame.n_active)


@subroutine
def hold(frame: Frame, metric: Metric, held: Indices) -> None:
    """Keep these coefficients from moving, at less cost than to `set_up` again."""
    for index in held:
        leave(_factor_of(frame), index)
    frame.n_directions[0] = _find_duals(metric, frame)


@subroutine
def release(frame: Frame, metric: Metric, variances: Vector, held: Indices) -> None:
    """Undo `hold`, for those that are not 0. The d_k are left to the next `hold`."""
    for index in held:
        if variances[index] > 0:
            precision = condition(_factor_of(frame), metric.precision, variances, index)[0]
            join(_factor_of(frame), index, precision, 0.0, variances[index])


@subroutine
def find_quadratics(position: Vector, metric: Metric, frame: Frame) -> None:
    """Find each h_k and its gradient. They are the same at x and at z."""
    straightening, n_directions = metric.straightening, frame.n_directions[0]
    centre, normals, hessians = straightening.centre, straightening.normals, straightening.hessians
    offset, gradients = frame.displacement, frame.quadratic_gradients[: hessians.shape[1]]
    copy(position, offset)
    add_multiple(offset, -1.0, centre)
    for direction in range(n_directions):
        add_multiple(offset, -dot(normals[direction], offset), frame.duals[direction])
    fill(gradients, 0.0)
    for index in range(len(offset)):
        add_multiple(gradients, offset[index], hessians[index])
    for direction in range(n_directions):
        gradient = gradients[direction * len(offset) :][: len(offset)]
        frame.quadratics[direction] = 0.5 * dot(gradient, offset)
        for other in range(n_directions):
            add_multiple(gradient, -dot(frame.duals[other], gradient), normals[other])


@inlined
def add_quadratics(position: Vector, sign: float, frame: Frame) -> None:
    """Map x to z (sign +1) or z to x (sign -1), after `find_quadratics` at either."""
    for direction in range(frame.n_directions[0]):
        add_multiple(position, sign * frame.quadratics[direction], frame.duals[direction])


@subroutine
def straighten_gradient(
    position: Vector, gradient: Vector, variances: Vector, frame: Frame
) -> float:
    """Add the active coefficients' prior to a gradient by x, and make it a gradient by z.

    Returns the log of that prior, up to a constant. The quadratics must be those of `position`.
    """
    straight = frame.straight_gradient
    copy(gradient, straight)
    log_prior = 0.0
    for slot in range(frame.n_active[0]):
        index = frame.active[slot]
        straight[index] -= position[index] / variances[index]
        log_prior -= 0.5 * position[index] ** 2 / variances[index]
    for direction in range(frame.n_directions[0]):
        quadratic_gradient = frame.quadratic_gradients[direction * len(straight) :]
        add_multiple(straight, -dot(frame.duals[direction], straight), quadratic_gradient)
    return log_prior
