"""The Hamiltonian move: NUTS, with a step that suits the place it starts from.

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
from skbsindy.backends.native.nuts import evaluate_straight, find_force, nuts_transition
from skbsindy.backends.native.state import LOG_DENSITY, LOG_STEP, Chain, Metric, move_to
from skbsindy.compilation import Indices, Matrix, Vector, subroutine
from skbsindy.compilation.linalg import add_multiple, copy, dot

_POWER_ITERATIONS, _PROBE_LENGTH = 2, 0.02
_STIFFEST = 1e4
# Leapfrog is stable for steps below 2 / √stiffness.
_SAFE_STEP = 1.0
_JITTER = 0.22


@subroutine
def _typical_log_step(
    chain: Chain, metric: Metric, frame: Frame, probe: Vector, scratch: Matrix
) -> float:
    """The tuned step, or a shorter one if power iteration from `probe` finds it unstable here."""
    straight, position, gradient = scratch[0], scratch[1], scratch[2]
    size = len(probe)
    force, direction = scratch[3, :size], scratch[4, :size]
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
    return min(chain.scalars[LOG_STEP], math.log(_SAFE_STEP / math.sqrt(length / _PROBE_LENGTH)))


@subroutine
def _log_logistic(z: float) -> float:
    return -abs(z) - 2 * math.log1p(math.exp(-abs(z)))


@subroutine
def hamiltonian_move(
    chain: Chain, metric: Metric, frame: Frame, rng: np.random.Generator, signals: Indices
) -> tuple[float, float, int, bool]:
    """Returns the mean acceptance, the step, the number of steps and whether they diverged."""
    if not set_up(frame, metric, chain.variances, (NOBODY, NOBODY)):
        return 0.0, 0.0, 0, True
    saved, scratch, tree = frame.spare[1:3], frame.spare[3:8], frame.spare[8:]
    probe = frame.spare[0, : frame.counts[N_ACTIVE] + len(metric.shear)]
    for index in range(len(probe)):
        probe[index] = rng.standard_normal()
    saved_density = chain.scalars[LOG_DENSITY]
    copy(chain.position, saved[0])
    copy(chain.gradient, saved[1])

    jitter = rng.logistic()
    log_step = _typical_log_step(chain, metric, frame, probe, scratch) + _JITTER * jitter
    step = math.exp(log_step)
    acceptance, n_steps, diverged = nuts_transition(chain, metric, frame, step, tree, rng, signals)
    jitter_back = (log_step - _typical_log_step(chain, metric, frame, probe, scratch)) / _JITTER
    if not math.log(rng.random()) < _log_logistic(jitter_back) - _log_logistic(jitter):
        move_to(chain, saved[0], saved[1], saved_density)
    return acceptance, step, n_steps, diverged
