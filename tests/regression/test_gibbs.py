"""The sampler against posteriors worked out from the covariance of the rows themselves."""

import itertools

import numpy as np
import pytest
from scipy import special, stats
from scipy.special import comb

from skbsindy.estimators.optimizer import BayesianSINDyOptimizer
from skbsindy.priors import Horseshoe, Laplace, Normal, RegularizedHorseshoe, SpikeAndSlab
from tests.support import N_STANDARD_ERRORS, assert_mean_is

SIGMA = 0.7
KNOWN_NOISE = stats.lognorm(1e-5, scale=SIGMA)


def correlated_data(n_terms, n_targets=1):
    rng = np.random.default_rng(1)
    X = rng.standard_normal((16, 1)) + 0.4 * rng.standard_normal((16, n_terms))
    Y = 0.8 * X[:, :n_targets] + SIGMA * rng.standard_normal((16, n_targets))
    return X, Y


def posterior_of(X, Y, prior, **options):
    options = {"normalize": False, "systematic_error": 0, "noise_prior": KNOWN_NOISE, **options}
    optimizer = BayesianSINDyOptimizer(prior, draws=8000, random_state=0, **options)
    return optimizer.fit(X, Y).idata_.posterior


def integrate_sigma(X, y, variances, systematic_error, noise_prior):
    """The evidence of one support, and the mean of σ under it."""
    sigmas = np.linspace(0.002, 5, 2500)
    discrepancy = systematic_error**2 * (y @ y) * X @ np.linalg.pinv(X)
    eigenvalues, directions = np.linalg.eigh(X * variances @ X.T + discrepancy)
    spreads = np.sqrt(eigenvalues + sigmas[:, None] ** 2)
    weights = stats.norm.pdf(y @ directions, scale=spreads).prod(axis=1) * noise_prior.pdf(sigmas)
    return weights.sum(), weights @ sigmas / weights.sum()


@pytest.mark.parametrize(
    ("inclusion", "systematic_error", "duplicate"),
    [(0.5, 0, False), ("auto", 0, False), (0.3, 0.2, False), ("auto", 0.05, True)],
)
def test_spike_and_slab_matches_enumeration(inclusion, systematic_error, duplicate):
    X, Y = correlated_data(n_terms=4, n_targets=2)
    X = X * [1, 10, 0.1, 1000]
    if duplicate:
        X[:, 3] = -2 * X[:, 0]
    scale = np.array([[1, 0.5, 2, 1], [0.3, 1, 1, 3]])
    supports = np.array(list(itertools.product([0, 1], repeat=4)))
    evidence, sigma = np.empty((2, 2, len(supports)))
    for target, y in enumerate(Y.T):
        slab = (2 * scale[target]) ** 2 * (y @ y) / (X**2).sum(axis=0)
        noise_prior = stats.expon(scale=np.sqrt(np.mean(y**2)))
        for index, support in enumerate(supports):
            evidence[target, index], sigma[target, index] = integrate_sigma(
                X, y, slab * support, systematic_error, noise_prior
            )
    prior = SpikeAndSlab(inclusion, scale, weak_share=0)
    sizes = np.add.outer(supports.sum(axis=1), supports.sum(axis=1))
    counts = stats.betabinom(8, 1, 8) if inclusion == "auto" else stats.binom(8, inclusion)
    joint = np.outer(*evidence) * counts.pmf(sizes) / comb(8, sizes)
    marginals = np.array([joint.sum(axis=1), joint.sum(axis=0)]) / joint.sum()

    posterior = posterior_of(
        X, Y, prior, normalize=True, systematic_error=systematic_error, noise_prior=None
    )
    for target, probabilities in enumerate(marginals):
        assert_mean_is(posterior["sigma"][..., target], probabilities @ sigma[target])
        for term, expected in enumerate(probabilities @ supports):
            assert_mean_is(posterior["coef"][..., target, term] != 0, expected)


def test_normal_prior_matches_the_conjugate_posterior():
    X, Y = correlated_data(n_terms=3)
    scale = np.array([0.2, 1, 5])
    covariance = np.linalg.inv(X.T @ X / SIGMA**2 + np.diag(scale**-2))
    mean = covariance @ X.T @ Y[:, 0] / SIGMA**2
    deviations = posterior_of(X, Y, Normal(scale))["coef"].values[:, :, 0] - mean
    for row in range(3):
        assert_mean_is(deviations[..., row], 0)
        for column in range(row + 1):
            assert_mean_is(deviations[..., row] * deviations[..., column], covariance[row, column])


def horseshoe_variances(rng, shape, nu=None):
    widths = 0.3 * rng.standard_cauchy((shape[0], 1)) * rng.standard_cauchy(shape)
    slab_precision = 0 if nu is None else rng.chisquare(nu, (shape[0], 1)) / (nu * 0.5**2)
    return 1 / (widths**-2 + slab_precision)


def relaxed_laplace_variances(rng, shape):
    return np.where(rng.random(shape) < 0.4, rng.exponential(2, shape), 0.05**2)


