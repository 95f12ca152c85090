"""The paper's models against long runs of an independent sampler, kept in reference/."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import skbsindy
from tests.support import assert_mean_is, chains_of

CASES = sorted((Path(__file__).parent / "reference").glob("*.json"))
each_case = pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)


def fit(path, draws):
    case = json.loads(path.read_text())
    model = skbsindy.BayesianSINDy(
        skbsindy.PolynomialLibrary(degree=case["degree"]),
        getattr(skbsindy, case["prior"])(**case["prior_parameters"]),
        noise="lognormal",
        noise_prior=stats.lognorm(0.1, scale=np.exp(-1)),
        x0_prior=stats.lognorm(1),
        normalize=False,
        process_noise=False,
        stabilizer=0.0,
        backend="native",
        draws=draws,
        random_state=0,
    ).fit(np.array(case["X"]), np.array(case["t"]))
    return case, model


@each_case
@pytest.mark.filterwarnings("ignore::skbsindy.ConvergenceWarning")
def test_means_and_probabilities_match_within_monte_carlo_error(path):
    # A chain that stays long in a tail leaves only about one draw in a hundred effective.
    case, model = fit(path, 10_000)
    draws, error = chains_of(model), case["smallest_ess"] ** -0.5
    for cell in np.ndindex(2, 6):
        probability = np.array(case.get("inclusion_probability", np.ones((2, 6))))[cell]
        spread = np.sqrt(probability * (1 - probability))
        assert_mean_is(draws[..., *cell] != 0, probability, spread * error)
        if probability > 0.2:
            mean, sd = np.array(case["mean"])[cell], np.array(case["sd"])[cell]
            assert_mean_is(draws[..., *cell], mean, sd * error)


@each_case
@pytest.mark.slow
def test_a_long_run_matches_the_spreads_too(path):
    # Rare visits to far tails hold much of the variance, so a standard deviation settles slowly.
    case, model = fit(path, 100_000)
    samples, present = model.coef_samples_, np.ones((2, 6), bool)
    if "inclusion_probability" in case:
        expected = np.array(case["inclusion_probability"])
        np.testing.assert_allclose(model.inclusion_probability_, expected, atol=0.06)
        present = expected > 0.2
    assert np.abs((samples.mean(axis=0) - case["mean"]) / case["sd"])[present].max() < 0.2
    assert np.abs(samples.std(axis=0) / case["sd"] - 1)[present].max() < 0.2
    np.testing.assert_allclose(model.sigma_, case["sigma_mean"], rtol=0.02)
