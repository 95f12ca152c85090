"""Whether intervals, bands and inclusion probabilities mean what they say, with default settings.

Each record comes from a random oscillator with two states and further terms of a quadratic library.
No prior is calibrated for every population of systems, so there are two, of the same size:

- weak: a light damping, and each other term with probability 0.15 and a size from N(0, 0.3²).
  Many of these are too small to detect.
- strong: each other term with probability 0.12 and a size between 0.3 and 1.

Each is simulated with and without process noise. Intervals are judged on all coefficients and on
those that are present, and bands on fresh values over the next third as long.

Run: python benchmarks/coverage.py [--records 100] [--n-jobs 2]
"""

import argparse
import warnings

import numpy as np
import pysindy
from joblib import Parallel, delayed

from skbsindy import BayesianSINDy, BayesianSINDyOptimizer

T, N_FITTED, SUBSTEPS = 0.2 * np.arange(100), 75, 40
BINS = np.array([0, 0.05, 0.2, 0.5, 0.8, 0.95, 1 + 1e-9])
WELL_FILLED = 30


def weak_terms(rng):
    coef = (rng.random((2, 6)) < 0.15) * rng.normal(0, 0.3, (2, 6))
    coef[1, 2] = -rng.uniform(0.05, 0.3)
    return coef


def strong_terms(rng):
    return (rng.random((2, 6)) < 0.12) * rng.uniform(0.3, 1, (2, 6)) * rng.choice([-1, 1], (2, 6))


def simulate(further_terms, process_noise, rng):
    def slope(x):
        return coef @ [1, x[0], x[1], x[0] ** 2, x[0] * x[1], x[1] ** 2]

    step = (T[1] - T[0]) / SUBSTEPS
    while True:
        coef = further_terms(rng)
        coef[0, 2], coef[1, 1] = rng.uniform(0.7, 1.5), -rng.uniform(0.7, 1.5)
        angle = rng.uniform(0, 2 * np.pi)
        path = [np.array([np.cos(angle), np.sin(angle)])]
        with np.errstate(all="ignore"):
            for kick in rng.normal(0, process_noise * step**0.5, ((len(T) - 1) * SUBSTEPS, 2)):
                x = path[-1]
                path.append(x + kick + step * (slope(x) + slope(x + kick + step * slope(x))) / 2)
        if np.all(np.abs(path) < 4):
            return np.array(path[::SUBSTEPS]) + rng.normal(0, 0.05, (len(T), 2)), coef


def study(further_terms, process_noise, seed):
    X, truth = simulate(further_terms, process_noise, np.random.default_rng(seed))
    past, future = (X[:N_FITTED], T[:N_FITTED]), X[N_FITTED:]
    results = {}

    def note(name, samples, probability, band=None):
        lower, upper = np.quantile(samples, [0.05, 0.95], axis=0)
        inside = np.nan if band is None else np.mean((band[0] <= future) & (future <= band[1]))
        covered = ((lower <= truth) & (truth <= upper)).ravel()
        results[name] = covered, inside, probability.ravel(), truth.ravel() != 0

    with warnings.catch_warnings(action="ignore"):
        for name, backend in ("default", "auto"), ("laplace", "laplace"):
            model = BayesianSINDy(backend=backend, random_state=seed, verbose=False).fit(*past)
            band = model.predict_interval(t=T[N_FITTED:])
            note(name, model.coef_samples_, model.inclusion_probability_, band)
        optimizer = BayesianSINDyOptimizer(random_state=seed)
        pysindy.SINDy(optimizer).fit(*past)
        note("optimizer", optimizer.coef_samples_, optimizer.inclusion_probability_)
        np.random.seed(seed)  # noqa: NPY002  pysindy resamples with the global generator
        ensemble = pysindy.EnsembleOptimizer(pysindy.STLSQ(), bagging=True, n_models=100)
        pysindy.SINDy(ensemble).fit(*past)
        members = np.array(ensemble.coef_list)
        note("pysindy ensemble", members, np.mean(members != 0, axis=0))
    return results


def reliability(probability, present):
    """Each bin's mean probability, share of true terms and count."""
    bins = np.digitize(probability, BINS) - 1
    for own in (bins == index for index in range(len(BINS) - 1)):
        if own.sum() >= WELL_FILLED:
            yield f"{probability[own].mean():.2f} → {present[own].mean():.2f} ({own.sum()})"
        else:
            yield f"({own.sum()})"


def report(label, studies):
    for name in studies[0]:
        covered, inside, probability, present = map(
            np.hstack, zip(*(each[name] for each in studies), strict=True)
        )
        cells = [
            f"{covered.mean():.1%}",
            f"{covered[present].mean():.1%}",
            f"{inside.mean():.1%}",
            *reliability(probability, present),
        ]
        print(f"| {label} | {name} |", " | ".join(cells), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    print(f"| q | Method | All | Present | Bands | stated → true (count), by {BINS.round(2)} |")
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.records)
    for process_noise in 0.0, 0.1:
        both = []
        for terms in weak_terms, strong_terms:
            jobs = (delayed(study)(terms, process_noise, seed) for seed in seeds)
            studies = Parallel(arguments.n_jobs)(jobs)
            report(f"{process_noise}, {terms.__name__}", studies)
            both += studies
        report(f"{process_noise}, both", both)


if __name__ == "__main__":
    main()
