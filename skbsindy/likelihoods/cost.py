"""The cost of a gradient, counted rather than timed, for choices that must be reproducible."""

from skbsindy._typing import Floats
from skbsindy.likelihoods.density import Density


def nominal_gradient_seconds(density: Density, position: Floats) -> float:
    """About what one gradient near `position` takes on one core of a current processor."""
    density(position)
    n_states, n_coefficients = density.problem.n_states, density.likelihood.coef.size
    per_step = 60 + 6 * n_coefficients
    if density.filtered:
        per_step = 2 * per_step + 6 * n_states**3
    return 1e-9 * (1000 + density.likelihood.n_steps * per_step)
