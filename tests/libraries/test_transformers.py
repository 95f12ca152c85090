import pickle

import numpy as np
import pandas as pd
import pysindy as ps
import pytest
from sklearn import clone, config_context
from sklearn.utils import estimator_checks

from skbsindy.datasets import make_lotka_volterra
from skbsindy.libraries import FourierLibrary, PolynomialLibrary, SymbolicLibrary

X = np.random.default_rng(0).normal(size=(12, 3))
LIBRARIES = [
    PolynomialLibrary(),
    FourierLibrary(),
    SymbolicLibrary(["x0", "sin(x0)"]),
    PolynomialLibrary(1) * SymbolicLibrary(["cos(x0)"]) + ps.FourierLibrary(),
]


@pytest.mark.filterwarnings("ignore:X .* feature names")
@pytest.mark.parametrize("library", LIBRARIES, ids=lambda library: type(library).__name__)
def test_scikit_learn_checks(library):
    estimator_checks.check_estimator(library, on_skip=None)
    for check in (
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_global_output_transform_pandas,
    ):
        check(type(library).__name__, library)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (PolynomialLibrary(np.int64(3)), ps.PolynomialLibrary(3)),
        (PolynomialLibrary(3, False), ps.PolynomialLibrary(3, False)),
        (PolynomialLibrary(2, True, True, False), ps.PolynomialLibrary(2, True, True, False)),
        (FourierLibrary(np.int64(2), False), ps.FourierLibrary(2, False)),
        (PolynomialLibrary() + ps.FourierLibrary(), ps.PolynomialLibrary() + ps.FourierLibrary()),
        (ps.PolynomialLibrary() + FourierLibrary(), ps.PolynomialLibrary() + ps.FourierLibrary()),
        (PolynomialLibrary() * ps.FourierLibrary(), ps.PolynomialLibrary() * ps.FourierLibrary()),
        (ps.PolynomialLibrary() * FourierLibrary(), ps.PolynomialLibrary() * ps.FourierLibrary()),
    ],
)
def test_terms_and_names_are_those_of_pysindy(ours, theirs):
    np.testing.assert_array_equal(np.asarray(ours.fit_transform(X)), theirs.fit_transform(X))
    assert ours.get_feature_names() == theirs.get_feature_names()
    assert ours.get_feature_names(list("abc")) == theirs.get_feature_names(list("abc"))


def test_integers_are_neither_truncated_nor_overflowed():
    np.testing.assert_allclose(FourierLibrary().fit_transform([[1]]), [[np.sin(1), np.cos(1)]])
    assert PolynomialLibrary(3).fit_transform([np.array([[10**7]])])[0][0, -1] == 1e21


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_sindy_recovers_a_forced_system_from_several_trajectories(output):
    rng = np.random.default_rng(0)
    states = [rng.uniform(1, 3, (n, 2)) for n in (30, 40)]
    inputs = [rng.normal(size=(n, 1)) for n in (30, 40)]
    slopes = [
        np.c_[2 * x[:, 1] + u[:, 0], -3 * x[:, 0] / (1 + x[:, 0])]
        for x, u in zip(states, inputs, strict=True)
    ]
    library = PolynomialLibrary(1) + SymbolicLibrary(["s/(1 + s)"], variables=["s", "p", "u"])
    model = ps.SINDy(ps.STLSQ(alpha=0), library)
    with config_context(transform_output=output):
        model.fit(states, t=0.1, x_dot=slopes, u=inputs, feature_names=["s", "p", "u"])
        np.testing.assert_allclose(model.predict(states[0], u=inputs[0]), slopes[0], atol=1e-9)
    assert model.get_feature_names() == ["1", "s", "p", "u", "s/(1 + s)"]
    np.testing.assert_allclose(model.coefficients(), [[0, 0, 2, 1, 0], [0, 0, 0, 0, -3]], atol=1e-9)


def test_sindy_differentiates_and_simulates_as_with_its_own_library():
    data = make_lotka_volterra(200, noise=0)
    ours, theirs = (
        ps.SINDy(ps.STLSQ(0.01), library).fit(data.X, data.t).simulate(data.X[0], data.t[:3])
        for library in (PolynomialLibrary(), ps.PolynomialLibrary())
    )
    np.testing.assert_allclose(ours, theirs)


def test_a_pde_library_takes_ours_for_its_functions():
    grid = np.linspace(0, 1, 9)
    field = np.random.default_rng(0).normal(size=(9, 7, 1))
    ours, theirs = (
        ps.PDELibrary(library, derivative_order=1, spatial_grid=grid).fit_transform([field])[0]
        for library in (PolynomialLibrary(), ps.PolynomialLibrary())
    )
    np.testing.assert_array_equal(np.asarray(ours), np.asarray(theirs))


def test_a_combination_with_a_custom_library_clones_pickles_and_nests_parameters():
    custom = ps.CustomLibrary([cube])
    library = (PolynomialLibrary() + custom).set_output(transform="pandas")
    twin = clone(library).set_params(left__degree=1).fit(pd.DataFrame({"a": [2.0]}))
    table = pickle.loads(pickle.dumps(twin)).transform(pd.DataFrame({"a": [3]}))
    assert table.to_dict("list") == {"1": [1], "a": [3], "f0(a)": [27]}
    assert library.left.degree == 2
    assert not hasattr(custom, "n_features_in_")


def cube(x):
    return x**3


@pytest.mark.parametrize(
    ("library", "message"),
    [
        (PolynomialLibrary(-1), "degree"),
        (PolynomialLibrary(2.0), "degree"),
        (PolynomialLibrary(0, include_bias=False), "no terms"),
        (PolynomialLibrary(include_bias="no"), "include_bias"),
        (PolynomialLibrary(order="Z"), "order"),
        (FourierLibrary(0), "n_frequencies"),
        (FourierLibrary(1, False, False), "include_sin"),
        (SymbolicLibrary("x0"), "terms must be a list"),
        (SymbolicLibrary([]), "terms must be a list"),
        (SymbolicLibrary(["a"], ["a", "b"]), "each of the 3 columns"),
        (SymbolicLibrary(["a"], ["a", "a", "b"]), "a different name"),
    ],
    ids=str,
)
def test_a_bad_parameter_is_named(library, message):
    with pytest.raises((ValueError, TypeError), match=message):
        library.fit(X)
