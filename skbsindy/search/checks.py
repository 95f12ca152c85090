"""Measurements at a mode: how tight a solver it needs, and how far it is from a Gaussian."""

from functools import cache

import numpy as np
from scipy.linalg import solve_triangular

from skbsindy._typing import Floats
from skbsindy.likelihoods import Density
from skbsindy.search.modes import Mode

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


def curvature_loss(density: Density, mode: Mode) -> float:
    """The median fall of the log density, per coefficient, at typical points of that Gaussian.

    It is about 0.5 where the Gaussian holds, and grows without bound as the posterior curves.
    """
    n_active, n_beta = len(mode.factor), density.n_beta
    if n_active == 0:
        return 0.0
    # Fixed probes keep the search, and so the choice of model, independent of the seed.
    normal = np.random.default_rng(0).standard_normal((n_active, _N_PROBES))
    steps = solve_triangular(mode.factor.T, normal).T
    probes = np.tile(mode.position, (_N_PROBES, 1))
    probes[:, np.flatnonzero(mode.support)] += steps
    probes[:, n_beta:] += steps @ mode.curvature.shear.T
    return (
        float(density(mode.position) - np.median([density(probe) for probe in probes])) / n_active
    )
