"""The columns of a file, arranged as `fit` takes them: a row per time and a column per state."""

from datetime import timedelta
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skbsindy.spreadsheets.cells import Kind
from skbsindy.spreadsheets.columns import Column, check_distinct
from skbsindy.spreadsheets.labels import Labels, find_labels, name_labels, read_labels
from skbsindy.spreadsheets.names import time_rank
from skbsindy.spreadsheets.times import TimeReader, find_time_columns

_COUNTER_NAMES = ("", "unnamed: 0", "index", "id", "row", "rownames", "no", "no.", "obs")


def arrange(
    columns: list[Column], time: Any, trajectory: Any, read_times: TimeReader, notes: list[str]
) -> pd.DataFrame:
    """The measurements, indexed by time or by (trajectory, time)."""
    labels = name_labels(columns, trajectory)
    columns = [column for column in columns if column not in labels.columns]
    stepped = isinstance(time, Real | timedelta)
    axes = [] if stepped else find_time_columns(columns, time, read_times.numbers, notes)
    columns = [column for column in columns if not any(column in axis for axis in axes)]
    times = [read_times(axis) for axis in axes]
    if len(times) == 1:
        find_labels(columns, times[0], labels, settled=trajectory is not None)
    measured = _measured([column for column in columns if column not in labels.columns], notes)
    values = pd.DataFrame(
        np.column_stack([read_times.numbers(column) for column in measured]),
        measured[0].lines,
        [column.name or f"x{j}" for j, column in enumerate(measured)],
    )
    keys = _keys(labels, values.index, notes)
    if stepped:
        blocks = [(_count_steps(keys["trajectory"], notes) * time, values)]
    else:
        # Each axis serves the columns from it to the next. The first also serves those before it.
        edges = [0, *(axis[0].position for axis in axes[1:]), np.inf]
        blocks = [
            (t, values.loc[:, [left <= column.position < right for column in measured]])
            for t, (left, right) in zip(times, pairwise(edges), strict=True)
        ]
    table = _join(blocks, keys, bool(labels.states))
    if table.index.get_level_values("replicate").any():
        notes.append("read rows that share a time as replicates: pass trajectory= if they are not")
    name = " ".join(column.name for column in axes[0]) if axes else ""
    table.index = _index(table.index, name or "time", labels)
    if trajectory is None and labels.trajectories:
        notes.append(f"took {table.index.names[0]!r} for the label of each trajectory")
    return _without_constants(table, notes)


def _measured(columns: list[Column], notes: list[str]) -> list[Column]:
    measured = []
    for column in columns:
        if column.kind is Kind.TEXT:
            example = next(filter(None, column.texts))[:30]
            notes.append(f"left out {column}, which holds text such as {example!r}")
        elif column.kind is not Kind.NUMBER or (time_rank(column.name) == 2 and len(columns) > 1):
            notes.append(f"left out {column}, which holds other times")
        elif _counts_rows(column):
            notes.append(f"left out {column}, which numbers the rows")
        else:
            measured.append(column)
    if not measured:
        raise ValueError(f"It has no column of numbers beside the time: {'; '.join(notes)}.")
    check_distinct([column.name for column in measured if column.name])
    return measured


def _counts_rows(column: Column) -> bool:
    if column.position or column.name.lower() not in _COUNTER_NAMES:
        return False
    return all(map(str.isdecimal, column.texts)) and len(set(column.texts)) == len(column.texts)


def _keys(labels: Labels, lines: pd.Index, notes: list[str]) -> pd.DataFrame:
    """The trajectory and the state of each line, empty where the table has no such label."""
    roles = {"trajectory": labels.trajectories, "state": labels.states}
    return pd.DataFrame(
        {role: read_labels(columns, notes) if columns else "" for role, columns in roles.items()},
        lines,
    )


def _count_steps(trajectories: pd.Series, notes: list[str]) -> pd.Series:
    """The steps from the start of its trajectory to each line. As in `fit`, an empty row is one."""
    skipped = trajectories.index.to_series() - np.arange(len(trajectories))
    skipped -= skipped.groupby(trajectories).transform("first")
    if skipped.any():
        notes.append("counted each line that has no data as a step")
    return trajectories.groupby(trajectories).cumcount() + skipped


def _join(
    blocks: list[tuple[pd.Series, pd.DataFrame]], keys: pd.DataFrame, long: bool
) -> pd.DataFrame:
    """One table, indexed by (trajectory, time, replicate), from values and their times by line."""
    parts = []
    for times, values in blocks:
        for line in values.dropna(how="all").index.difference(times.index)[:1]:
            raise ValueError(f"Line {line} has values but no time. Fill it in or delete the line.")
        rows = keys.loc[times.index].assign(time=times)
        rows["replicate"] = rows.groupby(["trajectory", "state", "time"]).cumcount()
        for state, group in rows.groupby("state", sort=False):
            part = values.loc[group.index]
            part.index = pd.MultiIndex.from_frame(group.drop(columns="state"))
            if long:
                part.columns = [state] if part.shape[1] == 1 else f"{state} " + part.columns
            parts.append(part)
    return parts[0] if len(parts) == 1 else pd.concat(parts, axis=1).sort_index()


def _index(index: pd.Index, time_name: str, labels: Labels) -> pd.Index:
    times = index.get_level_values("time").rename(time_name)
    if times.dtype.kind == "f" and (times == np.round(times)).all() and abs(times).max() < 2**53:
        times = times.astype(np.int64)
    if not labels.trajectories:
        return times
    names = index.get_level_values("trajectory")
    if all(name.isdecimal() and str(int(name)) == name for name in names.unique()):
        names = names.map(int)
    name = " ".join(column.name for column in labels.trajectories)
    return pd.MultiIndex.from_arrays([names.rename(name), times])


def _without_constants(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """`fit` refuses a column that never changes. One that is set per experiment may be wanted."""
    constant = table.nunique() <= 1
    if constant.all():
        return table
    for name in table.columns[constant]:
        notes.append(f"left out column {name!r}, whose only value is {table[name].max():g}")
    table = table.loc[:, ~constant]
    if table.index.nlevels > 1:
        notes += [
            f"kept column {name!r}, which is constant in each trajectory: drop it, or pass it "
            "as u, unless it is a state"
            for name in table.columns[table.groupby(level=0).nunique().max() == 1]
        ]
    return table
