import json
import math
import pickle

import numpy as np
import pysindy as ps
import pytest
import sympy
from sklearn import config_context

from skbsindy.libraries import (
    FourierLibrary,
    PolynomialLibrary,
    SymbolicLibrary,
    Terms,
    copy_unfitted,
    trace,
    variable,
)
from skbsindy.libraries.base import build_plain
from skbsindy.libraries.pysindy_parts import count_terms
from skbsindy.libraries.tracing import _UFUNCS

NAMES = ["a", "b", "c"]
SAMPLE, FRESH = np.random.default_rng(0).uniform(0.1, 0.9, (2, 10, 3))


def custom(*functions, **options):
    return ps.CustomLibrary(list(functions), **options)


def shifted_in_place(x):
    y = 2 * x
    y += 1
    return y


LIBRARIES = {
    "polynomial": PolynomialLibrary(3),
    "powers": ps.PolynomialLibrary(3, include_interaction=False),
    "interactions": ps.PolynomialLibrary(5, interaction_only=True, include_bias=False),
    "identity": ps.IdentityLibrary(),
    "fourier": FourierLibrary(2, include_cos=False),
    "custom": custom(shifted_in_place, lambda x, y: x / (0.1 + y), include_bias=True),
    "repeats": custom(lambda x, y: x * y**1.5, lambda x: np.ones_like(x), interaction_only=False),
    "concat": ps.FourierLibrary() + SymbolicLibrary(["x2 - 1/3"]),
    "product": SymbolicLibrary(["1 + x0", "x1"]) * ps.IdentityLibrary() * FourierLibrary(),
    "tensored": ps.TensoredLibrary([ps.IdentityLibrary(), ps.FourierLibrary()], [[2, 0, 0], [1]]),
    "generalized": ps.GeneralizedLibrary(
        [ps.PolynomialLibrary(), FourierLibrary(), custom(lambda x: np.exp(-x))],
        tensor_array=[[1, 1, 0], [1, 1, 1]],
        inputs_per_library=[[0, 1], [2], [1]],
        exclude_libraries=[1],
    ),
    "parameterized": ps.ParameterizedLibrary(num_parameters=1, num_features=2),
}


@pytest.mark.parametrize("library", LIBRARIES.values(), ids=LIBRARIES)
def test_traced_terms_are_the_librarys_own_on_fresh_rows(library):
    fitted, terms = trace(library, NAMES, SAMPLE)
    assert not hasattr(library, "n_features_in_")
    assert type(fitted) is type(library)
    reference = copy_unfitted(library).fit(SAMPLE)
    for candidate in (reference, fitted):
        np.testing.assert_allclose(terms.evaluate(FRESH), np.asarray(candidate.transform(FRESH)))
        assert list(terms.names) == candidate.get_feature_names(NAMES)
    assert count_terms(build_plain(library, NAMES, {}), 3) == len(terms.names)
    assert {Terms.from_json(terms.to_json()), pickle.loads(pickle.dumps(terms))} == {terms}


@pytest.mark.parametrize("ufunc", [getattr(np, name) for name in _UFUNCS], ids=_UFUNCS)
def test_each_numpy_function_has_the_right_formula(ufunc):
    _, terms = trace(custom(lambda x, y: ufunc(*(x, y)[: ufunc.nin])), NAMES[:2], SAMPLE[:, :2])
    np.testing.assert_allclose(terms.evaluate(FRESH[:, :2])[:, 0], ufunc(*FRESH.T[: ufunc.nin]))


def test_names_reach_a_symbolic_library_inside_pysindys():
    library = ps.GeneralizedLibrary([SymbolicLibrary(["c/a"])], inputs_per_library=[[2, 0]])
    assert trace(library, NAMES, SAMPLE)[1] == Terms((variable(2) / variable(0),), ("c/a",), 3)


def test_repeated_terms_are_kept_under_unique_names():
    library = ps.IdentityLibrary() + ps.PolynomialLibrary(np.int64(1), include_bias=False)
    _, terms = trace(library, ["a", "a [2]"], SAMPLE[:, :2])
    assert terms.expressions == 2 * (variable(0), variable(1))
    assert terms.names == ("a", "a [2]", "a [3]", "a [2] [2]")


def test_undefined_terms_are_traced_and_evaluate_silently(recwarn):
    rows = np.array([[-1.0], [0.0], [1.0]])
    _, terms = trace(custom(lambda x: np.log(x), lambda x: 1 / x), ["a"], rows)
    np.testing.assert_array_equal(terms.evaluate(rows), [[np.nan, -1], [-np.inf, np.inf], [0, 1]])
    assert not recwarn


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.where(x > 0.5, x, 0),
        lambda x: np.maximum(x, 0),
        lambda x: x if x else 1,
        lambda x: math.sin(x),
        lambda x: x - x.mean(),
        lambda x: np.cumsum(x),
        lambda x: np.roll(x, 1),
        lambda x: 1e-30 * x / np.size(x),
    ],
)
def test_an_untraceable_term_is_named_with_the_way_out(function):
    library = PolynomialLibrary(1) * custom(lambda x: x, function)
    with pytest.raises(ValueError, match=r"'1 f1\(a\)'.*SymbolicLibrary.*Optimizer"):
        trace(library, NAMES, SAMPLE)


@pytest.mark.parametrize(
    ("library", "message"),
    [
        (PolynomialLibrary(50), "75,394,027,566 terms"),
        (ps.FourierLibrary(10**9), "limit is 600"),
        (ps.PolynomialLibrary() * ps.PolynomialLibrary(), "4,356 terms"),
        (ps.ParameterizedLibrary(num_features=9, num_parameters=2), "only 10"),
        (PolynomialLibrary() + ps.PDELibrary(), "PDELibrary.*BayesianSINDyOptimizer"),
        (custom(np.sin), "Wrap it"),
        (custom(), "at least one term"),
        ("polynomial", "feature_library must be"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_an_unusable_library_is_refused(library, message):
    with pytest.raises((ValueError, TypeError), match=message):
        trace(library, list("abcdefghij"), np.ones((2, 10)))


@pytest.mark.parametrize("value", [0.1 + 0.2, math.pi, 1e-300, 2.0**53 + 2])
def test_constants_are_saved_and_evaluated_to_the_last_bit(value):
    terms = Terms.from_json(Terms((sympy.Float(value) * variable(0),), ("a",), 1).to_json())
    assert terms.evaluate(np.ones((1, 1))).item() == value


@pytest.mark.parametrize(
    "tree",
    [
        "x0",
        ["Symbol", "y"],
        ["sin", "1 + 1"],
        ["sin", 1, 2],
        ["exp"],
        ["variable", 1],
        ["fraction", 1, 0],
        ["Pow", 9, ["Pow", 9, 9]],
        math.nan,
        None,
    ],
)
def test_only_whitelisted_trees_load(tree):
    with pytest.raises(ValueError, match="damaged"):
        Terms.from_json(json.dumps({"expressions": [tree], "names": ["a"], "n_variables": 1}))


def test_tracing_ignores_scikit_learns_output_setting():
    _, expected = trace(ps.PolynomialLibrary(), NAMES, SAMPLE)
    with config_context(transform_output="pandas"):
        assert trace(ps.PolynomialLibrary(), NAMES, SAMPLE)[1] == expected
