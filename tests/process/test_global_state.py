"""A fit leaves the process as it found it, alone or beside others."""

import gc
import logging
import multiprocessing
import os
import pickle
import random
import signal
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import sklearn
import threadpoolctl

from skbsindy import BayesianSINDy, BayesianSINDyOptimizer, ConvergenceWarning, Normal, _warnings
from skbsindy.backends import LaplaceBackend, PyMCBackend
from tests.estimators.quick import predator_prey, quick, rough_posteriors
from tests.process.fresh import run_fresh

pytestmark = rough_posteriors
X, T = predator_prey()
TABLE = pd.DataFrame(X, pd.Timestamp("2024-01-01") + pd.to_timedelta(T, unit="D"), ["u", "v"])


def warning_state():
    return list(warnings.filters), warnings.showwarning, warnings._showwarnmsg_impl


def global_state():
    loggers = logging.root, logging.getLogger("pymc"), logging.getLogger("numba")
    return {
        "warnings": repr(warning_state()),
        "start method": multiprocessing.get_start_method(allow_none=True),
        "BLAS": {each["filepath"]: each["num_threads"] for each in threadpoolctl.threadpool_info()},
        "numpy": (np.geterr(), np.get_printoptions()),
        "generators": pickle.dumps([random.getstate(), np.random.get_state()]),  # noqa: NPY002
        "logging": [(each.level, len(each.handlers)) for each in loggers],
        "garbage collector": gc.isenabled(),
        "environment": dict(os.environ),
        "scikit-learn": sklearn.get_config(),
        "Ctrl-C": repr(signal.getsignal(signal.SIGINT)),
    }


def changes(before, after):
    return {name: (before[name], after[name]) for name in before if before[name] != after[name]}


def use_both_estimators(seed):
    model = quick(backend="native", draws=10, random_state=seed, verbose=bool(seed)).fit(TABLE)
    model.forecast(TABLE.index[:5])
    BayesianSINDyOptimizer(draws=20, random_state=seed).fit(TABLE, T).predict(TABLE)
    return model.score(TABLE)


def use_pymc(seed):
    backend = PyMCBackend(tune=5)
    quick(prior=Normal(), backend=backend, draws=5, chains=2, random_state=seed).fit(TABLE)


@contextmanager
def frequent_switches():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)


def check_alone_and_on_threads(use):
    before, threads = global_state(), threading.enumerate()
    alone = use(0)
    assert not (changed := changes(before, global_state())), changed
    with frequent_switches(), ThreadPoolExecutor(3) as pool:
        results = list(pool.map(use, range(3)))
    assert results[0] == alone
    assert not (changed := changes(before, global_state())), changed
    assert threading.enumerate() == threads


def test_the_first_fits_of_a_process_change_nothing():
    run_fresh(f"from {__name__} import *; check_alone_and_on_threads(use_both_estimators)")


@pytest.mark.slow
def test_fits_by_pymc_change_nothing():
    # PyTensor sets filters for its own warnings as it is imported.
    run_fresh(
        f"from {__name__} import *; import pymc, pytensor.link.numba.dispatch;"
        "settings = str(pytensor.config);"
        "check_alone_and_on_threads(use_pymc); assert str(pytensor.config) == settings"
    )


@pytest.mark.slow
def test_fits_on_the_threads_of_a_dask_worker_change_nothing(tmp_path):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=3,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its health endpoints
        local_directory=tmp_path,
    )
    with cluster, distributed.Client(cluster) as client:
        before = client.submit(global_state, pure=False).result()
        client.run(sys.setswitchinterval, 1e-5)
        scores = client.gather(client.map(use_both_estimators, range(6)))
        after = client.submit(global_state, pure=False).result()
    # Dask draws from Python's generator itself.
    assert changes(before, after).keys() <= {"generators"}
    assert scores[0] == use_both_estimators(0)


@pytest.mark.parametrize("record", [False, True])
def test_a_filter_that_a_library_leaks_between_two_fits_is_cleared(record, monkeypatch):
    monkeypatch.setattr(warnings, "_showwarnmsg_impl", lambda _: None)  # pytest itself records
    first_is_in, second_is_in, first_is_out = (threading.Event() for _ in range(3))

    class First(LaplaceBackend):
        def lacks(self, problem):
            with warnings.catch_warnings(record=record):
                warnings.simplefilter("ignore")
                first_is_in.set()
                assert second_is_in.wait(60)
            first_is_out.set()
            return "this test"

    class Second(LaplaceBackend):
        def lacks(self, problem):
            with warnings.catch_warnings():
                second_is_in.set()
                assert first_is_out.wait(60)
            return "this test"

    before = warning_state()
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(BayesianSINDy(backend=First()).fit, X, T)
        assert first_is_in.wait(60)
        second = pool.submit(BayesianSINDy(backend=Second()).fit, X, T)
    assert all("cannot handle this test" in str(each.exception()) for each in (first, second))
    assert warning_state() == before


def test_a_filter_that_the_program_sets_during_a_lone_call_stays():
    _warnings.leaves_no_filters(warnings.simplefilter)("error", BytesWarning)
    assert warnings.filters[0] == ("error", None, BytesWarning, None, 0)


def test_a_filter_whose_block_ends_during_overlapping_calls_does_not_return():
    before, block = warning_state(), warnings.catch_warnings(record=True, action="ignore")

    @_warnings.leaves_no_filters
    def outer():
        with ThreadPoolExecutor(1) as pool:
            pool.submit(_warnings.leaves_no_filters(block.__exit__), None, None, None).result()

    block.__enter__()
    outer()
    assert warning_state() == before


def test_a_warning_still_points_at_the_callers_line():
    with pytest.warns(ConvergenceWarning) as caught:
        quick(backend="native", draws=10).fit(X, T)
    assert {each.filename for each in caught} == {__file__}
