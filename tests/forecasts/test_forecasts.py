import numpy as np
import pytest
from scipy import stats

from skbsindy import BayesianSINDy, PolynomialLibrary
from skbsindy.exceptions import DivergenceWarning
from tests.support import N_STANDARD_ERRORS, chains_of, lotka_volterra, noisy, solve

T = np.linspace(0, 24, 60)
X = noisy(solve(lotka_volterra, [10, 5], T), 0.05)


def tight(value):
    return stats.lognorm(1e-4, scale=value)


@pytest.fixture(scope="module")
def shooting():
    return BayesianSINDy(random_state=0).fit(X, T)


def test_each_path_is_the_solution_for_its_own_draw(shooting):
    t = np.array([30.0, 3.0, 24.0])
    samples = shooting.forecast(t, noise=False, n_draws=4).samples
    for chain, path in enumerate(samples):
        coef, x0 = chains_of(shooting)[chain, 0], chains_of(shooting, "x0")[chain, 0, 0]

        def slope(_, x, coef=coef):
            return coef @ [1, x[0], x[1], x[0] ** 2, x[0] * x[1], x[1] ** 2]

        np.testing.assert_allclose(path, solve(slope, x0, [0, 3, 24, 30])[[3, 1, 2]], rtol=2e-3)


def test_observation_noise_adds_its_variance(shooting):
    errors = shooting.forecast(T).samples - shooting.forecast(T, noise=False).samples
    expected = np.sqrt(np.mean(chains_of(shooting, "sigma") ** 2, axis=(0, 1)))
    # The 1,000 draws of σ scatter by a tenth each.
    np.testing.assert_allclose(errors.std((0, 1)), expected, N_STANDARD_ERRORS * 0.15 / 1000**0.5)


def test_a_forecast_reaches_before_the_record_and_repeats(shooting):
    earlier = solve(lotka_volterra, [10, 5], [0, -1.5])[1]
    lower, upper = shooting.predict_interval(t=[-1.5, 2], noise=False, level=0.999)
    assert np.all((lower[0] < earlier) & (earlier < upper[0]))
    np.testing.assert_array_equal(shooting.forecast([1, 2]).upper, shooting.forecast([1, 2]).upper)


def test_predict_its_spread_and_its_band_come_from_the_coefficients(shooting):
    terms = PolynomialLibrary().fit_transform(X[:5])
    draws = terms @ shooting.coef_samples_.swapaxes(1, 2)
    slopes, spread = shooting.predict(X[:5], return_std=True)
    np.testing.assert_allclose(slopes, terms @ shooting.coef_.T)
    np.testing.assert_allclose(spread, draws.std(axis=0))
    band = shooting.predict_interval(X[:5], level=0.5)
    np.testing.assert_allclose(band, np.quantile(draws, [0.25, 0.75], axis=0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one"),
        ({"X": X, "t": T}, "exactly one"),
        ({"t": T, "level": 90}, "level must"),
        ({"t": [1e12]}, "unit and the origin"),
        ({"t": T, "trajectory": 3}, "picks none"),
    ],
)
def test_a_bad_request_is_refused(shooting, arguments, message):
    with pytest.raises(ValueError, match=message):
        shooting.predict_interval(**arguments)


