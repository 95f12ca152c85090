"""The native sampler against answers that owe nothing to MCMC.

With terms in the inputs alone, dx/dt = Σ ξ_k u_k(t) is a linear regression on their integrals.
"""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from scipy.special import betaln, softmax

import skbsindy
from skbsindy import BayesianSINDy, SpikeAndSlab, SymbolicLibrary
from tests.support import assert_mean_is, chains_of

N_TERMS, SIGMA, X0_WIDTH = 4, 0.3, 1.0
T = np.linspace(0, 5, 12)
# The first two are nearly the same, so that supports compete.
INPUTS = np.column_stack([np.sin(T), np.sin(T + 0.2), np.cos(2 * T), T / 5])
DESIGN = cumulative_trapezoid(INPUTS, T, axis=0, initial=0)
Y = 0.5 + DESIGN @ [0.6, 0, 0.4, 0] + SIGMA * np.random.default_rng(3).standard_normal(len(T))


def fit(prior, sigma=SIGMA, **settings):
    model = BayesianSINDy(
        SymbolicLibrary(list("abcd")),
        prior,
        noise_prior=stats.lognorm(1e-3, scale=sigma),
        x0_prior=stats.norm(0, X0_WIDTH),
        normalize=False,
        process_noise=False,
        **{"backend": "native", "draws": 4000, "random_state": 0} | settings,
    )
    return model.fit(Y, T, u=INPUTS, feature_names=list("xabcd"))


def conditionals(variances):
    """The log evidence and the posterior mean for each row of prior variances."""
    covariance = (DESIGN * variances[:, None]) @ DESIGN.T + X0_WIDTH**2 + SIGMA**2 * np.eye(len(T))
    solved = np.linalg.solve(covariance, np.broadcast_to(Y[:, None], (len(variances), len(T), 1)))
    log_evidence = -0.5 * (solved[..., 0] @ Y + np.linalg.slogdet(covariance)[1])
    return log_evidence, variances * (solved[..., 0] @ DESIGN)


def prior_variances(prior, n, rng):
    """Draws from the definitions in the paper."""
    shape = n, N_TERMS
    if isinstance(prior, skbsindy.Normal):
        return np.ones(shape)
    if isinstance(prior, skbsindy.Laplace):
        return rng.exponential(2, shape)
    if isinstance(prior, SpikeAndSlab):
        rate = rng.beta(1, N_TERMS, (n, 1)) if prior.inclusion == "auto" else prior.inclusion
        slab = rng.exponential(2, shape) if prior.slab == "laplace" else 1.0
        return np.where(rng.random(shape) < rate, slab, prior.spike_scale**2)
    squared = (prior.tau0 * rng.standard_cauchy((n, 1)) * rng.standard_cauchy(shape)) ** 2
    if isinstance(prior, skbsindy.Horseshoe):
        return squared
    slab = stats.invgamma(prior.nu / 2, scale=prior.nu * prior.s**2 / 2).rvs((n, 1), rng)
    return slab * squared / (slab + squared)


PRIORS = [
    skbsindy.Normal(),
    skbsindy.Laplace(),
    skbsindy.Horseshoe(),
    skbsindy.RegularizedHorseshoe(tau0=0.5, nu=3, s=0.7),
    SpikeAndSlab(),
    SpikeAndSlab(0.3, slab="laplace"),
    SpikeAndSlab(0.6, spike_scale=0.05),
]


@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_with_the_likelihood_switched_off_the_prior_comes_back(prior):
    rng, n = np.random.default_rng(0), 200_000
    expected = np.abs(np.sqrt(prior_variances(prior, n, rng)) * rng.standard_normal((n, N_TERMS)))
    sizes = np.abs(chains_of(fit(prior, sigma=1e8))[:, :, 0])
    for threshold in 0.0, 0.02, 0.3, 1.5:
        share = np.mean(expected > threshold)
        assert_mean_is(np.mean(sizes > threshold, axis=-1), share, np.sqrt(0.25 / n))


@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_posterior_means_match_importance_sampling(prior):
    variances = np.minimum(prior_variances(prior, 40_000, np.random.default_rng(0)), 1e8)
    log_evidence, means = conditionals(variances)
    weights = softmax(log_evidence)
    expected = weights @ means
    errors = np.sqrt(weights**2 @ (means - expected) ** 2)
    draws = chains_of(fit(prior))[:, :, 0]
    for term in range(N_TERMS):
        assert_mean_is(draws[..., term], expected[term], errors[term])


@pytest.mark.parametrize("backend", ["native", "laplace"])
@pytest.mark.parametrize(("inclusion", "spike"), [("auto", 0.0), (0.5, 0.0), (0.5, 0.05)])
def test_inclusion_probabilities_match_enumeration(backend, inclusion, spike):
    prior = SpikeAndSlab(inclusion, spike_scale=spike)
    if backend == "laplace" and spike:
        with pytest.raises(ValueError, match="laplace backend cannot handle the prior"):
            fit(prior, backend=backend)
        return
    supports = np.array(list(itertools.product([False, True], repeat=N_TERMS)))
    sizes = supports.sum(axis=1)
    log_prior = betaln(1 + sizes, 2 * N_TERMS - sizes) if inclusion == "auto" else 0.0
    expected = softmax(conditionals(np.where(supports, 1.0, spike**2))[0] + log_prior) @ supports
    assert np.sum((expected > 0.1) & (expected < 0.9)) >= 2

    included = fit(prior, backend=backend)._posterior.sparse_coef[:, :, 0] != 0
    for term in range(N_TERMS):
        assert_mean_is(included[..., term], expected[term])


def test_a_scale_widens_only_the_coefficient_that_it_names():
    draws = chains_of(fit(skbsindy.Normal(scale={"x": {"c": 5.0}}), sigma=1e8))[:, :, 0]
    for term, variance in enumerate([1, 1, 25, 1]):
        assert_mean_is(draws[..., term] ** 2, variance)
