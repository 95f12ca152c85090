"""How well a posterior predicts records that it has not seen."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from skbsindy.forecasts.replay import pointwise_log_density, replay
from skbsindy.likelihoods import Likelihood
from skbsindy.posterior import Posterior
from skbsindy.problem import Distribution, Problem
from skbsindy.problem.building import vague_start
from skbsindy.records import Records, Trajectory

_SCORED_DRAWS = 500


def log_predictive_density(problem: Problem, posterior: Posterior, held_out: Records) -> float:
    """The joint log density of `held_out` given each first row, per value that is scored.

    The first row leaves the start uncertain. The filter integrates that out for each draw, and
    does so for an exact ODE as well, with no process noise.
    """
    x0_priors = tuple(_vague_starts(problem, each) for each in held_out.trajectories)
    unseen = replace(problem, records=held_out, x0_priors=x0_priors)
    likelihood = Likelihood(unseen, filtered=True, tolerance=posterior.tolerance)
    scored = likelihood.measured.copy()
    scored[likelihood.work.schedule.first_row[:-1]] = False
    log_densities = [
        pointwise_log_density(each)[scored].sum()
        for each in replay(likelihood, posterior, posterior.spaced_draws(_SCORED_DRAWS))
    ]
    return float((logsumexp(log_densities) - np.log(len(log_densities))) / scored.sum())


def _vague_starts(problem: Problem, trajectory: Trajectory) -> tuple[Distribution, ...]:
    """Priors that know the first row, and else only the range of the fitted records."""
    typical = np.median(problem.sketch[:, : problem.n_states], axis=0)
    centres = np.where(np.isnan(trajectory.y[0]), typical, trajectory.y[0])
    pairs = zip(centres, problem.sizes.spread, strict=True)
    return tuple(vague_start(centre, spread, problem.lognormal) for centre, spread in pairs)
