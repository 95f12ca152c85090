"""A free coordinate for the coefficients that have to be positive.

Every prior on β is symmetric, so |β| has that prior cut at 0 and doubled. The chains need only the
positive half, which z = log(1 + exp(w)) covers. Unlike a logarithm, this leaves z as it is beyond
a few posterior widths from 0, and so does not bend its correlations.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from skbsindy._typing import Bools, Floats

# In posterior widths: the least value to start from, and a typical one where 0 is in reach.
LEAST_START, _TYPICAL = 0.01, 0.7


class PositiveHalf(Transform):
    """Keeps the `positive` elements of a symmetric variable above 0, at twice the density."""

    name = "signs"

    def __init__(self, positive: Bools) -> None:
        self._own = np.flatnonzero(positive)

    def forward(self, value: Any, *inputs: Any) -> Any:
        """w, given z."""
        own = pt.as_tensor(value)[self._own]
        return own.set(pt.abs(own) + pt.log1mexp(-pt.abs(own)))

    def backward(self, value: Any, *inputs: Any) -> Any:
        """z, given w."""
        own = pt.as_tensor(value)[self._own]
        return own.set(pt.softplus(own))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """The logarithm of dz/dw, and of the 2 for the half that is left out."""
        return pt.zeros_like(value)[self._own].set(np.log(2) - pt.softplus(-value[self._own]))


def typical_slopes(z: Floats, positive: Bools) -> Floats:
    """About dz/dw over a posterior whose peak is at z."""
    return np.where(positive, -np.expm1(-np.maximum(z, _TYPICAL)), 1.0)
