"""Fits of trajectories that differ, and all that they go on to do."""

import arviz
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from sklearn.model_selection import GridSearchCV, GroupKFold

from skbsindy import ReactionLibrary, load
from skbsindy.exceptions import MisfitWarning
from tests.subjects.records import SIGMA, TIMES, decay_model, decays, subject_likelihood
from tests.support import solve, stated_problem
from tests.timing.records import assert_near, model, table, with_noise

RUNS, RATES = decays(12)
STACKED = pd.concat({f"s{index:02}": each for index, each in enumerate(RUNS)})


@pytest.fixture(scope="module")
def fitted():
    return decay_model().fit(STACKED)


def printed(each, capsys):
    each.print()
    return capsys.readouterr().out


class TestPooling:
    def test_it_is_warned_of_before_any_outlier(self):
        with pytest.warns(MisfitWarning) as caught:
            decay_model(varying=None, noise="auto").fit(RUNS)
        assert "differ in 'k'" in str(caught[0].message)
        assert "varying=['k']" in str(caught[0].message)

    def test_process_noise_does_not_hide_it(self):
        rng, t = np.random.default_rng(6), np.array([0.0, 1, 2, 4, 6, 8, 12])
        rates = 0.2 * np.exp(0.3 * rng.normal(size=12))
        values = 10 * np.exp(-np.outer(rates, t)) * rng.normal(1, 0.1, (12, len(t)))
        pooled = model(known={"c": "-k*c"}, parameters={"k": (0.01, 10)}, process_noise=True)
        with pytest.warns(MisfitWarning, match="differ in 'k'"):
            pooled.set_params(noise="auto").fit([table(t, c=each) for each in values])

    def test_it_is_not_warned_of_where_they_are_alike(self, recwarn):
        decay_model(varying=None).fit(decays(12, 0.0)[0])
        assert not recwarn.list


class TestResults:
    def test_the_typical_value_the_variation_and_the_own_values(self, fitted):
        assert_near(fitted.parameter_samples_["k"], 0.2)
        assert_near(fitted.variation_samples_["k"], 0.3)
        assert fitted.variation_ == {"k": np.median(fitted.variation_samples_["k"])}
        own = fitted.idata_["posterior"]["individual"].sel(varying="k")
        assert list(fitted.individual_parameters_.index) == list(STACKED.index.levels[0])
        errors = fitted.individual_parameters_.k.to_numpy() - RATES
        assert np.all(np.abs(errors) < 4 * own.std(["chain", "draw"]).to_numpy())

    def test_print_says_where_the_records_show_none(self, fitted, capsys):
        assert "of its logarithm\n" in printed(fitted, capsys)
        assert "too thin to show any" in printed(decay_model().fit(decays(8, 0.0)[0]), capsys)

    def test_arviz_has_a_density_for_each_value(self, fitted):
        data = fitted.to_inference_data(log_likelihood=True, posterior_predictive=True, thin=10)
        errors = data["posterior_predictive"]["y"].mean(["chain", "draw"]) - STACKED.c.to_numpy()
        assert errors.std() < 1.2 * SIGMA
        assert len(arviz.summary(data, var_names=["variation"])) == 1

    def test_the_prior_has_subjects_that_differ(self):
        prior = decay_model().sample_prior(RUNS, n_draws=400)["prior"]
        deviations = np.log(prior["individual"] / prior["k"]) / prior["variation"]
        assert deviations.std() == pytest.approx(1, abs=4 / np.sqrt(2 * deviations.size))

    def test_a_file_keeps_it_all(self, fitted, tmp_path, capsys):
        fitted.save(tmp_path / "model.nc")
        loaded = load(tmp_path / "model.nc")
        assert (loaded.varying, printed(loaded, capsys)) == (["k"], printed(fitted, capsys))
        assert loaded.individual_parameters_.equals(fitted.individual_parameters_)
        assert loaded.score(RUNS[0]) == fitted.score(RUNS[0])


class TestForecasts:
    def rates_of(self, forecast):
        return -np.log(forecast.samples[:, -1, 0] / 10) / 5

    def test_a_fitted_subject_has_its_own_values(self, fitted):
        fastest = np.argmax(RATES)
        rates = self.rates_of(fitted.forecast([0, 5], trajectory=fastest, noise=False))
        assert_near(rates, RATES[fastest])
        assert rates.std() < 0.1 * RATES[fastest]

    def test_from_a_start_each_path_is_a_new_subject(self, fitted):
        rates = self.rates_of(fitted.forecast([0, 5], x0=[10], noise=False))
        variance = np.log(fitted.parameter_samples_["k"]).var()
        variance += np.mean(fitted.variation_samples_["k"] ** 2)
        assert np.log(rates).var() == pytest.approx(variance, rel=4 * np.sqrt(3 / len(rates)))

    def test_one_row_is_a_start(self, fitted):
        forecast = fitted.forecast([1, 3], given=table([1.0], c=[7.0]), noise=False, n_draws=300)
        assert_near(forecast.samples[:, 0, 0], 7.0)

    def test_a_few_rows_tell_a_new_subject(self, fitted):
        rows = table([1.0, 3], c=with_noise(10 * np.exp(-0.35 * np.array([1, 3])), SIGMA))
        rates = self.rates_of(fitted.forecast([0, 5], given=rows, noise=False, n_draws=300))
        assert_near(rates, 0.35)
        assert rates.std() < 0.035
        with pytest.raises(ValueError, match="with no x0"):
            fitted.forecast([0, 5], x0=[10], given=rows)


