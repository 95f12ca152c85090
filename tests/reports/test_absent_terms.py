"""The bounds on absent terms, against least squares on scipy's integrator."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.integrate import odeint

import skbsindy
from skbsindy import BayesianSINDy, SymbolicLibrary
from tests.mechanisms.models import chain_records
from tests.reports.by_hand import CIRCLE, TIMES, adopt, circle, circle_draws, network

SIGMA = 0.02
# The package linearises about a draw and least squares about its optimum, which lie a few standard
# errors of under 1% apart.
RTOL = 0.03


def last_rate(slopes, rates, tables):
    """Its distribution by nonlinear least squares, with the other rates and the starts fitted."""

    def residuals(values):
        starts = values[len(rates) :].reshape(len(tables), -1)
        paths = [
            odeint(slopes, start, table.index, tuple(values[: len(rates)]), rtol=1e-11, atol=1e-11)
            for start, table in zip(starts, tables, strict=True)
        ]
        return np.ravel(np.subtract(paths, tables)) / SIGMA

    first = np.append(rates, [table.iloc[0] for table in tables])
    fit, last = optimize.least_squares(residuals, first, jac="3-point"), len(rates) - 1
    return stats.norm(fit.x[last], np.sqrt(np.linalg.inv(fit.jac.T @ fit.jac)[last, last]))


def size_quantile(normal, level, sign=None):
    low, high = sign == "negative", sign == "positive"

    def share(size):
        ends = normal.cdf([0 if high else -size, 0 if low else size])
        return ends[1] - ends[0]

    return optimize.brentq(lambda size: share(size) / share(np.inf) - level, 0, 10)


def added_to_circle(state, term):
    def slopes(z, _, a, b, extra):
        return [a * z[1], b * z[0]] + extra * term(*z) * np.eye(2)[state]

    return last_rate(slopes, [1, -1, 0], [pd.DataFrame(CIRCLE, TIMES)])


@pytest.mark.parametrize(
    ("cell", "term", "level"),
    [
        (("x", "1"), lambda x, y: 1, 0.9),
        (("x", "x^2"), lambda x, y: x * x, 0.9),
        (("y", "y"), lambda x, y: y, 0.99),
        (("y", "x y"), lambda x, y: x * y, 0.5),
    ],
)
def test_the_bound_is_that_of_the_term_added_alone(cell, term, level):
    expected = size_quantile(added_to_circle("xy".index(cell[0]), term), level)
    assert circle().summary(level).bound_if_present[cell] == pytest.approx(expected, rel=RTOL)


@pytest.mark.parametrize("sign", ["positive", "negative"])
def test_a_sign_is_respected_and_only_what_is_sought_and_absent_has_a_bound(sign):
    model = BayesianSINDy(known={"y": {"y": sign, "y^2": "forbidden"}})
    bounds = circle(model=model).summary().bound_if_present
    expected = size_quantile(added_to_circle(1, lambda x, y: y), 0.9, sign)
    assert bounds["y", "y"] == pytest.approx(expected, rel=RTOL)
    assert bounds.index[bounds.isna()].tolist() == [("x", "y"), ("y", "x"), ("y", "y^2")]


@pytest.mark.parametrize(("n_draws", "counts"), [(19, False), (20, True)])
def test_terms_that_are_large_together_raise_their_bounds(n_draws, counts):
    coef = circle_draws()
    coef[:n_draws, 0, 1], coef[:n_draws, 1, 2] = 0.3, -0.3  # growth in x, and decay in y
    bounds = circle(coef=coef).summary().bound_if_present[[("x", "x"), ("y", "y")]]
    assert np.all(bounds == 0.3 if counts else bounds < 0.02)


def test_a_term_that_present_ones_can_cancel_has_no_bound():
    coef = np.tile([[1.0, 1, 0, 0], [-1, 0, 0, 0]], (4, 1, 1))
    library = SymbolicLibrary(["x0", "x1 - x0", "x1", "x0^2"])
    bounds = adopt(BayesianSINDy(library), coef, CIRCLE, TIMES, x0=[1, 0]).summary()
    assert np.isinf(bounds.bound_if_present["x0"]).tolist() == [False, False, True, False]


def test_a_reaction_is_added_whole():
    model = network(["A -> B", "2 B -> C", "C -> 2 A"], np.tile([1, 0.5, 0], (2, 2, 1)))

    def slopes(x, _, a, b, c):
        return np.array([[-1, 0, 2], [1, -2, 0], [0, 1, -1]]) @ [a * x[0], b * x[1] ** 2, c * x[2]]

    rate = size_quantile(last_rate(slopes, [1, 0.5, 0], chain_records()), 0.9, "positive")
    bounds = model.summary().bound_if_present.dropna().to_dict()
    assert bounds == pytest.approx({("A", "C"): 2 * rate, ("C", "C"): rate}, rel=RTOL)


@pytest.mark.parametrize("exact", [True, False])
def test_a_loaded_model_has_the_same_bounds(exact, tmp_path):
    model = circle(exact=exact)
    model.save(tmp_path / "model.nc")
    bounds = skbsindy.load(tmp_path / "model.nc").summary().bound_if_present
    assert (bounds > 0).sum() == 10
    pd.testing.assert_series_equal(bounds, model.summary().bound_if_present, check_exact=True)
