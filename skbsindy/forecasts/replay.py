"""Running a likelihood again, at the draws of a posterior."""

from collections.abc import Iterator

import numpy as np

from skbsindy._typing import Floats, Ints
from skbsindy.likelihoods import Likelihood
from skbsindy.posterior import Posterior
from skbsindy.posterior.posterior import pooled
from skbsindy.problem import Problem

_RESIDUAL_DRAWS = 40


def replay(likelihood: Likelihood, posterior: Posterior, draws: Ints) -> Iterator[Likelihood]:
    """Yield the likelihood with each of the pooled `draws` written into it in turn."""
    coef, sigma = pooled(posterior.coef), pooled(posterior.sigma)
    for draw in draws:
        likelihood.coef[:, : coef.shape[-1]], likelihood.sigma[:] = coef[draw], sigma[draw]
        if posterior.process_noise is not None:
            likelihood.process_noise[:] = pooled(posterior.process_noise)[draw]
        if posterior.x0 is not None and not likelihood.filtered:
            likelihood.starts[:] = pooled(posterior.x0)[draw]
        yield likelihood


def fitted_likelihood(problem: Problem, posterior: Posterior) -> Likelihood:
    """The likelihood that the posterior was drawn under."""
    return Likelihood(problem, filtered=posterior.x0 is None, tolerance=posterior.tolerance)


def pointwise_log_density(likelihood: Likelihood) -> Floats:
    """Each value's log density in the input's units: 0 if it is missing, -inf with no solution.

    Under the filter, it is conditional on the values before it.
    """
    work = likelihood.work
    if likelihood.evaluate() == -np.inf:
        return np.where(likelihood.measured, -np.inf, 0.0)
    log_density = -0.5 * (np.log(2 * np.pi * work.variances) + work.residuals**2 / work.variances)
    return np.where(likelihood.measured, log_density - work.lognormal * work.values, 0.0)


def standardized_residuals(problem: Problem, posterior: Posterior) -> Floats:
    """The posterior mean of each value's residual over its standard deviation.

    Under the filter they are the errors of one-step predictions. Missing values give NaN.
    """
    draws = posterior.spaced_draws(_RESIDUAL_DRAWS)
    residuals = [
        likelihood.standardized_residuals()
        for likelihood in replay(fitted_likelihood(problem, posterior), posterior, draws)
        if likelihood.evaluate() > -np.inf
    ]
    return np.mean(residuals, axis=0) if residuals else np.full(problem.records.y.shape, np.nan)
