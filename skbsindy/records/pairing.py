"""The pairing of the rows of X with those of the arguments that go with it."""

from typing import Any

import pandas as pd

from skbsindy import _warnings


def in_order_of(rows: Any, other: Any, other_name: str, rows_name: str) -> Any:
    """`other` in the order of `rows`, if both are pandas objects with the same index labels.

    Anything else is paired by position, and so is left as it is. So are indexes that cannot
    settle the order, with a warning.
    """
    if not all(isinstance(each, pd.Series | pd.DataFrame) for each in (rows, other)):
        return other
    wanted, given = rows.index, other.index
    if len(wanted) != len(given) or wanted.nlevels != given.nlevels or wanted.equals(given):
        return other
    if not (wanted.isin(given).all() and given.isin(wanted).all()):
        return other
    if wanted.is_unique and not (_counts_rows(wanted) or _counts_rows(given)):
        return other.iloc[given.get_indexer(wanted)]
    _warnings.warn(
        f"The indexes of {rows_name} and {other_name} have the same labels in different orders, "
        "but they repeat or only count the rows, so rows are paired by position. If that is "
        f"right, pass {other_name}.set_axis({rows_name}.index); if not, sort both alike.",
        UserWarning,
    )
    return other


def _counts_rows(index: pd.Index) -> bool:
    """Whether an index may be the one that pandas makes up, as it does after `reset_index`."""
    return index.name is None and index.equals(pd.RangeIndex(len(index)))
