"""The paper's shrinkage factor."""

import numpy as np
from scipy.stats import gaussian_kde

from skbsindy._typing import Floats
from skbsindy.posterior.posterior import Posterior, pooled


def shrinkage_factors(sparse: Posterior, unshrunk: Posterior) -> Floats:
    """Each coefficient's marginal mode under one prior, over its mode under a normal prior."""
    numerator, denominator = (
        np.apply_along_axis(marginal_mode, 0, pooled(each.coef)) for each in (sparse, unshrunk)
    )
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator != 0)


def marginal_mode(draws: Floats) -> float:
    """The peak of a kernel density estimate, or the spike if that holds most of the draws."""
    if np.mean(draws == 0) >= 0.5 or np.ptp(draws) == 0:
        return float(np.median(draws))
    candidates = np.quantile(draws, np.linspace(0.01, 0.99, 197))
    return float(candidates[np.argmax(gaussian_kde(draws)(candidates))])
