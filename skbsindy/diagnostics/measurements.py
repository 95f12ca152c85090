"""Warnings of faults in the measurements themselves: outliers, and angles that wrap."""

from collections.abc import Sequence

import numpy as np

from skbsindy import _warnings
from skbsindy._typing import Floats, Ints
from skbsindy.diagnostics.assessment import Assessment
from skbsindy.exceptions import MisfitWarning, OutlierWarning
from skbsindy.records import Records, by_row

_MOST_NAMED = 8
_PERIODS = {"2 * numpy.pi": 2 * np.pi, "360": 360.0}
# As shares of the period. Noise that was added after wrapping may widen the range a little.
_WIDEST_RANGE, _LEAST_JUMP = 1.1, 0.6
# Unwrapped, a jump must differ from the steps beside it by less than this share of the period.
_LARGEST_MISMATCH, _MOST = 0.15, 0.75


def warn_of_outliers(fit: Assessment) -> None:
    """Name the values that were taken for outliers."""
    records, cells = fit.problem.records, np.argwhere(fit.outliers)
    if not len(cells):
        return
    y, predictions = records.y, fit.predictions
    named = [
        f"{records.column_names[column]!r} in {records.locate(row)} ({y[row, column]:g}, where "
        f"about {predictions[row, column]:.3g} was expected)"
        for row, column in cells[:_MOST_NAMED]
    ]
    count = (
        "1 value was taken for an outlier"
        if len(cells) == 1
        else f"{len(cells)} values were taken for outliers"
    )
    _warnings.warn(
        f"{count}, and passed over: {_listed(named, len(cells))}. See outliers_. To fit every "
        'value as it is, set noise="normal".',
        OutlierWarning,
    )


def warn_of_wrapping(records: Records) -> None:
    """Warn of each column that looks like an angle stored modulo a full turn."""
    trajectory_of = by_row(range(len(records.trajectories)), records)
    for name, column in zip(records.column_names, records.y.T, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        for text, period in _PERIODS.items():
            jumps = rows[_wraps(column[rows] / period, trajectory_of[rows])]
            if len(jumps):
                named = [records.locate(row) for row in jumps[:_MOST_NAMED]]
                _warnings.warn(
                    f"{name!r} seems to wrap around like an angle: it jumps by a full turn at "
                    f"{_listed(named, len(jumps))}. The equations would have to explain those "
                    f"jumps. Pass numpy.unwrap(values, period={text}) in its place.",
                    MisfitWarning,
                )


def _wraps(turns: Floats, trajectories: Ints) -> Ints:
    """The places just after a wrap. There are none unless nearly every jump looks like one."""
    if len(turns) < 4 or np.ptp(turns) > _WIDEST_RANGE:
        return np.empty(0, int)
    steps = np.where(np.diff(trajectories) == 0, np.diff(turns), np.nan)
    jumps, unwrapped = np.abs(steps) > _LEAST_JUMP, steps - np.round(steps)
    beside = np.pad(unwrapped, 1, constant_values=np.nan)
    mismatch = np.fmax(np.abs(unwrapped - beside[:-2]), np.abs(unwrapped - beside[2:]))
    # Noise and coarse oscillations jump too, but are no smoother for being unwrapped.
    smooth = mismatch < _LARGEST_MISMATCH
    is_wrapped = smooth[jumps].sum() > _MOST * jumps.sum() and smooth.mean() > _MOST
    return np.flatnonzero(jumps & is_wrapped) + 1


def _listed(first: Sequence[str], n_in_all: int) -> str:
    return "; ".join(first) + (f"; and {n_in_all - len(first)} more" * (n_in_all > len(first)))
