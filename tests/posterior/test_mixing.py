import numpy as np
import pytest
from scipy.signal import lfilter

from skbsindy import _arviz
from skbsindy.posterior.mixing import mean_mcse, rhat_and_ess


def chains(shape, seed=0):
    """Independent, sticky, alternating, disagreeing, and with a spike at 0."""
    white = np.random.default_rng(seed).standard_normal((*shape, 5))
    sticky, alternating = (lfilter([1], [1, -a], white[..., 1], axis=1) for a in (0.9, -0.4))
    apart = white[..., 3] + np.arange(shape[0])[:, None] / 2
    return np.dstack([white[..., 0], sticky, alternating, apart, white[..., 4] * (sticky > 0)])


@pytest.mark.parametrize("shape", [(4, 500), (2, 101), (3, 30)])
def test_the_figures_are_those_of_arviz(shape):
    draws, arviz = chains(shape), _arviz.imported()
    expected = [
        [arviz.rhat(each), arviz.ess(each, method="bulk"), arviz.mcse(each, method="mean")]
        for each in np.moveaxis(draws, -1, 0)
    ]
    ours = np.transpose([*rhat_and_ess(draws), mean_mcse(draws)])
    np.testing.assert_allclose(ours, [[np.ravel(x)[0] for x in row] for row in expected], rtol=1e-9)


def test_one_chain_is_judged_by_its_halves():
    drifting = np.linspace(0, 5, 200)[None] + chains((1, 200))[..., 0]
    assert rhat_and_ess(drifting)[0] > 1.3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("draws", [np.ones((2, 50)), np.arange(6.0).reshape(2, 3)])
def test_equal_or_too_few_draws_give_nan(draws):
    assert np.isnan([*rhat_and_ess(draws), mean_mcse(draws)]).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_draws", [4, 5, 50])
def test_chains_that_hardly_move_are_diagnosed_with_no_warning(n_draws):
    stuck = np.repeat([[0.0], [1.0]], n_draws, axis=1)
    moved_once = np.eye(1, 2 * n_draws).reshape(2, n_draws)
    for draws in stuck, moved_once, moved_once[:1], 1e200 * moved_once:
        assert all(isinstance(each, float) for each in (*rhat_and_ess(draws), mean_mcse(draws)))
    assert not rhat_and_ess(stuck)[0] <= 1.01
