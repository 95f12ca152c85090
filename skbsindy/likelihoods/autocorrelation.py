"""Whether the standardised residuals of one column are independent from row to row."""

import numpy as np
from scipy.stats import chi2

from skbsindy._typing import Floats

_FALSE_ALARM_RATE, _MOST_LAGS = 1e-4, 8
# A long record makes any correlation significant; below this one it does little harm.
_HARMFUL_CORRELATION = 0.2
_STANDARD_ERRORS = 2.5


def strongest_correlation(residuals: Floats) -> float:
    """The largest autocorrelation, if the Ljung–Box test and its size both say so; else 0."""
    residuals = residuals[~np.isnan(residuals)]
    n = len(residuals)
    lags = np.arange(1, min(_MOST_LAGS, n // 4) + 1)
    if len(lags) == 0:
        return 0.0
    correlations = _autocorrelations(residuals, lags)
    statistic = n * (n + 2) * np.sum(correlations**2 / (n - lags))
    strongest = correlations[np.argmax(np.abs(correlations))]
    significant = chi2.sf(statistic, len(lags)) < _FALSE_ALARM_RATE
    return float(strongest) if significant and abs(strongest) > _HARMFUL_CORRELATION else 0.0


def neighbour_correlation(residuals: Floats) -> float:
    """The autocorrelation at one lag, if it is above what chance gives once in 150; else 0."""
    residuals = residuals[~np.isnan(residuals)]
    (correlation,) = _autocorrelations(residuals, np.array([1]))
    return float(correlation) if correlation * np.sqrt(len(residuals)) > _STANDARD_ERRORS else 0.0


def _autocorrelations(residuals: Floats, lags: np.ndarray) -> Floats:
    # Residuals far below σ mean that σ rests on its floor, and their pattern is the solver's.
    squares = max(float(residuals @ residuals), 0.5 * len(residuals), 1.0)
    return np.array([residuals[lag:] @ residuals[:-lag] for lag in lags]) / squares
