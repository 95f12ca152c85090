"""Errors and warnings of the estimator itself. Those of reading tables are in tests/records."""

import _thread
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from skbsindy import BayesianSINDy, Normal, PolynomialLibrary, SpikeAndSlab, SymbolicLibrary
from skbsindy._chains import ChainRunner
from skbsindy.exceptions import (
    ApproximationWarning,
    ConvergenceWarning,
    MisfitWarning,
    StiffnessWarning,
)
from tests.support import lotka_volterra, noisy, problem_of, solve

T = np.linspace(0, 24, 60)
X = noisy(solve(lotka_volterra, [10, 5], T), 0.05)
NAMES = ["hare", "lynx"]


@pytest.fixture(scope="module")
def fitted():
    return BayesianSINDy(backend="laplace", random_state=0).fit(X, T, feature_names=NAMES)


def with_cell(value):
    table = X.copy()
    table[7, 1] = value
    return table


@pytest.mark.parametrize(
    ("settings", "table", "message"),
    [
        ({}, with_cell(np.inf), "(?i)row 7"),
        ({}, X * [1, np.nan], "'lynx' of X is empty, and known="),
        ({"noise": "lognormal"}, with_cell(0), "(?i)row 7"),
        ({"noise": "gamma"}, X, "noise must be"),
        ({"process_noise": 0.5}, X, "process_noise must be"),
        ({"stabilizer": -1}, X, "stabilizer must be"),
        ({"draws": 0}, X, "draws must be"),
        ({"backend": "stan"}, X, "backend must be one of"),
        ({"random_state": -1}, X, "random_state must be"),
        ({"prior": SpikeAndSlab(inclusion=1.0)}, X, "inclusion must be"),
        ({"prior": SpikeAndSlab(scale=[1, 2])}, X, r"broadcasts to \(2, 6\)"),
        ({"known": {"hair": {}}}, X, "unknown state 'hair'. Did you mean 'hare'"),
        ({"known": {"hare": {"hare^3": 1}}}, X, r"known\['hare'\] names the unknown term"),
        ({"known": {"hare": {"lynx": "maybe"}}}, X, r"known\['hare'\]\['lynx'\] must be"),
        ({"known": {"hare": "sin(k*lynx)"}}, X, "Give an unknown constant its range"),
        ({"known": {"hare": "hare^2"}, "process_noise": False}, X, "No equations could be solved"),
        ({"noise_prior": stats.weibull_min(2)}, X, "noise_prior of 'hare'.*not one of cauchy"),
        ({"noise_prior": stats.norm(-10, 1)}, X, "no weight above 0"),
        ({"x0_prior": [stats.norm()] * 3}, X, "x0_prior has 3 distributions for the 2 states"),
        ({"noise_prior": 1.0}, X, "not a frozen scipy.stats distribution"),
        (
            {"feature_library": SymbolicLibrary(["hare", "log(lynx)"])},
            with_cell(-2),
            r"'log\(lynx\)' of feature_library is undefined at row 7 of X, where lynx = -2",
        ),
    ],
)
def test_an_error_names_its_cause_and_leaves_the_earlier_fit(fitted, settings, table, message):
    coef, own = fitted.coef_, fitted.get_params(deep=False)
    with pytest.raises(ValueError, match=message):
        fitted.set_params(**settings).fit(table, T, feature_names=NAMES)
    assert fitted.set_params(**own).coef_ is coef


@pytest.mark.parametrize(
    ("shape", "prior", "message"),
    [
        ((50, 20), Normal(), "4,620 coefficients.*SpikeAndSlab"),
        ((40_000, 10), Normal(), "40,000 rows"),
        ((40_000, 20), None, "40,000 rows"),
        ((5, 50), None, r"50 columns and only 5 rows.*X\.T"),
    ],
)
def test_a_problem_past_the_limits_is_refused(shape, prior, message):
    with pytest.raises(ValueError, match=message):
        BayesianSINDy(prior=prior).fit(np.random.default_rng(0).standard_normal(shape), 0.1)


WORDS = st.sampled_from([*NAMES, "hare lynx", "1", "*", "required", "forbidden", "2*hare - lynx"])
LEAVES = WORDS | st.text(max_size=8) | st.floats() | st.integers(-5, 5) | st.none()


