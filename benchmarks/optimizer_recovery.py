"""BayesianSINDyOptimizer beside STLSQ, on pysindy's regressions for polynomial systems.

The file is that of odebench.py. Each system is solved on [0, 10] from each of its starts. Clean
records get pysindy's default differences, and noisy ones its smoothed differences. STLSQ has the
threshold and the ridge penalty that suit each record best, which only an oracle could pick.

A fit is confidently wrong if it gives a false term over 0.95, or a true one under 0.05. Only a
MisfitWarning counts as a warning of that. Coverage is that of the true terms' 90% intervals, in
the fits without one.

With --weak the rows are 200 windows of the weak form instead.

With --chaotic the file lists {"equations", "start", "period"} instead, as in Gilpin's dysts, and a
record is ten periods long.

Run: python benchmarks/optimizer_recovery.py odebench.json [--seed 100] [--systematic-error 0.0005]
"""

import argparse
import json
from itertools import product
from pathlib import Path

import numpy as np
import pysindy as ps
from odebench import polynomial_coefficients
from systems import (
    is_confidently_wrong,
    is_exact,
    lorenz,
    measured,
    polynomial_solution,
    with_noise,
)

from skbsindy import BayesianSINDyOptimizer

SETTINGS = [(150, 0), (1000, 0), (1000, 0.001), (1000, 0.01), (1000, 0.05)]


def stlsq_can(terms, targets, truth):
    choices = product(np.geomspace(1e-4, 3, 25), (1e-8, 0.05))
    with measured():
        return any(is_exact(ps.STLSQ(*each).fit(terms, targets).coef_, truth) for each in choices)


def regression(X, t, degree, noise, weak):
    """The terms and the targets that pysindy.SINDy hands to its optimizer."""
    library = ps.PolynomialLibrary(degree)
    if weak:
        library = ps.WeakPDELibrary(library, spatiotemporal_grid=t, K=200)
        return library.fit_transform([X])[0], library.convert_u_dot_integral(X)
    differences = ps.SmoothedFiniteDifference() if noise else ps.FiniteDifference()
    targets = differences(X, t)
    return library.fit_transform(differences.smoothed_x_), targets


def compare(optimizer, terms, targets, truth):
    with measured() as cost:
        optimizer.fit(terms, targets)
    wrong = is_confidently_wrong(optimizer.inclusion_probability_, truth)
    warned = "MisfitWarning" in cost.warnings
    lower, upper = np.quantile(optimizer.coef_samples_, [0.05, 0.95], axis=0)
    counts = {
        "exact": is_exact(optimizer.coef_, truth),
        "STLSQ, oracle": stlsq_can(terms, targets, truth),
        "confidently wrong": wrong,
        "of them with no warning": wrong and not warned,
        "warned": warned,
        "not converged": "ConvergenceWarning" in cost.warnings,
        "CPU s": cost.cpu,
    }
    return counts, [] if warned else list(((lower <= truth) & (truth <= upper))[truth != 0])


def read_records(path, chaotic):
    for system in json.loads(path.read_text()):
        if found := polynomial_coefficients(system["equations"]):
            starts = [system["start"]] if chaotic else system["inits"]
            yield from ((*found, x0, 10 * system["period"] if chaotic else 10) for x0 in starts)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--chaotic", action="store_true")
    parser.add_argument("--weak", action="store_true")
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--systematic-error", type=float)
    arguments = parser.parse_args()
    error = "auto" if arguments.systematic_error is None else arguments.systematic_error
    optimizer = BayesianSINDyOptimizer(
        systematic_error=error, n_jobs=1, random_state=arguments.seed, verbose=False
    )

    X, t, _ = lorenz(1000, 10)
    model = ps.SINDy(optimizer, ps.PolynomialLibrary(3)).fit(X, t, feature_names=list("xyz"))
    print(f"Lorenz at dt = 0.01 with a cubic library: {model.complexity} terms")
    model.print()

    records = list(read_records(arguments.file, arguments.chaotic))
    for n_rows, noise in SETTINGS:
        results, covered = [], []
        for index, (truth, degree, x0, t_max) in enumerate(records):
            t = np.linspace(0, t_max, n_rows)
            path = polynomial_solution(truth, degree, x0, t)
            X = with_noise(path, noise, [arguments.seed, index])
            np.random.seed([arguments.seed, index])  # noqa: NPY002  for the weak form's windows
            with measured():
                terms, targets = map(np.asarray, regression(X, t, degree, noise, arguments.weak))
            counts, hits = compare(optimizer, terms, targets, truth)
            results.append(counts)
            covered += hits
        listed = ", ".join(f"{key} {sum(each[key] for each in results):.0f}" for key in counts)
        coverage = f", coverage {np.mean(covered):.0%}" if covered else ""
        print(f"{len(records)} × {n_rows} rows, {noise:.1%} noise: {listed}{coverage}", flush=True)


if __name__ == "__main__":
    main()
