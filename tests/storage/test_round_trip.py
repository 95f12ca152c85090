import dataclasses
import pickle
import subprocess
import sys
import warnings
from collections.abc import Mapping

import joblib
import numpy as np
import pandas as pd
import pysindy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator, clone

import skbsindy
from skbsindy import BayesianSINDy, FourierLibrary, PolynomialLibrary, SymbolicLibrary
from skbsindy.backends import LaplaceBackend
from skbsindy.storage.settings import PARAMETERS
from skbsindy.storage.values import FAMILIES
from tests.reports.by_hand import CIRCLE, TIMES, circle
from tests.storage.models import DATES, FIRST, PUSH, SECOND, TABLE, intricate


def assert_same(ours, theirs):
    """Compare field by field, so that a field that the format lacks fails the test."""
    if dataclasses.is_dataclass(ours):
        for field in dataclasses.fields(ours):
            assert_same(getattr(ours, field.name), getattr(theirs, field.name))
    elif isinstance(ours, BaseEstimator):
        assert type(ours) is type(theirs)
        assert_same(vars(ours), vars(theirs))
    elif isinstance(ours, Mapping):
        assert_same(list(ours.items()), list(theirs.items()))
    elif isinstance(ours, list | tuple):
        assert type(ours) is type(theirs)
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    elif isinstance(ours, np.ndarray | np.float64):
        assert_array_equal(ours, theirs, strict=True)
    else:
        assert ours == theirs


def assert_same_results(ours, theirs, record, times):
    assert_same(ours._problem, theirs._problem)
    assert_same(ours._posterior, theirs._posterior)
    assert_array_equal(*(each.predict(record["X"], record.get("u")) for each in (ours, theirs)))
    forecasts = (each.forecast(times, trajectory=0, n_draws=20) for each in (ours, theirs))
    assert_array_equal(*(forecast.samples for forecast in forecasts))
    for metric in None, lambda true, predicted: np.sum((true - predicted) ** 2):
        assert ours.score(**record, metric=metric) == theirs.score(**record, metric=metric)
    pd.testing.assert_frame_equal(ours.summary(), theirs.summary(), check_exact=True)
    for group in "posterior", "sample_stats", "observed_data":
        assert ours.idata_[group].identical(theirs.idata_[group])
    assert vars(ours).keys() == vars(theirs).keys()


def reloaded(model, folder):
    model.save(folder / "model.nc")
    return skbsindy.load(folder / "model.nc")


@pytest.fixture(scope="module")
def fitted():
    model = BayesianSINDy(process_noise=True, draws=50, chains=2, n_jobs=1, random_state=0)
    with warnings.catch_warnings(action="ignore"):  # so few draws do not converge
        return model.fit(CIRCLE, TIMES, x_dot=CIRCLE[:, ::-1] * [1, -1])


def test_a_fit_comes_back_identical(fitted, tmp_path):
    loaded = reloaded(fitted, tmp_path)
    assert_same_results(fitted, loaded, {"X": CIRCLE, "t": TIMES}, [-1, 2.1, 9])
    assert loaded.get_params() == fitted.get_params()
    assert_array_equal(*(each.feature_library_.transform(CIRCLE) for each in (fitted, loaded)))
    with warnings.catch_warnings(action="ignore"):
        again = clone(loaded).fit(CIRCLE, TIMES, x_dot=CIRCLE[:, ::-1] * [1, -1])
    assert_array_equal(again.coef_samples_, fitted.coef_samples_)


def test_inputs_dates_functions_and_awkward_names_come_back_identical(tmp_path):
    model = intricate()
    loaded = reloaded(model, tmp_path)
    assert_same_results(model, loaded, {"X": TABLE, "u": PUSH}, DATES)
    # Its parameters state the same problem, although the functions are gone.
    arguments = TABLE, None, None, PUSH, [FIRST, SECOND, "push"], None
    assert_same(*(clone(each)._build_problem(*arguments)[0] for each in (model, loaded)))


def test_saved_terms_follow_new_names_and_refuse_other_columns(tmp_path):
    library = reloaded(intricate(), tmp_path).feature_library
    table = pd.DataFrame(np.ones((2, 3)), columns=list("abc"))
    assert library.fit(table).get_feature_names()[2:4] == ["c", "sin(a)"]
    with pytest.raises(ValueError, match="in the 3 columns"):
        library.fit(table[["a", "b"]])
    with pytest.raises(ValueError, match="in the order"):
        library.fit(table.set_axis([SECOND, FIRST, "push"], axis=1))


