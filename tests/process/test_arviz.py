import numpy as np
import pytest

from skbsindy import _arviz


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_draws", [4, 5, 50])
def test_degenerate_chains_are_diagnosed_with_no_filter_and_no_warning(n_draws):
    stuck = np.repeat([[0.0], [1.0]], n_draws, axis=1)
    moved_once = np.eye(1, 2 * n_draws).reshape(2, n_draws)
    for draws in stuck, moved_once, moved_once[:1], 1e200 * moved_once:
        for statistic in _arviz.rhat, _arviz.bulk_ess, _arviz.mean_mcse:
            assert isinstance(statistic(draws), float)
    assert not _arviz.rhat(stuck) <= 1.01
