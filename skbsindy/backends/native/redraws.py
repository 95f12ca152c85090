"""A named parameter drawn anew from N(0, 1), which is about its prior.

While its term is absent, or on the side where the records no longer feel it, a parameter is as
wide as its prior. A metric that suits it elsewhere would take thousands of sweeps to cross that.
This is an independence proposal, whose Metropolis–Hastings ratio is exp(f(x′) − f(x)).
"""

import math

import numpy as np

from skbsindy.backends.native.hops import HopBuffers
from skbsindy.backends.native.state import Chain, Metric, evaluate, move_to
from skbsindy.compilation import subroutine
from skbsindy.compilation.linalg import copy

# A parameter with more precision than this, in the metric, gets only so many of the tries: most
# would be refused, and a solve far from the mode may be dear. Both are heuristic.
_NARROW_PRECISION, _NARROW_SHARE = 100.0, 0.2


@subroutine
def redraw_parameters(
    chain: Chain, metric: Metric, n_named: int, buffers: HopBuffers, rng: np.random.Generator
) -> None:
    """Offer a new value to each of the last `n_named` elements of β."""
    position, gradient, n_beta = buffers.position, buffers.gradient, len(chain.variances)
    for index in range(n_beta - n_named, n_beta):
        if metric.precision[index, index] < _NARROW_PRECISION or rng.random() < _NARROW_SHARE:
            copy(chain.position, position)
            position[index] = rng.standard_normal()
            log_density = evaluate(chain.density, position, gradient)
            if math.log(rng.random()) < log_density - chain.log_density[0]:
                move_to(chain, position, gradient, log_density)
