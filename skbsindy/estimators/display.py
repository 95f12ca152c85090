"""An estimator as text or HTML: the overview of its fit, or scikit-learn's own display."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator

from skbsindy._typing import Floats
from skbsindy.diagnostics import Assessment
from skbsindy.reports.equations import left_sides
from skbsindy.reports.overview import Overview


def overview(
    fit: Assessment,
    coef: Floats,
    lhs: Sequence[str] | None = None,
    precision: int = 3,
) -> Overview:
    """The overview of a fit, with the user's left-hand sides if there are any."""
    default = left_sides(fit.problem)
    if lhs is not None and (pd.api.types.is_scalar(lhs) or len(lhs) != len(default)):
        raise ValueError(
            f"lhs must be a list with a name for each equation, such as {default}, not {lhs!r}."
        )
    names = default if lhs is None else list(map(str, lhs))
    return Overview.of(fit, coef, names, precision)


def mime_bundle(estimator: BaseEstimator) -> dict[str, str]:
    """What a notebook shows. scikit-learn's own bundle would pass over ``_repr_html_``."""
    bundle = {"text/plain": repr(estimator)}
    if get_config()["display"] == "diagram":
        bundle["text/html"] = estimator._repr_html_()
    return bundle


def stand_in(estimator: BaseEstimator) -> BaseEstimator:
    """A bare estimator of the same name and parameters, even those that have no ``repr``."""
    kind = type(estimator)
    bare: Any = object.__new__(type(kind.__name__, (BaseEstimator,), {"__init__": kind.__init__}))
    for name, part in estimator.get_params(deep=False).items():
        setattr(bare, name, _showable(part))
    return bare


class _Abridged:
    def __init__(self, part: Any) -> None:
        self.name = type(part).__name__

    def __repr__(self) -> str:
        return f"{self.name}(...)"


def _showable(part: Any) -> Any:
    try:
        repr(part)
    except AttributeError:  # some of pysindy's libraries do not keep their arguments
        return _Abridged(part)
    return part
