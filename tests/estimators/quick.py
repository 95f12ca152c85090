"""Cheap fits and their data, for tests of plumbing rather than of the posterior."""

import numpy as np
import pytest

from skbsindy import BayesianSINDy
from tests.support import lotka_volterra, noisy, solve

rough_posteriors = pytest.mark.filterwarnings(
    "ignore::skbsindy.exceptions.ConvergenceWarning",
    "ignore::skbsindy.exceptions.ApproximationWarning",
    "ignore::skbsindy.exceptions.MisfitWarning",
)
QUICK = {
    "backend": "laplace",
    "process_noise": False,
    "draws": 40,
    "chains": 1,
    "random_state": 0,
    "verbose": False,
}


def quick(*parts, **settings):
    return BayesianSINDy(*parts, **(QUICK | settings))


def predator_prey(x0=(10, 5), n_rows=40, seed=0):
    t = np.linspace(0, 16, n_rows)
    return noisy(solve(lotka_volterra, x0, t), 0.02, seed), t


def experiments():
    tables, times = zip(
        *(predator_prey(x0, 24, seed) for seed, x0 in enumerate([(10, 5), (15, 6), (25, 7)])),
        strict=True,
    )
    return list(tables), list(times)


def forced():
    """x' = -x + 2 u, with the input at each row."""
    t = np.linspace(0, 20, 80)
    X = solve(lambda time, x: -x + 2 * np.sin(time), [3], t)
    return noisy(X, 0.03), t, np.sin(t)[:, None]