class TestScores:
    def test_a_new_subject_has_its_deviation_integrated_out(self, fitted):
        (run,), _ = decays(1, seed=5)
        sigma = fitted.idata_["posterior"]["sigma"].to_numpy().ravel()
        draws = fitted.parameter_samples_["k"], fitted.variation_samples_["k"], sigma
        exact = subject_likelihood(run, *draws)
        weights = np.exp(exact - exact.max())
        # The score takes 100 draws, and its weights add a variance of about 1/24 to each.
        error = np.sqrt((weights.var() / weights.mean() ** 2 + 1 / 24) / 100)
        expected = logsumexp(exact, b=1 / len(exact))
        assert fitted.score(run) * len(TIMES) == pytest.approx(expected, abs=4 * error)

    def test_a_fitted_one_keeps_its_own(self, fitted):
        assert fitted.score(STACKED) > fitted.score(STACKED.rename(str.upper, level=0))

    def test_a_grid_search_prefers_them_to_differ(self):
        grid = {"varying": [None, ["k"]]}
        search = GridSearchCV(decay_model(process_noise=False), grid, cv=GroupKFold(2), refit=False)
        with pytest.warns(MisfitWarning):
            search.fit(STACKED, groups=STACKED.index.get_level_values(0))
        assert search.best_params_ == {"varying": ["k"]}


class TestPlots:
    def test_the_predictive_check_holds_the_median(self, fitted):
        (panel,) = fitted.plot_predictive_check(n_draws=200)
        (median,) = (each for each in panel.lines if each.get_label() == "median")
        band = panel.collections[1].get_paths()[0]
        assert median.get_xdata().tolist() == TIMES.tolist()
        assert band.contains_points(median.get_xydata()[1:-1]).all()

    def test_own_values_are_matched_to_a_covariate_by_label(self, fitted):
        weights = pd.Series(RATES, STACKED.index.levels[0], name="$weight_")[::-1]
        (panel,) = fitted.plot_individuals(weights)
        np.testing.assert_array_equal(panel.lines[0].get_xdata(), RATES)
        assert panel.get_xlabel() == "$weight_"
        with pytest.raises(ValueError, match="each of the 12"):
            fitted.plot_individuals([1, 2])


def test_terms_are_found_behind_offsets_that_differ():
    t, runs = np.linspace(0, 10, 60), []
    for seed, (start, offset) in enumerate([(1, 0.15), (2, -0.1), (0.5, 0.05)]):
        x = solve(lambda _, x: [x[1], -2 * x[0] - 0.3 * x[1]], [start, 0], t)[:, 0]
        runs.append(table(t, y=with_noise(x + offset, 0.02, seed)))
    stated = {"hidden": ["x", "v"], "observables": {"y": "x + b"}, "parameters": {"b": (-1, 1)}}
    found = model(known={"x": "v"}, varying=["b"], **stated).fit(runs)
    # A constant can trade against the typical offset, so it is left in doubt.
    sure = np.array(found.get_feature_names())[found.inclusion_probability_[1] > 0.9]
    assert sure.tolist() == ["x", "v"]


def test_sought_terms_in_a_covariate_are_found_where_coefficients_differ():
    rng, t = np.random.default_rng(0), np.linspace(0, 6, 20)
    supplies, rates = np.linspace(0, 3, 8), 1 + 0.2 * rng.standard_normal(8)
    paths = [s / k + (5 - s / k) * np.exp(-k * t) for s, k in zip(supplies, rates, strict=True)]
    runs = [table(t, x=with_noise(each, 0.03, seed)) for seed, each in enumerate(paths)]
    found = model(varying=[...]).fit(runs, u=supplies.tolist())
    assert list(found.variation_) == ["x: x", "x: u0"]
    assert_near(found.variation_samples_["x: x"], 0.2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"varying": ["K"]}, "unknown parameter 'K'"),
        ({"varying": 3}, "list of one or more strings"),
        ({"parameters": {"k": 0.2}}, "which parameters fixes"),
        ({"varying": ["..."]}, "no coefficient is sought"),
    ],
)
def test_a_bad_statement_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        stated_problem(decay_model(**settings), RUNS, None, None, None, None, None)


def test_what_cannot_vary_is_refused():
    with pytest.raises(ValueError, match="several trajectories"):
        decay_model().fit(RUNS[0])
    with pytest.raises(ValueError, match="tie the coefficients"):
        model(ReactionLibrary(), varying="...").fit([each.assign(b=9 - each.c) for each in RUNS])
    for backend in "pymc", "laplace":
        with pytest.raises(ValueError, match="cannot handle varying="):
            decay_model(backend=backend).fit(RUNS)
