"""How soon records with no dynamics are answered, and whether the answer claims any.

Each record is independent standard normal values, fitted with the default settings.

Run: python benchmarks/white_noise.py [--repeats 5] [--seed 100]
"""

import argparse

import numpy as np
from systems import cost_of, cost_summary, measured, run_cases

from skbsindy import BayesianSINDy

SHAPES = (100, 1), (30, 2), (100, 2), (300, 3), (1000, 3)


def study(shape, seed):
    X = np.random.default_rng(seed).standard_normal(shape)
    model = BayesianSINDy(n_jobs=1, random_state=0, verbose=False)
    with measured() as cost:
        model.fit(X, 1.0)
    return {
        "terms": np.count_nonzero(model.coef_),
        "warnings": " ".join(sorted(cost.warnings)),
        **cost_of(model, cost),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    cases = {
        f"{shape}, {repeat}": (shape, [arguments.seed, *shape, repeat])
        for shape in SHAPES
        for repeat in range(arguments.repeats)
    }
    columns = run_cases(study, cases, arguments.n_jobs)
    print(
        f"Within 5 CPU s: {np.sum(columns['CPU s'] <= 5)} of {len(cases)}; "
        f"with no term {np.sum(columns['terms'] == 0)}; " + cost_summary(columns)
    )


if __name__ == "__main__":
    main()
