"""Exact recovery of the Lorenz system on the grid of ODR-BINDy (Fung et al.), beside their rates.

The file holds their shares of exact recoveries: a row for each noise level from 2.5% to 40% of the
pooled sd, and a column for each length from 400 to 1,000 rows, at dt = 0.01 from (−8, 8, 27). Their
method is told the noise level, and ours is not. Both get a quadratic library.

With --stride k, the cells are those whose row and column add up to a multiple of k, so that every
noise level and every length has its share.

Run: python benchmarks/lorenz_grid.py odr_bindy_lorenz.csv [--stride 1] [--repeats 1] [--seed 100]
"""

import argparse
from pathlib import Path

import numpy as np
from systems import (
    cost_of,
    cost_summary,
    is_confidently_wrong,
    is_exact,
    lorenz,
    measured,
    run_cases,
    with_noise,
)

from skbsindy import BayesianSINDy


def study(noise, n_rows, published, seed):
    path, t, truth = lorenz(n_rows, 0.01 * n_rows)
    model = BayesianSINDy(n_jobs=1, random_state=0, verbose=False)
    with measured() as cost:
        model.fit(with_noise(path, noise, seed, pooled=True), t)
    return {
        "exact": is_exact(model.coef_, truth),
        "published": float(published),
        "confidently wrong": is_confidently_wrong(model.inclusion_probability_, truth),
        **cost_of(model, cost),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--stride", type=int, default=1)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    cases = {}
    for (row, column), published in np.ndenumerate(np.loadtxt(arguments.file, delimiter=",")):
        noise, n_rows = 0.025 * (1 + row), 400 + 100 * column
        for repeat in range(arguments.repeats * ((row + column) % arguments.stride == 0)):
            seed = [arguments.seed, row, column, repeat]
            cases[f"{noise:.1%}, {n_rows} rows, {repeat}"] = noise, n_rows, published, seed
    columns = run_cases(study, cases, arguments.n_jobs)
    exact = columns["exact"]
    print(
        f"Exact: {exact.mean():.3f} ± {exact.std() / len(exact) ** 0.5:.3f} (published: "
        f"{columns['published'].mean():.3f}); confidently wrong "
        f"{columns['confidently wrong'].sum()}; " + cost_summary(columns)
    )


if __name__ == "__main__":
    main()
