"""The default prior on the state at the start of a trajectory.

It is normal on the scale of the state's link, about the first value, and wide enough to leave the
start to the first rows.

Under that prior alone, a column of noise about zero would be evidence for a decay, which is the
only model that predicts that level, though the column shows no motion at all. So where a column may
be such noise, half the prior is on a start at rest: at zero, to within the error of its mean. The
wide half remains, since only a fit can tell noise from an oscillation that is sampled coarsely.
"""

import numpy as np

from skbsindy._typing import Floats
from skbsindy.dynamics import IDENTITY, Link
from skbsindy.problem.distributions import Distribution

_WIDTH = 2.0  # in spreads
_RESTING_WEIGHT = 0.5
# With fewer values, a decay gains too little from predicting zero to matter.
_LEAST_VALUES = 10
# White noise fails each of the two tests below about once in a thousand records.
_STANDARD_ERRORS = 3.3


def vague_start(first: float, spread: float, link: Link) -> Distribution:
    """The wide prior about a first value, given the state's spread on the link's scale."""
    width = _WIDTH * float(spread)
    if link.positive:
        return Distribution("lognorm", (width,), scale=float(first))
    return Distribution("norm", loc=float(first), scale=width)


def default_start(first: float, spread: float, link: Link, column: Floats) -> Distribution:
    """The prior for a trajectory in which the state was measured as `column`, with NaN for gaps."""
    vague, values = vague_start(first, spread, link), column[~np.isnan(column)]
    if link != IDENTITY or not _may_rest(values):
        return vague
    error = values.std() / np.sqrt(len(values))
    shapes = _RESTING_WEIGHT, -vague.loc / vague.scale, float(error / vague.scale)
    return Distribution("norm_mixture", shapes, vague.loc, vague.scale)


def _may_rest(values: Floats) -> bool:
    """Whether neither the mean nor the autocorrelation tells the values from noise about zero."""
    n_values, power = len(values), values @ values
    if n_values < _LEAST_VALUES or np.ptp(values) == 0:
        return False
    mean_score = values.sum() / np.sqrt(power)
    correlation_score = np.sqrt(n_values) * (values[1:] @ values[:-1]) / power
    return bool(max(abs(mean_score), correlation_score) < _STANDARD_ERRORS)
