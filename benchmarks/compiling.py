"""The CPU seconds that fits spend compiling, from an empty cache.

Each figure is the time of a fit less that of the same fit again. The fits run in turn in one
process, so only the first compiles the sampler and the likelihoods.

Run: python benchmarks/compiling.py [--peer CHECKOUT_OF_ANOTHER_RELEASE]
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
from scipy.integrate import odeint
from sklearn.base import clone
from systems import measured, measured_in, with_noise

from skbsindy import BayesianSINDy, PolynomialLibrary, SymbolicLibrary, datasets

PENDULUM_NUMERATORS = "sin(a)", "sin(b)", "sin(a)*cos(a - b)", "sin(b)*cos(a - b)"
PENDULUM_NUMERATORS += tuple(f"{v}^2*sin(a - b){c}" for v in "uv" for c in ("", "*cos(a - b)"))


def fits():
    pelts, t = datasets.load_lynx_hare(), np.linspace(0, 3, 30)
    yield "the first fit", BayesianSINDy(), pelts.X, pelts.t, None
    yield "ten new terms", BayesianSINDy(PolynomialLibrary(3)), pelts.X, pelts.t, None
    library = SymbolicLibrary([f"{e}/(1 - 0.43*cos(a - b)^2)" for e in PENDULUM_NUMERATORS])
    path = odeint(lambda x, _: np.sin(x[[1, 0, 0, 1]]) * [1, -1, 1, 1], [1, 0, 0, 0], t)
    yield "eight long terms", BayesianSINDy(library), with_noise(path, 0.05, 0), t, list("abuv")
    yield "70 terms", BayesianSINDy(PolynomialLibrary(4)), with_noise(path, 0.05, 0), t, None


def measure():
    seconds = {}
    for name, model, X, t, names in fits():
        model.set_params(draws=10, chains=1, random_state=0, n_jobs=1, verbose=False)
        costs = []
        for _ in range(2):
            with measured() as cost:
                clone(model).fit(X, t, feature_names=names)
            costs.append(cost.cpu)
        seconds[name] = costs[0] - costs[1]
    return seconds


def from_empty_cache(checkout):
    with tempfile.TemporaryDirectory() as cache:
        return measured_in(checkout, __file__, SKBSINDY_CACHE_DIR=cache)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path)
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        print(json.dumps(measure()))
        return
    ours = from_empty_cache(Path(__file__).resolve().parents[1])
    theirs = from_empty_cache(arguments.peer) if arguments.peer else {}
    for name, seconds in ours.items():
        beside = (
            f"; the peer {theirs[name]:.1f} s, {theirs[name] / seconds:.1f} times" if theirs else ""
        )
        print(f"{name}: {seconds:.1f} s{beside}")


if __name__ == "__main__":
    main()
