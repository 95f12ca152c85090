"""Networks of 10 to 100 states under the default settings, beside regressions and another release.

The systems are those of `network_systems.py`, and communities are stated per capita. F1 is that of
the terms in `coef_`. Each fit has a process of its own, and its time includes the compiling of its
own fields. The peers regress smoothed differences on the same terms: pysindy by the better of STLSQ
and FROLS, and ridge regression with a threshold. Both get the settings that suit the truth best.

Run: python benchmarks/networks.py chain:12 community:20 lorenz_96:10 [--seeds 100 101]
     [--release CHECKOUT]
"""

import argparse
import json
import resource
import warnings
from itertools import product
from pathlib import Path

import network_systems
import numpy as np
import pysindy
from sklearn.linear_model import Ridge
from sklearn.preprocessing import PolynomialFeatures
from systems import measured, measured_in

from skbsindy import BayesianSINDy, PolynomialLibrary

THRESHOLDS = np.geomspace(0.01, 1, 12)


def f1(found, truth):
    return float(2 * np.sum(found & truth) / (found.sum() + truth.sum()))


def per_capita(model, values):
    """By species: those of its growth rate, and of each species' effect on it."""
    names, count = model.get_feature_names(), len(values)
    factors = [frozenset(each.replace("^2", "").replace("*", " ").split()) for each in names]
    products = {own: index for index, own in enumerate(factors) if index > count}
    columns = [
        [1 + i, *(products[frozenset({f"x{i}", f"x{j}"})] for j in range(count))]
        for i in range(count)
    ]
    return np.take_along_axis(values, np.array(columns), axis=1)


def ours(kind, size, seed):
    X, t, coef = getattr(network_systems, kind)(size, seed)
    model = BayesianSINDy(n_jobs=1, random_state=0, verbose=False)
    if kind == "community":
        known = {f"x{i}": f"x{i}*(...)" for i in range(size)}
        model.set_params(feature_library=PolynomialLibrary(1), known=known)
    try:
        with measured() as cost:
            model.fit(X, t)
    except ValueError:
        return "refused"
    estimate, probability = (
        per_capita(model, each) if kind == "community" else each
        for each in (model.coef_, model.inclusion_probability_)
    )
    megabytes, is_sure = (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        probability > 0.95,
    )
    n_right, n_lost = np.count_nonzero(coef[is_sure]), np.sum(probability[coef != 0] < 0.05)
    return (
        f"F1 {f1(estimate != 0, coef != 0):.3f}, {n_right} of {is_sure.sum()} above 0.95 true, "
        f"{n_lost} true below 0.05, {cost.cpu:.0f} CPU s, {megabytes:.0f} MB, {model.backend_} "
        f"{sorted(cost.warnings)}"
    )


def peers(kind, size, seed):
    X, t, coef = getattr(network_systems, kind)(size, seed)
    is_per_capita, smoothed = kind == "community", pysindy.SmoothedFiniteDifference()
    slopes = np.vstack([smoothed(np.log(each) if is_per_capita else each, t) for each in X])
    terms = PolynomialFeatures(1 if is_per_capita else 2).fit_transform(np.vstack(X))
    optimizers = [pysindy.STLSQ(*each) for each in product(THRESHOLDS, (0.005, 0.05, 0.5))]
    optimizers += [pysindy.FROLS(max_iter=count, kappa=0) for count in (2, 3, 4, 5)]
    with warnings.catch_warnings(action="ignore"):
        sparse = [each.fit(terms, slopes).coef_ != 0 for each in optimizers]
    ridges = [
        Ridge(alpha, fit_intercept=False).fit(terms, slopes) for alpha in np.geomspace(0.01, 100, 5)
    ]
    cut = [np.abs(each.coef_) > threshold for each, threshold in product(ridges, THRESHOLDS)]
    return [max(f1(each, coef != 0) for each in supports) for supports in (sparse, cut)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--seeds", type=int, nargs="+", default=[100, 101, 102])
    parser.add_argument("--release", help="a checkout of another release, for the first seed")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    for case, seed in product(arguments.cases, arguments.seeds):
        kind, size = case.split(":")
        if arguments.here:
            print(json.dumps(ours(kind, int(size), seed)))
            continue
        run = __file__, case, f"--seeds={seed}"
        line = f"{case}, seed {seed}: {measured_in(Path(__file__).resolve().parents[1], *run)}"
        line += "; F1 of pysindy {:.3f}, of ridge {:.3f}".format(*peers(kind, int(size), seed))
        if arguments.release and seed == arguments.seeds[0]:
            line += f"; the release: {measured_in(arguments.release, *run)}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
