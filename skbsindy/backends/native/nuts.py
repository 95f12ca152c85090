"""The no-U-turn sampler on the active coefficients and the nuisance parameters.

Momenta are whitened by the metric plus the prior's precision, so the mass matrix follows every
change of support or variance. Trajectories are built without recursion, and sampled from by
weight (Betancourt, arXiv:1701.02434).
"""

import math
from typing import NamedTuple

import numpy as np

from skbsindy._chains import STOP
from skbsindy.backends.native.state import (
    LOG_DENSITY,
    Chain,
    Metric,
    evaluate,
    factorize_active,
    log_slab,
    move_to,
    sheared_slope,
    shift,
)
from skbsindy.compilation import Indices, Matrix, Vector, allocating_subroutine, subroutine
from skbsindy.compilation.linalg import add_multiple, copy, dot, fill, solve_lower, solve_upper

_MAX_DEPTH = 8
_DIVERGENT_ERROR = 100.0


class _Frame(NamedTuple):
    """Whitened coordinates: the active coefficients, then the nuisance parameters."""

    active: Indices
    factor: Matrix
    scratch: Vector


@subroutine
def _whiten_force(
    chain: Chain, metric: Metric, frame: _Frame, position: Vector, gradient: Vector, force: Vector
) -> None:
    n_active, n_beta = len(frame.active), len(chain.variances)
    for slot in range(n_active):
        index = frame.active[slot]
        prior_slope = -position[index] / chain.variances[index]
        force[slot] = sheared_slope(gradient, metric.shear, index) + prior_slope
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
def _drift(metric: Metric, frame: _Frame, position: Vector, momentum: Vector, step: float) -> None:
    n_active, n_beta, velocity = len(frame.active), len(metric.precision), frame.scratch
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


@subroutine
def _has_turned(first: Vector, last: Vector, total: Vector) -> bool:
    """Whether a stretch with these end momenta and this sum of momenta has begun to double back."""
    shared = 0.5 * dot(first, last)
    return dot(first, total) < shared + 0.5 * dot(first, first) or dot(
        last, total
    ) < shared + 0.5 * dot(last, last)


@subroutine
def _subtree_has_turned(leaf: int, momentum: Vector, firsts: Matrix, sums: Matrix) -> bool:
    """Enter a leaf into the open subtree of each level, and check those that it completes."""
    for level in range(len(firsts)):
        last_leaf = (2 << level) - 1
        if leaf & last_leaf == 0:
            copy(momentum, firsts[level])
            fill(sums[level], 0.0)
        add_multiple(sums[level], 1.0, momentum)
        if leaf & last_leaf == last_leaf and _has_turned(firsts[level], momentum, sums[level]):
            return True
    return False


@allocating_subroutine
def nuts_move(
    chain: Chain, metric: Metric, step: float, rng: np.random.Generator, signals: Indices
) -> tuple[float, int, bool]:
    """Make one transition. Returns the mean acceptance, the steps, and whether it diverged."""
    n_beta, n_position = len(chain.variances), len(chain.position)
    active, factor = np.empty(n_beta, np.int64), np.empty((n_beta, n_beta))
    n_active = factorize_active(metric.precision, chain.variances, (-1, -1), active, factor)
    if n_active < 0:
        return 0.0, 0, True
    size = n_active + n_position - n_beta
    frame = _Frame(active[:n_active], factor, np.empty(size))

    # Rows 0 and 1 are the trajectory's two ends; `chosen` is the draw from the newest subtree.
    positions, momenta, forces = np.empty((2, n_position)), np.empty((2, size)), np.empty((2, size))
    gradient, total = np.empty(n_position), np.empty(size)
    chosen, chosen_gradient, chosen_density = np.empty(n_position), np.empty(n_position), 0.0
    firsts, sums = np.empty((_MAX_DEPTH, size)), np.empty((_MAX_DEPTH, size))
    for index in range(size):
        total[index] = rng.standard_normal()
    for end in range(2):
        copy(chain.position, positions[end])
        copy(total, momenta[end])
        _whiten_force(chain, metric, frame, chain.position, chain.gradient, forces[end])
    initial = chain.scalars[LOG_DENSITY] + log_slab(chain.position, chain.variances, frame.active)
    initial -= 0.5 * dot(total, total)

    weight, acceptance, n_steps = 1.0, 0.0, 0
    for depth in range(_MAX_DEPTH):
        end = int(rng.random() < 0.5)
        position, momentum, force = positions[end], momenta[end], forces[end]
        signed_step, subtree_weight = step * (2 * end - 1), 0.0
        for leaf in range(1 << depth):
            add_multiple(momentum, 0.5 * signed_step, force)
            _drift(metric, frame, position, momentum, signed_step)
            log_density = evaluate(chain, position, gradient)
            _whiten_force(chain, metric, frame, position, gradient, force)
            add_multiple(momentum, 0.5 * signed_step, force)
            n_steps += 1
            gain = log_density + log_slab(position, chain.variances, frame.active) - initial
            gain -= 0.5 * dot(momentum, momentum)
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
