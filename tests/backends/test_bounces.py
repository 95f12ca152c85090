"""A drift that bounces off 0 has all that lets a trajectory use it with no correction."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skbsindy.backends.native.frames import Frame, new_frame, set_up
from skbsindy.backends.native.state import Metric, metric_of
from skbsindy.backends.native.trajectory import drift_within_signs
from skbsindy.numerics.compilation import Indices, Vector, kernel
from tests.backends import banana
from tests.backends.banana import N_POSITION, N_SELECTABLE

# The second coefficient is absent, so a slot in the frame is not an index into β.
VARIANCES, POSITIVE = np.array([1.0, 0.0, 1.0, 0.3, 1.0]), np.array([0, 1, 2, 4])
MOVING = np.delete(np.arange(N_POSITION), 1)
METRIC = metric_of(banana.geometry(0), N_SELECTABLE)


@kernel
def drift_in_frame(
    position: Vector,
    momentum: Vector,
    step: float,
    positive: Indices,
    variances: Vector,
    metric: Metric,
    frame: Frame,
) -> bool:
    set_up(frame, metric, variances)
    return drift_within_signs(position, momentum, step, positive, metric, frame)


def drifted(state, step, positive=POSITIVE):
    """A state is the moving part of a position, and then the momentum."""
    position = np.zeros(N_POSITION)
    position[MOVING], momentum = np.split(state.copy(), 2)
    assert drift_in_frame(position, momentum, step, positive, VARIANCES, METRIC, new_frame(METRIC))
    assert position[1] == 0
    assert np.all(position[positive] >= 0)
    return np.append(position[MOVING], momentum)


@pytest.fixture(params=[1.5, -4.0])
def step(request):
    return request.param


@pytest.fixture
def states(step):
    """Random ones, from which the drift meets a bound."""
    states = np.random.default_rng(0).standard_normal((100, 2 * len(MOVING)))
    states[:, np.flatnonzero(np.isin(MOVING, POSITIVE))] **= 2
    free = np.array([drifted(state, step, POSITIVE[:0]) for state in states])
    crosses = np.any(free[:, np.flatnonzero(np.isin(MOVING, POSITIVE))] < 0, axis=1)
    assert crosses.mean() > 0.5
    return states[crosses]


def test_a_bounce_turns_the_momentum_and_keeps_its_energy(states, step):
    for state in states:
        before, after = state[len(MOVING) :], drifted(state, step)[len(MOVING) :]
        assert not np.allclose(after, before)
        assert after @ after == pytest.approx(before @ before, rel=1e-12)


def test_the_opposite_momentum_leads_back(states, step):
    turn = np.repeat([1, -1], len(MOVING))
    for state in states:
        assert_allclose(turn * drifted(turn * drifted(state, step), step), state, atol=1e-9)


def test_volume_is_kept(states, step):
    for state in states[:20]:
        nudges = 1e-7 * np.eye(len(state))
        jacobian = [drifted(state + each, step) - drifted(state - each, step) for each in nudges]
        assert abs(np.linalg.det(np.divide(jacobian, 2e-7))) == pytest.approx(1, abs=1e-5)
