"""A Hamiltonian trajectory of the active coefficients and the nuisance parameters.

It runs in a frame, so its mass matrix follows every change of support or variance. Its length is
given, and it is accepted between windows of states at its two ends (Neal, 1994), which evens out
the swings in energy. On these curved posteriors that gives half as many effective draws again as
NUTS, which mostly ends near the middle of what it has computed.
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
from skbsindy.compilation import Indices, Vector, subroutine
from skbsindy.compilation.linalg import add_multiple, copy, dot, fill

_STEPS_PER_WINDOW_STATE = 5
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
def follow_trajectory(
    chain: Chain,
    metric: Metric,
    frame: Frame,
    step: float,
    n_steps: int,
    rng: np.random.Generator,
    signals: Indices,
) -> tuple[float, bool, bool]:
    """Make one transition.

    Returns the states' mean acceptance, whether they diverged, and whether they doubled back.
    """
    rows, size = frame.spare, frame.counts[N_ACTIVE] + len(metric.shear)
    origin, first_momentum, first_force = rows[0], rows[1, :size], rows[2, :size]
    straight, momentum, force = rows[3], rows[4, :size], rows[5, :size]
    position, gradient, travel = rows[6], rows[7], rows[8, :size]
    chosen, chosen_gradient, chosen_density = rows[9], rows[10], 0.0

    for index in range(size):
        first_momentum[index] = rng.standard_normal()
    measure_rises(chain.position, metric, frame)
    log_prior = find_force(
        chain.position, chain.gradient, chain.variances, metric, frame, first_force
    )
    initial = chain.scalars[LOG_DENSITY] + log_prior - 0.5 * dot(first_momentum, first_momentum)
    copy(chain.position, origin)
    add_rises(origin, 1.0, frame)

    # The states are numbered 0 to n_steps, and the chain starts anywhere in the near window.
    window = 1 + n_steps // _STEPS_PER_WINDOW_STATE
    start = int(rng.random() * window)
    near_weight, far_weight, acceptance, n_taken, diverged = 1.0, 0.0, 0.0, 0, False
    for direction in range(-1, 2, 2):
        copy(origin, straight)
        copy(first_momentum, momentum)
        copy(first_force, force)
        fill(travel, 0.0)
        state = start + direction
        while 0 <= state <= n_steps and not signals[STOP]:
            add_multiple(momentum, 0.5 * direction * step, force)
            add_multiple(travel, 1.0, momentum)
            drift(straight, momentum, direction * step, metric, frame)
            log_density, log_prior = evaluate_straight(
                chain, metric, frame, straight, position, gradient, force
            )
            add_multiple(momentum, 0.5 * direction * step, force)
            n_taken += 1
            gain = log_density + log_prior - 0.5 * dot(momentum, momentum) - initial
            if not gain > -_DIVERGENT_ERROR:
                diverged = True  # the states beyond have no weight
                break
            weight = math.exp(min(gain, 500.0))
            acceptance += min(1.0, weight)
            if state < window:
                near_weight += weight
                if rng.random() * near_weight < weight:
                    move_to(chain, position, gradient, log_density)
            elif state > n_steps - window:
                far_weight += weight
                if rng.random() * far_weight < weight:
                    copy(position, chosen)
                    copy(gradient, chosen_gradient)
                    chosen_density = log_density
            state += direction
    if rng.random() * near_weight < far_weight:
        move_to(chain, chosen, chosen_gradient, chosen_density)
    return acceptance / n_taken, diverged, dot(travel, momentum) < 0
