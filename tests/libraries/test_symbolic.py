import re

import numpy as np
import pandas as pd
import pysindy as ps
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skbsindy.libraries import SymbolicLibrary, Terms, trace, variable
from skbsindy.libraries.parser import parse

X = np.random.default_rng(0).uniform(0.1, 0.9, (8, 2))
x, y = X.T


def values(text):
    return SymbolicLibrary([text], ["x", "y"]).fit_transform(X)[:, 0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(x**2)),
        ("2**-x**y", 2 ** -(x**y)),
        ("(x - 1)^3 + y/(x - 2)^5 - (y - 1)^4", (x - 1) ** 3 + y / (x - 2) ** 5 - (y - 1) ** 4),
        ("x - y - 1", x - y - 1),
        ("x / y / 2 * x1", x / 2),
        ("1.5e-1 + .5*pi", 0.15 + np.pi / 2),
        ("sqrt (x) * abs(-y) * sign(x - y)", np.sqrt(x) * y * np.sign(x - y)),
        ("asin(x) + 2*acos(y) + 3*atan(x)", np.arcsin(x) + 2 * np.arccos(y) + 3 * np.arctan(x)),
        ("max(x, y, 0.5) - min(x, 2*y)", np.maximum(X.max(axis=1), 0.5) - np.minimum(x, 2 * y)),
        ("sinh(x) / cosh(y) * tanh(x) - log(y)", np.sinh(x) / np.cosh(y) * np.tanh(x) - np.log(y)),
    ],
)
def test_a_formula_has_its_usual_meaning(text, expected):
    np.testing.assert_allclose(values(text), expected, rtol=1e-13)


