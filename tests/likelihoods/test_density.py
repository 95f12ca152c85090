import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad_vec
from scipy.linalg import expm

from skbsindy.forecasts.smoother import smoothed_path
from skbsindy.likelihoods import Density, Likelihood
from skbsindy.likelihoods.nuisance import Nuisance
from skbsindy.problem.distributions import FAMILIES, Distribution
from tests.support import LOTKA_VOLTERRA, N_STANDARD_ERRORS, lotka_volterra, problem_of, solve

STARTS = np.array([[10.0, 5.0], [25.0, 8.0]])


def awkward_records():
    """Two trajectories with irregular and repeated times, and missing cells."""
    rng = np.random.default_rng(0)
    times = [np.append(0, np.sort(rng.uniform(0, 6, n))) for n in (14, 9)]
    tables = [solve(lotka_volterra, x0, t) for x0, t in zip(STARTS, times, strict=True)]
    times[0][5] = times[0][4]
    tables = [X * np.exp(0.05 * rng.standard_normal(X.shape)) for X in tables]
    tables[0][[2, 7], 0] = tables[1][0, 1] = np.nan
    return tables, times


def density_and_position(filtered, **settings):
    problem = problem_of(*awkward_records(), **settings)
    density = Density(problem, filtered=filtered, tolerance=1e-9)
    beta = problem.coefficients.beta(problem.with_stabilizer(LOTKA_VOLTERRA)) + 1e-3
    size = problem.sizes.spread
    return density, density.position(beta, 0.1 * size, 0.05 * size if filtered else STARTS.ravel())


def central_differences(function, position, step=1e-6):
    steps = step * np.eye(len(position))
    return np.array([(function(position + h) - function(position - h)) / (2 * step) for h in steps])


