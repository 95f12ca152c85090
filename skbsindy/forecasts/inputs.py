"""The inputs that carry a fitted trajectory on past its ends."""

from typing import Any

import numpy as np

from skbsindy import _warnings
from skbsindy._typing import Floats
from skbsindy.records import InputSignal, Records, Trajectory, read_inputs
from skbsindy.records.signals import interpolate


def inputs_around(
    trajectory: Trajectory, u: Any, times: Floats, records: Records, interpolation: str
) -> InputSignal | None:
    """The user's inputs at `times`, joined to the trajectory. Without `u`, the recorded ones."""
    recorded = trajectory.inputs
    if recorded is None:
        return read_inputs(u, times, records, interpolation)
    if u is None:
        return _continued(recorded, times)
    first, last = trajectory.t[[0, -1]]
    reach = np.append(times, np.clip(times, first, last)) if callable(u) else times
    given = read_inputs(u, reach, records, interpolation)
    assert given is not None
    _warn_of_conflict(given, recorded, times[(times >= first) & (times < last)])
    if given.knots[0] > last:
        return _joined(_bridge(recorded, last, given, given.knots[0], interpolation), given)
    if given.knots[-1] < first:
        return _joined(given, _bridge(given, given.knots[-1], recorded, first, interpolation))
    return given


def _continued(recorded: InputSignal, times: Floats) -> InputSignal:
    """Inputs that never change, such as a dose, hold at all times."""
    if not recorded.is_constant:
        return recorded
    ends = np.array([min(times.min(), recorded.knots[0]), max(times.max(), recorded.knots[-1])])
    return InputSignal(ends, recorded.coefficients[:1])


def _bridge(
    earlier: InputSignal, start: float, later: InputSignal, end: float, interpolation: str
) -> InputSignal:
    ends, samples = np.array([start, end]), np.vstack([earlier(start), later(end)])
    return interpolate(ends, samples, interpolation).refined(ends)


def _joined(earlier: InputSignal, later: InputSignal) -> InputSignal:
    knots = np.concatenate([earlier.knots, later.knots[1:]])
    return InputSignal(knots, np.concatenate([earlier.coefficients, later.coefficients]))


def _warn_of_conflict(given: InputSignal, recorded: InputSignal, times: Floats) -> None:
    swing = np.ptp(recorded.coefficients[:, 0], axis=0)
    if len(times) and np.any(np.abs(given(times) - recorded(times)).mean(axis=0) > 0.1 * swing):
        _warnings.warn(
            "u differs from the fitted inputs inside the record, where the fitted ones apply. "
            "To see what other inputs would have done, pass x0 as well.",
            UserWarning,
        )
