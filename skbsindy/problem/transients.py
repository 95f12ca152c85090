"""Records whose times are spaced by decades, as they are to show a fast transient.

A typical rate says little of those, since the states move a thousand times faster at some rows
than at others. Coefficients are sized by the fastest motion instead.
"""

import numpy as np

from skbsindy._typing import Floats
from skbsindy.problem.sizes import merge_replicates
from skbsindy.records import Records, by_trajectory

# Between the upper and the lower decile of the intervals. Times at random give 22.
_DECADES = 100.0
# A change is motion if it exceeds this many times the noise, and this share of the spread.
_NOISE_MULTIPLE, _SPREAD_SHARE = 7.0, 0.3


def interval_deciles(records: Records) -> Floats:
    """The lower and the upper decile of the intervals between rows."""
    intervals = np.concatenate([np.diff(np.unique(each.t)) for each in records.trajectories])
    return np.quantile(intervals, [0.1, 0.9]) if len(intervals) else np.ones(2)


def spans_decades(records: Records) -> bool:
    """Whether the intervals between rows differ by decades."""
    short, long = interval_deciles(records)
    return bool(long > _DECADES * short)


def peak_rates(records: Records, states: Floats) -> Floats:
    """The fastest that each of the (row, state) paths is seen to move, or 0 if none is."""
    rates = np.zeros(states.shape[1])
    for trajectory, paths in zip(records.trajectories, by_trajectory(states, records), strict=True):
        for state, (path, spread) in enumerate(zip(paths.T, states.std(axis=0), strict=True)):
            t, values = merge_replicates(trajectory.t, path)
            # Second differences hold six times the noise's variance, and little of the signal.
            noise = np.sqrt(np.mean(np.diff(values, 2) ** 2) / 6) if len(t) > 2 else 0.0
            least = max(_NOISE_MULTIPLE * noise, _SPREAD_SHARE * spread)
            for lag in 2 ** np.arange((len(t) - 1).bit_length()):
                changes = np.abs(values[lag:] - values[:-lag])
                slopes = (changes / (t[lag:] - t[:-lag]))[changes > least]
                rates[state] = slopes.max(initial=rates[state])
    return rates
