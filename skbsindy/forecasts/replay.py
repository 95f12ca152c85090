"""Running a likelihood again, at the draws of a posterior."""

from collections.abc import Iterator

from skbsindy._typing import Ints
from skbsindy.likelihoods import Evaluation, Likelihood
from skbsindy.posterior import Posterior
from skbsindy.problem import Problem


def replay(problem: Problem, posterior: Posterior, draws: Ints) -> Iterator[Evaluation]:
    """Evaluate the likelihood that the posterior was drawn under, at each of the pooled `draws`."""
    likelihood = Likelihood(problem, filtered=posterior.filtered, solver=posterior.solver)
    return (likelihood.evaluate(likelihood.pack(posterior.draw(draw))) for draw in draws)
