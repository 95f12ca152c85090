"""The paper's models against long runs of an independent sampler, kept in reference/."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import skbsindy

CASES = [
    ("lotka_volterra_spike_slab", 2000),
    ("lynx_hare_horseshoe", 10_000),
    ("lynx_hare_spike_slab", 10_000),
    pytest.param("lotka_volterra_horseshoe", 10_000, marks=pytest.mark.slow),
]


@pytest.mark.parametrize(("name", "draws"), CASES)
def test_the_reference_posterior_is_matched(name, draws):
    case = json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())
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

    samples, present = model.coef_samples_, np.ones((2, 6), bool)
    if "inclusion_probability" in case:
        expected = np.array(case["inclusion_probability"])
        np.testing.assert_allclose(model.inclusion_probability_, expected, atol=0.06)
        present = expected > 0.2
    assert np.abs((samples.mean(axis=0) - case["mean"]) / case["sd"])[present].max() < 0.2
    assert np.abs(samples.std(axis=0) / case["sd"] - 1)[present].max() < 0.2
    np.testing.assert_allclose(model.sigma_, case["sigma_mean"], rtol=0.02)
