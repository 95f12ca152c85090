"""The sampler's loop, compiled once for all densities and priors."""

from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from skbsindy._chains import DONE, STOP
from skbsindy.backends.native.frames import Frame, new_frame
from skbsindy.backends.native.hamiltonian import (
    MOST_STEPS,
    HamiltonianBuffers,
    Outcome,
    Tuning,
    adapted,
    hamiltonian_move,
)
from skbsindy.backends.native.hops import HopBuffers, HopProposals, hop, redraw_parameters
from skbsindy.backends.native.jumps import JumpBuffers, sheared_jumps
from skbsindy.backends.native.state import Chain, Metric, evaluate
from skbsindy.backends.native.trajectory import TrajectoryBuffers
from skbsindy.numerics.compilation import Indices, Matrix, Struct, Vector, indirect, kernel
from skbsindy.numerics.compilation.linalg import copy
from skbsindy.priors.base import refresh_mixture

# Far out in the tails the quadratic model is wrong, and the plain metric leads back. Each gets
# half the sweeps, so the sampler is never much worse than with the better one alone.
_PLAIN_SHARE = 0.5
# Adaptation has the Robbins–Monro rate scale / (sweep / 2 + delay)^decay. Any decay in (0.5, 1]
# converges, and the values are heuristic.
_RATE_SCALE, _RATE_DELAY, _RATE_DECAY = 3, 3, 0.8


class Move(NamedTuple):
    """A kernel ``(context: int, chain: Chain, rng)``, compiled only for the fits that use it."""

    address: int = 0
    context: int = 0


@indirect
def make_move(address: int, context: int, chain: Chain, rng: np.random.Generator) -> None:
    """Call the kernel of a `Move`."""
    raise NotImplementedError


class Sweep(NamedTuple):
    """How often a sweep makes each move. It always ends with the prior's own update."""

    n_trajectories: int
    jump_probability: float  # of a round of jumps and swaps over all coefficients
    n_hops: int
    n_redraws: int = 0  # one for each named parameter
    most_steps: int = MOST_STEPS  # of a trajectory
    further_move: Move = Move()


class Buffers(Struct):
    """The working memory of one chain. Each move is passed only its own part."""

    frame: Frame
    jump: JumpBuffers
    hamiltonian: HamiltonianBuffers
    trajectory: TrajectoryBuffers
    hop: HopBuffers


def new_buffers(straightened: Metric) -> Buffers:
    """Room for sweeps under this metric and the plain one."""
    n_position = len(straightened.straightening.centre)
    kinds = HamiltonianBuffers, TrajectoryBuffers, HopBuffers
    parts: list[Any] = [kind(*np.empty((len(fields(kind)), n_position))) for kind in kinds]
    jump = JumpBuffers.of(len(straightened.precision), n_position)
    return Buffers(new_frame(straightened), jump, *parts)


class Trace(NamedTuple):
    """A row for each sweep of one chain: the state after it, and its last trajectory's outcome."""

    positions: Matrix
    variances: Matrix
    hyperparameters: Matrix
    log_density: Vector
    acceptance_rate: Vector
    step_size: Vector
    n_steps: Vector
    diverging: Vector


def empty_trace(chain: Chain, n_sweeps: int) -> Trace:
    """Room for so many sweeps."""
    vectors = chain.position, chain.variances, chain.mixture.hyperparameters
    matrices = [np.empty((n_sweeps, len(values))) for values in vectors]
    return Trace(*matrices, *np.empty((len(Trace._fields) - len(matrices), n_sweeps)))


@kernel
def run_sweeps(
    chain: Chain,
    sweep: Sweep,
    metrics: tuple[Metric, Metric],
    tunings: Matrix,
    modes: HopProposals,
    buffers: Buffers,
    trace: Trace,
    adapting: bool,
    rng: np.random.Generator,
    signals: Indices,
) -> None:
    """Fill the trace, or at least its first row if told to stop.

    The metrics are the straightened and the plain one, and each has a `Tuning` as its row of
    `tunings`.
    """
    mixture, frame = chain.mixture, buffers.frame
    chain.log_density[0] = evaluate(chain.density, chain.position, chain.gradient)
    for row in range(len(trace.positions)):
        choice = int(rng.random() < _PLAIN_SHARE)
        metric, outcome = metrics[choice], Outcome(0.0, 0.0, 0, False, False)
        for _ in range(sweep.n_trajectories):
            tuning = Tuning(tunings[choice, 0], tunings[choice, 1])
            outcome = hamiltonian_move(
                chain,
                metric,
                tuning,
                sweep.most_steps,
                frame,
                buffers.hamiltonian,
                buffers.trajectory,
                rng,
                signals,
            )
            if adapting and not signals[STOP]:
                rate = _RATE_SCALE / (row / 2 + _RATE_DELAY) ** _RATE_DECAY
                tunings[choice, 0], tunings[choice, 1] = adapted(tuning, outcome, rate)
        if sweep.jump_probability == 1 or rng.random() < sweep.jump_probability:
            sheared_jumps(chain, metric, frame, buffers.jump, rng, signals)
        for _ in range(sweep.n_hops):
            hop(chain, modes, buffers.hop, rng)
        redraw_parameters(chain, metric, sweep.n_redraws, buffers.hop, rng)
        if sweep.further_move.address:
            make_move(sweep.further_move.address, sweep.further_move.context, chain, rng)
        refresh_mixture(mixture.refresh, mixture, chain.position, rng)

        copy(chain.position, trace.positions[row])
        copy(chain.variances, trace.variances[row])
        copy(mixture.hyperparameters, trace.hyperparameters[row])
        trace.log_density[row] = chain.log_density[0]
        trace.acceptance_rate[row] = outcome.acceptance_rate
        trace.step_size[row] = outcome.step_size
        trace.n_steps[row] = outcome.n_steps
        trace.diverging[row] = outcome.diverging
        signals[DONE] += 1
        if signals[STOP]:
            return
