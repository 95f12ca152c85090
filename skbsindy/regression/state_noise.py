"""The noise of a state, as a share of its standard deviation, from the traces that it leaves.

Each estimate is 0 where its trace is absent. Smoothing hides noise, so they tend to be too low.
"""

import numpy as np
from scipy import stats

from skbsindy._typing import Floats, Ints
from skbsindy.regression.order import SIGNIFICANT, rank_correlation_scores, sample_rows
from skbsindy.regression.spectrum import Spectrum

_BEND = np.sqrt(6)  # the sd of white noise's second differences, over its own


def noise_in_differences(
    spectrum: Spectrum, slopes: Floats, state: Floats, segments: Ints
) -> float:
    """From the errors of the state's differences, `slopes`.

    Noise of sd s gives central differences the spectrum (s sin ω / h)², up to where smoothing cuts
    it off. Within a trajectory the sums of the differences are the state over h, which gives h.
    """
    frequencies = np.minimum(spectrum.frequencies, np.pi / 2)
    last = spectrum.variances.argmax() if spectrum.rises else frequencies.argmax()
    level = np.min((spectrum.variances / np.sin(frequencies) ** 2)[: last + 1])
    sums, moves = (_variance_within(each, segments) for each in (np.cumsum(slopes), state))
    return float(np.sqrt(level / sums * moves / state.var())) if sums and moves else 0.0


def noise_at_uneven_times(state: Floats, residuals: Floats) -> float:
    """From the state's roughness, if the residuals show that this is noise and not uneven steps.

    A noisy value enters the differences before and after it with opposite signs.
    """
    sample = sample_rows(len(state))
    before, after = residuals[sample - 1, None], residuals[sample + 1, None]
    if rank_correlation_scores(before, after)[0] > -SIGNIFICANT:
        return 0.0
    return float(_roughness(state) / stats.norm.ppf(0.75) / _BEND / state.std())


def noise_in_terms(target: Floats, residuals: Floats) -> float:
    """From residuals that are white, and so cannot be the errors of a target that is smooth."""
    roughness = _roughness(residuals)
    is_white = roughness > _BEND / 2 * np.median(np.abs(residuals))
    is_foreign = roughness > 4 * _roughness(target) > 0
    return float(residuals.std() / target.std()) if is_white and is_foreign else 0.0


def _roughness(values: Floats) -> float:
    return float(np.median(np.abs(np.diff(values, 2))))


def _variance_within(values: Floats, segments: Ints) -> float:
    lengths = np.diff(segments)
    means = np.add.reduceat(values, segments[:-1]) / lengths
    return float(np.mean((values - np.repeat(means, lengths)) ** 2))
