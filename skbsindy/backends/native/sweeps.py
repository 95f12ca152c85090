"""The sampler's loop, compiled whole."""

from typing import NamedTuple

import numpy as np

from skbsindy._chains import DONE, STOP
from skbsindy.backends.native.frames import Frame
from skbsindy.backends.native.hamiltonian import hamiltonian_move
from skbsindy.backends.native.hops import Atlas, hop
from skbsindy.backends.native.jumps import sheared_jumps
from skbsindy.backends.native.state import LOG_DENSITY, TARGET, Chain, Metric, evaluate
from skbsindy.compilation import Indices, Matrix, address_of, kernel
from skbsindy.compilation.linalg import copy
from skbsindy.likelihoods.density import Target
from skbsindy.priors.base import refresh_mixture

STATISTICS = ("lp", "acceptance_rate", "step_size", "n_steps", "diverging")

# Without a spike the prior's own update moves every variance, and few jumps are screened out.
_CONTINUOUS_JUMP_RATE = 0.5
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


@kernel
def run_sweeps(
    target: Target,
    chain: Chain,
    metrics: tuple[Metric, Metric],
    frames: tuple[Frame, Frame],
    tunings: Matrix,
    atlas: Atlas,
    trace: Trace,
    adapting: bool,
    rng: np.random.Generator,
    signals: Indices,
) -> None:
    """Fill the trace, unless told to stop.

    The metrics are the straightened and the plain one, each with its frame and its tuning.
    """
    scalars, mixture = chain.scalars, chain.mixture
    chain.addresses[TARGET] = address_of(target)
    scalars[LOG_DENSITY] = evaluate(chain, chain.position, chain.gradient)
    for sweep in range(len(trace.positions)):
        if signals[STOP]:
            return
        # Far out in the tails the bend's quadratic misleads, and the plain metric leads back.
        choice = int(rng.random() < 0.5)
        metric, frame = metrics[choice], frames[choice]
        tuning_rate = 3 / (sweep / 2 + 3) ** 0.8 if adapting else 0.0
        acceptance, step, n_steps, diverged = hamiltonian_move(
            chain, metric, frame, tunings[choice], tuning_rate, rng, signals
        )
        if mixture.spike >= 0 or rng.random() < _CONTINUOUS_JUMP_RATE:
            sheared_jumps(chain, metric, frame, rng, signals)
        for _ in range(_HOPS_PER_SWEEP):
            hop(chain, metric, atlas, frame.spare, rng)
        refresh_mixture(mixture.refresh, mixture, chain.position, rng)

        copy(chain.position, trace.positions[sweep])
        copy(chain.variances, trace.variances[sweep])
        copy(mixture.hyperparameters, trace.hyperparameters[sweep])
        statistics = (scalars[LOG_DENSITY], acceptance, step, float(n_steps), 1.0 * diverged)
        for index in range(len(statistics)):
            trace.statistics[sweep, index] = statistics[index]
        signals[DONE] += 1
