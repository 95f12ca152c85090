"""Whether the standardised residuals of one column are independent from row to row."""

from typing import NamedTuple

import numpy as np
from scipy.stats import chi2, norm

from skbsindy._typing import Floats

_FALSE_ALARM_RATE, _MOST_LAGS, _VALUES_PER_LAG = 1e-4, 8, 4
# A long record makes any correlation significant; below this one it does little harm.
_HARMFUL_CORRELATION = 0.2
_NEIGHBOUR_RATE, _FEW_COLUMNS = 0.0062, 5  # 2.5 standard errors


class LjungBox(NamedTuple):
    """The first autocorrelations r, and n (n + 2) Σ r² / (n − lag), which is χ² if they are 0.

    Ljung and Box (1978), Biometrika 65:297.
    """

    correlations: Floats
    statistic: float


def ljung_box(values: Floats) -> LjungBox:
    """The test of four or more standardised values, none of them missing."""
    n = len(values)
    lags = np.arange(1, min(_MOST_LAGS, n // _VALUES_PER_LAG) + 1)
    correlations = _autocorrelations(values, lags)
    return LjungBox(correlations, n * (n + 2) * np.sum(correlations**2 / (n - lags)))


def strongest_correlation(residuals: Floats) -> float:
    """The largest autocorrelation, if the Ljung–Box test and its size both say so; else 0."""
    residuals = residuals[~np.isnan(residuals)]
    if len(residuals) < _VALUES_PER_LAG:
        return 0.0
    correlations, statistic = ljung_box(residuals)
    strongest = correlations[np.argmax(np.abs(correlations))]
    significant = chi2.sf(statistic, len(correlations)) < _FALSE_ALARM_RATE
    return float(strongest) if significant and abs(strongest) > _HARMFUL_CORRELATION else 0.0


def neighbour_correlation(residuals: Floats, rate: float = _NEIGHBOUR_RATE) -> float:
    """The autocorrelation at one lag, if it is above what chance gives at this rate; else 0."""
    residuals = residuals[~np.isnan(residuals)]
    (correlation,) = _autocorrelations(residuals, np.array([1]))
    return float(correlation) if correlation * np.sqrt(len(residuals)) > norm.isf(rate) else 0.0


def any_neighbour_correlation(residuals: Floats) -> bool:
    """Whether any column has one. Many columns together raise no more false alarms than a few."""
    rate = _NEIGHBOUR_RATE * min(1, _FEW_COLUMNS / residuals.shape[1])
    return any(neighbour_correlation(each, rate) for each in residuals.T)


def _autocorrelations(residuals: Floats, lags: np.ndarray) -> Floats:
    # Residuals far below σ mean that σ rests on its floor, and their pattern is the solver's.
    squares = max(float(residuals @ residuals), 0.5 * len(residuals), 1.0)
    return np.array([residuals[lag:] @ residuals[:-lag] for lag in lags]) / squares
