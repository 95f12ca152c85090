"""The optimizer's argument `known`. The posterior under signs is checked in `tests/regression`."""

import numpy as np
import pandas as pd
import pysindy as ps
import pytest

from skbsindy import BayesianSINDyOptimizer, RegularizedHorseshoe, SpikeAndSlab
from skbsindy.datasets import make_sparse_regression
from tests.support import LOTKA_VOLTERRA, lotka_volterra, solve

DATA = make_sparse_regression(random_state=0)  # the coefficients are 0.3, 0.2, -0.3, 0, ...
X, y = DATA.X[:, :5], DATA.y
NAMED = pd.DataFrame(X, columns=list("abcde")), pd.Series(y, name="rate")
RULES = [0.25, "forbidden", "negative", "required", None]


def fit(X, y, known, prior=None):
    return BayesianSINDyOptimizer(prior, known=known, random_state=0).fit(X, y)


@pytest.mark.parametrize(
    "prior", [SpikeAndSlab(), SpikeAndSlab(spike_scale=0.001), RegularizedHorseshoe()]
)
def test_every_rule_holds_in_every_draw(prior):
    optimizer = fit(X, y, [*RULES[:4], "positive"], prior)
    for fixed, forbidden, negative, required, positive in (
        optimizer.coef_samples_.T,
        optimizer.coef_[:, None],
    ):
        assert np.all(fixed == 0.25)
        assert np.all(forbidden == 0)
        assert np.all(negative < 0)
        assert np.all(required != 0)
        assert np.all(positive >= 0)
    np.testing.assert_array_equal(optimizer.inclusion_probability_[[0, 1, 3]], [1, 0, 1])


@pytest.mark.parametrize(
    ("data", "known"),
    [
        ((X, y), [RULES]),
        ((X, y), np.array(RULES, object)),
        ((X, y), {0: 0.25, 1: "forbidden", 2: "negative", -2: "required"}),
        ((X, y), {"*": {0: 0.25, "term1": 0, 2: "negative", 3: "required"}}),
        ((X, y), pd.DataFrame([RULES], columns=list("vwxyz"))),
        (NAMED, {"rate": {"a": 0.25, "b": "forbidden", "c": "negative", "d": "required"}}),
        (NAMED, pd.Series(RULES, list("abcde"))[::-1]),
    ],
)
def test_dicts_and_tables_say_the_same(data, known):
    np.testing.assert_allclose(fit(*data, known).coef_, fit(X, y, RULES).coef_)


def test_a_fixed_term_is_subtracted_from_the_target():
    def draws(X, y, known):
        options = {"normalize": False, "systematic_error": 0, "random_state": 0}
        return BayesianSINDyOptimizer(known=known, **options).fit(X, y).coef_samples_

    fixed = draws(X, y, {0: 2.0, "*": "required"})[:, 1:]
    subtracted = draws(X[:, 1:], y - 2 * X[:, 0], {"*": "required"})
    error = subtracted.std(axis=0) * np.sqrt(2 / len(fixed))  # these draws are independent
    assert np.all(np.abs(fixed.mean(axis=0) - subtracted.mean(axis=0)) < 4 * error)


def test_with_every_coefficient_fixed_only_sigma_is_inferred():
    optimizer = fit(X, y, DATA.coef[:5])
    np.testing.assert_array_equal(optimizer.coef_, DATA.coef[:5])
    residuals = y - X @ DATA.coef[:5]
    assert optimizer.sigma_ == pytest.approx(residuals.std(), rel=1 / np.sqrt(2 * len(y)))


def test_rules_for_each_equation_under_pysindy():
    t = np.arange(0, 12, 0.01)
    known = {0: {1: 1.0, 4: "negative", "*": "forbidden"}, 1: {"*": "positive", 2: "negative"}}
    optimizer = BayesianSINDyOptimizer(known=known, random_state=0)
    model = ps.SINDy(optimizer).fit(solve(lotka_volterra, [10, 5], t), t)
    np.testing.assert_allclose(model.coefficients(), LOTKA_VOLTERRA, rtol=0.001)
    assert model.coefficients()[0, 1] == 1


@pytest.mark.parametrize(
    ("data", "known", "message"),
    [
        ((X, y), {5: 1.0}, "position 5, but there are 5 terms"),
        ((X, y), {"x0": 1.0}, "came without names"),
        ((X, y), {0: 1.0, -5: 2.0}, "'term0' twice"),
        ((X, y), {0: "large"}, "must be a finite number"),
        ((X, y), {0: np.inf}, "must be a finite number"),
        ((X, y), [1.0, 2.0], "a column for each of the 5 term"),
        ((X, y), "positive", "must be a dict"),
        ((X, np.column_stack([y, y])), {0: "positive"}, "must be a dict by term"),
        ((X * [0, 1, 1, 1, 1], y), {0: "required"}, "zero in every row"),
        (NAMED, {"f": 1.0}, "'f'"),
    ],
)
def test_bad_rules_are_explained(data, known, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(*data, known)
