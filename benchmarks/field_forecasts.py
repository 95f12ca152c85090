"""Forecasts of real populations, beside a first-order vector autoregression on logarithms.

Each block of 40 rows is fitted, and the next four are forecast. The figure is the 90% interval
score (Gneiting and Raftery, 2007) over each column's standard deviation in the block: the band's
width, plus 20 times any miss. Lower is better. The autoregression has the exact predictive
distribution under a flat prior, and takes the rows as evenly spaced.

A file is a table whose first column is the time, and whose next two are the populations, as are
the chemostat runs of Blasius et al. (2020) in the repository berndblasius/WaveletAnalysis.

Run: python benchmarks/field_forecasts.py FILE [FILE ...] [--stride 10] [--n-jobs 2]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from systems import measured

from skbsindy import BayesianSINDy

N_FITTED, N_AHEAD, N_PATHS = 40, 4, 2000


def interval_score(lower, upper, values, past):
    miss = np.maximum(lower - values, 0) + np.maximum(values - upper, 0)
    return np.mean((upper - lower + 20 * miss) / past.std(axis=0))


def autoregression_band(past, rng):
    floor = np.where(past > 0, past, np.inf).min(axis=0) / 2  # stands in for a zero
    logs = np.log(np.maximum(past, floor))
    design, targets = np.column_stack([np.ones(len(logs) - 1), logs[:-1]]), logs[1:]
    fitted = np.linalg.lstsq(design, targets)[0]
    errors = targets - design @ fitted
    covariances = stats.invwishart(len(errors) - len(fitted), errors.T @ errors).rvs(N_PATHS, rng)
    roots = np.linalg.cholesky(covariances).swapaxes(1, 2)
    spread = np.linalg.cholesky(np.linalg.inv(design.T @ design))
    weights = fitted + spread @ rng.standard_normal((N_PATHS, *fitted.shape)) @ roots
    state, paths = np.tile(logs[-1], (N_PATHS, 1, 1)), []
    for _ in range(N_AHEAD):
        noise = rng.standard_normal(state.shape) @ roots
        state = weights[:, :1] + state @ weights[:, 1:] + noise
        paths.append(state[:, 0])
    return np.exp(np.quantile(paths, [0.05, 0.95], axis=1))


def compare(block, seed):
    past, future = block[:N_FITTED], block[N_FITTED:]
    with measured() as cost:
        forecast = BayesianSINDy(random_state=seed, verbose=False).fit(past).forecast(future.index)
    past, future = past.to_numpy(), future.to_numpy()
    band = autoregression_band(past, np.random.default_rng(seed))
    return {
        "score": interval_score(forecast.lower, forecast.upper, future, past),
        "autoregression": interval_score(*band, future, past),
        "covered": np.mean((forecast.lower <= future) & (future <= forecast.upper)),
        "diverged": forecast.diverged,
        "CPU s": cost.cpu,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--stride", type=int, default=10)
    parser.add_argument("--first-row", type=int, default=0)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    length = N_FITTED + N_AHEAD
    for file in arguments.files:
        table = pd.read_csv(file, index_col=0).iloc[:, :2].dropna()
        starts = range(arguments.first_row, len(table) - length + 1, arguments.stride)
        jobs = (delayed(compare)(table.iloc[row : row + length], row) for row in starts)
        results = pd.DataFrame(Parallel(arguments.n_jobs)(jobs))
        listed = ", ".join(f"{name} {mean:.3f}" for name, mean in results.mean().items())
        print(f"{file.name}, {len(starts)} blocks: {listed}", flush=True)


if __name__ == "__main__":
    main()
