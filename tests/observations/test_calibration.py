"""The calibration of each kind of noise. benchmarks/noise_calibration.py runs it at full size."""

import pytest
from scipy import stats

from benchmarks.noise_calibration import KINDS, calibration
from tests.support import N_STANDARD_ERRORS


@pytest.mark.slow
@pytest.mark.parametrize("drifting", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_ranks_are_uniform_and_intervals_and_bands_cover(kind, drifting):
    p_values, *shares = calibration(kind, drifting, range(30))
    # A right fit fails one of the 48 tests of ranks for one set of seeds in a thousand.
    assert p_values.min() > 1e-3 / 48
    for each in shares:
        assert abs(each.mean() - 0.9) < N_STANDARD_ERRORS * max(stats.sem(each), 0.3 / 120**0.5)
