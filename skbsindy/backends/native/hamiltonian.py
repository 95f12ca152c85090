"""The Hamiltonian move: a trajectory, with a step that suits the place it starts from.

The tails of a short record's posterior are up to a hundred times stiffer than its bulk, and a
chain that wanders there with the bulk's step sticks for hundreds of sweeps. So the step is an
auxiliary variable, drawn given the local stiffness, and the move is accepted by how likely that
step would have been at its end.
"""

import math

import numpy as np

from skbsindy.backends.native.frames import (
    N_ACTIVE,
    NOBODY,
    Frame,
    add_rises,
    drift,
    measure_rises,
    set_up,
)
from skbsindy.backends.native.state import LOG_DENSITY, Chain, Metric, move_to
from skbsindy.backends.native.trajectory import evaluate_straight, find_force, follow_trajectory
from skbsindy.compilation import Indices, Vector, subroutine
from skbsindy.compilation.linalg import add_multiple, copy, dot

_POWER_ITERATIONS, _PROBE_LENGTH = 2, 0.02
_STIFFEST = 1e4
# Leapfrog is stable for steps below 2 / √stiffness.
_SAFE_STEP = 1.2
_JITTER = 0.35
_MOST_STEPS, _MOST_TUNED_STEPS = 512, 64
_DURATION_SPREAD = 0.7
# What tuning aims for: the acceptance, and the share of trajectories that double back.
_TARGET_SUCCESS, _TARGET_TURNS = 0.7, 0.25
_LOG_STEP, _LOG_DURATION = range(2)  # the slots of a tuning
FIRST_TUNING = math.log(0.3), math.log(3.0)


@subroutine
def _stable_log_step(chain: Chain, metric: Metric, frame: Frame, probe: Vector) -> float:
    """The longest step that power iteration from `probe` finds stable here."""
    rows, size = frame.spare, len(probe)
    straight, position, gradient = rows[0], rows[1], rows[2]
    force, direction = rows[3, :size], rows[4, :size]
    measure_rises(chain.position, metric, frame)
    find_force(chain.position, chain.gradient, chain.variances, metric, frame, force)
    copy(probe, direction)
    length = math.sqrt(dot(direction, direction))
    for _ in range(_POWER_ITERATIONS):
        measure_rises(chain.position, metric, frame)
        copy(chain.position, straight)
        add_rises(straight, 1.0, frame)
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


@subroutine
def _log_logistic(z: float) -> float:
    return -abs(z) - 2 * math.log1p(math.exp(-abs(z)))


@subroutine
def _tune(tuning: Vector, rate: float, acceptance: float, diverged: bool, turned: bool) -> None:
    success = 0.0 if diverged else acceptance
    tuning[_LOG_STEP] = min(0.0, tuning[_LOG_STEP] + rate * (success - _TARGET_SUCCESS))
    if not diverged:
        longest = tuning[_LOG_STEP] + math.log(_MOST_TUNED_STEPS)
        wanted = tuning[_LOG_DURATION] + rate * (_TARGET_TURNS - turned)
        tuning[_LOG_DURATION] = max(0.0, min(longest, wanted))


@subroutine
def hamiltonian_move(
    chain: Chain,
    metric: Metric,
    frame: Frame,
    tuning: Vector,
    tuning_rate: float,
    rng: np.random.Generator,
    signals: Indices,
) -> tuple[float, float, int, bool]:
    """Returns the mean acceptance, the step, the number of steps and whether they diverged."""
    if not set_up(frame, metric, chain.variances, (NOBODY, NOBODY)):
        return 0.0, 0.0, 0, True
    probe = frame.kept[0, : frame.counts[N_ACTIVE] + len(metric.shear)]
    for index in range(len(probe)):
        probe[index] = rng.standard_normal()
    old_position, old_gradient, old_density = (
        frame.kept[1],
        frame.kept[2],
        chain.scalars[LOG_DENSITY],
    )
    copy(chain.position, old_position)
    copy(chain.gradient, old_gradient)

    jitter = rng.logistic()
    typical = min(tuning[_LOG_STEP], _stable_log_step(chain, metric, frame, probe))
    step = math.exp(typical + _JITTER * jitter)
    duration = math.exp(tuning[_LOG_DURATION]) * (1 + _DURATION_SPREAD * (2 * rng.random() - 1))
    n_steps = int(min(_MOST_STEPS, 1 + duration / step))
    acceptance, diverged, turned = follow_trajectory(
        chain, metric, frame, step, n_steps, rng, signals
    )
    typical_back = min(tuning[_LOG_STEP], _stable_log_step(chain, metric, frame, probe))
    jitter_back = jitter + (typical - typical_back) / _JITTER
    if not math.log(rng.random()) < _log_logistic(jitter_back) - _log_logistic(jitter):
        move_to(chain, old_position, old_gradient, old_density)
    if tuning_rate > 0:
        _tune(tuning, tuning_rate, acceptance, diverged, turned)
    return acceptance, step, n_steps, diverged
