"""Separate modes, as the draws show them.

The distance from a sorted draw to the k-th next is inversely proportional to the density there
(Loftsgaarden and Quesenberry, Ann. Math. Stat. 36:1049, 1965). Unlike a kernel estimate, that needs
no one width for modes of which one may be a hundred times narrower than another.
"""

import numpy as np

from skbsindy._typing import Floats, Ints

# k is this share of the draws, which is about that of the least mode that can be seen.
_WINDOW_SHARE, _LEAST_WINDOW = 0.015, 20
# A valley has less than this share of the density of the peaks on both its sides.
_VALLEY_DEPTH = 0.05


def separate_modes(draws: Floats) -> list[Ints]:
    """The rows of (draw, coordinate) values in each mode, the largest mode first."""
    window = max(_LEAST_WINDOW, int(_WINDOW_SHARE * len(draws)))
    unsettled, modes = [np.arange(len(draws))], []
    while unsettled:
        rows = unsettled.pop()
        valleys = ((column, _valley(column, window)) for column in draws[rows].T)
        below = next((column < valley for column, valley in valleys if valley is not None), None)
        if below is None:
            modes.append(rows)
        else:
            unsettled += [rows[below], rows[~below]]
    return sorted(modes, key=len, reverse=True)


def _valley(values: Floats, window: int) -> float | None:
    values = np.unique(values)  # a chain repeats the draws that it stays at
    if len(values) <= 2 * window:
        return None
    spans = values[window:] - values[:-window]
    peaks = np.maximum(np.minimum.accumulate(spans), np.minimum.accumulate(spans[::-1])[::-1])
    first = np.argmin(peaks / spans)
    if peaks[first] > _VALLEY_DEPTH * spans[first]:
        return None
    widest = first + np.argmax(np.diff(values[first : first + window + 1]))
    return float(values[widest : widest + 2].mean())
