"""A quick simulation-based calibration. benchmarks/ranks.py runs it at full size."""

import pytest
from scipy import stats

from benchmarks.ranks import PRIORS, rank_histograms


@pytest.mark.parametrize("prior", PRIORS, ids=lambda prior: type(prior).__name__)
def test_the_ranks_of_the_truth_are_uniform(prior):
    counts = rank_histograms(prior, range(24), draws=150, n_bins=4)
    # A right sampler fails for one set of seeds in a thousand.
    assert stats.chisquare(counts, axis=1).pvalue.min() > 1e-3 / len(counts)
    # Too narrow or too wide a posterior shows in the outer bins. Ranks of one record are
    # correlated, so count a record as a quarter of its 16 quantities.
    outer = counts[:, [0, -1]].sum() / counts.sum()
    assert abs(outer - 0.5) < 3.3 * 0.5 / (counts.sum() / 4) ** 0.5
