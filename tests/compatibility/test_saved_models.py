"""Files that the releases saved open whole, give what they gave then, and can be saved again."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

import skbsindy
from tests.compatibility.saved_models import CASES, N_FORECASTS, forecasts, solved, stored

HERE = Path(__file__).parent
# By each file's path from here, without its suffix.
SAVED = {
    f"{folder}/models/{name}": case for folder in CASES for name, case in CASES[folder].items()
}
# Forecasts hold each step's error to 1e-5 of a state's spread, and these take up to 100 steps.
PATH_ERROR = 1e-3
# A fit's tolerance keeps the standardised residuals, which are about 1, within this of exact ones.
LOG_DENSITY_ERROR = 0.03
# Right forecasts fail one of a release's 700 comparisons at most once in 1,000 runs.
N_STANDARD_ERRORS = stats.t.isf(1e-3 / 700 / 2, 2 * N_FORECASTS - 2)


@pytest.fixture(scope="module", params=SAVED)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def model(name):
    return skbsindy.load(HERE / f"{name}.nc")


def released(name, kind):
    with np.load(HERE / f"{name}.npz") as results:
        prefix = f"{kind}/"
        return {key.removeprefix(prefix): results[key] for key in results if key.startswith(prefix)}


def assert_holds(values, expected):
    for key, value in expected.items():
        assert values[key].shape == value.shape, key
        if value.dtype.kind == "f":
            assert_allclose(values[key], value, rtol=1e-10, atol=1e-14, err_msg=key)
        else:
            assert_array_equal(values[key], value, err_msg=key)


def test_every_file_is_tested():
    files = {path.with_suffix("") for path in HERE.glob("release_*/models/*")}
    assert files == {HERE / name for name in SAVED}


def test_the_parameters_draws_data_and_text_are_as_they_were(name, model):
    assert_holds(stored(model), released(name, "stored"))


def test_the_solutions_and_scores_are_as_they_were(name, model):
    values = solved(model, SAVED[name])
    for key, expected in released(name, "solved").items():
        is_log_density = key in ("score", "log likelihood")
        error = LOG_DENSITY_ERROR if is_log_density else 1e-7 * np.abs(expected).max(initial=0)
        assert_allclose(values[key], expected, rtol=0, atol=error, err_msg=key)


def test_the_forecasts_agree_to_within_their_monte_carlo_error(name, model):
    values = forecasts(model, SAVED[name])
    for key, expected in released(name, "forecasts").items():
        error = np.hypot(stats.sem(values[key]), stats.sem(expected))
        allowed = N_STANDARD_ERRORS * error + PATH_ERROR * np.abs(expected).max(axis=(0, 1, 2))
        assert np.all(np.abs(values[key].mean(axis=0) - expected.mean(axis=0)) <= allowed), key


def test_a_model_saved_again_loses_nothing(name, model, tmp_path):
    model.save(tmp_path / "again.nc")
    again, case = skbsindy.load(tmp_path / "again.nc"), SAVED[name]
    assert_holds(stored(again), stored(model))
    assert_holds(solved(again, case), solved(model, case))
    assert_array_equal(again.forecast(**case.future).samples, model.forecast(**case.future).samples)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skbsindy.ConvergenceWarning")
def test_a_loaded_model_can_be_fitted_again(name, model):
    refitted = clone(model).fit(**SAVED[name].record)
    assert refitted.get_feature_names() == model.get_feature_names()
    assert refitted.coef_samples_.shape == model.coef_samples_.shape
