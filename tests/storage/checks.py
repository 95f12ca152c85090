"""Saving, damaging and comparing models."""

import dataclasses
import json
from collections.abc import Mapping

import h5py
import numpy as np
import pandas as pd
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator
from sklearn.metrics import mean_squared_error

import skbsindy
from skbsindy.model import Distribution
from skbsindy.model.distributions import is_distribution


def assert_same(ours, theirs):
    """Compare field by field, so that a field that the format lacks fails the test."""
    if is_distribution(ours):
        assert Distribution.from_scipy(ours) == Distribution.from_scipy(theirs)
    elif dataclasses.is_dataclass(ours):
        assert type(ours) is type(theirs)
        for field in dataclasses.fields(ours):
            assert_same(getattr(ours, field.name), getattr(theirs, field.name))
    elif isinstance(ours, BaseEstimator):
        assert type(ours) is type(theirs)
        assert_same(vars(ours), vars(theirs))
    elif isinstance(ours, Mapping):
        assert_same(list(ours.items()), list(theirs.items()))
    elif isinstance(ours, list | tuple):
        assert type(ours) is type(theirs)
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    elif isinstance(ours, np.ndarray | np.float64):
        assert_array_equal(ours, theirs, strict=True)
    else:
        assert ours == theirs


def assert_same_results(ours, theirs, record, times, rows=None):
    for_the_search = {"provisional": (), "guesses": ()}  # and not saved
    assert_same(dataclasses.replace(ours._problem, **for_the_search), theirs._problem)
    # The sampler's own record of chains that fell short is not saved.
    assert_same(*(dataclasses.replace(each._posterior, trace=None) for each in (ours, theirs)))
    rows = rows or {"X": record["X"], "u": record.get("u")}
    assert_array_equal(*(each.predict(**rows) for each in (ours, theirs)))
    forecasts = (each.forecast(times, trajectory=0, n_draws=20) for each in (ours, theirs))
    assert_array_equal(*(forecast.samples for forecast in forecasts))
    assert ours.score(**record) == theirs.score(**record)
    if not ours.hidden:
        scores = [each.score(**record, metric=mean_squared_error) for each in (ours, theirs)]
        assert scores[0] == scores[1]
    pd.testing.assert_frame_equal(ours.summary(), theirs.summary(), check_exact=True)
    for group in "posterior", "sample_stats", "observed_data":
        assert ours.idata_[group].identical(theirs.idata_[group])
    assert vars(ours).keys() == vars(theirs).keys()


def reloaded(model, folder):
    model.save(folder / "model.nc")
    return skbsindy.load(folder / "model.nc")


def rewrite_header(path, change):
    with h5py.File(path, "r+") as file:
        header = json.loads(file["header"][...].tobytes())
        change(header)
        del file["header"]
        file["header"] = np.frombuffer(json.dumps(header).encode(), "S1")