@pytest.mark.parametrize("lognormal", [False, True])
@pytest.mark.parametrize("filtered", [False, True])
def test_the_gradient_matches_finite_differences(filtered, lognormal):
    density, position = density_and_position(filtered, lognormal=lognormal)
    expected = central_differences(density, position)
    np.testing.assert_allclose(density.with_gradient(position)[1], expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("lognormal", [False, True])
def test_the_curvature_of_shooting_matches_finite_difference_sensitivities(lognormal):
    density, position = density_and_position(False, lognormal=lognormal)

    def residuals(at):
        density(at)
        return density.likelihood.standardized_residuals()[density.likelihood.measured]

    sensitivities = central_differences(residuals, position)
    by_beta, by_start = sensitivities[:12], sensitivities[14:]
    curvature = density.curvature(position)
    np.testing.assert_allclose(curvature.gram, by_beta @ by_beta.T, rtol=1e-4)
    np.testing.assert_allclose(curvature.cross[2:], by_start @ by_beta.T, rtol=1e-4)


def test_shooting_is_the_normal_density_of_the_residuals():
    tables, times = awkward_records()
    likelihood = Likelihood(problem_of(tables[1], times[1]), filtered=False, tolerance=1e-10)
    likelihood.coef[:], likelihood.starts[:], likelihood.sigma[:] = (
        LOTKA_VOLTERRA,
        STARTS[1],
        [1, 2],
    )
    expected = stats.norm.logpdf(tables[1], solve(lotka_volterra, STARTS[1], times[1]), [1, 2])
    assert likelihood.evaluate() == pytest.approx(np.nansum(expected), abs=1e-6)


class TestLinearSystem:
    """Here the extended Kalman filter is exact, and all states and values are jointly normal."""

    drift, q, sigma = (
        np.array([[-0.3, 1.0], [-2.0, -0.1]]),
        np.array([0.2, 0.5]),
        np.array([0.3, 0.1]),
    )
    t = np.array([0, 0.3, 0.3, 1.0, 4.0, 4.2, 5.0])

    @pytest.fixture
    def likelihood(self):
        y = np.random.default_rng(1).standard_normal((len(self.t), 2))
        y[3, 0] = y[0, 1] = np.nan
        problem = problem_of(y, self.t, x0_prior=stats.norm(0.5, 2))
        likelihood = Likelihood(problem, filtered=True, tolerance=1e-9)
        likelihood.coef[:, 1:3] = self.drift
        likelihood.process_noise[:], likelihood.sigma[:] = self.q, self.sigma
        return likelihood

    def joint(self):
        def flow(s):
            return expm(self.drift * s)

        def variance(s):
            driven = quad_vec(lambda r: flow(r) * self.q**2 @ flow(r).T, 0, s)[0]
            return 4 * flow(s) @ flow(s).T + driven

        own = {s: variance(s) for s in self.t}
        blocks = [
            [flow(a - b) @ own[b] if a > b else own[a] @ flow(b - a).T for b in self.t]
            for a in self.t
        ]
        states = np.block(blocks)
        mean = np.concatenate([flow(s) @ [0.5, 0.5] for s in self.t])
        return mean, states, states + np.diag(np.tile(self.sigma**2, len(self.t)))

    def test_the_filter_gives_the_joint_density(self, likelihood):
        mean, _, covariance = self.joint()
        seen, y = likelihood.measured.ravel(), likelihood.work.values.ravel()
        expected = stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)])
        assert likelihood.evaluate() == pytest.approx(expected.logpdf(y[seen]), abs=1e-5)

    def test_the_smoother_draws_from_the_conditional(self, likelihood):
        mean, states, covariance = self.joint()
        seen, y = likelihood.measured.ravel(), likelihood.work.values.ravel()
        gain = states[:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
        mean, covariance = mean + gain @ (y - mean)[seen], states - gain @ states[seen]
        rng, n = np.random.default_rng(0), 4000
        draws = np.array([smoothed_path(likelihood, len(self.t), rng).ravel() for _ in range(n)])
        widths, allowed = np.sqrt(np.diag(covariance)), N_STANDARD_ERRORS / np.sqrt(n)
        assert np.all(np.abs(draws.mean(axis=0) - mean) < allowed * widths)
        assert np.all(
            np.abs(np.cov(draws.T) - covariance) < allowed * 2**0.5 * np.outer(widths, widths)
        )


PRIORS = [
    stats.cauchy(1, 2),
    stats.expon(scale=2),
    stats.gamma(2.5, scale=3),
    stats.halfcauchy(scale=2),
    stats.halfnorm(0.1, 2),
    stats.invgamma(3, scale=2),
    stats.laplace(1, 2),
    stats.lognorm(s=0.7, scale=2),
    stats.loguniform(0.1, 30),
    stats.norm(1, 2),
    stats.t(3, 1, 2),
    stats.truncnorm(-np.inf, 3, 1, 2),
    stats.uniform(0.2, 5),
]


def test_every_family_is_tested():
    assert tuple(prior.dist.name for prior in PRIORS) == FAMILIES


@pytest.mark.parametrize("prior", PRIORS, ids=FAMILIES)
def test_the_compiled_priors_are_scipys_with_the_jacobian(prior):
    t = np.linspace(0, 1, 5)
    problem = problem_of(solve(lotka_volterra, [1, 1], t), t, noise_prior=prior, x0_prior=prior)
    density = Density(problem, filtered=False)
    position = density.position(np.zeros(12), np.array([0.7, 2.0]), np.array([1.5, 0.4]))
    values = density.nuisance.values(position[12:])
    slopes = np.diag(central_differences(density.nuisance.values, position[12:]))
    expected = np.sum(prior.logpdf(values) + np.log(slopes)) - 2 * prior.logsf(0)
    np.testing.assert_allclose(values, [0.7, 2.0, 1.5, 0.4])
    assert density(position) - density.likelihood.evaluate() == pytest.approx(expected, abs=1e-6)
    gradient = density.with_gradient(position)[1]
    np.testing.assert_allclose(
        gradient[12:], central_differences(density, position)[12:], 1e-5, 1e-6
    )


def test_a_value_outside_its_prior_is_moved_inside():
    nuisance = Nuisance([Distribution("uniform", loc=1, scale=1)] * 2, [True, True])
    np.testing.assert_allclose(nuisance.values(nuisance.free(np.array([0.0, 9.0]))), [1, 2], 1e-3)
