"""A fit that goes on from the last one."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import skbsindy
from skbsindy import BayesianSINDy, ConvergenceWarning, PolynomialLibrary, RegularizedHorseshoe
from skbsindy.search import strategy
from tests.networks.records import TIMES, chain, fitted_chain
from tests.support import (
    LOTKA_VOLTERRA,
    assert_mean_is,
    lotka_volterra,
    monte_carlo_error,
    noisy,
    solve,
)

T = np.linspace(0, 12, 40)
X = noisy(solve(lotka_volterra, [10, 5], T), 0.05)
SETTINGS = {"warm_start": True, "random_state": 0, "backend": "native"}


def draws_of(model):
    return model.idata_.posterior["coef"].to_numpy()


def unconverged(**settings):
    model = BayesianSINDy(**(SETTINGS | {"draws": 200, "chains": 2} | settings))
    with pytest.warns(ConvergenceWarning, match="warm_start=True"):
        return model.fit(X, T)


@pytest.fixture
def no_first_climbs(monkeypatch):
    def refuse(*_):
        raise AssertionError("the search has started afresh")

    return lambda: monkeypatch.setattr(strategy, "_first_start", refuse)


@pytest.mark.parametrize("prior", [None, RegularizedHorseshoe()])
def test_chains_that_fell_short_are_lengthened_to_the_same_posterior(prior):
    model = pickle.loads(pickle.dumps(unconverged(prior=prior)))
    before = draws_of(model)
    after = draws_of(model.set_params(draws="auto").fit(X, T))
    assert after.shape[1] > before.shape[1]
    assert_array_equal(after[:, : before.shape[1]], before)
    assert "goes on" in model.decisions_.loc["backend", "reason"]
    cold = draws_of(BayesianSINDy(prior=prior, backend="native", random_state=1).fit(X, T))
    for cell in np.argwhere(LOTKA_VOLTERRA):
        reference = cold[:, :, *cell]
        assert_mean_is(after[:, :, *cell], reference.mean(), monte_carlo_error(reference))


def test_small_bounds_add_up_to_convergence():
    model = unconverged().set_params(draws="auto", max_work=0.15)
    lengths = [draws_of(model).shape[1]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        while not model._posterior.convergence.converged and len(lengths) < 40:
            lengths.append(draws_of(model.fit(X, T)).shape[1])
    assert model._posterior.convergence.converged
    assert np.all(np.diff(lengths) > 0)


@pytest.mark.filterwarnings("ignore::skbsindy.ConvergenceWarning")
@pytest.mark.parametrize(
    ("settings", "table"),
    [
        ({}, X + 1e-9),
        ({"noise": "normal"}, X),
        ({"chains": 3}, X),
        ({"warm_start": False, "random_state": 1}, X),
    ],
)
def test_no_draw_is_kept_once_anything_has_changed(settings, table):
    model = unconverged()
    before = draws_of(model)
    after = draws_of(model.set_params(draws=300, **settings).fit(table, T))
    assert not np.isin(after[after != 0], before).any()


def test_with_more_rows_a_loaded_fit_is_where_the_search_sets_out(tmp_path, no_first_climbs):
    BayesianSINDy(**SETTINGS).fit(X[:28], T[:28]).save(tmp_path / "first.nc")
    no_first_climbs()
    model = skbsindy.load(tmp_path / "first.nc").fit(X, T)
    assert_array_equal(model.coef_ != 0, LOTKA_VOLTERRA != 0)


def test_a_network_gains_a_run(no_first_climbs):
    model = pickle.loads(pickle.dumps(fitted_chain())).set_params(warm_start=True)
    no_first_climbs()
    assert_array_equal(model.fit(chain(6), TIMES).coef_ != 0, fitted_chain().coef_ != 0)


@pytest.mark.parametrize(
    ("settings", "table"),
    [({"feature_library": PolynomialLibrary(3)}, X), ({"known": {"x0": {"1": 0}}}, X)],
)
def test_another_model_starts_afresh(settings, table):
    warm = unconverged().set_params(draws="auto", chains=4, **settings).fit(table, T)
    cold = BayesianSINDy(**SETTINGS, **settings).fit(table, T)
    assert_array_equal(warm.coef_samples_, cold.coef_samples_)
