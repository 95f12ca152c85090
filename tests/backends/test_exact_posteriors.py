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
INPUTS = np.column_stack([np.sin(T / 2) ** 2, np.sin(T / 2 + 0.1), np.cos(2 * T), T / 5])
# The second term is a square, so that it is in another group than its rival.
TERMS, GROUPS, RARITIES = ["a", "b^2", "c", "d"], np.array([0, 1, 0, 0]), np.array([3 + 1, 1 + 2])
DESIGN = cumulative_trapezoid(INPUTS ** [1, 2, 1, 1], T, axis=0, initial=0)
# The input is interpolated before it is squared.
DESIGN[1:, 1] -= np.cumsum(np.diff(T) * np.diff(INPUTS[:, 1]) ** 2 / 6)
Y = 0.5 + DESIGN @ [0.6, 0, 0.4, 0] + SIGMA * np.random.default_rng(3).standard_normal(len(T))


def fit(prior, sigma=SIGMA, **settings):
    model = BayesianSINDy(
        SymbolicLibrary(TERMS),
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
        rates = rng.beta(1, RARITIES, (n, 2))[:, GROUPS]
        rate = rates if prior.inclusion == "auto" else prior.inclusion
        slab = rng.exponential(2, shape) if prior.slab == "laplace" else 1.0
        if prior.weak_share != "auto":
            share = rng.random((n, 1)) if prior.weak_share == "infer" else prior.weak_share
            slab = slab * np.where(rng.random(shape) < share, 0.05**2, 1)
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
    SpikeAndSlab(weak_share="infer"),
    SpikeAndSlab(0.3, slab="laplace"),
    SpikeAndSlab(0.7, slab="laplace", weak_share=0.4),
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
@pytest.mark.parametrize(
    ("inclusion", "spike", "weak"),
    [("auto", 0, 0), ("auto", 0, "infer"), (0.5, 0, 0.5), (0.5, 0.05, 0)],
)
def test_inclusion_probabilities_match_enumeration(backend, inclusion, spike, weak):
    prior = SpikeAndSlab(inclusion, spike_scale=spike, weak_share=weak)
    if backend == "laplace" and spike:
        with pytest.raises(ValueError, match="laplace backend cannot handle the prior"):
            fit(prior, backend=backend)
        return
    kinds = np.array(list(itertools.product(range(3), repeat=N_TERMS)))  # absent, ordinary, weak
    supports, n_ordinary, n_weak = kinds > 0, np.sum(kinds == 1, axis=1), np.sum(kinds == 2, axis=1)
    if weak == "infer":
        weights = np.exp(betaln(1 + n_weak, 1 + n_ordinary))
    else:
        weights = weak**n_weak * (1 - weak) ** n_ordinary
    present, absent = (side @ np.eye(2)[GROUPS] for side in (supports, ~supports))
    if inclusion == "auto":
        weights = weights * np.exp(betaln(1 + present, RARITIES + absent).sum(axis=1))
    weights = weights * softmax(conditionals(np.array([spike**2, 1, 0.05**2])[kinds])[0])
    expected = weights @ supports / weights.sum()
    assert np.sum((expected > 0.1) & (expected < 0.9)) >= 2

    included = fit(prior, backend=backend)._posterior.sparse_coef[:, :, 0] != 0
    for term in range(N_TERMS):
        assert_mean_is(included[..., term], expected[term])


def test_the_laplace_backend_has_the_moments_of_a_slab_with_weak_terms():
    prior = SpikeAndSlab(0.8, weak_share="infer")
    variances = prior_variances(prior, 100_000, np.random.default_rng(0))
    log_evidence, means = conditionals(variances)
    weights = softmax(log_evidence)
    expected = weights @ means
    errors = np.sqrt(weights**2 @ (means - expected) ** 2)
    draws, sampled = (
        chains_of(fit(prior, backend=name))[:, :, 0] for name in ("laplace", "native")
    )
    for term in range(N_TERMS):
        assert_mean_is(draws[..., term], expected[term], errors[term])
        small, small_when_sampled = (np.abs(each[..., term]) < 0.05 for each in (draws, sampled))
        assert_mean_is(1.0 * small - small_when_sampled, 0.0)


@pytest.mark.parametrize("backend", ["native", "laplace"])
def test_the_weak_share_is_recorded_with_its_posterior(backend):
    kinds = np.array(list(itertools.product(range(3), repeat=N_TERMS)))  # absent, ordinary, weak
    n_ordinary, n_weak = np.sum(kinds == 1, axis=1), np.sum(kinds == 2, axis=1)
    log_weights = conditionals(np.array([0, 1, 0.05**2])[kinds])[0]
    log_weights += stats.bernoulli(0.8).logpmf(kinds > 0).sum(axis=1)
    weights = softmax(log_weights + betaln(1 + n_weak, 1 + n_ordinary))
    given_kinds = stats.beta(1 + n_weak, 1 + n_ordinary)

    model = fit(SpikeAndSlab(0.8, weak_share="infer"), backend=backend)
    shares = chains_of(model, "weak_share")
    assert_mean_is(shares, weights @ given_kinds.mean())
    assert_mean_is(shares < 0.2, weights @ given_kinds.cdf(0.2))
    # Each share belongs to its own draw of the coefficients.
    n_present = np.count_nonzero(chains_of(model)[:, :, 0], axis=-1)
    assert_mean_is(shares * n_present, weights @ (given_kinds.mean() * (n_ordinary + n_weak)))


@pytest.mark.parametrize("backend", ["native", "laplace"])
def test_a_fixed_weak_share_is_not_recorded(backend):
    model = fit(SpikeAndSlab(weak_share=0.3), backend=backend)
    assert "weak_share" not in model.idata_["posterior"]


def log_spike_and_slab(coef, model):
    share, slab = chains_of(model, "weak_share")[..., None], stats.norm.pdf
    terms = np.where(coef != 0, (1 - share) * slab(coef) + share * slab(coef, scale=0.05), 1)
    present, absent = (side @ np.eye(2)[GROUPS] for side in (coef != 0, coef == 0))
    groups = betaln(1 + present, RARITIES + absent) - betaln(1, RARITIES)
    return np.log(terms).sum(axis=-1) + groups.sum(axis=-1)


def log_standard_normal(coef, model):
    return stats.norm.logpdf(coef).sum(axis=-1)


@pytest.mark.parametrize(
    ("prior", "known", "log_prior"),
    [
        (SpikeAndSlab(weak_share="infer"), None, log_spike_and_slab),
        (skbsindy.Normal(), None, log_standard_normal),
        (skbsindy.Normal(), {"x": {"c": "required"}}, log_standard_normal),
    ],
)
def test_lp_is_the_log_joint_density(prior, known, log_prior):
    model = fit(prior, known=known)
    coef, sigma = chains_of(model)[:, :, 0], chains_of(model, "sigma")
    x0 = chains_of(model, "x0")[:, :, 0]
    expected = stats.norm.logpdf(Y, x0 + coef @ DESIGN.T, sigma).sum(axis=-1)
    expected += stats.norm.logpdf(x0[..., 0], 0, X0_WIDTH)
    expected += stats.norm.logpdf(np.log(sigma[..., 0]), np.log(SIGMA), 1e-3)
    expected += log_prior(coef, model)
    # The Jacobians of σ and x0 are constant here. The solver is exact for these polynomials.
    assert np.ptp(model.idata_["sample_stats"]["lp"].to_numpy() - expected) < 1e-6


def test_a_scale_widens_only_the_coefficient_that_it_names():
    draws = chains_of(fit(skbsindy.Normal(scale={"x": {"c": 5.0}}), sigma=1e8))[:, :, 0]
    for term, variance in enumerate([1, 1, 25, 1]):
        assert_mean_is(draws[..., term] ** 2, variance)
