"""How a target was made from the states, and the error that this leaves in it.

With x′ = f and a step h, Taylor's series gives the errors of the usual differences:

    central   (x₊ − x₋) / 2h − f = h² f″ / 6 ≈ Δ²f / 6, and −2 times that when one-sided at an end
    forward   (x₊ − x) / h − f = h f′ / 2 ≈ Δf / 2

Neither needs h. The rows show which was used, if the state is one of the terms.
"""

from enum import Enum, auto

import numpy as np

from skbsindy._typing import Floats, Ints
from skbsindy.regression.order import sample_rows
from skbsindy.regression.rows import Rows

_EXACT = 1e-6  # the relative gap within which a target is a multiple of a difference
# The correlations at which it is a derivative of some kind: with a term's differences, for which
# times at random give 0.8, and of its sums with the term.
_LIKE_DIFFERENCES, _LIKE_SUMS = 0.7, 0.95


class Scheme(Enum):
    """What a target is to one of the terms."""

    NEXT_VALUE = auto()
    CENTRAL = auto()
    FORWARD = auto()
    DERIVATIVE = auto()  # by some other method, or at uneven times
    UNKNOWN = auto()

    @property
    def is_difference(self) -> bool:
        """Whether the target is known to have the error of `truncation_error`."""
        return self in (Scheme.CENTRAL, Scheme.FORWARD)


def find_scheme(rows: Rows, target: Floats, segments: Ints) -> Scheme:
    """Compare the target with each term's differences, along the trajectory where it is largest."""
    largest = np.argmax(np.add.reduceat(target**2, segments[:-1]))
    start, stop = segments[largest : largest + 2]
    inner = start + sample_rows(stop - start)
    before, here, after = (rows.terms(inner + shift) for shift in (-1, 0, 1))
    values = target[inner]
    if _agrees(values, after):
        return Scheme.NEXT_VALUE
    if _agrees(values, after - before):
        return Scheme.CENTRAL
    if _agrees(values, after - here) or _agrees(values, here - before):
        return Scheme.FORWARD
    if _resembles(values, after - before, _LIKE_DIFFERENCES):
        return Scheme.DERIVATIVE
    sums = np.cumsum(target[start:stop])[inner - start]  # in which the noise cancels
    return Scheme.DERIVATIVE if _resembles(sums, here, _LIKE_SUMS) else Scheme.UNKNOWN


def _resembles(values: Floats, columns: Floats, correlation: float) -> bool:
    values, columns = values - values.mean(), columns - columns.mean(axis=0)
    lengths = np.linalg.norm(columns, axis=0) * np.linalg.norm(values)
    return bool(np.any(values @ columns > correlation * lengths))


def _agrees(values: Floats, columns: Floats) -> bool:
    """Whether the values are a positive multiple of some column, in half of the larger rows.

    Asking no more than that allows for joins that went unseen.
    """
    large = np.abs(values) > np.median(np.abs(values))
    if np.count_nonzero(large) < 3:
        return False
    ratios = columns[large] / values[large, None]
    typical = np.median(ratios, axis=0)
    return bool(np.any(np.median(np.abs(ratios - typical), axis=0) < _EXACT * typical))


def truncation_error(slopes: Floats, segments: Ints, scheme: Scheme) -> Floats:
    """The error of the difference in each row, from the fitted derivatives."""
    firsts, lasts = segments[:-1], segments[1:] - 1
    if scheme is Scheme.FORWARD:
        error = np.diff(slopes, append=0.0) / 2
        error[lasts] = -error[lasts - 1]
        return error
    error = np.pad(np.diff(slopes, 2), 1) / 6
    error[firsts], error[lasts] = -2 * error[firsts + 1], -2 * error[lasts - 1]
    return error
