"""The measurements as one observed PyMC variable, by the formulas of their observations."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from skbsindy._typing import Floats
from skbsindy.problem import Problem

PYTENSOR = SimpleNamespace(
    log=pt.log,
    exp=pt.exp,
    sqrt=pt.sqrt,
    asinh=pt.arcsinh,
    clip=pt.clip,
    where=pt.where,
    log1p=pt.log1p,
    expit=pt.expit,
    softplus=pt.softplus,
    log_ndtr=lambda x: pm.logcdf(pm.Normal.dist(), x),
    gammaln=pt.gammaln,
)


def observed_variable(problem: Problem, outputs: Any, sigma: Any) -> Any:
    """Add `y`: the values that are not NaN, row by row, given the (row, output) values."""
    y, observations = problem.records.y, problem.observations
    rows, columns = np.nonzero(~np.isnan(y))
    errors = problem.records.errors[rows, columns]
    parts = [(observations[each], np.flatnonzero(columns == each)) for each in np.unique(columns)]

    def logp(value: Any, fitted: Any, noise: Any) -> Any:
        log_density = pt.zeros(len(rows))
        for observation, own in parts:
            cell = observation.constants(value[own], errors[own], PYTENSOR)
            mean = observation.link.forward(fitted[own], PYTENSOR)
            update = observation.update(cell, mean, 0.0, noise[own], PYTENSOR)
            log_density = log_density[own].set(update.log_density)
        # An observable may be undefined, or outside the domain of its link.
        return pt.where(pt.isinf(fitted) | pt.isnan(log_density), -np.inf, log_density)

    def random(fitted: Floats, noise: Floats, rng: np.random.Generator, size: Any) -> Floats:
        values = np.empty(len(rows))
        for observation, own in parts:
            values[own] = observation.draw(fitted[own], noise[own], rng)
        return values

    return pm.CustomDist(
        "y",
        outputs.ravel()[rows * len(problem.output_names) + problem.column_outputs[columns]],
        sigma[columns],
        logp=logp,
        random=random,
        observed=y[rows, columns],
        dims="measurement",
    )
