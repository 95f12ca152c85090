"""A forecast: draws of the future, and their summary."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from skbsindy import _warnings
from skbsindy._typing import Floats
from skbsindy.exceptions import DivergenceWarning


@dataclass(frozen=True, eq=False)
class Forecast:
    """The result of `BayesianSINDy.forecast`.

    Attributes
    ----------
    t : array-like of shape (n_times,)
        The times, in the order in which they were given.
    mean, median, lower, upper : ndarray of shape (n_times, n_features)
        Summaries of the draws that have not diverged by each time. A draw on its way to blowing
        up can dominate the mean; the median is the safer centre.
    samples : ndarray of shape (n_draws, n_times, n_features)
        One path for each posterior draw, NaN from where it diverged.
    diverged : float
        The share of draws that blew up, or grew too stiff to follow, before the last time.
    level : float
        The probability between `lower` and `upper`.
    feature_names : tuple of str
        The names of the states, and then of any observables.
    """

    t: Any = field(repr=False)
    mean: Floats = field(repr=False)
    median: Floats = field(repr=False)
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)
    samples: Floats = field(repr=False)
    diverged: float
    level: float
    feature_names: tuple[str, ...]


def band_quantiles(level: Any) -> tuple[float, float]:
    """The quantiles at the edges of a central band."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(f"level must lie strictly between 0 and 1, such as 0.9, not {level!r}.")
    return (1 - float(level)) / 2, (1 + float(level)) / 2


def summarize(t: Any, samples: Floats, level: float, feature_names: tuple[str, ...]) -> Forecast:
    """Summarize (draw, time, state) paths, and warn of those that diverged."""
    n_diverged = int(np.isnan(samples).any(axis=(1, 2)).sum())
    if n_diverged:
        _warnings.warn(
            f"{n_diverged} of {len(samples)} draws ({n_diverged / len(samples):.1%}) diverged: "
            "they blew up or grew too stiff to follow. The summaries at each time describe the "
            "draws that are left, so the bands are too narrow by that share. Forecast less far, or "
            "rule such equations out with more data or with known=.",
            DivergenceWarning,
        )
    quantile = np.nanquantile if n_diverged else np.quantile
    # numpy warns where no draw is left, so those places are filled in and then blanked.
    empty = np.isnan(samples).all(axis=0)
    filled = np.where(empty, 0.0, samples) if empty.any() else samples
    with np.errstate(all="ignore"):
        quantiles = quantile(filled, [*band_quantiles(level), 0.5], axis=0)
        lower, upper, median, mean = np.where(empty, np.nan, [*quantiles, np.nanmean(filled, 0)])
    diverged = n_diverged / len(samples)
    return Forecast(t, mean, median, lower, upper, samples, diverged, level, feature_names)
