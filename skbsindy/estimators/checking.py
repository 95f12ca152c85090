"""ArviZ containers with a value for each observation, to check and compare models."""

from typing import Any

import numpy as np

from skbsindy._chains import seed_sequence
from skbsindy.estimators.parameters import check_count
from skbsindy.posterior import Posterior
from skbsindy.problem import Problem
from skbsindy.reports.inference_data import (
    check_pointwise_size,
    inference_data,
    log_likelihoods,
    prior_data,
    replicated_records,
)
from skbsindy.reports.prior_draws import draw_from_prior


def pointwise_inference_data(
    problem: Problem,
    posterior: Posterior,
    *,
    log_likelihood: bool,
    posterior_predictive: bool,
    thin: int,
    rng: np.random.Generator,
) -> Any:
    """Every `thin`-th draw of the posterior, with the groups that are asked for."""
    check_count(thin, "thin")
    posterior = posterior.thinned(thin)
    if log_likelihood or posterior_predictive:
        check_pointwise_size(problem, posterior.n_draws, "Raise thin")
    pointwise = {}
    if log_likelihood:
        pointwise["log_likelihood"] = log_likelihoods(problem, posterior)
    if posterior_predictive:
        pointwise["posterior_predictive"] = replicated_records(problem, posterior, rng)
    return inference_data(problem, posterior, pointwise)


def prior_inference_data(problem: Problem, n_draws: int, random_state: Any) -> Any:
    """Draws from the prior, and the records that they would give."""
    check_count(n_draws, "n_draws")
    check_pointwise_size(problem, n_draws, "Lower n_draws")
    rng = np.random.default_rng(seed_sequence(random_state))
    return prior_data(problem, draw_from_prior(problem, n_draws, rng), rng)
