"""The sampler's loop, compiled whole."""

import math
from typing import NamedTuple

import numpy as np

from skbsindy._chains import DONE, STOP
from skbsindy.backends.native.hops import Atlas, hop
from skbsindy.backends.native.jumps import sheared_jumps
from skbsindy.backends.native.nuts import nuts_move
from skbsindy.backends.native.state import LOG_DENSITY, LOG_STEP, Chain, Metric, evaluate
from skbsindy.compilation import Indices, Matrix, allocating_kernel
from skbsindy.compilation.linalg import copy
from skbsindy.priors.base import refresh_mixture

STATISTICS = ("lp", "acceptance_rate", "step_size", "n_steps", "diverging")

_TARGET_SUCCESS = 0.78
_HOPS_PER_SWEEP = 2


class Trace(NamedTuple):
    """A row for each sweep of one chain."""

    positions: Matrix
    variances: Matrix
    hyperparameters: Matrix
    statistics: Matrix


def empty_trace(chain: Chain, n_sweeps: int) -> Trace:
    """Room for so many sweeps."""
    recorded = chain.position, chain.variances, chain.mixture.hyperparameters, STATISTICS
    return Trace(*(np.empty((n_sweeps, len(values))) for values in recorded))


@allocating_kernel
def run_sweeps(
    chain: Chain,
    metric: Metric,
    atlas: Atlas,
    trace: Trace,
    adapting: bool,
    rng: np.random.Generator,
    signals: Indices,
) -> None:
    """Fill the trace, unless told to stop."""
    scalars, mixture = chain.scalars, chain.mixture
    scalars[LOG_DENSITY] = evaluate(chain, chain.position, chain.gradient)
    for sweep in range(len(trace.positions)):
        if signals[STOP]:
            return
        # The shorter steps get into the corners that bend most, and out again.
        step = math.exp(scalars[LOG_STEP] - 1.2 * rng.random())
        acceptance, n_steps, diverged = nuts_move(chain, metric, step, rng, signals)
        if adapting:
            success = 0.0 if diverged else acceptance
            scalars[LOG_STEP] += 3 * (success - _TARGET_SUCCESS) / (sweep + 3) ** 0.8
        sheared_jumps(chain, metric, rng, signals)
        for _ in range(_HOPS_PER_SWEEP):
            hop(chain, metric, atlas, rng)
        refresh_mixture(mixture.refresh, mixture, chain.position, rng)

        copy(chain.position, trace.positions[sweep])
        copy(chain.variances, trace.variances[sweep])
        copy(mixture.hyperparameters, trace.hyperparameters[sweep])
        statistics = (scalars[LOG_DENSITY], acceptance, step, float(n_steps), 1.0 * diverged)
        for index in range(len(statistics)):
            trace.statistics[sweep, index] = statistics[index]
        signals[DONE] += 1
