"""How large each absent term could be, given the records.

Each candidate that the working model lacks is added to it alone, with a flat prior on all the
coefficients. In the fit's linear regression, with the present elements refitted, candidate j is
normal with

    1/s² = Pjj,    m = s² rj,

and its bound is a quantile of its absolute value. That misses two terms which can be large together
because they cancel, so the bound is raised to the same quantile of the draws that have the term.
"""

import numpy as np
from scipy import stats

from skbsindy._typing import Bools, Floats
from skbsindy.model import parameters_in
from skbsindy.posterior.posterior import pooled
from skbsindy.results.diagnostics import Assessment
from skbsindy.results.reports.regression import COLLINEAR, Regression, absent_candidates

# Fewer draws with a term than this say too little of its size.
_FEWEST_DRAWS = 20


def absent_bounds(fit: Assessment, level: float) -> Floats:
    """For each coefficient that is sought and absent, the `level` quantile of its size if present.

    The others have NaN.
    """
    problem, absent = fit.problem, absent_candidates(fit)
    if not absent.any():
        return np.full(fit.estimate.shape, np.nan)
    bounds = _bounds_alone(fit, absent, level)
    # A term has no size while a parameter in it has no value.
    is_open = problem.parameters_by_term @ ~problem.parameters_in_use(fit.estimate)
    bounds[(fit.estimate != 0) | is_open] = np.nan
    sparse = problem.coefficients.packing.unpack(pooled(fit.posterior.sparse_coef))
    for state, term in np.argwhere(~np.isnan(bounds)):
        draws = np.abs(sparse[:, state, term])
        if np.count_nonzero(draws) >= _FEWEST_DRAWS:
            bounds[state, term] = max(bounds[state, term], np.quantile(draws[draws > 0], level))
    return bounds


def _bounds_alone(fit: Assessment, absent: Bools, level: float) -> Floats:
    """For each coefficient, the largest bound of the `absent` candidates that enter it, or NaN."""
    coefficients, bounds = fit.problem.coefficients, np.full(fit.estimate.shape, np.nan)
    if (regression := Regression.of(fit)) is None:
        return bounds
    mean, sd = _each_added(regression.of_elements(np.flatnonzero(absent), absent))
    sizes = np.full(len(absent), np.nan)
    positive = np.isin(range(len(absent)), coefficients.positive)
    sizes[absent] = _size_quantiles(mean, sd, positive[absent], level)
    with np.errstate(all="ignore"):  # the size of an absent term may have overflowed
        sizes /= coefficients.divisors(parameters_in(fit.typical_draw))
    by_entry = np.abs(coefficients.weights) * sizes[coefficients.sources]
    np.fmax.at(bounds.reshape(-1), coefficients.cells, by_entry)
    return bounds


def _each_added(regression: Regression) -> tuple[Floats, Floats]:
    """The m and the s of each element."""
    is_told = regression.precision.diagonal() > COLLINEAR
    left, scales = np.where(is_told, regression.precision.diagonal(), 1.0), regression.scales
    return regression.right_side / left / scales, np.where(is_told, left**-0.5, np.inf) / scales


def _size_quantiles(mean: Floats, sd: Floats, positive: Bools, level: float) -> Floats:
    """Quantiles of |N(mean, sd²)|, or of that normal cut at 0 for a `positive` element."""
    z = mean / sd
    folded, cut = stats.foldnorm.ppf(level, np.abs(z)), z + stats.truncnorm.ppf(level, -z, np.inf)
    return sd * np.where(positive, cut, folded)
