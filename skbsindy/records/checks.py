"""Refusals of records that are well formed, but that no model can be learnt from."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from skbsindy import _warnings
from skbsindy._typing import Bools, Floats
from skbsindy.records.names import is_time_name
from skbsindy.records.trajectories import Records

MIN_TIMES = 4


def check_trainable(records: Records) -> None:
    """Refuse records that are too short to fit, or whose columns say nothing."""
    trajectories, y = records.trajectories, records.y
    if np.isnan(y).all():
        raise ValueError("Every cell of X is empty (NaN). Check how the table was read.")
    counts = [len(np.unique(trajectory.t)) for trajectory in trajectories]
    if sum(counts) < MIN_TIMES:
        cure = "If its columns are the times, pass X.T." if y.shape[1] > len(y) else "Add rows."
        raise ValueError(
            f"X has {len(y)} sample(s) at {sum(counts)} distinct time(s) of t, but a fit needs "
            f"at least {MIN_TIMES} times. {cure}"
        )
    for trajectory, count in zip(trajectories, counts, strict=True):
        if count < 2:
            raise ValueError(
                f"Trajectory {trajectory.label!r} has measurements at {count} time(s), but needs "
                "at least 2. Drop it, or check the times and the labels."
            )
    t = records.t
    for name, column, moves in zip(records.column_names, y.T, followed(records), strict=True):
        measured = ~np.isnan(column)
        if moves:
            _check_state(name, t[measured], column[measured], records.clock.origin)


def followed(records: Records) -> Bools:
    """Which columns have a value after the start of some trajectory."""
    later = np.concatenate([each.y[each.t > each.t[0]] for each in records.trajectories])
    return ~np.isnan(later).all(axis=0)


def _check_state(name: str, t: Floats, values: Floats, origin: int) -> None:
    if values.min() == values.max():
        fault = "has the single value" if len(values) == 1 else "is constant at"
        raise ValueError(
            f"Column {name!r} of X {fault} {values[0]:g}, so it shows no dynamics. Drop it."
        )
    if len(values) < MIN_TIMES or t.min() == t.max():
        return
    # Years left in X beside t=1 are the times as well, counted from another origin.
    in_step = is_time_name(name) and np.allclose(_to_unit_range(values), _to_unit_range(t))
    if in_step or np.abs(values - float(origin) - t).max() <= 1e-7 * np.ptp(t):
        raise ValueError(
            f"Column {name!r} of X is the time itself, not a state. Drop it; if the equations "
            "depend on time, use t in a formula, or pass it as an input, u."
        )


def _to_unit_range(values: Floats) -> Floats:
    return (values - values.min()) / np.ptp(values)


def check_inputs_vary(records: Records, exempt: Sequence[bool]) -> None:
    """Refuse a constant input, unless it is `exempt` because a known formula says what it does."""
    signals = [one.inputs.refined(one.t) for one in records.trajectories if one.inputs is not None]
    if not signals:
        return
    pieces = np.concatenate([signal.coefficients for signal in signals])
    for j, name in enumerate(records.input_names):
        if not (exempt[j] or np.ptp(pieces[:, 0, j]) or pieces[:, 1:, j].any()):
            raise ValueError(
                f"Column {name!r} of u is constant at {pieces[0, 0, j]:g}, so its effect cannot "
                "be told from the other terms. Drop it, or add a record in which it differs."
            )


def warn_if_stacked(t: Floats, y: Floats, label: str) -> None:
    """Warn if one trajectory's rows, in the user's order, look like several experiments."""
    # State by state, since a table that lists one state's rows after another's is one experiment.
    if any(_runs_again(t[~np.isnan(column)]) for column in y.T):
        _warnings.warn(
            f"The times of {label!r} start again and cover the same span, so its rows are read "
            "as repeated measurements of one trajectory. If they are separate experiments, pass "
            "a label for each row as trajectory=, or X and t as lists. If not, sort the rows by "
            "time to silence this warning.",
            UserWarning,
        )


def _runs_again(t: Floats) -> bool:
    t = t[np.diff(t, prepend=-np.inf) != 0]
    restarts = np.flatnonzero(np.diff(t) < 0) + 1
    n_runs = len(restarts) + 1
    # Shuffled rows rise in runs of two on average, and a few of them can reach three by chance.
    if len(t) < n_runs * (4 if n_runs < 6 else 3):
        return False
    return any(
        min(_count_within(first, second), _count_within(second, first)) >= 3
        for first, second in pairwise(np.split(t, restarts))
    )


def _count_within(t: Floats, run: Floats) -> int:
    return int(np.count_nonzero((t >= run[0]) & (t <= run[-1])))
