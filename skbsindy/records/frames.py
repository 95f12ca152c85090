"""The frames and columns of polars and Arrow, converted to pandas."""

from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd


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
