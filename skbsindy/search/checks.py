"""Measurements at a mode: how tight a solver it needs, and how far it is from a Gaussian."""

from functools import cache

import numpy as np
from scipy.linalg import solve_triangular

from skbsindy._typing import Floats
from skbsindy.likelihoods import Density
from skbsindy.search.modes import Mode, ModeFinder

TIGHTEST_TOLERANCE = 1e-11
_TOLERANCES = np.geomspace(1e-3, TIGHTEST_TOLERANCE, 17)
# The length of the change in the standardised residuals, which bounds the shift of any posterior
# mean in units of its standard deviation.
_HARMLESS_ERROR = 0.03
_N_PROBES = 16


def sufficient_tolerance(density: Density, position: Floats) -> float | None:
    """The loosest tolerance whose errors the posterior cannot feel, or None if there is none."""

    @cache
    def residuals(level: int) -> Floats:
        density.likelihood.set_tolerance(_TOLERANCES[level])
        evaluation = density.evaluate(position)
        return (
            evaluation.residuals[evaluation.measured] if evaluation.solved else np.array([np.nan])
        )

    for level, tolerance in enumerate(_TOLERANCES[:-4]):
        errors = (residuals(each) - residuals(level + 4) for each in (level, level + 1))
        if all(np.linalg.norm(error) < _HARMLESS_ERROR for error in errors):
            return float(tolerance)
    return None


def gaussian_misfit(finder: ModeFinder, mode: Mode) -> float:
    """By how many nats the density lies below the mode's Gaussian, at a typical draw of that.

    It is about 0 where the Gaussian holds, and grows without bound as the posterior curves. The
    noise levels only follow β, since their skew is no obstacle to sampling.
    """
    density, roots, n_active = finder.density, mode.curvature.nuisance_roots, len(mode.factor)
    if n_active == 0:
        return 0.0
    # Fixed probes keep the search, and so the choice of model, independent of the seed.
    normal = np.random.default_rng(0).standard_normal((_N_PROBES, n_active + roots[..., 0].size))
    of_beta, of_nuisance = np.split(normal, [n_active], axis=1)
    of_nuisance[:, : density.n_noise] = 0
    beta = solve_triangular(mode.factor.T, of_beta.T).T
    nuisance = np.einsum("bij,nbj->nbi", roots, of_nuisance.reshape(-1, *roots.shape[:2]))
    steps = np.zeros((_N_PROBES, len(mode.position)))
    steps[:, np.flatnonzero(mode.support)] = beta
    steps[:, density.n_beta :] = beta @ mode.curvature.shear.T + nuisance.reshape(_N_PROBES, -1)
    # Opposite probes cancel any slope that the climb has left.
    heights = [[finder.height(mode.position + sign * step) for sign in (1, -1)] for step in steps]
    falls = finder.height(mode.position) - np.mean(heights, axis=1)
    return float(np.median(falls - 0.5 * np.sum(normal**2, axis=1)))
