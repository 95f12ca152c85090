"""scikit-learn's text and diagram of an estimator, even if one of its parts has no ``repr``."""

from typing import Any

from sklearn.base import BaseEstimator


def stand_in(estimator: BaseEstimator) -> BaseEstimator:
    """A bare estimator of the same name and parameters, all of which can be shown."""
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