@pytest.mark.parametrize(
    "parameters",
    [
        {"prior": skbsindy.SpikeAndSlab(0.3, np.full((2, 6), 2.0), "laplace", 0.01)},
        {"prior": skbsindy.Horseshoe(np.float32(0.5), {"x y": 3}), "draws": np.int64(7)},
        {"prior": skbsindy.Laplace([1, 2, 3, 4, 5, 6]), "backend": LaplaceBackend()},
        {"prior": skbsindy.Normal(), "differentiation_method": pysindy.FiniteDifference(order=6)},
        {"feature_library": pysindy.PolynomialLibrary(1) + pysindy.FourierLibrary(1, False)},
        {
            "feature_library": SymbolicLibrary(("a",), ["a", "b"]) * FourierLibrary()
            + FourierLibrary()
        },
        {"feature_library": PolynomialLibrary(3, False), "random_state": 2**80},
    ],
)
def test_parameters_come_back(parameters, tmp_path):
    model = circle().set_params(**parameters)
    assert_same(model.get_params(deep=False), reloaded(model, tmp_path).get_params(deep=False))


def test_the_format_knows_every_parameter():
    assert set(PARAMETERS) == set(BayesianSINDy().get_params())
    for name, (kind, arguments) in FAMILIES.items():
        if not name.startswith("pysindy."):
            assert set(arguments) == set(kind._get_param_names())


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("differentiation_method", pysindy.SmoothedFiniteDifference(smoother=np.sort)),
        ("backend", type("Own", (LaplaceBackend,), {})()),
        ("random_state", np.random.default_rng(0)),
    ],
)
def test_a_parameter_that_needs_code_is_left_out_with_a_warning(name, value, tmp_path):
    with pytest.warns(UserWarning, match=f"{name} is not saved") as caught:
        loaded = reloaded(circle().set_params(**{name: value}), tmp_path)
    assert caught[0].filename == __file__
    assert getattr(loaded, name) == getattr(BayesianSINDy(), name)


def test_a_prior_of_ones_own_is_refused(tmp_path):
    model = circle(model=BayesianSINDy(prior=type("Own", (skbsindy.Normal,), {})()))
    with pytest.raises(TypeError, match="The prior cannot be saved"):
        model.save(tmp_path / "model.nc")


@settings(max_examples=8)
@given(st.text(min_size=1))
def test_any_name_survives(tmp_path_factory, text):
    model = circle([f"a{text}z", "é/😀"])
    loaded = reloaded(model, tmp_path_factory.mktemp("names"))
    assert loaded.equations() == model.equations()
    assert_array_equal(loaded.feature_names_in_, model.feature_names_in_)


def test_pickle_and_joblib(fitted, tmp_path):
    joblib.dump(fitted, tmp_path / "model.joblib")
    mapped = joblib.load(tmp_path / "model.joblib", mmap_mode="r")
    for twin in pickle.loads(pickle.dumps(fitted)), mapped:
        assert_same_results(fitted, twin, {"X": CIRCLE, "t": TIMES}, [-1, 2.1, 9])


def identity(x):
    return x


def test_a_custom_library_pickles_if_its_functions_do_and_any_does_once_loaded(tmp_path):
    library = pysindy.CustomLibrary([identity])
    named = circle(model=BayesianSINDy(library), coef=np.ones((2, 2, 2)))
    assert pickle.loads(pickle.dumps(named)).equations() == named.equations()
    loaded = reloaded(intricate(), tmp_path)
    assert pickle.loads(pickle.dumps(loaded)).equations() == loaded.equations()


def test_a_fresh_process_gives_the_same_forecast(fitted, tmp_path):
    fitted.save(tmp_path / "model.nc")
    (tmp_path / "model.pickle").write_bytes(pickle.dumps(fitted))
    script = """
import pathlib, pickle, sys, numpy
folder = pathlib.Path(sys.argv[1])
unpickled = pickle.loads((folder / "model.pickle").read_bytes())
import skbsindy
models = unpickled, skbsindy.load(folder / "model.nc")
numpy.save(folder / "samples.npy", [model.forecast([2.1, 9]).samples for model in models])
"""
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
    assert_array_equal(np.load(tmp_path / "samples.npy"), [fitted.forecast([2.1, 9]).samples] * 2)