class TestOrnsteinUhlenbeck:
    """dx = -k x dt + q dW with k and σ known, where every answer has a closed form given q."""

    rate, sigma, t = 0.5, 0.2, np.arange(40.0)

    @pytest.fixture(scope="class")
    @classmethod
    def y(cls):
        rng, x = np.random.default_rng(0), np.zeros(len(cls.t))
        for row in range(1, len(x)):
            x[row] = x[row - 1] * np.exp(-cls.rate) + rng.normal(0, 0.8)
        return x + rng.normal(0, cls.sigma, len(x))

    @pytest.fixture(scope="class")
    @classmethod
    def model(cls, y):
        settings = {"known": {"x0": f"-{cls.rate}*x0"}, "noise_prior": tight(cls.sigma)}
        model = BayesianSINDy(PolynomialLibrary(1), draws=1000, random_state=0, **settings)
        return model.fit(y, cls.t)

    def driven_variance(self, q, elapsed):
        return q**2 * -np.expm1(-2 * self.rate * elapsed) / (2 * self.rate)

    def test_a_forecast_from_a_state_carries_the_process_noise(self, model):
        elapsed = np.array([0.0, 0.7, 6.0])
        paths = model.forecast(elapsed, x0=2.0, noise=False, n_draws=4000).samples[..., 0]
        variance = self.driven_variance(
            np.sqrt(np.mean(chains_of(model, "process_noise") ** 2)), elapsed
        )
        allowed = N_STANDARD_ERRORS / np.sqrt(len(paths))
        assert np.all(
            np.abs(paths.mean(0) - 2 * np.exp(-self.rate * elapsed)) <= allowed * variance**0.5
        )
        np.testing.assert_allclose(paths.var(0), variance, rtol=allowed * 2**0.5)

    def test_inside_the_record_the_state_is_smoothed_and_beyond_it_carried_on(self, model, y):
        paths = model.forecast([20, 20.5, 39, 40], noise=False, n_draws=4000).samples[..., 0]
        assert paths[:, 0].std() < self.sigma < paths[:, 1].std()
        assert abs(paths[:, 2].mean() - y[-1]) < self.sigma
        kicks = paths[:, 3] - np.exp(-self.rate) * paths[:, 2]
        assert abs(kicks.mean()) < N_STANDARD_ERRORS * kicks.std() / np.sqrt(len(kicks))

    def test_the_score_is_the_density_given_the_first_row(self, model):
        q = chains_of(model, "process_noise").ravel()[:: 4000 // 500]
        start_variance = 1 / (self.sigma**-2 + (2 * model._problem.sizes.spread[0]) ** -2)
        decay = np.exp(-self.rate * 1.5)
        variance = decay**2 * start_variance + self.driven_variance(q, 1.5) + self.sigma**2
        expected = np.log(stats.norm.pdf(-0.3, decay * 1.0, np.sqrt(variance)).mean())
        assert model.score([1.0, -0.3], [100, 101.5]) == pytest.approx(expected, abs=2e-3)


def test_the_lognormal_score_is_in_the_units_of_the_input():
    def score(unit):
        model = BayesianSINDy(noise="lognormal", backend="laplace", random_state=0)
        return model.fit(unit * X[:40], T[:40]).score(unit * X[40:], T[40:])

    assert score(1000.0) == pytest.approx(score(1.0) - np.log(1000), abs=0.01)


def test_the_score_starts_a_hidden_state_from_the_users_prior():
    """x' = v and v' = 0, so x(t) = x0 + v t, and only the prior says what v is."""
    t, sigma = np.arange(6.0), 0.1
    table = np.column_stack([2 * t + sigma * np.sin(7 * t), np.full(6, np.nan)])
    settings = {"known": {"x": "v", "v": "0"}, "noise_prior": tight(sigma), "process_noise": False}
    model = BayesianSINDy(PolynomialLibrary(1), x0_prior={"v": stats.norm(2, 0.3)}, **settings)
    model.set_params(random_state=0).fit(table, t, feature_names=["x", "v"])
    start_variance = 1 / (sigma**-2 + (2 * model._problem.sizes.spread[0]) ** -2)
    expected = stats.norm.logpdf(7.5, 1 + 2 * 3, np.sqrt(start_variance + 0.9**2 + sigma**2))
    assert model.score([[1, np.nan], [7.5, np.nan]], [0, 3]) == pytest.approx(expected, abs=1e-3)


def test_draws_that_blow_up_are_counted_and_score_zero():
    t = np.linspace(0, 0.5, 15)
    model = BayesianSINDy(known={"x0": {"x0^2": "required", "*": "forbidden"}}, random_state=0)
    model.set_params(process_noise=False).fit(noisy(1 / (1 - t), 0.05), t)
    blow_up = 1 / (chains_of(model)[..., 0, 2] * chains_of(model, "x0")[..., 0, 0])
    with pytest.warns(DivergenceWarning, match="draws .* diverged"):
        forecast = model.forecast([0.5, np.median(blow_up)], n_draws=blow_up.size)
    assert forecast.diverged == pytest.approx(0.5, abs=0.01)
    assert np.isfinite(forecast.samples[:, 0]).all()
    assert model.score([1.0, 5.0], [0, 3]) == -np.inf


class TestInputs:
    t = np.linspace(0, 12, 60)

    @classmethod
    def path(cls, t):
        return solve(lambda s, x: -x + 2 * np.sin(s), [0.5], t)

    @pytest.fixture(scope="class")
    @classmethod
    def model(cls):
        return BayesianSINDy(random_state=0).fit(noisy(cls.path(cls.t), 0.01), cls.t, u=np.sin)

    @pytest.mark.parametrize("sampled", [False, True])
    def test_later_inputs_are_joined_to_the_record(self, model, sampled):
        later = np.arange(12.05, 16, 0.05)
        forecast = model.forecast(later, u=np.sin(later) if sampled else np.sin, noise=False)
        np.testing.assert_allclose(forecast.mean, self.path(np.append(0, later))[1:], atol=0.02)

    def test_the_record_gives_its_own_inputs_and_no_later_ones(self, model):
        np.testing.assert_allclose(model.forecast(self.t).mean, self.path(self.t), atol=0.02)
        with pytest.raises(ValueError, match="u is known from t = 0 to 12"):
            model.forecast([13.0])
        with pytest.warns(UserWarning, match="pass x0 as well"):
            model.forecast(self.t, u=np.cos)
