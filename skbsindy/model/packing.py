"""Draws of a network's Ξ, without the coefficients that are never in play.

Fifty species have 66,000 coefficients, so 4,000 whole draws would take 2 GB. *Packed*, each
equation keeps only its own terms, and zeros fill it up to the length of the longest.
"""

import numpy as np

from skbsindy._typing import Bools


class Packing:
    """The map between whole and packed values, along the last two axes: state and term.

    Each way leaves alone what has that form already. Without `in_play`, both forms are the same.
    """

    def __init__(self, shape: tuple[int, ...], in_play: Bools | None = None) -> None:
        self._shape = shape
        states, self._terms = np.nonzero(np.ones(shape, bool) if in_play is None else in_play)
        self._states, self._places = states, np.arange(len(states)) - states.searchsorted(states)
        self._width = int(self._places.max(initial=0)) + 1

    def pack(self, values: np.ndarray) -> np.ndarray:
        """The packed form."""
        if values.shape[-1] == self._width:
            return values
        packed = np.zeros((*values.shape[:-1], self._width), values.dtype)
        packed[..., self._states, self._places] = values[..., self._states, self._terms]
        return packed

    def unpack(self, values: np.ndarray) -> np.ndarray:
        """The whole form."""
        if values.shape[-1] == self._shape[1]:
            return values
        # With the draws innermost, the memory of a coefficient that is always 0 is never touched.
        whole = np.zeros((*self._shape, *values.shape[:-2]), values.dtype)
        whole = np.moveaxis(whole, (0, 1), (-2, -1))
        whole[..., self._states, self._terms] = values[..., self._states, self._places]
        return whole
