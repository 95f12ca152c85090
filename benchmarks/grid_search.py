"""A grid search over horseshoes and degrees on Lotka–Volterra, and its variants.

    python benchmarks/grid_search.py                      # every variant; "dask" needs that extra
    python benchmarks/grid_search.py forward two-jobs     # some of them
    python benchmarks/grid_search.py --draws 20 --small   # a smoke test

Each variant should give no NaN score and reject degree 1. Times are by the wall clock. They include
the refit and the start of any workers, but not compilation, which is done first and timed apart.
"""

import argparse
import time
import warnings
from collections import Counter
from functools import partial

import joblib
import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skbsindy import BayesianSINDy, PolynomialLibrary, RegularizedHorseshoe, in_original_units
from skbsindy.datasets import make_lotka_volterra

DEGREE = "feature_library__degree"
GRID = {"prior__tau0": [0.01, 0.1, 1], DEGREE: [1, 2, 3]}
SMALL_GRID = {"prior__tau0": [0.1], DEGREE: [1, 2]}
DATA = make_lotka_volterra(random_state=0)


def observe(x0, t, seed, feed=0):
    """The same system from another start, with feed · sin(t) added to the prey's derivative."""

    def slopes(now, x):
        u, v = x
        return [u - 0.1 * u * v + feed * np.sin(now), -1.5 * v + 0.075 * u * v]

    X = solve_ivp(slopes, t[[0, -1]], x0, t_eval=t, rtol=1e-10, atol=1e-10).y.T
    return X * np.random.default_rng(seed).lognormal(sigma=0.1, size=X.shape)


def forward(model, grid, **options):
    return GridSearchCV(model, grid, cv=TimeSeriesSplit(3), **options).fit(DATA.X, DATA.t)


def k_fold(model, grid):
    return GridSearchCV(model, grid, cv=KFold(3)).fit(DATA.X, DATA.t)


def trajectories(model, grid):
    t = DATA.t[:25]
    X = np.vstack([observe(x0, t, seed) for seed, x0 in enumerate([(10, 5), (30, 8), (15, 18)])])
    runs = np.repeat(range(3), len(t))
    search = GridSearchCV(model, grid, cv=GroupKFold(3))
    return search.fit(X, np.column_stack([np.tile(t, 3), runs]), groups=runs)


def inputs(model, grid):
    X = observe((10, 5), DATA.t, seed=0, feed=2)
    with config_context(enable_metadata_routing=True):
        return GridSearchCV(model, grid, cv=TimeSeriesSplit(3)).fit(X, DATA.t, u=np.sin(DATA.t))


def cross_validation(model, grid):
    return {
        degree: cross_val_score(
            clone(model).set_params(**{DEGREE: degree}), DATA.X, DATA.t, cv=TimeSeriesSplit(3)
        )
        for degree in grid[DEGREE]
    }


def pipeline(model, grid, routing=False):
    steps = Pipeline([("scale", StandardScaler(with_mean=False)), ("sindy", model)])
    with config_context(enable_metadata_routing=routing):
        return forward(steps, {f"sindy__{name}": values for name, values in grid.items()})


def dask(model, grid):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        return forward(model, grid, n_jobs=-1)


VARIANTS = {
    "forward": forward,
    "two-jobs": partial(forward, n_jobs=2),
    "dask": dask,
    "k-fold": k_fold,
    "trajectories": trajectories,
    "inputs": inputs,
    "cross-val-score": cross_validation,
    "pipeline": pipeline,
    "routed-pipeline": partial(pipeline, routing=True),
}


def compile_for(model, degrees, u):
    for degree in degrees:
        brief = clone(model).set_params(draws=5, chains=1, verbose=False, **{DEGREE: degree})
        brief.fit(DATA.X, DATA.t, u=u).score(DATA.X, DATA.t, u=u)


def report(result):
    if isinstance(result, dict):
        scores = pd.DataFrame(result).T.rename_axis("degree")
    else:
        results = pd.DataFrame(result.cv_results_)
        results.columns = results.columns.str.split("__").str[-1].str.removesuffix("_test_score")
        scores = results.set_index(["degree", "tau0"]).filter(like="split")
    means = scores.mean(axis=1, skipna=False)
    print(scores.assign(mean=means).round(3).to_string())
    best_degree = means.groupby("degree").max().idxmax()
    print(f"NaN scores: {scores.isna().sum().sum()}. Best degree: {best_degree}.")
    if not isinstance(result, dict):
        print(*in_original_units(result).equations(), sep="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("variants", nargs="*", help=f"any of {', '.join(VARIANTS)}")
    parser.add_argument("--draws", type=int, default=None, help="per chain; by default, auto")
    parser.add_argument("--small", action="store_true", help="two candidates in place of nine")
    arguments = parser.parse_args()
    names, grid = arguments.variants or list(VARIANTS), SMALL_GRID if arguments.small else GRID
    if unknown := set(names) - set(VARIANTS):
        parser.error(f"no such variants: {sorted(unknown)}")
    model = BayesianSINDy(
        PolynomialLibrary(), RegularizedHorseshoe(), draws=arguments.draws or "auto", random_state=0
    )

    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        compile_for(model, grid[DEGREE], u=None)
        if "inputs" in names:
            compile_for(model, grid[DEGREE], u=np.sin(DATA.t))
    print(f"{joblib.cpu_count()} cores. Compiling or loading: {time.perf_counter() - start:.0f} s")

    for name in names:
        start = time.perf_counter()
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = VARIANTS[name](model, grid)
        print(f"\n{name}: {time.perf_counter() - start:.1f} s")
        report(result)
        counts = Counter(warning.category.__name__ for warning in caught)
        print(f"Warnings in this process: {dict(counts) or 'none'}", flush=True)


if __name__ == "__main__":
    main()
