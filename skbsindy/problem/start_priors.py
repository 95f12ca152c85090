"""The default prior on the state at the start of a trajectory.

It is normal about the first value, or lognormal for a population with proportional noise, and wide
enough to leave the start to the first rows.

Under that prior alone, a column of noise about zero would be evidence for a decay, which is the
only model that predicts that level, though the column shows no motion at all. So where a column may
be such noise, most of the prior is on a start at rest: at zero, to within the error of its mean. A
wide part remains, since only a fit can tell noise from an oscillation that is sampled coarsely.
"""

import numpy as np

from skbsindy._typing import Floats
from skbsindy.dynamics import Link
from skbsindy.problem.distributions import Distribution

_WIDTH = 2.0  # in spreads
# A first value that is an outlier stands at least this far out in the prior.
_OUTLIER_DEVIATIONS = 5.0
# With less, a decay from a first value that is large by chance would pass for motion.
_RESTING_WEIGHT = 0.9
# With fewer values, a decay gains too little from predicting zero to matter.
_LEAST_VALUES = 10
# White noise fails each of the two tests below about once in a thousand records.
_STANDARD_ERRORS = 3.3


def vague_start(first: float, spread: float, link: Link, nonnegative: bool) -> Distribution:
    """The wide prior about a first value, given the state's spread on the link's scale."""
    width = _WIDTH * float(spread)
    if link.positive or (nonnegative and first > link.crossover):
        return Distribution("lognorm", (width * link.proportional**0.5,), scale=float(first))
    return Distribution("norm", loc=float(first), scale=width * float(link.stretch(first)))


def default_start(
    first: float, spread: float, link: Link, nonnegative: bool, column: Floats, *, suspect: bool
) -> Distribution:
    """The prior for a trajectory in which the state was measured as `column`, with NaN for gaps.

    `first` is the rough state at the start, which passes over a first value that is `suspect`.
    """
    values = column[~np.isnan(column)]
    # The filter has nothing but this prior to tell an outlier at the start by.
    if suspect and (distance := abs(link.forward(values[0]) - link.forward(first))):
        spread = min(spread, distance / (_WIDTH * _OUTLIER_DEVIATIONS))
    vague = vague_start(first, spread, link, nonnegative)
    if link.proportional or not _may_rest(values):
        return vague
    error = values.std() / np.sqrt(len(values))
    shapes = _RESTING_WEIGHT, 0.0, float(error / vague.scale)
    return Distribution("norm_mixture", shapes, 0.0, vague.scale)


def _may_rest(values: Floats) -> bool:
    """Whether neither the mean nor the autocorrelation tells the values from noise about zero."""
    n_values, power = len(values), values @ values
    if n_values < _LEAST_VALUES or np.ptp(values) == 0:
        return False
    mean_score = values.sum() / np.sqrt(power)
    correlation_score = np.sqrt(n_values) * (values[1:] @ values[:-1]) / power
    return bool(max(abs(mean_score), correlation_score) < _STANDARD_ERRORS)
