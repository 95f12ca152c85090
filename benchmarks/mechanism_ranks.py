"""Simulation-based calibration with a mechanism, by the method of `ranks.py`.

The measured state a and the hidden state b have a constant sum, so each term is one flow between
them. The term a²/(K + a²) may be absent, and is never positive in a's equation. The second column
is the observable c·b.

Run: python benchmarks/mechanism_ranks.py [--replicates 400] [--n-jobs 2]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from scipy.integrate import solve_ivp

from skbsindy import BayesianSINDy, SpikeAndSlab, SymbolicLibrary

T, BOX, N_RANKED, N_BINS = np.linspace(0, 4, 15), 6.0, 39, 10
SCALE, INCLUSION = 0.7, 0.5
NOISE_PRIOR, X0_PRIOR = stats.lognorm(0.3, scale=0.1), stats.norm(1, 0.3)
RANGES = {"K": (0.05, 5), "c": (0.5, 2)}
QUANTITIES = ["a", "b", "a^2/(K + a^2)", *RANGES, "sigma a", "sigma y", "x0 a", "x0 b"]


def simulate(rng):
    while True:
        flows = SCALE * rng.standard_normal(3) * (rng.random(3) < INCLUSION)
        flows[2] = -abs(flows[2])
        K, c = (stats.loguniform(*each).rvs(random_state=rng) for each in RANGES.values())
        sigma, x0 = NOISE_PRIOR.rvs(2, rng), X0_PRIOR.rvs(2, rng)

        def slope(_, x, flows=flows, K=K):
            return flows @ [*x, x[0] ** 2 / (K + x[0] ** 2)] * np.array([1, -1])

        path = solve_ivp(slope, T[[0, -1]], x0, t_eval=T, rtol=1e-8, atol=1e-10).y.T
        X = path * [1, c] + sigma * rng.standard_normal(path.shape)
        if np.abs(X).max() < BOX:
            return pd.DataFrame(X, T, ["a", "y"]), np.concatenate([flows, [K, c], sigma, x0])


def ranks_of_one(seed, draws):
    rng = np.random.default_rng(seed)
    X, truth = simulate(rng)
    model = BayesianSINDy(
        SymbolicLibrary(QUANTITIES[:3]),
        SpikeAndSlab(INCLUSION, SCALE, weak_share=0),
        known={"a": {QUANTITIES[2]: "negative"}},
        parameters=RANGES,
        hidden=["b"],
        observables={"y": "c*b"},
        conserved=["a + b"],
        noise_prior=NOISE_PRIOR,
        x0_prior=X0_PRIOR,
    )
    model.set_params(normalize=False, process_noise=False, backend="native", draws=draws, chains=2)
    with warnings.catch_warnings(action="ignore"):
        posterior = model.set_params(random_state=rng, verbose=False).fit(X).idata_["posterior"]
    others = [
        posterior[name].to_numpy().reshape(2 * draws, -1) for name in (*RANGES, "sigma", "x0")
    ]
    pooled = np.hstack([model.coef_samples_[:, 0], *others])
    thinned = pooled[np.linspace(0, len(pooled) - 1, N_RANKED).astype(int)]
    return np.sum(thinned < truth, axis=0) + rng.integers(1 + np.sum(thinned == truth, axis=0))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--draws", type=int, default=600)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + arguments.replicates)
    ranks = Parallel(arguments.n_jobs)(delayed(ranks_of_one)(e, arguments.draws) for e in seeds)
    for name, column in zip(QUANTITIES, np.transpose(ranks), strict=True):
        counts = np.bincount(column * N_BINS // (N_RANKED + 1), minlength=N_BINS)
        print(f"{name:>14} {counts} p = {stats.chisquare(counts).pvalue:.3f}")
    print(f"A p below {0.05 / len(QUANTITIES):.4f} rejects.")


if __name__ == "__main__":
    main()
