"""Calibration of each kind of noise, under both likelihoods and the default normalisation.

Records come from predator–prey systems with random rates and starts. The four terms are required,
since a prior that is scaled to the data has no draws to simulate from: where the data are
informative it is flat, and the truth's rank among the draws should then be uniform. Each row gives,
for the four rates, the χ² p-value of their ranks and the coverage of their 90% intervals; and the
coverage of 90% bands for fresh sound values over the next fifth as long.

Run: python benchmarks/noise_calibration.py [--replicates 60] [--n-jobs 2]
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from skbsindy import BayesianSINDy, Noise, SymbolicLibrary

T, N_FITTED, SUBSTEPS, N_RANKED, N_BINS = 0.25 * np.arange(72), 60, 25, 39, 5
KNOWN = {
    "x": {"x": "required", "x*y": "required", "*": "forbidden"},
    "y": {"y": "required", "x*y": "required", "*": "forbidden"},
}
LIBRARY = SymbolicLibrary(["x", "y", "x*y"])
LIMIT = 70.0


def additive(path, rng):
    return path + rng.normal(0, 4, path.shape), {}


def proportional(path, rng):
    return path * np.exp(rng.normal(0, 0.08, path.shape)), {}


def outliers(path, rng):
    X = additive(path, rng)[0]
    hit = (rng.random(X.shape) < 0.04) & (T[N_FITTED] > T)[:, None]
    return X + hit * path.std(axis=0) * rng.uniform(1, 3, X.shape) * rng.choice(
        [-1, 1], X.shape
    ), {}


def counts(path, rng):
    return rng.poisson(path / 25 * rng.gamma(25, 1 / 25, path.shape)), {"noise": "counts"}


def errors(path, rng):
    known = rng.uniform(1, 8, path.shape)
    return path + rng.normal(0, np.hypot(known, 2)), {"errors": known[:N_FITTED]}


def limits(path, rng):
    return np.maximum(additive(path, rng)[0], LIMIT), {"noise": Noise(lower=LIMIT)}


# How each is measured, whether its process noise is proportional, and the unit of its values.
KINDS = {
    "additive": (additive, False, 1),
    "proportional": (proportional, True, 1),
    "outliers": (outliers, False, 1),
    "counts": (counts, True, 25),
    "errors": (errors, False, 1),
    "limits": (limits, False, 1),
}


def simulate(drifting, is_proportional, rng):
    rates = rng.uniform(0.7, 1.3, 4) * [1, -0.01, -1, 0.01]
    path, step = [-rates[[2, 0]] / rates[[3, 1]] * rng.uniform(1.5, 2, 2)], T[1] / SUBSTEPS

    def slope(x):
        return x * (rates[[0, 2]] + rates[[1, 3]] * x[::-1])

    for kick in drifting * step**0.5 * rng.standard_normal(((len(T) - 1) * SUBSTEPS, 2)):
        x = path[-1] * np.exp(0.06 * kick) if is_proportional else path[-1] + 3 * kick
        path.append(x + step * slope(x + step * slope(x) / 2))
    path = np.array(path[::SUBSTEPS])
    return (path, rates) if path.min() > 0 else simulate(drifting, is_proportional, rng)


def study(kind, drifting, seed):
    """The ranks of the rates, whether each is in its interval, and the band's coverage."""
    (measure, is_proportional, unit), rng = KINDS[kind], np.random.default_rng(seed)
    path, rates = simulate(drifting, is_proportional, rng)
    X, settings = measure(path, rng)
    known_errors = settings.pop("errors", None)
    settings |= {"process_noise": drifting, "draws": 200, "chains": 2, "verbose": False}
    model = BayesianSINDy(LIBRARY, known=KNOWN, random_state=seed, n_jobs=1, **settings)
    with warnings.catch_warnings(action="ignore"):
        model.fit(X[:N_FITTED], T[:N_FITTED], feature_names=["x", "y"], errors=known_errors)
        paths = model.forecast(T[N_FITTED:]).samples
    draws = model.coef_samples_[:, [0, 0, 1, 1], [0, 2, 1, 2]] / [1, unit, 1, unit]
    ranks = np.sum(draws[np.linspace(0, len(draws) - 1, N_RANKED).astype(int)] < rates, axis=0)
    # Counts and values at a limit tie with draws, and take a random place among them.
    places = np.mean(paths < X[N_FITTED:], axis=0)
    places += rng.random(places.shape) * np.mean(paths == X[N_FITTED:], axis=0)
    return (
        ranks,
        np.abs(np.mean(draws < rates, axis=0) - 0.5) < 0.45,
        np.mean(abs(places - 0.5) < 0.45),
    )


def calibration(kind, drifting, seeds, n_jobs=1):
    """The p-value of each rate's ranks, and each record's coverage by intervals and by bands."""
    studies = Parallel(n_jobs)(delayed(study)(kind, drifting, seed) for seed in seeds)
    ranks, inside, bands = map(np.array, zip(*studies, strict=True))
    counts = [np.bincount(each * N_BINS // (N_RANKED + 1), minlength=N_BINS) for each in ranks.T]
    return stats.chisquare(counts, axis=1).pvalue, inside.mean(axis=1), bands


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=60)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    print("| Noise | Likelihood | Least p of 4 | Intervals | Bands |")
    for index, (kind, drifting) in enumerate((k, d) for k in KINDS for d in (False, True)):
        seeds = (
            arguments.first_seed + index * arguments.replicates + np.arange(arguments.replicates)
        )
        p_values, *shares = calibration(kind, drifting, seeds.tolist(), arguments.n_jobs)
        listed = " | ".join(f"{each.mean():.0%} ± {stats.sem(each):.0%}" for each in shares)
        likelihood = "filter" if drifting else "shooting"
        print(f"| {kind} | {likelihood} | {p_values.min():.3f} | {listed} |", flush=True)


if __name__ == "__main__":
    main()
