"""The backend "auto" is Laplace only if sampling is slow and the approximation is good."""

import numpy as np
import pytest

from skbsindy import BayesianSINDy, SpikeAndSlab
from skbsindy.backends import NativeBackend, choice
from skbsindy.datasets import load_lynx_hare
from skbsindy.exceptions import ApproximationWarning
from tests.support import LOTKA_VOLTERRA, lotka_volterra, noisy, solve

pytestmark = pytest.mark.filterwarnings("error::skbsindy.exceptions.ApproximationWarning")

T = np.linspace(0, 200, 3000)
X = noisy(solve(lotka_volterra, [10, 5], T), 0.05)


class NativeChosenError(Exception):
    pass


@pytest.fixture(autouse=True)
def stop_before_sampling(monkeypatch):
    def sample(*_):
        raise NativeChosenError

    monkeypatch.setattr(NativeBackend, "sample", sample)


def fit(X, t, **settings):
    return BayesianSINDy(random_state=0, **settings).fit(X, t)


def efficiency(model):
    return model.idata_["sample_stats"]["importance_efficiency"].min()


def test_a_long_record_gets_laplace():
    model = fit(X, T)
    assert model.backend_ == "laplace"
    assert efficiency(model) >= 0.5
    np.testing.assert_array_equal(model.coef_ != 0, LOTKA_VOLTERRA != 0)


def test_a_record_that_is_quick_to_sample_is_sampled_though_laplace_would_do():
    assert efficiency(fit(X[:300], T[:300], backend="laplace")) >= 0.5
    with pytest.raises(NativeChosenError):
        fit(X[:300], T[:300])


def test_a_prior_that_laplace_lacks_is_sampled_however_slowly():
    with pytest.raises(NativeChosenError):
        fit(X, T, prior=SpikeAndSlab(slab="laplace"))


def test_a_curved_posterior_is_sampled_however_slowly(monkeypatch):
    monkeypatch.setattr(choice, "_SLOW_GRADIENT_SECONDS", 0.0)
    data, settings = load_lynx_hare(), {"process_noise": False, "noise": "normal"}
    with pytest.warns(ApproximationWarning, match="Laplace approximation is poor"):
        fit(data.X, data.t, backend="laplace", **settings)
    with pytest.raises(NativeChosenError):
        fit(data.X, data.t, **settings)
