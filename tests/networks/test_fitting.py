"""A fit on a working set gives what a fit with every coefficient in play would."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skbsindy import BayesianSINDy, PolynomialLibrary
from skbsindy._budget import Budget
from skbsindy.choices import working_set
from skbsindy.estimators.parameters import read_model
from skbsindy.exceptions import MisfitWarning
from skbsindy.model import Choices, derive_problem
from skbsindy.model import statement as statements
from skbsindy.search.screening import Path, screen
from tests.networks.records import (
    MATRIX,
    N_STATES,
    TIMES,
    chain,
    chain_coefficients,
    community,
    fitted_chain,
)
from tests.support import N_STANDARD_ERRORS, monte_carlo_error, solve


def statement_of(X, **settings):
    return read_model(BayesianSINDy(**settings), X, TIMES, None, None, None, None, None)


def assert_is_the_chain(model):
    truth = chain_coefficients(model.coef_.shape[1])
    assert_array_equal(model.coef_ != 0, truth != 0)
    errors = np.abs(model.coef_ - truth)[truth != 0]
    assert np.all(errors <= N_STANDARD_ERRORS * model.coef_samples_.std(axis=0)[truth != 0] + 1e-12)


def test_a_chain_is_found_with_few_of_its_coefficients_in_play():
    model = fitted_chain()
    assert_is_the_chain(model)
    assert model._problem.coefficients.n_free < model.coef_.size / 8
    assert model.decisions_.loc["working set", "chosen"].endswith("of 858 coefficients")


def test_the_screen_alone_finds_it_through_missing_values():
    runs = chain(seed=1)
    for each in runs:
        each[1:][np.random.default_rng(len(each)).random(each[1:].shape) < 0.15] = np.nan
    problem = derive_problem(statement_of(runs), Choices())
    with np.errstate(all="ignore"):
        found = screen(problem, Path.rough(problem), np.arange(N_STATES), Budget())
    is_true = chain_coefficients(found.coef.shape[1]) != 0
    assert np.all(found.log_odds[is_true] > np.log(0.01))
    assert np.mean(found.log_odds[~is_true] > np.log(0.01)) < 0.1


def test_known_required_and_signed_terms_are_never_screened():
    known = {
        "x0": {"x0": "required", "x3": "positive", "x4": "forbidden"},
        "x1": {"x0": MATRIX[1, 0]},
    }
    screenable = statement_of(chain(), known=known).screenable
    assert np.argwhere(~screenable).tolist() == [[0, 1], [0, 4], [0, 5], [1, 1]]
    assert_is_the_chain(BayesianSINDy(known=known, random_state=0).fit(chain(), TIMES))


def test_a_term_that_the_first_set_lacks_is_brought_in(monkeypatch):
    first_set = working_set.WorkingSetChoice._first_set

    def without_one(*arguments):
        choices = first_set(*arguments)
        choices.working_set[3, 3] = False
        return choices

    monkeypatch.setattr(working_set.WorkingSetChoice, "_first_set", without_one)
    assert_is_the_chain(BayesianSINDy(random_state=0).fit(chain(), TIMES))


@pytest.mark.filterwarnings("ignore::skbsindy.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::skbsindy.exceptions.ApproximationWarning")
def test_plausible_terms_that_find_no_room_are_warned_of(monkeypatch):
    monkeypatch.setattr(working_set, "_MOST_COEFFICIENTS", 15)
    with pytest.warns(MisfitWarning) as caught:
        BayesianSINDy(random_state=0, max_work=8, process_noise=False).fit(chain(), TIMES)
    assert any("left out of the fit" in str(each.message) for each in caught)


def test_a_hidden_state_and_a_parameter_beside_a_network():
    def slope(_, x):
        return np.append(MATRIX @ x[:-1] + np.eye(N_STATES)[0] * x[-1], -0.7 * x[-1])

    rng = np.random.default_rng(0)
    starts = np.column_stack([rng.uniform(0, 2, (5, N_STATES)), np.full(5, 2.0)])
    runs = [solve(slope, x0, TIMES)[:, :-1] + rng.normal(0, 0.02, (25, N_STATES)) for x0 in starts]
    model = BayesianSINDy(
        known={"x0": "h + ...", "h": "-k*h"},
        parameters={"k": (0.1, 5)},
        hidden=["h"],
        x0_prior={"h": 2.0},
        random_state=0,
    ).fit(runs, TIMES)
    assert model._problem.coefficients.is_network
    assert_array_equal(model.coef_[:-1, 1 : 1 + N_STATES] != 0, MATRIX != 0)
    assert (
        abs(model.parameters_["k"] - 0.7) < N_STANDARD_ERRORS * model.parameter_samples_["k"].std()
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skbsindy.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(3))
def test_the_probabilities_are_those_of_a_fit_without_a_screen(seed, monkeypatch):
    X, t = community(9, seed)
    known = {f"x{i}": f"x{i}*(...)" for i in range(9)}
    model = BayesianSINDy(
        PolynomialLibrary(1), known=known, backend="native", draws=3000, random_state=0
    )

    def supports():
        draws = model.fit(X, t).idata_.posterior["coef"].to_numpy() != 0
        return draws, model._posterior.diagnostics["coef"].shortfall.max(axis=1) <= 1

    screened, is_settled = supports()
    monkeypatch.setattr(statements, "MOST_DENSE_COEFFICIENTS", 10**6)
    whole, is_settled_too = supports()
    assert "working set" not in model.decisions_.index
    # An equation that has not converged has no Monte Carlo error to go by.
    compared = is_settled & is_settled_too
    assert compared.mean() > 0.5
    for cell in np.argwhere(whole.any(axis=(0, 1)) & compared[:, None]):
        ours, theirs = (1.0 * each[:, :, *cell] for each in (screened, whole))
        error = np.hypot(*(monte_carlo_error(e) if np.ptp(e) else 0.0 for e in (ours, theirs)))
        # A term may be left out up to the odds at which it would count as news.
        assert_allclose(ours.mean(), theirs.mean(), rtol=0, atol=0.05 + N_STANDARD_ERRORS * error)
