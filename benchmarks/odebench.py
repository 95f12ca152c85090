"""Recovery on the polynomial systems of ODEBench, beside pysindy on the same records.

The file holds a list of {"equations": [...], "inits": [[...], ...]}, with the states named x_0,
x_1, ...: the systems of d'Ascoli et al., from the repository sdascoli/odeformer.

pysindy runs with its defaults, and in weak form with the threshold that suits each record best,
which only an oracle could pick.

With --flaws, the records are flawed instead, and pysindy is left out:

- outliers: 3% noise, and 3% of the cells off by one to three sd of their state;
- blank: the same, with those cells empty;
- proportional: the benchmark's own noise, x (1 + 0.05 ε).

Run: python benchmarks/odebench.py odebench.json [--flaws] [--seed 100] [--n-jobs 2]
"""

import argparse
import json
from functools import partial
from pathlib import Path

import numpy as np
import pysindy
from joblib import Parallel, delayed
from systems import (
    coefficients_of,
    is_exact,
    measured,
    polynomial_solution,
    with_noise,
    with_proportional_noise,
)

from skbsindy import BayesianSINDy, PolynomialLibrary

T = np.linspace(0, 10, 150)


def library_degree(n_states):
    return 3 if n_states <= 2 else 2


def polynomial_coefficients(equations):
    """The coefficients and the library's degree, or None if the system is outside the library."""
    degree = library_degree(len(equations))
    coef = coefficients_of(equations, degree)
    return None if coef is None else (coef, degree)


def weak_form_can(X, degree, truth):
    np.random.seed(0)  # noqa: NPY002  pysindy draws its test functions from the global generator
    library = pysindy.WeakPDELibrary(
        pysindy.PolynomialLibrary(degree), spatiotemporal_grid=T, K=200
    )
    terms, targets = np.asarray(library.fit_transform([X])[0]), library.convert_u_dot_integral(X)
    optimizers = (pysindy.STLSQ(threshold=h, alpha=1e-8) for h in np.geomspace(1e-4, 3, 25))
    return any(is_exact(each.fit(terms, targets).coef_, truth) for each in optimizers)


def with_outliers(path, seed, *, blank=False):
    X, rng = with_noise(path, 0.03, seed), np.random.default_rng([*seed, 1])
    offsets = path.std(axis=0) * rng.uniform(1, 3, X.shape) * rng.choice([-1, 1], X.shape)
    return np.where(rng.random(X.shape) < 0.03, np.nan if blank else X + offsets, X)


ADDITIVE = {f"{share:.0%} noise": partial(with_noise, share=share) for share in (0.01, 0.05, 0.2)}
FLAWED = {
    "outliers": with_outliers,
    "blank": partial(with_outliers, blank=True),
    "proportional": with_proportional_noise,
}


def peers(X, truth, degree):
    with measured():
        plain = pysindy.SINDy(feature_library=pysindy.PolynomialLibrary(degree)).fit(X, T)
        weak = weak_form_can(X, degree, truth)
    return {"pysindy": is_exact(plain.coefficients(), truth), "weak, oracle": weak}


def compare(X, truth, degree, with_peers):
    with measured() as cost:
        model = BayesianSINDy(PolynomialLibrary(degree), random_state=0, verbose=False).fit(X, T)
    probability = model.inclusion_probability_
    return {
        "exact": is_exact(model.coef_, truth),
        **(peers(X, truth, degree) if with_peers else {}),
        "a false term > 0.95": probability[truth == 0].max(initial=0) > 0.95,
        "a true term < 0.05": probability[truth != 0].min() < 0.05,
        "not converged": "ConvergenceWarning" in cost.warnings,
        "outliers named": "OutlierWarning" in cost.warnings,
        "other warnings": bool(cost.warnings - {"ConvergenceWarning", "OutlierWarning"}),
        "CPU s": cost.cpu,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--flaws", action="store_true")
    parser.add_argument("--only", help="one kind of noise, such as '20%% noise'")
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--each", action="store_true", help="print every record's result")
    arguments = parser.parse_args()

    records = []
    for system in json.loads(arguments.file.read_text()):
        if found := polynomial_coefficients(system["equations"]):
            records += [(polynomial_solution(*found, x0, T), *found) for x0 in system["inits"]]
    kinds = FLAWED if arguments.flaws else ADDITIVE
    for label in [arguments.only] if arguments.only else kinds:
        measure = kinds[label]
        jobs = Parallel(arguments.n_jobs, return_as="generator")(
            delayed(compare)(
                measure(path, seed=[arguments.seed, index]), *truth, not arguments.flaws
            )
            for index, (path, *truth) in enumerate(records)
        )
        results = []
        for index, result in enumerate(jobs):
            results.append(result)
            if arguments.each:
                print(label, index, *(f"{value:.0f}" for value in result.values()), flush=True)
        totals = {key: sum(each[key] for each in results) for key in results[0]}
        wrong = sum(each["a false term > 0.95"] or each["a true term < 0.05"] for each in results)
        listed = ", ".join(f"{key} {total:.0f}" for key, total in totals.items())
        median = np.median([each["CPU s"] for each in results])
        print(
            f"{label}, {len(records)} records: {listed}, "
            f"median {median:.1f}, confidently wrong {wrong}",
            flush=True,
        )


if __name__ == "__main__":
    main()
