"""BayesianSINDy under scikit-learn's searches, splitters and metadata routing."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    ParameterGrid,
    TimeSeriesSplit,
    cross_val_score,
)

from skbsindy import BayesianSINDy, PolynomialLibrary, RegularizedHorseshoe, SpikeAndSlab
from skbsindy._chains import thread_count
from skbsindy.datasets import make_lotka_volterra
from tests.estimators.quick import experiments, forced, predator_prey, quick, rough_posteriors

pytestmark = rough_posteriors
DEGREES = {"feature_library__degree": [1, 2]}


def fold_scores(search):
    return np.array([search.cv_results_[f"split{i}_test_score"] for i in range(search.n_splits_)])


@pytest.mark.parametrize("cv", [TimeSeriesSplit(2), KFold(3)], ids=["forward", "k-fold"])
def test_search_rejects_a_library_that_is_too_small(cv):
    search = GridSearchCV(quick(), DEGREES, cv=cv, error_score="raise")
    search.fit(*predator_prey(n_rows=60))
    assert np.isfinite(fold_scores(search)).all()
    assert search.best_params_ == {"feature_library__degree": 2}
    assert search.best_estimator_.coef_.shape == (2, 6)


@pytest.mark.slow
@pytest.mark.parametrize("cv", [TimeSeriesSplit(3), KFold(3)], ids=["forward", "k-fold"])
def test_search_over_horseshoes_and_degrees(cv):
    data = make_lotka_volterra(random_state=0)
    model = BayesianSINDy(PolynomialLibrary(), RegularizedHorseshoe(), draws=200, random_state=0)
    grid = {"prior__tau0": [0.01, 0.1, 1], "feature_library__degree": [1, 2, 3]}
    search = GridSearchCV(model, grid, cv=cv, refit=False, error_score="raise").fit(data.X, data.t)
    assert not np.isnan(fold_scores(search)).any()
    assert search.best_params_["feature_library__degree"] > 1


@pytest.mark.parametrize("cv", [KFold(2), KFold(2, shuffle=True, random_state=0)])
def test_cross_val_score_splits_the_times_with_the_rows(cv):
    X, t = predator_prey()
    expected = [quick().fit(X[a], t[a]).score(X[b], t[b]) for a, b in cv.split(X)]
    assert_array_equal(cross_val_score(quick(), X, t, cv=cv, error_score="raise"), expected)


def test_a_data_frame_takes_the_times_of_its_index_into_each_fold():
    X, t = predator_prey()
    table = pd.DataFrame(X, pd.Index(t, name="time"), ["prey", "predator"])
    scores = cross_val_score(quick(), table, cv=KFold(2), error_score="raise")
    assert_array_equal(scores, cross_val_score(quick(), X, t, cv=KFold(2)))


class TestFoldsOfWholeTrajectories:
    tables, times = experiments()
    X, t = np.vstack(tables), np.concatenate(times)
    run = np.repeat(range(3), len(times[0]))
    options = {"cv": GroupKFold(3), "error_score": "raise"}  # noqa: RUF012

    @pytest.fixture
    def expected(self):
        scores = []
        for held in range(3):
            others = [[*each[:held], *each[held + 1 :]] for each in (self.tables, self.times)]
            scores.append(quick().fit(*others).score(self.tables[held], self.times[held]))
        return sorted(scores)

    def test_lists(self, expected):
        scores = cross_val_score(quick(), self.tables, self.times, cv=3, error_score="raise")
        assert sorted(scores) == expected

    def test_labels_beside_the_times(self, expected):
        t = np.column_stack([self.t, self.run])
        scores = cross_val_score(quick(), self.X, t, groups=self.run, **self.options)
        assert sorted(scores) == expected

    def test_labels_routed_as_metadata(self, expected):
        params = {"groups": self.run, "trajectory": self.run}
        with config_context(enable_metadata_routing=True):
            scores = cross_val_score(quick(), self.X, self.t, params=params, **self.options)
        assert sorted(scores) == expected

    def test_search_rejects_a_library_that_is_too_small(self):
        t = pd.DataFrame({"time": self.t, "run": self.run.astype(str)})
        search = GridSearchCV(quick(), DEGREES, **self.options).fit(self.X, t, groups=self.run)
        assert np.isfinite(fold_scores(search)).all()
        assert search.best_params_ == {"feature_library__degree": 2}


class TestInputs:
    X, t, u = forced()
    model = quick(PolynomialLibrary(degree=1))

    @pytest.mark.parametrize("as_function", [False, True])
    def test_routing_takes_them_to_fit_and_score(self, as_function):
        X, t, cv = self.X, self.t, TimeSeriesSplit(2)
        grid = {"prior__inclusion": [0.5]}
        with config_context(enable_metadata_routing=True):
            search = GridSearchCV(self.model, grid, cv=cv, error_score="raise")
            search.fit(X, t, u=np.sin if as_function else self.u)

        def record(rows):
            return {"X": X[rows], "t": t[rows], "u": np.sin if as_function else self.u[rows]}

        model = clone(self.model).set_params(**search.best_params_)
        expected = [model.fit(**record(a)).score(**record(b)) for a, b in cv.split(X)]
        assert_array_equal(fold_scores(search)[:, 0], expected)
        assert search.best_estimator_.get_feature_names() == ["1", "x0", "u0"]

    def test_without_routing_the_error_names_it(self):
        with pytest.raises(ValueError, match="enable_metadata_routing"):
            cross_val_score(
                self.model, self.X, self.t, cv=2, params={"u": self.u}, error_score="raise"
            )

    def test_a_changed_request_survives_cloning(self):
        with config_context(enable_metadata_routing=True):
            model = clone(self.model).set_fit_request(u="dose").set_score_request(u="dose")
            twin = clone(model)
            model.set_fit_request(u=False)
            assert twin.get_metadata_routing().fit.requests["u"] == "dose"
            scores = cross_val_score(twin, self.X, self.t, cv=2, params={"dose": self.u})
        assert np.isfinite(scores).all()


class TestParallelSearch:
    @pytest.mark.slow
    def test_two_processes_give_the_same_scores_on_one_thread_each(self):
        scoring = {
            "density": lambda model, X, t: model.score(X, t),
            "threads": lambda model, X, t: thread_count(model.n_jobs),
        }
        search = GridSearchCV(quick(), DEGREES, scoring=scoring, cv=2, refit=False)
        serial, parallel = (
            clone(search).set_params(n_jobs=n_jobs).fit(*predator_prey()).cv_results_
            for n_jobs in (None, 2)
        )
        assert np.isfinite(serial["mean_test_density"]).all()
        assert_array_equal(parallel["mean_test_density"], serial["mean_test_density"])
        assert_array_equal(parallel["mean_test_threads"], 1)
        assert_array_equal(serial["mean_test_threads"], joblib.cpu_count())

    def test_a_pool_of_threads_starts_no_more(self):
        parallel = joblib.Parallel(2, backend="threading")
        assert parallel(joblib.delayed(thread_count)(n) for n in (None, 3)) == [1, 3]


class TestNestedParameters:
    def test_they_reach_the_defaults_without_changing_them(self):
        model = BayesianSINDy().set_params(feature_library__degree=3, prior__inclusion=0.2)
        assert isinstance(model.prior, SpikeAndSlab)
        params = clone(model).get_params()
        assert (params["feature_library__degree"], params["prior__inclusion"]) == (3, 0.2)
        other = BayesianSINDy().set_params(feature_library__include_bias=False)
        assert other.feature_library.degree == 2

    def test_one_of_another_prior_names_the_cure(self):
        search = GridSearchCV(quick(), {"prior__tau0": [0.1]}, cv=2)
        with pytest.raises(ValueError, match=r"prior=RegularizedHorseshoe\(\)"):
            search.fit(*predator_prey())

    def test_a_part_and_its_parameter_can_share_a_grid(self):
        grid = ParameterGrid({"prior": [RegularizedHorseshoe()], "prior__tau0": [0.01, 1]})
        models = [BayesianSINDy().set_params(**clone(params, safe=False)) for params in grid]
        assert [model.prior.tau0 for model in models] == [0.01, 1]

    def test_fitting_leaves_them_alone(self):
        model = quick(PolynomialLibrary(), SpikeAndSlab())
        before = joblib.hash(model.get_params())
        assert joblib.hash(model.fit(*predator_prey()).get_params()) == before
