"""Simulation-based calibration of the native sampler.

Truths come from a prior that does not depend on the data, records from the model, and each truth
is ranked among nearly independent draws, with ties broken at random. A right sampler gives uniform
ranks. Truths whose solution leaves a box are drawn again, which depends on the records alone as
long as the box is judged on the noisy values, and so keeps the ranks uniform.

Run: python benchmarks/ranks.py [--replicates 200] [--n-jobs 2]
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed
from scipy import stats
from scipy.integrate import solve_ivp

from skbsindy import BayesianSINDy, RegularizedHorseshoe, SpikeAndSlab

T, BOX, N_RANKED, N_BINS = np.linspace(0, 4, 15), 5.0, 39, 10
NOISE_PRIOR, X0_PRIOR = stats.lognorm(0.3, scale=0.1), stats.norm(0.5, 0.5)
PRIORS = (
    SpikeAndSlab(scale=0.7, weak_share="infer"),
    RegularizedHorseshoe(tau0=0.2, s=1, scale=0.7),
)
# The constants, each state's own term, the other linear terms and the quadratic ones.
GROUPS = np.array([[0, 1, 2, 3, 3, 3], [0, 2, 1, 3, 3, 3]])
RARITIES = np.bincount(GROUPS.ravel()) + np.array([0, 0.5, 1, 2])
QUANTITIES = [f"coef {index}" for index in range(12)] + ["sigma 0", "sigma 1", "x0 0", "x0 1"]


def draw_coefficients(prior, rng):
    if isinstance(prior, SpikeAndSlab):
        present = rng.random((2, 6)) < rng.beta(1, RARITIES)[GROUPS]
        variances = present * np.where(rng.random((2, 6)) < rng.random(), 0.05**2, 1)
    else:
        squared = (prior.tau0 * rng.standard_cauchy() * rng.standard_cauchy((2, 6))) ** 2
        slab = prior.nu * prior.s**2 / rng.chisquare(prior.nu)
        variances = slab * squared / (slab + squared)
    return prior.scale * np.sqrt(variances) * rng.standard_normal((2, 6))


def simulate(prior, rng):
    def slope(_, x, coef):
        return coef @ [1, x[0], x[1], x[0] ** 2, x[0] * x[1], x[1] ** 2]

    while True:
        coef, sigma, x0 = (
            draw_coefficients(prior, rng),
            NOISE_PRIOR.rvs(2, rng),
            X0_PRIOR.rvs(2, rng),
        )
        with np.errstate(all="ignore"):
            solution = solve_ivp(
                slope, T[[0, -1]], x0, t_eval=T, args=(coef,), rtol=1e-8, atol=1e-10
            )
        if solution.success:
            X = solution.y.T + sigma * rng.standard_normal((len(T), 2))
            if np.abs(X).max() < BOX:
                return X, np.concatenate([coef.ravel(), sigma, x0])


def ranks_of_one(prior, seed, draws):
    rng = np.random.default_rng(seed)
    X, truth = simulate(prior, rng)
    settings = {"noise_prior": NOISE_PRIOR, "x0_prior": X0_PRIOR, "normalize": False}
    settings |= {"process_noise": False, "backend": "native", "draws": draws, "chains": 2}
    with warnings.catch_warnings(action="ignore"):
        model = BayesianSINDy(prior=prior, random_state=rng, verbose=False, **settings).fit(X, T)
    parts = [model.idata_["posterior"][name].to_numpy() for name in ("coef", "sigma", "x0")]
    pooled = np.hstack([part.reshape(2 * draws, -1) for part in parts])
    thinned = pooled[np.linspace(0, len(pooled) - 1, N_RANKED).astype(int)]
    return np.sum(thinned < truth, axis=0) + rng.integers(1 + np.sum(thinned == truth, axis=0))


def rank_histograms(prior, seeds, draws, n_jobs=1, n_bins=N_BINS):
    """Counts of shape (quantity, bin)."""
    ranks = np.array(Parallel(n_jobs)(delayed(ranks_of_one)(prior, seed, draws) for seed in seeds))
    bins = ranks * n_bins // (N_RANKED + 1)
    return np.array([np.bincount(column, minlength=n_bins) for column in bins.T])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--draws", type=int, default=600)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for prior in PRIORS:
        seeds = range(1000, 1000 + arguments.replicates)
        counts = rank_histograms(prior, seeds, arguments.draws, arguments.n_jobs)
        p_values = stats.chisquare(counts, axis=1).pvalue
        print(f"{prior!r}: all quantities together {counts.sum(axis=0)}")
        print(
            f"  smallest p {p_values.min():.3f} ({QUANTITIES[p_values.argmin()]}), where "
            f"{0.05 / len(p_values):.3f} rejects; {np.sum(p_values < 0.05)} of {len(p_values)} "
            "below 0.05",
            flush=True,
        )


if __name__ == "__main__":
    main()
