"""Array-likes of every kind, polars and Arrow among them, read as tables of floats."""

import re
import reprlib
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Complex, Integral, Real
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from skbsindy._typing import Floats

MAX_STATES = 100
MAX_INPUTS = 30
MAX_ROWS = 1_000_000

_TIME_TYPES = (date, time, timedelta, np.datetime64, np.timedelta64, pd.Period)
_MOVE_TIMES = "If these are the times, take the column out and pass it as t."


@dataclass(frozen=True, eq=False)
class Table:
    """A copy of one argument as a 2-D array, with its column names if it had any."""

    values: Floats
    names: tuple[str, ...] | None
    argument: str


def as_table(
    data: Any, argument: str, max_columns: int = MAX_STATES, *, finite: bool = True
) -> Table:
    """Copy `data` to floats, with NaN in missing cells. One dimension means one column."""
    data = to_pandas(data, argument)
    names = _column_names(data)
    if isinstance(data, pd.Series):
        data = data.to_frame()
    if isinstance(data, pd.DataFrame):
        _check_shape(data.shape, argument, max_columns)
        _refuse_long_table(data, argument)
        columns = [column for _, column in data.items()]
    else:
        array = as_array(data, argument, max_columns)
        columns = list(array.T) if array.ndim == 2 else [array]
    values = np.empty((len(columns[0]), len(columns)))
    read = read_column if finite else _read_floats
    for j, column in enumerate(columns):
        values[:, j] = read(column, f"column {names[j] if names else j!r} of {argument}")
    return Table(values, names, argument)


def _refuse_long_table(frame: pd.DataFrame, argument: str) -> None:
    """Refuse a long table, in which a column of text says what each row measured."""
    for name, column in frame.items() if frame.shape[1] > 1 else ():
        if column.dtype.kind not in "OU":
            continue
        labels = column.dropna()
        if len(labels) and all(isinstance(label, str) for label in labels):
            counts = labels.astype(object).value_counts()
            words = all(map(_is_word, counts.index))
            if words and len(counts) > 1 and counts.min() > 1:
                raise ValueError(
                    f"Column {name!r} of {argument} holds text that repeats, "
                    f"{reprlib.repr(sorted(counts.index))}, as in a long table. If it names the "
                    f"states, give each a column with pivot(index=..., columns={name!r}, "
                    "values=...), or read the file with skbsindy.read_table. If it labels "
                    "experiments, take it out and pass it as trajectory=."
                )


