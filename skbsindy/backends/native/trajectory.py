"""The no-U-turn sampler on the active coefficients and the nuisance parameters.

It runs in a frame, so its mass matrix follows every change of support or variance. Trajectories
are built without recursion, and each of their points is drawn in proportion to its density.
"""

import math

import numpy as np

from skbsindy._chains import STOP
from skbsindy.backends.native.frames import (
    N_ACTIVE,
    Frame,
    add_rises,
    drift,
    measure_rises,
    straighten_gradient,
    whiten,
)
from skbsindy.backends.native.state import LOG_DENSITY, Chain, Metric, evaluate, move_to
from skbsindy.compilation import Indices, Matrix, Vector, subroutine
from skbsindy.compilation.linalg import add_multiple, copy, dot, fill

_MAX_DEPTH = 8
_DIVERGENT_ERROR = 100.0


@subroutine
def find_force(
    position: Vector,
    gradient: Vector,
    variances: Vector,
    metric: Metric,
    frame: Frame,
    force: Vector,
) -> float:
    """Fill in the whitened force, and return the log prior of the active coefficients."""
    log_prior = straighten_gradient(position, gradient, variances, frame, frame.scratch[1])
    whiten(frame.scratch[1], metric, frame, force)
    return log_prior


@subroutine
def evaluate_straight(
    chain: Chain,
    metric: Metric,
    frame: Frame,
    straight: Vector,
    position: Vector,
    gradient: Vector,
    force: Vector,
) -> tuple[float, float]:
    """Fill in all that follows from a straightened position. Returns the log density and prior."""
    measure_rises(straight, metric, frame)
    copy(straight, position)
    add_rises(position, -1.0, frame)
    log_density = evaluate(chain, position, gradient)
    return log_density, find_force(position, gradient, chain.variances, metric, frame, force)


@subroutine
def _has_turned(first: Vector, last: Vector, total: Vector) -> bool:
    """Whether a stretch with these end momenta and this sum of momenta has begun to double back."""
    shared = 0.5 * dot(first, last)
    turned_at_first = dot(first, total) < shared + 0.5 * dot(first, first)
    return turned_at_first or dot(last, total) < shared + 0.5 * dot(last, last)


@subroutine
def _subtree_has_turned(leaf: int, momentum: Vector, firsts: Matrix, sums: Matrix) -> bool:
    """Enter a leaf into the open subtree of each level, and check those that it completes."""
    for level in range(len(firsts)):
        first, total = firsts[level, : len(momentum)], sums[level, : len(momentum)]
        last_leaf = (2 << level) - 1
        if leaf & last_leaf == 0:
            copy(momentum, first)
            fill(total, 0.0)
        add_multiple(total, 1.0, momentum)
        if leaf & last_leaf == last_leaf and _has_turned(first, momentum, total):
            return True
    return False


@subroutine
def nuts_transition(
    chain: Chain,
    metric: Metric,
    frame: Frame,
    step: float,
    rows: Matrix,
    rng: np.random.Generator,
    signals: Indices,
) -> tuple[float, int, bool]:
    """Make one transition in 27 spare `rows`.

    Returns the mean acceptance, the number of steps, and whether they diverged.
    """
    variances, n_position = chain.variances, len(chain.position)
    size = frame.counts[N_ACTIVE] + n_position - len(variances)

    # Rows 0 and 1 are the trajectory's straightened ends. `chosen` is from the newest subtree.
    ends, momenta = rows[:2], (rows[2, :size], rows[3, :size])
    forces = rows[4, :size], rows[5, :size]
    position, gradient, total = rows[6], rows[7], rows[8, :size]
    chosen, chosen_gradient, chosen_density = rows[9], rows[10], 0.0
    firsts, sums = rows[11:], rows[11 + _MAX_DEPTH :]
    for index in range(size):
        total[index] = rng.standard_normal()
    measure_rises(chain.position, metric, frame)
    log_prior = find_force(chain.position, chain.gradient, variances, metric, frame, forces[0])
    initial = chain.scalars[LOG_DENSITY] + log_prior - 0.5 * dot(total, total)
    for end in range(2):
        copy(chain.position, ends[end])
        add_rises(ends[end], 1.0, frame)
        copy(total, momenta[end])
        copy(forces[0], forces[end])

    weight, acceptance, n_steps = 1.0, 0.0, 0
    for depth in range(_MAX_DEPTH):
        end = int(rng.random() < 0.5)
        straight, momentum, force = ends[end], momenta[end], forces[end]
        signed_step, subtree_weight = step * (2 * end - 1), 0.0
        for leaf in range(1 << depth):
            add_multiple(momentum, 0.5 * signed_step, force)
            drift(straight, momentum, signed_step, metric, frame)
            log_density, log_prior = evaluate_straight(
                chain, metric, frame, straight, position, gradient, force
            )
            add_multiple(momentum, 0.5 * signed_step, force)
            n_steps += 1
            gain = log_density + log_prior - 0.5 * dot(momentum, momentum) - initial
            if not gain > -_DIVERGENT_ERROR:
                return acceptance / n_steps, n_steps, True
            leaf_weight = math.exp(min(gain, 500.0))
            acceptance += min(1.0, leaf_weight)
            subtree_weight += leaf_weight
            if signals[STOP] or _subtree_has_turned(leaf, momentum, firsts[:depth], sums[:depth]):
                return acceptance / n_steps, n_steps, False
            if rng.random() * subtree_weight <= leaf_weight:
                copy(position, chosen)
                copy(gradient, chosen_gradient)
                chosen_density = log_density
            add_multiple(total, 1.0, momentum)
        if rng.random() * weight < subtree_weight:
            move_to(chain, chosen, chosen_gradient, chosen_density)
        weight += subtree_weight
        if _has_turned(momenta[0], momenta[1], total):
            break
    return acceptance / n_steps, n_steps, False
