"""A `Density` as the plain compiled function that the moves take.

No other part of the sampler knows what a `Target` holds, or that there is a solver.
"""

import numpy as np

from skbsindy.backends.native.state import LogDensity
from skbsindy.compilation import Indices, Struct, Vector, kernel
from skbsindy.likelihoods import Density
from skbsindy.likelihoods.density import Target, log_density, log_density_at
from skbsindy.solvers.stepper import FAILURE, OUT_OF_STEPS, STEPS

# The sampler's own work for each gradient, counted as so many steps of the solver.
_OVERHEAD_STEPS = 20


class _Context(Struct):
    target: Target
    log_density: int
    total_steps: Indices  # one element


class CountedDensity:
    """A density for one chain, which counts the solver's steps.

    `compiled` is valid for as long as this object lives.
    """

    def __init__(self, density: Density) -> None:
        self.density = density
        self._context = _Context(density.target, log_density.address, np.zeros(1, np.int64))
        self.compiled = LogDensity(_evaluate.address, self._context.address)

    @property
    def total_steps(self) -> int:
        """The work of all calls of `compiled` so far."""
        return int(self._context.total_steps[0])


@kernel
def _evaluate(context: _Context, position: Vector, gradient: Vector) -> float:
    stepper = context.target.work.stepper
    value = log_density_at(context.log_density, context.target, position, gradient)
    # A solve that runs out of steps has no adjoint to pay for.
    ran_out = stepper.counts[FAILURE] == OUT_OF_STEPS
    n_steps = stepper.budget // 2 if ran_out else stepper.counts[STEPS]
    context.total_steps[0] += n_steps + _OVERHEAD_STEPS
    return value
