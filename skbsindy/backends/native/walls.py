"""A drift that bounces off 0 in the coefficients that have to be positive.

In whitened coordinates each such bound is a plane, and the momentum is mirrored in it. That keeps
the drift reversible and its volume, so nothing is rejected (Neal, "MCMC using Hamiltonian
dynamics", 2011, section 5.1). Straightening would bend the planes, so it is not used with signs.
"""

from skbsindy.backends.native.frames import Frame, drift
from skbsindy.backends.native.state import Metric
from skbsindy.compilation import Indices, Vector, subroutine
from skbsindy.compilation.linalg import add_multiple, copy, dot, fill, solve_lower, solve_upper

# A narrow corner takes many bounces. The way back takes as many, so giving up is reversible.
_MOST_BOUNCES = 50


@subroutine
def drift_within_signs(
    position: Vector, momentum: Vector, step: float, positive: Indices, metric: Metric, frame: Frame
) -> bool:
    """As `drift`, but the momentum may change. False if it takes too many bounces."""
    n_active = frame.n_active[0]
    velocity = frame.displacement[:n_active]
    for _ in range(_MOST_BOUNCES + 4 * len(positive) if len(positive) else 0):
        copy(momentum[:n_active], velocity)
        solve_upper(frame.factor, n_active, velocity)
        wall, share, slot = -1, 1.0, 0
        for index in positive:  # both lists are in order
            while slot < n_active and frame.active[slot] < index:
                slot += 1
            is_active = slot < n_active and frame.active[slot] == index
            if is_active and position[index] + share * step * velocity[slot] < 0:
                wall, share = slot, -position[index] / (step * velocity[slot])
        drift(position, momentum, share * step, metric, frame)
        if wall < 0:
            return True
        position[frame.active[wall]], step, normal = 0.0, (1 - share) * step, velocity
        fill(normal, 0.0)
        normal[wall] = 1.0
        solve_lower(frame.factor, n_active, normal)
        add_multiple(momentum[:n_active], -2 * dot(normal, momentum) / dot(normal, normal), normal)
    if len(positive) == 0:
        drift(position, momentum, step, metric, frame)
    return len(positive) == 0
