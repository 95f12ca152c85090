"""Fits of stiff systems with the default settings.

A fit of one draw comes first, so that the timed ones have nothing to compile.

Run: python benchmarks/stiff_fits.py [--cases robertson] [--seeds 0 1 2] [--noise 0.03]
"""

import argparse

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from sklearn.base import clone
from systems import measured, with_noise

from skbsindy import BayesianSINDy, PolynomialLibrary


def solution(slopes, x0, t):
    return solve_ivp(slopes, (0, t[-1]), x0, "Radau", t, rtol=1e-9, atol=1e-14).y.T


def has_terms(*equations):
    def check(model):
        names = np.array(model.get_feature_names())
        return [set(names[row != 0]) for row in model.coef_] == list(equations)

    return check


def robertson(rng, noise):
    """Three rates, each from a range of six decades, and 60 rows spaced by decades."""
    rates, t = {"k1": 0.04, "k2": 3e7, "k3": 1e4}, np.geomspace(1e-5, 1e5, 60)

    def slopes(_, x):
        first, second, third = np.multiply([*rates.values()], [x[0], x[1] ** 2, x[1] * x[2]])
        return [third - first, first - second - third, second]

    path = solution(slopes, [1, 0, 0], t)
    X = pd.DataFrame(path * (1 + noise * rng.standard_normal(path.shape)), t, list("ABC"))
    lows = {name: rate * 10 ** rng.uniform(-5, -1) for name, rate in rates.items()}
    model = BayesianSINDy(
        known={"A": "-k1*A + k3*B*C", "B": "k1*A - k2*B^2 - k3*B*C", "C": "k2*B^2"},
        parameters={name: (low, 1e6 * low) for name, low in lows.items()},
    )

    def check(model):
        draws = model.parameter_samples_
        return all(abs(draws[k].mean() - v) < 3 * draws[k].std() < v for k, v in rates.items())

    return model, X, check


def van_der_pol(rng, noise):
    """μ = 100 over two periods, with 300 rows evenly spaced along the scaled path."""

    def slopes(_, x):
        return [x[1], 100 * (1 - x[0] ** 2) * x[1] - x[0]]

    dense = solve_ivp(slopes, (0, 330), [2, 0], "Radau", rtol=1e-10, atol=1e-12)
    steps = np.diff(np.vstack([dense.t / 330 * 4, dense.y / np.ptp(dense.y, axis=1)[:, None]]))
    length = np.append(0, np.cumsum(np.linalg.norm(steps, axis=0)))
    t = np.interp(np.linspace(0, length[-1], 300), length, dense.t)
    X = pd.DataFrame(with_noise(solution(slopes, [2, 0], t), noise, rng), t, ["x", "y"])
    return BayesianSINDy(PolynomialLibrary(3)), X, has_terms({"y"}, {"x", "y", "x^2 y"})


def exchange(rng, noise):
    """A fast equilibrium with a slow loss, in two runs of 40 rows from 1e-4 to 10."""
    t = np.geomspace(1e-4, 10, 40)

    def slopes(_, x):
        return [-500 * x[0] + 300 * x[1], 500 * x[0] - 300 * x[1] - x[1] ** 2]

    paths = (solution(slopes, x0, t) for x0 in ([2, 0.2], [0.3, 3]))
    runs = [pd.DataFrame(with_noise(path, noise, rng), t, ["x", "y"]) for path in paths]
    return BayesianSINDy(), runs, has_terms({"x", "y"}, {"x", "y", "y^2"})


CASES = {each.__name__: each for each in (robertson, van_der_pol, exchange)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=list(CASES))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--noise", type=float, default=0.03)
    parser.add_argument("--print", action="store_true", help="print each fit")
    parser.add_argument("--cold", action="store_true", help="leave out the fit of one draw")
    arguments = parser.parse_args()
    for name in arguments.cases:
        for seed in arguments.seeds:
            model, X, check = CASES[name](np.random.default_rng(seed), arguments.noise)
            model.set_params(random_state=seed, n_jobs=1, verbose=False)
            if seed == arguments.seeds[0] and not arguments.cold:
                with measured():
                    clone(model).set_params(draws=1).fit(X)
            with measured() as cost:
                model.fit(X)
            if arguments.print:
                model.print()
            print(
                f"{name}, seed {seed}: {'right' if check(model) else 'missed'}, {cost.cpu:.1f} CPU "
                f"s by {model.backend_}, warnings {sorted(cost.warnings)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
