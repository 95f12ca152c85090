"""The code on the page about backends, run as it stands."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from skbsindy import BayesianSINDy, Normal
from skbsindy.datasets import make_lotka_volterra
from tests.support import assert_same_mean_and_spread, chains_of

PAGE = Path(__file__).parents[2] / "docs" / "backends.md"
DATA = make_lotka_volterra(30, t_max=12, random_state=0)
KNOWN = {
    "u": {"u": "required", "u v": "required", "*": "forbidden"},
    "v": {"v": "required", "u v": "required", "*": "forbidden"},
}


def run_blocks(*markers):
    blocks, names = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL), {}
    for marker in markers:
        [block] = [block for block in blocks if marker in block]
        exec(block, names)
    return names


@pytest.fixture
def metropolis():
    return run_blocks("class Metropolis")["Metropolis"]()


def fit(backend, prior, **settings):
    estimator = BayesianSINDy(
        prior=prior, noise="lognormal", known=KNOWN, backend=backend, chains=2, random_state=0
    )
    return estimator.set_params(**settings).fit(DATA.X, DATA.t, feature_names=["u", "v"])


@pytest.mark.filterwarnings("ignore::skbsindy.ConvergenceWarning")
@pytest.mark.parametrize("process_noise", [False, True])
def test_the_example_draws_from_the_native_posterior(metropolis, process_noise):
    own, native = (
        fit(backend, Normal(), process_noise=process_noise, draws=500)
        for backend in (metropolis, "native")
    )
    assert own.backend_ == "metropolis"
    for state, term in np.argwhere(DATA.coef):
        assert_same_mean_and_spread(*(chains_of(each)[..., state, term] for each in (own, native)))
    lower, upper = own.predict_interval(t=DATA.t, level=0.99)
    assert np.all((lower < DATA.X_true) & (upper > DATA.X_true))


def test_what_a_backend_lacks_is_said_before_any_work(metropolis):
    type(metropolis).search = lambda *_: pytest.fail("It searched.")
    with pytest.raises(ValueError, match="metropolis backend cannot handle any prior but Normal"):
        fit(metropolis, None)


def test_an_unknown_backend_lists_the_known_ones():
    with pytest.raises(ValueError, match=r"'native', 'pymc', 'laplace'.*not 'stan'"):
        fit("stan", None)


@pytest.mark.slow
def test_the_pymc_examples_run(monkeypatch):
    import pymc as pm

    monkeypatch.setattr(pm, "sample", partial(pm.sample, 50, tune=100, chains=1, random_seed=0))
    names = run_blocks("tune=2000", "census", "set_initval")
    growth = names["idata"].posterior["coef"].sel(state="u", term="u")
    assert abs(growth.mean() - 1) < 0.1  # the standard deviation of the belief about it
    assert {"z", "sigma", "x0"} <= names["starts"].keys()