@given(st.dictionaries(WORDS, LEAVES | st.dictionaries(WORDS, LEAVES, max_size=3), max_size=2))
def test_any_known_is_understood_or_refused_by_name(known):
    try:
        outcome = problem_of(X, T, names=NAMES, known=known).coefficients
    except (ValueError, TypeError) as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert "known" in outcome
    else:
        assert np.isfinite(outcome.fixed).all()
        assert not outcome.fixed.ravel()[outcome.cells].any()


def test_too_few_draws_give_a_warning_that_names_terms_and_points_at_the_caller():
    with pytest.warns(ConvergenceWarning, match=r"'[^']+' in \(lynx\)'.*ESS.*draws=") as caught:
        BayesianSINDy(draws=20, known={"hare": "hare - 0.1*hare*lynx"}, random_state=0).fit(
            X, T, feature_names=NAMES
        )
    assert caught[0].filename == __file__


def test_lognormal_noise_refuses_a_zero_by_its_row():
    with pytest.raises(ValueError, match=r"'lynx' is 0 in row 2 of X.*lognormal"):
        BayesianSINDy(noise="lognormal").fit(
            [[1, 2], [2, 3], [4, 0], [3, 1]], 1, feature_names=NAMES
        )


@pytest.mark.parametrize("process_noise", ["auto", False])
def test_a_library_that_cannot_fit_a_state_is_named(process_noise):
    t = np.linspace(0, 20, 200)
    table = noisy(np.column_stack([np.exp(-t / 8), np.sin(t) + np.sin(2.3 * t)]), 0.02)
    model = BayesianSINDy(process_noise=process_noise, draws=50, random_state=0)
    with pytest.warns((MisfitWarning, ConvergenceWarning)) as caught:
        model.fit(table, t, feature_names=["decay", "beats"])
    (message,) = [str(each.message) for each in caught if "No model" in str(each.message)]
    assert "'beats'" in message
    assert "'decay'" not in message


def test_a_prior_that_holds_a_coefficient_back_is_named():
    model = BayesianSINDy(prior=SpikeAndSlab(scale=0.1), backend="laplace", random_state=0)
    with pytest.warns(UserWarning, match="prior standard deviations from zero"):
        model.fit(X, T)


def test_a_stiff_system_gets_a_plain_message():
    t = np.linspace(0, 5, 40)
    table = noisy(np.column_stack([np.exp(-t), np.exp(-t)]), 0.01)
    model = BayesianSINDy(known={"x0": "400*(x1 - x0)"}, backend="laplace", random_state=0)
    with pytest.warns(StiffnessWarning, match='solver="stiff"'):
        model.set_params(solver="explicit").fit(table, t)


def test_the_laplace_backend_warns_on_a_curved_posterior():
    short = noisy(solve(lotka_volterra, [10, 5], T[::3]), 0.3)
    model = BayesianSINDy(PolynomialLibrary(), SpikeAndSlab(0.9), backend="laplace", random_state=0)
    with pytest.warns(ApproximationWarning, match="native"):
        model.set_params(process_noise=False).fit(short, T[::3])


@pytest.fixture
def interruptible():
    """A shell starts its background jobs with the interrupt ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.usefixtures("interruptible")
def test_an_interrupt_stops_the_chains_and_leaves_the_earlier_fit(monkeypatch):
    model = BayesianSINDy(draws=500, random_state=0).fit(X, T)
    coef, run = model.coef_, ChainRunner.run

    def interrupted_run(runner, chains, n_sweeps, *signals):
        if n_sweeps >= 1000:  # past the warm-up
            threading.Timer(0.05, _thread.interrupt_main).start()
        return run(runner, chains, n_sweeps, *signals)

    monkeypatch.setattr(ChainRunner, "run", interrupted_run)
    with pytest.raises(KeyboardInterrupt):
        model.set_params(draws=10**5).fit(X, T)
    assert model.coef_ is coef
    assert not [each for each in threading.enumerate() if each.name.startswith("skbsindy")]


def test_verbose_shows_progress_and_the_choices(capsys):
    BayesianSINDy(verbose=True, random_state=0).fit(X, T)
    shown = capsys.readouterr().err
    assert "Sampling" in shown
    assert "likelihood: shooting" in shown
    assert "backend: native" in shown


def test_importing_the_package_leaves_the_slow_imports_for_later():
    script = "import sys, skbsindy; print([m for m in ('pymc', 'arviz') if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
