"""Chaos: how long default fits of the Lorenz system take, and how much noise they can bear.

Run: python benchmarks/lorenz.py [--seeds 20] [--first-seed 100] [--n-jobs 2]
"""

import argparse

import numpy as np
from joblib import Parallel, delayed
from systems import is_exact, lorenz, measured, with_noise

from skbsindy import BayesianSINDy


def fit(X, t, truth, seed):
    with measured() as cost:
        model = BayesianSINDy(random_state=seed).fit(X, t)
    least_true = model.inclusion_probability_[truth != 0].min()
    return is_exact(model.coef_, truth), least_true, model.backend_, cost


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()

    path, t, truth = lorenz(50, 1)
    fit(with_noise(path, 0.01, 0), t, truth, 0)  # compiles
    for n_rows, t_max, share in (400, 20, 0.1), (400, 20, 0.0), (5000, 10, 0.01):
        path, t, truth = lorenz(n_rows, t_max)
        exact, _, backend, cost = fit(with_noise(path, share, arguments.first_seed), t, truth, 0)
        print(
            f"{n_rows} rows, {share:.0%} noise: exact {exact}, {backend}, {cost.wall:.1f} s",
            *cost.warnings,
            flush=True,
        )

    path, t, truth = lorenz(1000, 10)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    for share in 0.2, 0.3:
        jobs = (delayed(fit)(with_noise(path, share, s, pooled=True), t, truth, s) for s in seeds)
        exact, least_true, _, costs = zip(*Parallel(arguments.n_jobs)(jobs), strict=True)
        print(
            f"1000 rows, {share:.0%} of the pooled sd: exact in {sum(exact)} of {len(seeds)}, "
            f"a true term below 0.05 in {np.sum(np.less(least_true, 0.05))}, "
            f"median {np.median([cost.cpu for cost in costs]):.1f} CPU s",
            flush=True,
        )


if __name__ == "__main__":
    main()
