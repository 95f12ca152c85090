"""The arguments of `fit` and `score`, read into records."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from skbsindy.records.checks import check_trainable, warn_if_stacked
from skbsindy.records.clock import Clock
from skbsindy.records.companions import broadcast_like_x
from skbsindy.records.inputs import (
    check_interpolation,
    check_presence,
    count_inputs,
    signal_from_function,
    signal_from_samples,
)
from skbsindy.records.layout import Sheet, read_sheets
from skbsindy.records.names import align, align_inputs, choose_names
from skbsindy.records.tables import Table
from skbsindy.records.trajectories import Records, Trajectory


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
) -> Records:
    """Validate and copy the data of a fit, or data held out from one.

    Parameters
    ----------
    X : array-like of shape (n,) or (n, n_states), or a list of them
        The measurements, with NaN where there is none.
    t : array-like of shape (n,) or (n, 2), step, None, or a list of them
        Times, (time, label) pairs, the step between rows, or None for the index of X.
    u : array-like of shape (n,) or (n, n_inputs), callable, or a list of them, optional
        The control inputs: at each row, as a function of one time, or constant in a trajectory.
    feature_names : sequence of str, optional
        The names of the states, or of the states and then the inputs.
    trajectory : array-like of shape (n,), optional
        The label of the experiment that each row belongs to.
    interpolation : {"linear", "hold", "cubic"}
        How sampled inputs vary between rows.
    errors : array-like like `X`, or a short form of it, optional
        The known standard errors.
    like : Records, optional
        The fitted records, if these data are held out. Their clock and names are used, and a
        trajectory with nothing to score after its first row is left out.
    keep_first_rows : bool, default=False
        Whether a trajectory starts at its earliest row even if that is empty.

    Returns
    -------
    Records
    """
    check_interpolation(interpolation)
    if like is not None:
        check_presence(u, like)
    sheets = read_sheets(X, t, u, trajectory)
    header = like or _read_header(sheets, feature_names)
    trajectories = tuple(
        one
        for sheet in sheets
        for one in _read_trajectories(sheet, header, interpolation, keep_first_rows)
    )
    if like is None:
        records = replace(header, trajectories=trajectories)
        check_trainable(records)
    else:
        records = replace(header, trajectories=tuple(x for x in trajectories if len(x.t) > 1))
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
    """Refuse tables whose columns differ; only the names that are kept can undo an order."""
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
    sheet: Sheet, header: Records, interpolation: str, keep_first_rows: bool
) -> Iterator[Trajectory]:
    t = header.clock.to_numbers(sheet.times, sheet.time_argument)
    y = align(sheet.states, header.column_names, header.has_column_names)
    u = align_inputs(sheet.inputs, header) if isinstance(sheet.inputs, Table) else sheet.inputs
    names, argument = header.input_names, sheet.input_argument
    for label, rows in sheet.groups.items():
        warn_if_stacked(t[rows], y[rows], label)
        if u is None:
            signal = None
        elif callable(u):
            signal = signal_from_function(u, t[rows], header.clock, len(names), argument)
        else:
            place = argument if len(sheet.groups) == 1 else f"{argument} in trajectory {label!r}"
            signal = signal_from_samples(t[rows], u[rows], names, interpolation, place)
        measured = rows[~np.isnan(y[rows]).all(axis=1)]
        if keep_first_rows and len(measured) and t[rows].min() < t[measured].min():
            measured = np.append(rows[np.argmin(t[rows])], measured)
        kept = measured[np.argsort(t[measured], kind="stable")]
        yield Trajectory(t[kept], np.ascontiguousarray(y[kept]), signal, label, kept)
