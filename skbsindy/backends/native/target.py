"""A `Density` as the plain compiled function that the moves take.

No other part of the sampler knows what a `Target` holds, or that there is a solver.
"""

import numpy as np

from skbsindy._chains import STOP
from skbsindy.backends.native.state import LogDensity
from skbsindy.compilation import Indices, Struct, Vector, kernel
from skbsindy.likelihoods import Density
from skbsindy.likelihoods.density import Target, log_density, log_density_at
from skbsindy.solvers.stepper import FAILURE, OUT_OF_STEPS, STEPS

# The sampler's own work for each gradient, in nominal seconds.
_OVERHEAD_SECONDS = 4e-6
_SPENT, _LIMIT = range(2)


class _Context(Struct):
    target: Target
    log_density: int
    step_seconds: float
    seconds: Vector
    signals: Indices


class CountedDensity:
    """A density for one chain, which counts its work and signals the chain to stop at a limit.

    `compiled` is valid for as long as this object lives.
    """

    def __init__(self, density: Density, signals: Indices) -> None:
        self.density, self._seconds = density, np.array([0.0, np.inf])
        self._context = _Context(
            density.target,
            log_density.address,
            density.likelihood.step_seconds,
            self._seconds,
            signals,
        )
        self.compiled = LogDensity(_evaluate.address, self._context.address)

    @property
    def spent_seconds(self) -> float:
        """The nominal cost of the calls of `compiled` since `allow`."""
        return float(self._seconds[_SPENT])

    def allow(self, seconds: float) -> None:
        """Count from 0, up to this limit."""
        self._seconds[:] = 0.0, seconds


@kernel
def _evaluate(context: _Context, position: Vector, gradient: Vector) -> float:
    stepper = context.target.work.stepper
    value = log_density_at(context.log_density, context.target, position, gradient)
    # A solve that runs out of steps has no adjoint to pay for.
    ran_out = stepper.counts[FAILURE] == OUT_OF_STEPS
    n_steps = stepper.budget // 2 if ran_out else stepper.counts[STEPS]
    context.seconds[_SPENT] += n_steps * context.step_seconds + _OVERHEAD_SECONDS
    if context.seconds[_SPENT] > context.seconds[_LIMIT]:
        context.signals[STOP] = 1
    return value
