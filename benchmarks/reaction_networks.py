"""Recovery of random mass-action networks, by whole reactions and by single terms.

A network has 3 to 5 species, and one more reaction than species. Each reaction has up to two
reactants and up to two products, and a rate that is log-uniform on [0.3, 1.5]. Networks are drawn
again if a species hardly moves or passes 20. There are three runs of 30 rows on [0, 5], from
starts in [0.2, 2], with noise of 10% of each state's sd.

Run: python benchmarks/reaction_networks.py [--seed 0] [--count 20] [--n-jobs 2]
"""

import argparse

import numpy as np
from joblib import Parallel, delayed
from systems import is_exact, measured, polynomial_powers, polynomial_solution

from skbsindy import BayesianSINDy, PolynomialLibrary, ReactionLibrary

T = np.linspace(0, 5, 30)


def random_network(rng):
    """The coefficients in a quadratic library, and three paths."""
    n_species = rng.integers(3, 6)
    complexes = polynomial_powers(n_species, 2)
    # Each order is about as common as in chemistry, however many complexes it has.
    orders = complexes.sum(axis=1)
    weights = np.array([0.1, 0.5, 0.4])[orders] / np.bincount(orders)[orders]
    while True:
        coef = np.zeros((n_species, len(complexes)))
        for _ in range(n_species + 1):
            reactants, products = rng.choice(len(complexes), 2, replace=False, p=weights)
            rate = np.exp(rng.uniform(np.log(0.3), np.log(1.5)))
            coef[:, reactants] += rate * (complexes[products] - complexes[reactants])
        with np.errstate(all="ignore"):
            paths = [
                polynomial_solution(coef, 2, x0, T) for x0 in rng.uniform(0.2, 2, (3, n_species))
            ]
        is_bounded = all(len(path) == len(T) and path.max() < 20 for path in paths)
        if is_bounded and np.ptp(paths, axis=1).min() > 0.1:
            return coef, paths


def compare(seed):
    rng = np.random.default_rng(seed)
    truth, paths = random_network(rng)
    spread = np.vstack(paths).std(axis=0)
    runs = [path + 0.1 * spread * rng.standard_normal(path.shape) for path in paths]
    results = {}
    for library in ReactionLibrary(order=2), PolynomialLibrary(2):
        with measured() as cost:
            model = BayesianSINDy(library, random_state=0, n_jobs=1, verbose=False).fit(runs, T)
        probability = model.inclusion_probability_
        is_wrong = probability[truth == 0].max() > 0.95 or probability[truth != 0].min() < 0.05
        converged = "ConvergenceWarning" not in cost.warnings
        results[type(library).__name__] = (
            is_exact(model.coef_, truth),
            is_wrong,
            converged,
            cost.cpu,
        )
    return len(truth), results


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    seeds = ([arguments.seed, index] for index in range(arguments.count))
    results = []
    for n_species, result in Parallel(arguments.n_jobs, return_as="generator")(
        map(delayed(compare), seeds)
    ):
        results.append(result)
        parts = (f"{kind} {np.round(each).astype(int)}" for kind, each in result.items())
        print(f"{n_species} species:", *parts, flush=True)
    for kind in results[0]:
        exact, wrong, converged, seconds = np.transpose([each[kind] for each in results])
        print(
            f"{kind}, {len(results)} networks: exact {exact.sum():.0f}, confidently wrong "
            f"{wrong.sum():.0f}, converged {converged.sum():.0f}; CPU s with any compiling: median "
            f"{np.median(seconds):.1f}, longest {seconds.max():.0f}"
        )


if __name__ == "__main__":
    main()