def _is_word(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return text[:1].isalpha()
    return False


def as_array(data: Any, argument: str, max_columns: int) -> np.ndarray:
    """`data` as a 1-D or 2-D array of any dtype, with None in masked cells."""
    data = to_pandas(data, argument)
    if sparse.issparse(data):
        raise TypeError(f"{argument} is sparse, but dense data is required. Use its .toarray().")
    if data is None or np.isscalar(data) or isinstance(data, Mapping | Set):
        raise TypeError(
            f"{argument} must be an array, a list or a DataFrame with one row per time; "
            f"got {reprlib.repr(data)}."
        )
    if isinstance(data, list | tuple | range):
        return _list_as_array(data, argument, max_columns)
    array = np.asarray(data)
    _check_shape(array.shape, argument, max_columns)
    if array.dtype.names:
        raise TypeError(f"{argument} is a structured array. Pass pd.DataFrame({argument}).")
    if not array.dtype.isnative:  # as netCDF and FITS files give; pandas cannot hash them
        array = array.astype(array.dtype.newbyteorder("="))
    if np.ma.is_masked(data):
        array = _objects(array.ravel()).reshape(array.shape)
        array[np.ma.getmaskarray(data)] = None
    return array


def _list_as_array(rows: Any, argument: str, max_columns: int) -> np.ndarray:
    """The cells as objects, so that one odd cell does not turn the others into text or floats."""
    nested = len(rows) > 0 and is_sequence(rows[0])
    if nested and len(getattr(rows[0], "shape", ())) > 1:
        raise ValueError(f"{argument} is a list of tables, where one is expected. Pass each alone.")
    shape = (len(rows), len(rows[0]) if nested else 1)
    _check_shape(shape, argument, max_columns)
    if not nested:
        return _objects(rows)
    for row, cells in enumerate(rows):
        if not is_sequence(cells) or len(cells) != shape[1]:
            raise ValueError(
                f"Row {row} of {argument} is {reprlib.repr(cells)}, but row 0 has {shape[1]} "
                "cells. Write NaN in each missing cell."
            )
    return _objects([cell for cells in rows for cell in cells]).reshape(shape)


def is_sequence(data: Any) -> bool:
    """Whether `data` is a list or an array, as opposed to a single value."""
    return (
        isinstance(data, list | tuple | range) or getattr(data, "ndim", 0) > 0 or is_foreign(data)
    )


def read_column(column: Any, place: str) -> Floats:
    """A 1-D array, Series or Index as floats, with NaN in missing cells and no infinity."""
    values = _read_floats(column, place)
    for row in np.flatnonzero(np.isinf(values))[:1]:
        raise ValueError(
            f"Row {row} of {place} is {values[row]}. Correct it, or write NaN if the value "
            "is missing."
        )
    return values


def _read_floats(column: Any, place: str) -> Floats:
    cells = np.asarray(column)
    if cells.dtype.kind in "biuf":
        return cells.astype(np.float64)
    return np.array([_read_cell(cell, row, place) for row, cell in enumerate(cells)])


def _read_cell(cell: Any, row: int, place: str) -> float:
    if cell is None or cell is pd.NA or cell is pd.NaT or cell is np.ma.masked:
        return np.nan
    if isinstance(cell, _TIME_TYPES):
        raise TypeError(f"Row {row} of {place} is {cell}, not a number. {_MOVE_TIMES}")
    if isinstance(cell, str | Real | Decimal | np.bool_):
        try:
            return float(cell)
        except OverflowError:
            return np.inf
        except ValueError:
            text = str(cell)
            raise ValueError(
                f"Row {row} of {place} is the text {reprlib.repr(text)}, not a number. "
                + _cure_for_text(text.strip())
            ) from None
    if isinstance(cell, Complex):
        raise ValueError(
            f"Complex data not supported: row {row} of {place} is {cell}. Pass the real and "
            "imaginary parts as separate columns."
        )
    raise TypeError(
        f"Row {row} of {place} is {reprlib.repr(cell)}, but each cell of the argument must be "
        "a real number or a string that spells a number."
    )


def _cure_for_text(text: str) -> str:
    if not text:
        return "It is blank: read the file with skipinitialspace=True, which makes it missing."
    if re.fullmatch(r"[-+]?\d{1,3}((,\d{3})+\.\d*|(,\d{3}){2,})", text):
        return 'Read the file with thousands=",".'
    if re.fullmatch(r"[-+]?[\d.]*,\d+([eE][-+]?\d+)?", text):
        return 'Read the file with decimal="," (or thousands="," if the comma groups digits).'
    if re.match(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d+:\d\d", text):
        return _MOVE_TIMES
    for separator in ";\t|, ":
        if re.search(rf"[\d.]{re.escape(separator)}+ *[-+]?[\d.]", text):
            pattern = r"\s+" if separator == " " else separator
            return f"It looks like several cells in one: read the file with sep={pattern!r}."
    return (
        f"If it marks a missing value, read the file with na_values=[{reprlib.repr(text)}]; "
        "if it is a heading, with skiprows=. If the column labels experiments, take it out "
        "and pass it as trajectory=."
    )


def _objects(cells: Any) -> np.ndarray:
    return np.fromiter(cells, dtype=object, count=len(cells))


def _column_names(data: Any) -> tuple[str, ...] | None:
    labels = [data.name] if isinstance(data, pd.Series) else getattr(data, "columns", ())
    return names_from(list(labels))


def names_from(labels: Sequence[Any]) -> tuple[str, ...] | None:
    """The labels of pandas' columns as text, or None if they are only numbers."""
    if all(label is None or isinstance(label, Integral) for label in labels):
        return None  # pandas numbers the columns that nobody named
    return tuple(" ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in labels)


def _check_shape(shape: tuple[int, ...], argument: str, max_columns: int) -> None:
    if len(shape) not in (1, 2):
        cure = f" For several trajectories, pass list({argument})." if len(shape) == 3 else ""
        raise ValueError(
            f"{argument} must be a 1-D or 2-D array with one row per time; it has "
            f"{len(shape)} dimensions.{cure}"
        )
    n_rows, n_columns = (*shape, 1)[:2]
    for count, noun in ((n_rows, "sample(s)"), (n_columns, "feature(s)")):
        if count == 0:
            raise ValueError(
                f"{argument} has 0 {noun} (shape={shape}) while a minimum of 1 is required."
            )
    if n_columns > max_columns:
        raise ValueError(
            f"{argument} has {n_columns} columns, and the limit is {max_columns}. Rows must be "
            f"times: if yours are the columns, pass the transpose, {argument}.T."
        )
    check_row_count(n_rows, argument)


def check_row_count(n_rows: int, argument: str) -> None:
    """Refuse more than `MAX_ROWS` rows."""
    if n_rows > MAX_ROWS:
        raise ValueError(
            f"{argument} has {n_rows:,} rows, and the limit is {MAX_ROWS:,}. Thin the record or "
            "pass a part of it."
        )


def is_foreign(data: Any) -> bool:
    """Whether `data` is a frame or a column of polars or pyarrow."""
    return _library_of(data) in ("polars", "pyarrow") and hasattr(data, "__getitem__")


def to_pandas(data: Any, argument: str) -> Any:
    """A foreign frame or column as a DataFrame or a Series. Anything else is left as it is."""
    if not is_foreign(data):
        return data
    if _library_of(data) == "pyarrow":
        return data.to_pandas(date_as_object=False)
    native = nw.from_native(data, allow_series=True, pass_through=True)
    if isinstance(native, nw.LazyFrame):
        raise TypeError(f"{argument} is a lazy frame. Pass {argument}.collect().")
    if isinstance(native, nw.DataFrame):
        return pd.DataFrame({name: _to_series(native[name]) for name in native.columns})
    return _to_series(native)


def with_numpy_times(column: pd.Series | pd.Index) -> pd.Series | pd.Index:
    """Arrow-backed or categorical dates and durations in pandas' ordinary types."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Index(column.dtype.categories.array.take(column.array.codes, allow_fill=True))
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind in "mM":
        return column.array.__arrow_array__().to_pandas(date_as_object=False)
    return column


def _library_of(data: Any) -> str:
    return type(data).__module__.partition(".")[0]


def _to_series(column: nw.Series) -> pd.Series:
    # By way of numpy, since polars' own conversion needs pyarrow.
    cells = column.to_numpy()
    if cells.ndim > 1:  # each cell is a list or a struct, which the caller refuses by name
        cells = np.fromiter(column.to_list(), dtype=object)
    series = pd.Series(cells, name=column.name or None)
    zone = getattr(column.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series
