"""Burgers' equation and Kuramoto–Sivashinsky, through pysindy's PDE and weak libraries.

Burgers' has 256 points by 101 times and the other 1,024 by 251. `--stride` thins the points. The
library has 1, u and u², each times the derivatives of u up to the fourth. Noise is a share of the
field's standard deviation.

Run: python benchmarks/optimizer_pdes.py [--seed 100] [--replicates 10] [--stride 1]
"""

import argparse

import numpy as np
import pysindy as ps
from optimizer_recovery import is_confidently_wrong
from systems import is_exact, measured, with_noise

from skbsindy import BayesianSINDyOptimizer

SETTINGS = [(0, 0), (0, 0.01), (200, 0), (200, 0.1), (1000, 0), (1000, 0.1)]  # (windows, noise)


def simulate(start, x, t, linear, substeps):
    """u_t = L u − u u_x on a periodic grid, by Runge–Kutta with an integrating factor."""
    k = 2 * np.pi * np.fft.rfftfreq(len(x), x[1] - x[0])
    h = (t[1] - t[0]) / substeps
    half = np.exp(linear(k) * h / 2)

    def advection(modes):
        return -0.5j * h * k * np.fft.rfft(np.fft.irfft(modes) ** 2)

    v, field = np.fft.rfft(start), [start]
    for _ in t[1:]:
        for _ in range(substeps):
            a = advection(v)
            b = advection(half * (v + a / 2))
            c = advection(half * v + b / 2)
            d = advection(half**2 * v + half * c)
            v = half**2 * v + (half**2 * a + 2 * half * (b + c) + d) / 6
        field.append(np.fft.irfft(v))
    return np.transpose(field)


def burgers():
    x, t = np.linspace(-8, 8, 256, endpoint=False), np.linspace(0, 10, 101)
    u = simulate(np.exp(-((x + 2) ** 2)), x, t, lambda k: -0.1 * k**2, 20)
    return u, x, t, {"u_11": 0.1, "uu_1": -1}


def kuramoto_sivashinsky():
    x, t = np.linspace(0, 32 * np.pi, 1024, endpoint=False), np.linspace(0, 100, 251)
    u = simulate(np.cos(x / 16) * (1 + np.sin(x / 16)), x, t, lambda k: k**2 - k**4, 40)
    return u, x, t, {"u_11": -1, "u_1111": -1, "uu_1": -1}


def library(x, t, n_windows):
    shared = {
        "function_library": ps.PolynomialLibrary(2, include_bias=False),
        "derivative_order": 4,
        "include_bias": True,
    }
    if not n_windows:
        return ps.PDELibrary(spatial_grid=x, **shared)
    grid = np.stack(np.meshgrid(x, t, indexing="ij"), axis=-1)
    return ps.WeakPDELibrary(spatiotemporal_grid=grid, K=n_windows, **shared)


def outcome(u, x, t, truth, n_windows, seed):
    """Whether a fit is exact, whether it is confidently wrong, and whether it warned."""
    np.random.seed(seed)  # noqa: NPY002  pysindy draws its test functions from the global generator
    optimizer = BayesianSINDyOptimizer(n_jobs=1, random_state=seed, verbose=False)
    with measured() as cost:
        model = ps.SINDy(optimizer, library(x, t, n_windows))
        model.fit(u[..., None], t, feature_names=["u"])
    coef = np.array([[truth.get(name, 0) for name in model.get_feature_names()]])
    wrong = is_confidently_wrong(optimizer.inclusion_probability_, coef)
    error = np.linalg.norm(optimizer.coef_ - coef) / np.linalg.norm(coef)
    return is_exact(optimizer.coef_, coef), wrong, "MisfitWarning" in cost.warnings, error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--stride", type=int, default=1)
    arguments = parser.parse_args()
    for equation in (burgers, kuramoto_sivashinsky):
        u, x, t, truth = equation()
        u, x = u[:: arguments.stride], x[:: arguments.stride]
        for n_windows, noise in SETTINGS:
            # Without the weak form's random windows, a clean record is the same every time.
            seeds = arguments.seed + np.arange(arguments.replicates if n_windows else 1)
            fields = ((with_noise(u, noise, seed, pooled=True), int(seed)) for seed in seeds)
            results = [outcome(field, x, t, truth, n_windows, seed) for field, seed in fields]
            exact, wrong, warned, errors = np.transpose(results)
            form = f"{n_windows} windows" if n_windows else "differences"
            print(
                f"{equation.__name__}, {form}, {noise:.0%} "
                f"noise: exact {exact.sum():.0f} of {len(seeds)}, confidently wrong "
                f"{wrong.sum():.0f}, warned {warned.sum():.0f}, "
                f"median error of the coefficients {np.median(errors):.2%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