@pytest.mark.parametrize("year", [1910, 1910.3])
def test_an_exponential_far_from_the_origin_neither_underflows_nor_overflows(year):
    years = np.arange(1905.0, 1915.0)[:, None]
    library = SymbolicLibrary([f"exp(t - {year})", f"1/(1 + exp({year} - t))"])
    _, terms = trace(library, ["t"], years)
    expected = np.c_[np.exp(years - year), 1 / (1 + np.exp(year - years))]
    np.testing.assert_allclose(terms.evaluate(years), expected, rtol=1e-12)
    assert Terms.from_json(terms.to_json()) == terms


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "character 1, found the end"),
        ("2 x", "character 3, found 'x'"),
        ("(x", r"or '\)'"),
        ("x.real", "character 2"),
        ("x[0]", "character 2"),
        ("x if y else 1", "character 3"),
        ("sin(x, y)", "character 6"),
        ("`x", "character 1"),
        ("print('x')", "'print' is none of sin"),
        ("z", r"'z' is none of the names.*parameters=.*variables="),
        ("max(x)", "takes 2 to"),
        ("x/0", "undefined"),
        ("sqrt(-1)", "not real"),
        ("(1e-200*x)^2", "too small"),
        ("9**9**9", "too large"),
        ("(2*x)**1e300", "too large"),
        ("exp(1e9*log(2*x))", "too large"),
        ("((x + x)^1000)^1000", "too large"),
        ("tanh(tanh((x + sqrt(y) + 1)^1000))", "too intricate"),
        ("(" * 200 + "x" + ")" * 200, "nested"),
        ("-" * 400 + "x", "nested"),
        ("x" + "^x" * 200, "nested"),
        ("x" + "+x" * 5000, "longer"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_formula_is_refused_with_its_place_and_reason(text, message):
    with pytest.raises(ValueError, match=rf"terms\[0\].*{message}"):
        values(text)


def combine(children):
    """Formulas paired with their values; all are well conditioned."""
    unary = st.sampled_from([np.sin, np.cos, np.tanh])
    binary = st.sampled_from([("+", np.add), ("-", np.subtract), ("*", np.multiply)])
    extreme = st.sampled_from([("max", np.maximum), ("min", np.minimum)])
    return st.one_of(
        st.builds(
            lambda f, a, b: (f"{f[0]}({a[0]}, {b[0]})", f[1](a[1], b[1])),
            extreme,
            children,
            children,
        ),
        st.builds(lambda f, a: (f"{f.__name__}({a[0]})", f(a[1])), unary, children),
        st.builds(
            lambda f, a, b: (f"({a[0]} {f[0]} {b[0]})", f[1](a[1], b[1])),
            binary,
            children,
            children,
        ),
    )


LEAVES = st.sampled_from([("x", x), ("`y`", y)]) | st.floats(0.01, 2).map(lambda c: (repr(c), c))


@given(st.recursive(LEAVES, combine, max_leaves=5))
def test_random_formulas_agree_with_numpy_and_survive_saving(formula):
    text, expected = formula
    terms = Terms((parse(text, {"x": variable(0), "y": variable(1)}),), (text,), 2)
    np.testing.assert_allclose(terms.evaluate(X)[:, 0], expected, atol=1e-12)
    assert Terms.from_json(terms.to_json()) == terms


@given(st.text(max_size=20) | st.text("x019.e+-*/^()`, ", max_size=8))
def test_any_text_gives_an_expression_in_the_variables_or_a_value_error(text):
    try:
        expression = parse(text, {"x": variable(0)})
    except ValueError:
        return
    assert expression.free_symbols <= {variable(0)}


PIECES = st.sampled_from(["x", "a", "b", "k", "2", "+", "*", "(", ")", "delay(", ",", "sin("])
FORMULAS = st.recursive(
    st.sampled_from("xabk2"),
    lambda parts: st.builds(
        str.format, st.sampled_from(["({} + {})", "{}*sin({})", "delay({}, {})"]), parts, parts
    ),
    max_leaves=4,
)
TEXTS = FORMULAS | st.lists(PIECES, max_size=8).map(" ".join)


@given(TEXTS, TEXTS, TEXTS)
def test_definitions_mean_their_text_in_brackets_or_give_a_value_error(text, a, b):
    names = {"x": variable(0), "k": variable(1)}
    try:
        expression = parse(text, names | {"a": a, "b": b})
    except ValueError:
        return
    for _ in range(2):  # with no circle, one definition uses at most the other
        text = re.sub(r"\b[ab]\b", lambda name: f"({a if name[0] == 'a' else b})", text)
    assert expression == parse(text, names)


@given(st.text(min_size=1, max_size=12).filter(lambda name: name != "other"))
def test_any_name_can_be_quoted(name):
    quoted = "`" + name.replace("`", "``") + "`"
    _, terms = trace(SymbolicLibrary([f"2*{quoted}"]), ["other", name], X)
    assert terms == Terms((2 * variable(1),), (f"2*{name}",), 2)


def test_names_come_from_a_dataframe_and_outrank_constants_and_positions():
    table = pd.DataFrame({"x1": [2.0], "pi": [3.0], "lambda": [5.0], "sin": [0.0]})
    library = SymbolicLibrary(["x1*pi", "lambda + sin(sin)"]).set_output(transform="pandas")
    assert library.fit_transform(table).to_dict("list") == {
        "x1*pi": [6],
        "(lambda + sin(sin))": [5],
    }
    with pytest.raises(ValueError, match="'x0' is none of the names"):
        SymbolicLibrary(["x0"]).fit(table)


def test_only_a_lone_unnamed_column_is_matched_without_its_name():
    library = SymbolicLibrary(["x", "x/(1 + x)"])
    np.testing.assert_array_equal(library.fit_transform([[3]]), [[3, 0.75]])
    for data in (X, pd.DataFrame({"y": y})):
        with pytest.raises(ValueError, match="variables="):
            library.fit(data)


def test_names_that_arrive_late_relabel_the_terms_but_may_not_contradict_them():
    model = ps.SINDy(feature_library=SymbolicLibrary(["x0*x1", "sin(b)"], variables=["a", "b"]))
    assert model.fit(X, t=1, feature_names=["p", "q"]).get_feature_names() == ["p*q", "sin(q)"]
    for names in (["b", "a"], ["x1", "x2"]):
        with pytest.raises(ValueError, match="but it is column 0"):
            model.fit(X, t=1, feature_names=names).get_feature_names()
