"""Explanations that the search must reach, although no good support lies on the way to them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skbsindy import BayesianSINDy, PolynomialLibrary, SymbolicLibrary
from skbsindy.datasets import make_cubic_oscillator
from skbsindy.search.quadratic import Quadratic
from tests.support import N_STANDARD_ERRORS, solve


def test_two_laws_with_no_term_in_common_share_the_probability():
    """The squares follow this cycle as well as the products do."""
    t = np.linspace(0, 15, 30)
    path = solve(lambda _, x: [x[0] * (1 - 0.8 * x[1]), x[1] * (0.5 * x[0] - 0.9)], [2, 1], t)
    X = path + 0.03 * np.random.default_rng(0).standard_normal(path.shape)
    model = BayesianSINDy(process_noise=True, random_state=0).fit(X, t)
    products, squares = (
        model.inclusion_probability_[:, 4],
        model.inclusion_probability_[[0, 1], [5, 3]],
    )
    assert min(*products, *squares) > 0.1


def test_no_work_goes_to_the_rivals_of_a_mode_that_is_only_a_start(monkeypatch):
    """On the whole library there would be a search for each of its terms."""
    sizes, rivals = [], Quadratic.rivals

    def counted(model, budget):
        sizes.append(model.mode.support.sum())
        return rivals(model, budget)

    monkeypatch.setattr(Quadratic, "rivals", counted)
    data = make_cubic_oscillator(random_state=0)
    model = BayesianSINDy(PolynomialLibrary(3), backend="laplace", random_state=0)
    model.fit(data.X, data.t)
    assert model.complexity in sizes
    assert max(sizes) < model.coef_.size


@pytest.mark.slow
def test_a_cubic_spring_behind_a_lag():
    t, rng = np.linspace(0, 15, 100), np.random.default_rng(0)
    path = solve(
        lambda _, x: [x[1], -2 * x[0] - 0.3 * x[1] - x[0] ** 3, (x[0] - x[2]) / 0.3],
        [1.5, 0, 1.5],
        t,
    )
    model = BayesianSINDy(
        SymbolicLibrary(["x", "v", "x^2", "x^3", "x*v"]),
        known={"x": "v", "y": "(x - y)/tau"},
        hidden=["x", "v"],
        parameters={"tau": (0.03, 3)},
        random_state=0,
    ).fit(pd.DataFrame({"y": path[:, 2] + 0.02 * rng.standard_normal(100)}, t))
    assert_array_equal(model.coef_[2, :5] != 0, [True, True, False, True, False])
    tau = model.parameter_samples_["tau"]
    assert abs(tau.mean() - 0.3) < N_STANDARD_ERRORS * tau.std()
