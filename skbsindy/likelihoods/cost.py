"""The cost of a gradient, counted rather than timed, for choices that must be reproducible."""

from skbsindy._typing import Floats
from skbsindy.likelihoods.density import Density


def nominal_step_seconds(density: Density) -> float:
    """About what one step of the solver and its adjoint take on one core of a current processor."""
    nanoseconds = 100 + 7 * density.problem.coefficients.fixed.size
    if density.filtered:
        nanoseconds = 2 * nanoseconds + 6 * density.problem.n_states**3
    return 1e-9 * nanoseconds * density.solver.step_cost


def nominal_gradient_seconds(density: Density, position: Floats) -> float:
    """About what one gradient near `position` takes."""
    return density.evaluate(position).n_steps * nominal_step_seconds(density)
