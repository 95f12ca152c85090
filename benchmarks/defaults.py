"""Default fits of the paper's cases: recovery, forecast coverage, time and memory.

Run: python benchmarks/defaults.py [--seeds 10] [--first-seed 100]
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
from systems import is_exact, measured

from skbsindy import BayesianSINDy, PolynomialLibrary, RegularizedHorseshoe, SpikeAndSlab, datasets

CASES = {
    "Lotka-Volterra": (datasets.make_lotka_volterra, 50, 24),
    "oscillator, 101 points": (datasets.make_cubic_oscillator, 101, 20),
    "oscillator, 40 points": (datasets.make_cubic_oscillator, 40, 20),
}
FIRST_FIT = """
import time; start = time.perf_counter()
from skbsindy import BayesianSINDy, datasets
data = datasets.load_lynx_hare()
BayesianSINDy(random_state=0).fit(data.X, data.t)
print(f"{time.perf_counter() - start:.1f}")
"""


def first_fits():
    with tempfile.TemporaryDirectory() as cache:
        for label in "empty cache", "second process":
            environment = os.environ | {"SKBSINDY_CACHE_DIR": cache}
            command = [sys.executable, "-c", FIRST_FIT]
            run = subprocess.run(
                command, env=environment, capture_output=True, text=True, check=True
            )
            compiled = "compiling" in run.stderr
            print(f"{label}: {run.stdout.strip()} s with imports; says it compiles: {compiled}")


def fit(data, seed, prior=None, **settings):
    library = PolynomialLibrary(data.get("degree", 2))
    with measured() as cost:
        model = BayesianSINDy(library, prior, random_state=seed, **settings).fit(data.X, data.t)
    return model, cost


def report(name, make, n_rows, t_max, prior, seeds, **settings):
    exact, covered, costs = [], [], []
    for seed in seeds:
        data = make(n_rows, random_state=seed)
        model, cost = fit(data, seed, prior, **settings)
        fresh = make(2 * n_rows - 1, t_max=2 * t_max, random_state=10_000 + seed)
        with measured():
            lower, upper = model.predict_interval(t=fresh.t[n_rows:])
        covered.append((lower <= fresh.X[n_rows:]) & (fresh.X[n_rows:] <= upper))
        exact.append(is_exact(model.coef_, data.coef))
        costs.append(cost)
    seconds = [cost.wall for cost in costs]
    converged = sum("ConvergenceWarning" not in cost.warnings for cost in costs)
    print(
        f"| {name} | {type(prior).__name__} | {settings.get('noise', 'auto')} | {sum(exact)} | "
        f"{np.mean(covered):.1%} | {converged} | {np.median(seconds):.1f} | {max(seconds):.1f} |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--warm-only", action="store_true", help="skip the fit with an empty cache")
    arguments = parser.parse_args()
    if not arguments.warm_only:
        first_fits()

    records = {name: make(n, random_state=0) for name, (make, n, _) in CASES.items()}
    for name, data in ({"lynx-hare": datasets.load_lynx_hare()} | records).items():
        fit(data, 0)
        laplace, default = fit(data, 0, backend="laplace")[1], fit(data, 0)[1]
        print(
            f"{name}: default {default.wall:.2f} s, laplace {laplace.wall:.2f} s", *default.warnings
        )

    print("| Case | Prior | Noise | Exact | Covered | Converged | Median s | Longest s |")
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    for name, case in CASES.items():
        for prior in SpikeAndSlab(), RegularizedHorseshoe():
            run = partial(report, name, *case, prior, seeds)
            run()
            if name == "Lotka-Volterra":
                run(noise="lognormal")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
