"""Fifty chaotic polynomial systems of Gilpin's dysts, by the rules of Kaptanoglu et al. (2023).

The file holds a list of {"name", "equations", "start", "period", "weak_stlsq_error"}. The last is
the error of that paper's best method, whose threshold was chosen on clean data.

A fit gets a quartic library and five runs of 1,000 rows, at 100 rows a period. The runs are
stretches of one long solution, some periods apart. The noise is a share of the pooled root mean
square. The error is ‖ΔΞ‖ / ‖Ξ‖.

Run: python benchmarks/chaotic_systems.py chaotic_systems.json [--noise 0.1] [--seed 100]
"""

import argparse
import json
from pathlib import Path

import numpy as np
from systems import (
    coefficients_of,
    cost_of,
    cost_summary,
    is_confidently_wrong,
    is_exact,
    measured,
    run_cases,
    solution,
)

from skbsindy import BayesianSINDy, PolynomialLibrary

N_RUNS, N_ROWS, ROWS_PER_PERIOD, DEGREE = 5, 1000, 100, 4


def records(system, noise, rng):
    step = system["period"] / ROWS_PER_PERIOD
    ends = np.cumsum(N_ROWS + rng.integers(N_ROWS // 2, size=N_RUNS))
    path = solution(system["equations"], system["start"], step * np.arange(ends[-1]))
    runs = np.array([path[end - N_ROWS : end] for end in ends])
    runs += noise * np.sqrt(np.mean(runs**2)) * rng.standard_normal(runs.shape)
    return list(runs), step


def study(system, noise, seed):
    X, step = records(system, noise, np.random.default_rng(seed))
    truth = coefficients_of(system["equations"], DEGREE)
    model = BayesianSINDy(PolynomialLibrary(DEGREE), n_jobs=1, random_state=0, verbose=False)
    with measured() as cost:
        model.fit(X, step)
    return {
        "error": float(np.linalg.norm(model.coef_ - truth) / np.linalg.norm(truth)),
        "published": system["weak_stlsq_error"],
        "exact": is_exact(model.coef_, truth),
        "confidently wrong": is_confidently_wrong(model.inclusion_probability_, truth),
        **cost_of(model, cost),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--noise", type=float, default=0.01)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--names", nargs="+", help="only these systems")
    arguments = parser.parse_args()
    cases = {
        system["name"]: (system, arguments.noise, [arguments.seed, index])
        for index, system in enumerate(json.loads(arguments.file.read_text()))
        if system["name"] in (arguments.names or [system["name"]])
    }
    columns = run_cases(study, cases, arguments.n_jobs)
    print(
        f"An error under 1%: {np.sum(columns['error'] < 0.01)} of {len(cases)} "
        f"(published, at 1% noise: {np.sum(columns['published'] < 0.01)}); "
        f"exact {columns['exact'].sum()}; confidently wrong {columns['confidently wrong'].sum()}; "
        + cost_summary(columns)
    )


if __name__ == "__main__":
    main()