@pytest.mark.parametrize(
    ("prior", "draw_variances"),
    [
        (Horseshoe(0.3), horseshoe_variances),
        (RegularizedHorseshoe(0.3, 4, 0.5), lambda rng, shape: horseshoe_variances(rng, shape, 4)),
        (Laplace(), lambda rng, shape: rng.exponential(2, shape)),
        (SpikeAndSlab(0.4, slab="laplace", spike_scale=0.05), relaxed_laplace_variances),
    ],
    ids=["horseshoe", "regularized horseshoe", "Laplace", "relaxed spike and slab"],
)
def test_scale_mixtures_match_importance_sampling_from_the_prior(prior, draw_variances):
    X, Y = correlated_data(n_terms=3)
    variances = draw_variances(np.random.default_rng(0), (200_000, 3))
    covariances = np.linalg.inv(X.T @ X / SIGMA**2 + np.eye(3) / variances[:, None])
    shift = X.T @ Y[:, 0] / SIGMA**2
    means = covariances @ shift
    log_determinants = np.linalg.slogdet(covariances)[1] - np.log(variances).sum(axis=1)
    weights = special.softmax(0.5 * (means @ shift + log_determinants))

    draws = posterior_of(X, Y, prior)["coef"].values[:, :, 0]
    for power, moments in [(1, means), (2, means**2 + np.einsum("ijj->ij", covariances))]:
        expected = weights @ moments
        errors = np.sqrt(weights**2 @ (moments - expected) ** 2)
        for term in range(3):
            assert_mean_is(draws[..., term] ** power, expected[term], errors[term])


@pytest.mark.parametrize(
    "noise_prior", [stats.gamma(20, scale=0.1), stats.uniform(0.8, 0.2), stats.halfcauchy()]
)
def test_any_family_serves_as_the_noise_prior(noise_prior):
    X, Y = correlated_data(n_terms=3)
    _, expected = integrate_sigma(X, Y[:, 0], np.ones(3), 0, noise_prior)
    posterior = posterior_of(X, Y, Normal(), noise_prior=noise_prior)
    # Where the density jumps, the reference is only as good as half a step of its grid.
    assert_mean_is(posterior["sigma"][..., 0], expected, reference_error=0.001 / N_STANDARD_ERRORS)


def exact_with_signs(X, y, signs, required, inclusion):
    """Each term's probability and mean under N(0, 1) slabs, cut off at zero where there is a sign.

    Every support's evidence is the usual one times 2 for each sign, times the probability that its
    posterior without signs obeys them. That is taken from independent draws.
    """
    rng, n_draws = np.random.default_rng(0), 200_000
    supports = np.array(list(itertools.product([False, True], repeat=len(signs))))
    supports = supports[np.all(supports >= required, axis=1)]
    weights, means = np.empty(len(supports)), np.zeros(supports.shape)
    for index, support in enumerate(supports):
        terms = X[:, support]
        covariance = np.linalg.inv(terms.T @ terms / SIGMA**2 + np.eye(support.sum()))
        draws = rng.standard_normal((n_draws, support.sum())) @ np.linalg.cholesky(covariance).T
        draws += covariance @ terms.T @ y / SIGMA**2
        draws = draws[np.all(draws * signs[support] >= 0, axis=1)]
        marginal = stats.multivariate_normal(cov=terms @ terms.T + SIGMA**2 * np.eye(len(y)))
        odds = (inclusion / (1 - inclusion)) ** np.sum(support & ~required)
        cut = 2 ** np.count_nonzero(signs[support]) * len(draws) / n_draws
        weights[index] = odds * marginal.pdf(y) * cut
        means[index, support] = draws.sum(axis=0) / max(len(draws), 1)
    weights /= weights.sum()
    return weights @ supports, weights @ means


@pytest.mark.parametrize(
    "rules",
    [
        ["positive", "positive", "positive"],
        ["negative", None, "positive"],
        [("required", "negative"), "required", "positive"],
    ],
)
def test_signs_and_required_terms_match_enumeration(rules):
    X, Y = correlated_data(n_terms=3)
    signs = np.array([("positive" in str(rule)) - ("negative" in str(rule)) for rule in rules])
    required = np.array(["required" in str(rule) for rule in rules])
    probabilities, means = exact_with_signs(X, Y[:, 0], signs, required, inclusion=0.4)

    prior = SpikeAndSlab(0.4, weak_share=0)
    draws = posterior_of(X, Y, prior, known=[rules])["coef"].values[:, :, 0]
    assert np.all(draws * signs >= 0)
    for term in range(3):
        # The reference's error is that of 60,000 kept draws with an sd of 0.5.
        assert_mean_is(draws[..., term] != 0, probabilities[term], reference_error=0.002)
        assert_mean_is(draws[..., term], means[term], reference_error=0.002)


def test_a_sign_that_the_data_oppose_gives_the_tail_of_the_normal_posterior():
    X, Y = correlated_data(n_terms=1)
    Y = Y + 30 * X
    variance = 1 / (X[:, 0] @ X[:, 0] / SIGMA**2 + 1)
    mean, sd = variance * X[:, 0] @ Y[:, 0] / SIGMA**2, np.sqrt(variance)
    noise = stats.uniform(SIGMA, 1e-6)
    posterior = posterior_of(X, Y, Normal(), known={0: "negative"}, noise_prior=noise)
    expected = stats.truncnorm(-np.inf, -mean / sd, mean, sd).mean()
    assert_mean_is(posterior["coef"].values[:, :, 0, 0], expected)
