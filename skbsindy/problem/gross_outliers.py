"""Values so far from the rest of their column that they would ruin every natural size.

The bulk of a column grows outwards from its middle half, for as long as the gap to the next value
is small beside the bulk's range. Whatever is left over is suspect. Whether it is an outlier is then
for the fit to say.
"""

import numpy as np

from skbsindy._typing import Bools, Floats
from skbsindy.records import Records, by_trajectory

# In ranges of the bulk. A nearer outlier does not keep a fit from finding it by its residual.
_WIDEST_GAP, _WIDEST_LOG_GAP = 3.0, 0.5
_FEWEST_VALUES = 8
# With more, a trajectory is on a scale of its own, as after a far larger dose.
_LARGEST_SHARE = 0.3


def gross_outliers(values: Floats, records: Records) -> Bools:
    """Which values of one column of the records are suspect."""
    # Growth by large factors has wide gaps, but not in its logarithm.
    logarithms = np.log(np.where(values > 0, values, np.nan))
    suspect = _outside_bulk(values, _WIDEST_GAP)
    if np.median(values[~np.isnan(values)]) > 0:
        suspect &= (values <= 0) | _outside_bulk(logarithms, _WIDEST_LOG_GAP)
    for own, part in zip(
        *(by_trajectory(each, records) for each in (suspect, values)), strict=True
    ):
        own &= own.sum() <= _LARGEST_SHARE * np.sum(~np.isnan(part))
    return suspect


def _outside_bulk(values: Floats, widest_gap: float) -> Bools:
    ordered = np.sort(values[~np.isnan(values)])
    low, high = len(ordered) // 4, len(ordered) - 1 - len(ordered) // 4
    # With few values, or mostly one, nothing says what is far.
    if len(ordered) < _FEWEST_VALUES or ordered[low] == ordered[high]:
        return np.zeros(len(values), bool)
    for _ in range(2):  # each end is judged again by the range that the other has reached
        high += _reach(ordered[high:] - ordered[low], widest_gap)
        low -= _reach(ordered[high] - ordered[low::-1], widest_gap)
    return (values < ordered[low]) | (values > ordered[high])


def _reach(ranges: Floats, widest_gap: float) -> int:
    """How many steps a rising range takes before the first that is too wide."""
    return int(np.argmax(np.append(np.diff(ranges) > widest_gap * ranges[:-1], True)))
