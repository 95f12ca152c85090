"""The arguments of `fit` and `score`, read into records, and refused if no model could fit them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from skbsindy import _warnings
from skbsindy._typing import Bools, Floats
from skbsindy.data.records.clock import Clock
from skbsindy.data.records.companions import broadcast_like_x
from skbsindy.data.records.dose_tables import check_dosing, read_doses
from skbsindy.data.records.inputs import (
    check_interpolation,
    check_presence,
    count_inputs,
    signal_from_function,
    signal_from_samples,
)
from skbsindy.data.records.matching import align, align_inputs, choose_names, is_time_name
from skbsindy.data.records.sheets import Sheet, entry_for, read_sheets
from skbsindy.data.records.tables import Table
from skbsindy.data.records.trajectories import Records, Trajectory

_MIN_TIMES = 4


def read_records(
    X: Any,
    t: Any,
    u: Any = None,
    feature_names: Any = None,
    trajectory: Any = None,
    *,
    interpolation: str = "linear",
    errors: Any = None,
    like: Records | None = None,
    keep_first_rows: bool = False,
    doses: Any = None,
    t0: Any = None,
    fewest_rows: int = 2,
) -> Records:
    """Validate and copy the data of a fit, or data held out from one.

    The data are as `BayesianSINDy.fit` describes them. For held-out data, `like` holds the fitted
    records: their clock and names are used, and a trajectory with under `fewest_rows` is left
    out. With `keep_first_rows` a trajectory starts at its earliest row, even if empty.
    With `t0` it starts then, from an empty row that has no position.
    """
    check_interpolation(interpolation)
    if like is not None:
        check_presence(u, like)
        check_dosing(doses, like)
    sheets = read_sheets(X, t, u, trajectory)
    header = like or _read_header(sheets, feature_names)
    trajectories = tuple(
        one
        for sheet in sheets
        for one in _read_trajectories(sheet, header, interpolation, keep_first_rows, t0)
    )
    if doses is not None:
        labels, names = [each.label for each in trajectories], like.dose_names if like else None
        names, regimens = read_doses(doses, labels, header.clock, names)
        pairs = zip(trajectories, regimens, strict=True)
        trajectories = tuple(replace(each, doses=regimen) for each, regimen in pairs)
        header = replace(header, dose_names=names)
    if like is None:
        records = replace(header, trajectories=trajectories)
        _check_trainable(records)
    else:
        kept = tuple(each for each in trajectories if len(each.t) >= fewest_rows)
        records = replace(header, trajectories=kept)
        if not records.trajectories:
            raise ValueError(
                "X has nothing to score: a trajectory needs a first row to start from, and a "
                "measured value after it. Hold out at least 2 rows of one trajectory."
            )
    return records if errors is None else _with_errors(records, errors, X)


def _with_errors(records: Records, errors: Any, X: Any) -> Records:
    values = broadcast_like_x(errors, "errors", X, records, default=np.nan)
    values[np.isnan(records.y)] = np.nan
    for row, column in np.argwhere((values < 0) | np.isinf(values))[:1]:
        raise ValueError(
            f"errors is {values[row, column]:g} for {records.column_names[column]!r} in "
            f"{records.locate(row)}. A standard error is a finite number from 0 up, or NaN if it "
            "is not known."
        )
    return records.with_stacked(errors=values)


def _read_header(sheets: list[Sheet], feature_names: Any) -> Records:
    """Records with the names and the clock of the sheets, and no trajectories yet."""
    first = sheets[0]
    clock = replace(Clock.from_times([sheet.times for sheet in sheets]), name=first.time_name)
    input_columns, n_inputs = None, 0
    if isinstance(first.inputs, Table):
        input_columns, n_inputs = first.inputs.names, first.inputs.values.shape[1]
    elif first.inputs is not None:
        t = clock.to_numbers(first.times)
        n_inputs = count_inputs(first.inputs, t, clock, first.input_argument)
    _check_same_columns([sheet.states for sheet in sheets], feature_names is not None)
    tables = [sheet.inputs for sheet in sheets if isinstance(sheet.inputs, Table)]
    _check_same_columns(tables, feature_names is not None)
    column_names, input_names, has_column_names = choose_names(
        first.states, input_columns, n_inputs, feature_names
    )
    return Records((), column_names, input_names, clock, has_column_names)


def _check_same_columns(tables: list[Table], renamed: bool) -> None:
    """Refuse tables whose columns differ. Their order may differ, unless they are `renamed`."""
    named = [table for table in tables if table.names]
    for table in tables[1:]:
        first = named[0] if table.names else tables[0]
        ours, theirs = table.names or (), (first.names if table.names else None) or ()
        reorderable = not renamed and first is tables[0]
        same = sorted(ours) == sorted(theirs) if reorderable else ours == theirs
        if not same or table.values.shape[1] != first.values.shape[1]:
            raise ValueError(
                f"{table.argument} has {_describe_columns(table)}, but {first.argument} has "
                f"{_describe_columns(first)}. Give every trajectory the same columns in the same "
                "order, with NaN for what was not measured."
            )


def _describe_columns(table: Table) -> str:
    return f"the columns {list(table.names)}" if table.names else f"{table.values.shape[1]} columns"


def _read_trajectories(
    sheet: Sheet, header: Records, interpolation: str, keep_first_rows: bool, t0: Any
) -> Iterator[Trajectory]:
    t = header.clock.to_numbers(sheet.times, sheet.time_argument)
    y = align(sheet.states, header.column_names, header.has_column_names)
    u = align_inputs(sheet.inputs, header) if isinstance(sheet.inputs, Table) else sheet.inputs
    names, argument = header.input_names, sheet.input_argument
    for label, rows in sheet.groups.items():
        _warn_if_stacked(t[rows], y[rows], label)
        origin = _origin(t0, label, header.clock)
        if u is None:
            signal = None
        elif callable(u):
            signal = signal_from_function(
                u, np.append(t[rows], origin), header.clock, len(names), argument
            )
        else:
            place = argument if len(sheet.groups) == 1 else f"{argument} in trajectory {label!r}"
            signal = signal_from_samples(t[rows], u[rows], names, interpolation, place)
        measured = rows[~np.isnan(y[rows]).all(axis=1)]
        if keep_first_rows and t0 is None and len(measured) and t[rows].min() < t[measured].min():
            measured = np.append(rows[np.argmin(t[rows])], measured)
        kept = measured[np.argsort(t[measured], kind="stable")]
        trajectory = Trajectory(t[kept], np.ascontiguousarray(y[kept]), signal, label, kept)
        yield _starting_at(origin[0], trajectory, header.clock) if len(origin) else trajectory


def _origin(t0: Any, label: str, clock: Clock) -> Floats:
    """The clock time that `t0` gives a trajectory, if any."""
    given = entry_for(t0, label, "t0") if isinstance(t0, Mapping) else t0
    if np.ndim(given):
        raise TypeError(f"t0 must be one time, or a dict of them by trajectory, not {t0!r:.80}.")
    return np.empty(0) if given is None else clock.to_numbers(given, "t0")


def _starting_at(origin: float, trajectory: Trajectory, clock: Clock) -> Trajectory:
    if len(trajectory.t) and trajectory.t[0] < origin:
        raise ValueError(
            f"t0 is {clock.to_user(origin)[0]}, but {trajectory.label!r} has a value before "
            f"that, at {clock.to_user(trajectory.t[0])[0]}. Lower t0, or drop the earlier rows."
        )
    inputs = trajectory.inputs and trajectory.inputs.reaching_back_to(origin)
    return replace(trajectory.with_empty_rows(np.array([origin])), inputs=inputs)


def _check_trainable(records: Records) -> None:
    """Refuse records that are too short to fit, or whose columns say nothing."""
    trajectories, y = records.trajectories, records.y
    if np.isnan(y).all():
        raise ValueError("Every cell of X is empty (NaN). Check how the table was read.")
    counts = [len(np.unique(trajectory.t)) for trajectory in trajectories]
    if sum(counts) < _MIN_TIMES:
        cure = "If its columns are the times, pass X.T." if y.shape[1] > len(y) else "Add rows."
        raise ValueError(
            f"X has {len(y)} sample(s) at {sum(counts)} distinct time(s) of t, but a fit needs "
            f"at least {_MIN_TIMES} times. {cure}"
        )
    for trajectory, count in zip(trajectories, counts, strict=True):
        if count < 2:
            raise ValueError(
                f"Trajectory {trajectory.label!r} has measurements at {count} time(s), but needs "
                "at least 2. Drop it, check the times and the labels, or give its start as t0=."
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
    if len(values) < _MIN_TIMES or t.min() == t.max():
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


def _warn_if_stacked(t: Floats, y: Floats, label: str) -> None:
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
