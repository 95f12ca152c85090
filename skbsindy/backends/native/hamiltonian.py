"""The Hamiltonian move: a trajectory, with a step that suits the place it starts from.

The tails of a short record's posterior are up to a hundred times stiffer than its bulk, and a
chain that wanders there with the bulk's step sticks for hundreds of sweeps. So the step ε is an
auxiliary variable, drawn given the position:

    log ε ~ Logistic(m(x), s),    m(x) = min(tuned log step, log(c / √λ(x))),

where λ(x) estimates the largest eigenvalue of the whitened Hessian. The trajectory's end x′ is
then accepted with probability min(1, p(ε | x′) / p(ε | x)). This is Gibbs self-tuning (Bou-Rabee,
Carpenter and Marsden, 2024, arXiv:2404.15253).
"""

import math
from typing import NamedTuple

import numpy as np

from skbsindy.backends.native.frames import (
    Frame,
    add_quadratics,
    drift,
    find_quadratics,
    set_up,
)
from skbsindy.backends.native.state import Chain, Metric, move_to
from skbsindy.backends.native.trajectory import (
    TrajectoryBuffers,
    evaluate_straight,
    find_force,
    follow_trajectory,
)
from skbsindy.numerics.compilation import Indices, Struct, Vector, inlined, subroutine
from skbsindy.numerics.compilation.linalg import add_multiple, copy, dot

# Each iteration costs a gradient at both ends of a move. A poor λ costs only efficiency.
_POWER_ITERATIONS = 2
# The finite difference for a product with the Hessian: small beside the whitened width of 1.
_PROBE_LENGTH = 0.02
# The cap on λ, which allows steps a hundredth as long as where λ is 1.
_STIFFEST = 1e4
# c. Leapfrog is stable for c below 2, and a short power iteration underestimates λ.
_SAFE_STEP = 1.2
# s. A larger one accepts more moves between unlike places, and draws more poor steps. Heuristic.
_JITTER = 0.35
# These bound the work of a trajectory: anywhere, and at the tuned step.
MOST_STEPS, _MOST_TUNED_STEPS = 512, 64
# Durations vary by this share, so that none stays in phase with an oscillation. Heuristic.
_DURATION_SPREAD = 0.7
# Near the 0.65 that is best in many dimensions (Beskos et al., 2013, Bernoulli 19:1501).
_TARGET_ACCEPTANCE = 0.7
# The share of trajectories that make a U-turn, after which further steps are wasted. Heuristic.
_TARGET_U_TURNS = 0.25


class Tuning(NamedTuple):
    """The step and the duration of a trajectory, in whitened units."""

    log_step: float
    log_duration: float


# Ten steps, over about half the period of a standard normal's orbit.
FIRST_TUNING = Tuning(math.log(0.3), math.log(3.0))


class Outcome(NamedTuple):
    """What a trajectory did."""

    acceptance_rate: float
    step_size: float
    n_steps: int
    diverging: bool
    u_turn: bool


class HamiltonianBuffers(Struct):
    """Vectors as long as a position, which outlast a trajectory."""

    probe: Vector  # where the power iteration starts, the same at both ends
    old_position: Vector
    old_gradient: Vector


@subroutine
def _stable_log_step(
    chain: Chain, metric: Metric, frame: Frame, probe: Vector, buffers: TrajectoryBuffers
) -> float:
    """The log of c / √λ at the chain's position, by power iteration from `probe`."""
    straight, position, gradient = buffers.straight, buffers.position, buffers.gradient
    force, direction = buffers.first_force[: len(probe)], buffers.force[: len(probe)]
    find_quadratics(chain.position, metric, frame)
    find_force(chain.position, chain.gradient, chain.variances, metric, frame, force)
    copy(probe, direction)
    length = math.sqrt(dot(direction, direction))
    for _ in range(_POWER_ITERATIONS):
        find_quadratics(chain.position, metric, frame)
        copy(chain.position, straight)
        add_quadratics(straight, 1.0, frame)
        drift(straight, direction, _PROBE_LENGTH / length, metric, frame)
        log_density = evaluate_straight(
            chain, metric, frame, straight, position, gradient, direction
        )[0]
        add_multiple(direction, -1.0, force)
        length = math.sqrt(dot(direction, direction))
        if not (log_density > -math.inf and length < _STIFFEST * _PROBE_LENGTH):
            length = _STIFFEST * _PROBE_LENGTH
            break
    return math.log(_SAFE_STEP / math.sqrt(length / _PROBE_LENGTH))


@inlined
def _log_logistic(z: float) -> float:
    return -abs(z) - 2 * math.log1p(math.exp(-abs(z)))


@inlined
def adapted(tuning: Tuning, outcome: Outcome, rate: float) -> Tuning:
    """The tuning after one step of stochastic approximation towards the two targets."""
    if outcome.n_steps == 0:
        return tuning
    acceptance = 0.0 if outcome.diverging else outcome.acceptance_rate
    log_step = min(0.0, tuning.log_step + rate * (acceptance - _TARGET_ACCEPTANCE))
    if outcome.diverging:
        return Tuning(log_step, tuning.log_duration)
    longest = log_step + math.log(_MOST_TUNED_STEPS)
    wanted = tuning.log_duration + rate * (_TARGET_U_TURNS - outcome.u_turn)
    return Tuning(log_step, max(0.0, min(longest, wanted)))


@subroutine
def hamiltonian_move(
    chain: Chain,
    metric: Metric,
    tuning: Tuning,
    most_steps: int,
    frame: Frame,
    buffers: HamiltonianBuffers,
    trajectory: TrajectoryBuffers,
    rng: np.random.Generator,
    signals: Indices,
) -> Outcome:
    """Move the active coefficients and the nuisance parameters, given the variances."""
    if not set_up(frame, metric, chain.variances):
        return Outcome(0.0, 0.0, 0, True, False)
    probe = buffers.probe[: frame.n_active[0] + len(metric.nuisance_roots)]
    for index in range(len(probe)):
        probe[index] = rng.standard_normal()
    old_density = chain.log_density[0]
    copy(chain.position, buffers.old_position)
    copy(chain.gradient, buffers.old_gradient)

    jitter = rng.logistic()
    median = min(tuning.log_step, _stable_log_step(chain, metric, frame, probe, trajectory))
    step = math.exp(median + _JITTER * jitter)
    duration = math.exp(tuning.log_duration) * (1 + _DURATION_SPREAD * (2 * rng.random() - 1))
    n_steps = int(min(most_steps, 1 + duration / step))
    acceptance, diverged, u_turn = follow_trajectory(
        chain, metric, frame, trajectory, step, n_steps, rng, signals
    )
    median_back = min(tuning.log_step, _stable_log_step(chain, metric, frame, probe, trajectory))
    jitter_back = jitter + (median - median_back) / _JITTER
    if not math.log(rng.random()) < _log_logistic(jitter_back) - _log_logistic(jitter):
        move_to(chain, buffers.old_position, buffers.old_gradient, old_density)
    return Outcome(acceptance, step, n_steps, diverged, u_turn)
