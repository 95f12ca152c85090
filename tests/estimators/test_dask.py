"""A grid search on a real Dask scheduler, with two worker processes on the loopback interface."""

import os
from contextlib import suppress

import joblib
import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from skbsindy import PolynomialLibrary, RegularizedHorseshoe
from skbsindy._chains import thread_count
from tests.estimators.quick import predator_prey, quick, rough_posteriors

distributed = pytest.importorskip("distributed")
pytestmark = [rough_posteriors, pytest.mark.slow]

X, T = predator_prey(n_rows=200)
SEARCH = GridSearchCV(
    quick(PolynomialLibrary(), RegularizedHorseshoe(), backend="native", draws=10),
    {"prior__tau0": [0.01, 0.1, 1]},
    cv=TimeSeriesSplit(2),
    refit=False,
    error_score="raise",
)


def fold_scores(search):
    return np.array([search.cv_results_[f"split{i}_test_score"] for i in range(search.n_splits_)])


@pytest.fixture(scope="module")
def local_scores():
    scores = fold_scores(clone(SEARCH).fit(X, T))
    assert np.isfinite(scores).all()
    return scores


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its health endpoints
        local_directory=tmp_path_factory.mktemp("dask"),
    )
    with cluster, distributed.Client(cluster) as client:
        yield client


def test_the_scores_are_those_of_a_local_run(local_scores, client):
    with joblib.parallel_config(backend="dask"):
        search = clone(SEARCH).set_params(n_jobs=-1).fit(X, T)
    assert_array_equal(fold_scores(search), local_scores)


def test_a_fit_in_a_worker_takes_one_thread(client):
    with joblib.parallel_config(backend="dask"):
        counts = joblib.Parallel(-1)(joblib.delayed(thread_count)(n) for n in (None, 3))
    assert counts == [1, 3]


def test_the_search_outlives_a_killed_worker(local_scores, client, tmp_path):
    workers = set(client.run(os.getpid).values())

    def score_but_die_once(model, X, t):
        if model.prior.tau0 == 0.1 and os.getpid() in workers:
            with suppress(FileExistsError):
                (tmp_path / "killed").touch(exist_ok=False)
                psutil.Process().kill()
        return model.score(X, t)

    # joblib leaves an array of over 1 kB with one worker, and loses it with that worker. So the
    # data go to all of them, and the folds travel as lists.
    folds = [(train.tolist(), test.tolist()) for train, test in SEARCH.cv.split(X)]
    search = clone(SEARCH).set_params(n_jobs=-1, cv=folds, scoring=score_but_die_once)
    with joblib.parallel_config(backend="dask", scatter=[X, T]):
        search.fit(X, T)
    assert len(workers - set(client.run(os.getpid).values())) == 1
    assert_array_equal(fold_scores(search), local_scores)
