"""Running a likelihood again, at the draws of a posterior."""

from collections.abc import Iterator

import numpy as np

from skbsindy._typing import Floats, Ints
from skbsindy.likelihoods import Evaluation, Likelihood
from skbsindy.posterior import Posterior
from skbsindy.problem import Problem

# The mean residual then has a Monte Carlo error well below that of one value.
_RESIDUAL_DRAWS = 40


def replay(problem: Problem, posterior: Posterior, draws: Ints) -> Iterator[Evaluation]:
    """Evaluate the likelihood that the posterior was drawn under, at each of the pooled `draws`."""
    likelihood = Likelihood(problem, filtered=posterior.filtered, solver=posterior.solver)
    return (likelihood.evaluate(likelihood.pack(posterior.draw(draw))) for draw in draws)


def standardized_residuals(problem: Problem, posterior: Posterior) -> Floats:
    """The posterior mean of each value's residual over its standard deviation.

    Under the filter they are the errors of one-step predictions. Missing values give NaN.
    """
    evaluations = replay(problem, posterior, posterior.spaced_draws(_RESIDUAL_DRAWS))
    residuals = [each.residuals for each in evaluations if each.solved]
    return np.mean(residuals, axis=0) if residuals else np.full(problem.records.y.shape, np.nan)
