"""A stand-in for scikit-learn's ``clone`` that is faithful to pysindy's objects."""

import copy
import inspect
from typing import Any

import numpy as np
from pysindy import BaseDifferentiation, FiniteDifference
from pysindy.feature_library.base import BaseFeatureLibrary
from sklearn.base import clone

# Listed by name, since some libraries set other attributes that end in "_" in their constructor.
_FITTED = {
    "feature_names_in_",
    "libraries_full_",
    "library_",
    "n_features_in_",
    "n_output_features_",
    "smoothed_x_",
}


def copy_unfitted(original: Any) -> Any:
    """An independent copy of any parameter of an estimator, without what fitting has left on it.

    ``clone`` rebuilds an object from ``get_params``, which fails on some of pysindy's libraries
    and loses settings of some of its differentiators. Those two kinds are copied attribute by
    attribute, other estimators are cloned, and everything else is deep-copied.
    """
    if type(original) in (list, tuple):
        return type(original)(map(copy_unfitted, original))
    if not isinstance(original, BaseFeatureLibrary | BaseDifferentiation):
        return clone(original, safe=False)
    twin = copy.copy(original)
    twin.__dict__ = {
        name: copy_unfitted(value) for name, value in vars(original).items() if name not in _FITTED
    }
    if isinstance(twin, FiniteDifference):
        # Only the constructor sizes the stencil, so set_params(order=...) alone has no effect.
        names = inspect.signature(FiniteDifference).parameters
        settings = {name: np.asarray(getattr(twin, name)).item() for name in names}
        FiniteDifference.__init__(twin, **settings)
    return twin
