"""A working set beside each of the other features."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skbsindy
from skbsindy import AutoLibrary, BayesianSINDy, PolynomialLibrary, SymbolicLibrary
from skbsindy.backends import PyMCBackend
from skbsindy.exceptions import MisfitWarning
from tests.support import solve

pytestmark = pytest.mark.filterwarnings("ignore::skbsindy.ConvergenceWarning")
N, TIMES = 8, np.linspace(0, 4, 25)
RATES = np.linspace(0.6, 1.8, N)
MATRIX = np.diag(RATES[:-1], -1) - np.diag(RATES)
FIRST = np.eye(N)[0]


def runs_of(slope):
    """`slope` takes the run, the time and the states."""
    rng = np.random.default_rng(0)
    starts = enumerate(rng.uniform(0, 2, (5, N)))
    paths = [solve(lambda t, x, run=run: slope(run, t, x), x0, TIMES) for run, x0 in starts]
    return [each + 0.01 * rng.standard_normal(each.shape) for each in paths]


def linear(run, t, x):
    return MATRIX @ x


def fitted(slope=linear, data=None, **settings):
    model = BayesianSINDy(**({"random_state": 0, "draws": 100} | settings))
    model.fit(runs_of(slope), TIMES, **(data or {}))
    assert model._problem.coefficients.is_screened.any()
    return model


def assert_has(model, matrix):
    assert_array_equal(model.coef_[:, 1 : 1 + N] != 0, matrix != 0)


def assert_is_saved_whole(model, folder):
    model.save(folder / "model.nc")
    loaded = skbsindy.load(folder / "model.nc")
    assert_array_equal(loaded.coef_samples_, model.coef_samples_)
    assert_allclose(
        *(each.forecast(TIMES, trajectory=0, n_draws=9).samples for each in (loaded, model))
    )
    assert_allclose(loaded.summary(), model.summary(), rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize(
    "settings",
    [
        {"stabilizer": 1e-6},
        {"process_noise": True},
        pytest.param({"solver": "stiff"}, marks=pytest.mark.slow),
        pytest.param({"backend": PyMCBackend(tune=50), "chains": 1}, marks=pytest.mark.slow),
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_a_setting(settings, tmp_path):
    assert_has(model := fitted(**settings), MATRIX)
    assert_is_saved_whole(model, tmp_path)


@pytest.mark.slow
def test_a_conserved_sum_of_some_states(tmp_path):
    matrix = MATRIX.copy()
    matrix[-2, -3] = matrix[-1, -1] = 0
    model = fitted(lambda run, t, x: matrix @ x, conserved=["x6 + x7"])
    assert_has(model, matrix)
    assert_allclose(model.coef_samples_[:, -2:].sum(axis=1), 0, atol=1e-12)
    assert_is_saved_whole(model, tmp_path)


def test_an_infusion_whose_target_is_sought():
    doses = {"time": [1.0], "amount": [2.0], "duration": [1.0]}
    library = PolynomialLibrary(2)
    model = fitted(
        lambda run, t, x: MATRIX @ x + 2 * FIRST * (1 <= t < 2),
        {"doses": doses},
        feature_library=library,
    )
    assert_has(model, MATRIX)
    assert model.network_summary().xs("dose", level="source").probability.idxmax() == "x0"


@pytest.mark.slow
def test_a_form_that_the_library_lacks(tmp_path):
    def slope(run, t, x):
        return MATRIX @ x + 2 * FIRST * x[-1] / (0.3 + x[-1])

    model = fitted(slope, feature_library=AutoLibrary())
    assert "x7/(" in model.equations()[0]
    assert_is_saved_whole(model, tmp_path)


@pytest.mark.slow
def test_runs_that_differ(tmp_path):
    model = fitted(
        lambda run, t, x: MATRIX @ x + FIRST * (0.5 + 0.2 * run),
        feature_library=PolynomialLibrary(2),
        known={"x0": "feed + ..."},
        parameters={"feed": (0.1, 10)},
        varying=["feed"],
    )
    assert_has(model, MATRIX)
    assert np.all(np.diff(model.individual_parameters_["feed"]) > 0)
    assert_is_saved_whole(model, tmp_path)


@pytest.mark.slow
def test_a_delayed_candidate():
    library = PolynomialLibrary(2) + SymbolicLibrary(["delay(x3, 1)"])
    model = fitted(feature_library=library)
    assert_has(model, MATRIX)
    assert not model.coef_[:, -1].any()


@pytest.mark.slow
def test_the_shrinkage_factors_of_its_terms_are_near_one():
    factors = fitted().shrinkage_factor()
    assert factors.shape == (N, 45)
    assert np.median(factors[:, 1 : 1 + N][MATRIX != 0]) == pytest.approx(1, abs=0.1)


@pytest.mark.filterwarnings("ignore::skbsindy.exceptions.ApproximationWarning")
@pytest.mark.parametrize("max_work", [1e-3, 0.5])
def test_a_screen_that_runs_out_of_work_says_so(max_work):
    with pytest.warns(MisfitWarning) as caught:
        fitted(max_work=max_work)
    assert any("outside the working set were weighed" in str(each.message) for each in caught)
