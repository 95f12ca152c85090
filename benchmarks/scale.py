"""How time and memory grow with rows and trajectories, under the default settings.

Each case runs in a process of its own, after a small fit that compiles what it needs.

Run: python benchmarks/scale.py
"""

import multiprocessing
import resource

import numpy as np
from systems import is_exact, measured, polynomial_solution, with_noise

from skbsindy import BayesianSINDy, datasets

PREDATOR_PREY = datasets.make_lotka_volterra().coef


def rows(n_rows):
    t = np.linspace(0, 24, n_rows)
    return with_noise(polynomial_solution(PREDATOR_PREY, 2, [10, 5], t), 0.05, 0), t, PREDATOR_PREY


def trajectories(count):
    t, starts = np.linspace(0, 12, 75), np.random.default_rng(0).uniform(5, 15, (count, 2))
    paths = np.array([polynomial_solution(PREDATOR_PREY, 2, x0, t) for x0 in starts])
    return list(with_noise(paths, 0.05, 0, pooled=True)), t, PREDATOR_PREY


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def run(make, size):
    X, t, truth = make(size)
    with measured():
        first = X[0] if isinstance(X, list) else X
        BayesianSINDy(backend="laplace", draws=10, verbose=False).fit(first[:12], t[:12])
    before = peak_megabytes()
    with measured() as cost:
        model = BayesianSINDy(random_state=0).fit(X, t)
    print(
        f"| {make.__name__} | {size} | {model.backend_} | {is_exact(model.coef_, truth)} | "
        f"{cost.wall:.1f} | {peak_megabytes():.0f} | {peak_megabytes() - before:.0f} |",
        *cost.warnings,
        flush=True,
    )


def main():
    cases = [(rows, 150 * n) for n in (1, 10, 100)] + [(trajectories, 2 * n) for n in (1, 10, 100)]
    print("| Case | Size | Backend | Exact | Seconds | Peak MB | Of that, the fit |", flush=True)
    for case in cases:
        process = multiprocessing.get_context("spawn").Process(target=run, args=case)
        process.start()
        process.join()


if __name__ == "__main__":
    main()
