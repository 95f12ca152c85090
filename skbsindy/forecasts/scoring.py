"""How well a posterior predicts records that it has not seen."""

import numpy as np
from scipy.special import logsumexp

from skbsindy.likelihoods import Likelihood
from skbsindy.posterior import Posterior
from skbsindy.problem import X0, Distribution, Problem
from skbsindy.problem.building import check_values
from skbsindy.problem.start_priors import vague_start
from skbsindy.records import Records, Trajectory

_SCORED_DRAWS = 500


def log_predictive_density(problem: Problem, posterior: Posterior, held_out: Records) -> float:
    """The joint log density of `held_out` given each first row, per value that is scored.

    The first row leaves the start uncertain. The filter integrates that out for each draw, and
    does so for an exact ODE as well, with no process noise.
    """
    check_values(problem.observations, held_out)
    trajectories = held_out.trajectories
    unseen = problem.with_trajectories(trajectories, [_starts(problem, t) for t in trajectories])
    likelihood = Likelihood(unseen, filtered=True, solver=posterior.solver)
    scored = likelihood.measured.copy()
    scored[unseen.schedule.first_row[:-1]] = False
    log_densities = []
    for draw in posterior.spaced_draws(_SCORED_DRAWS):
        values = posterior.draw(draw)
        values.pop(X0, None)  # those are the starts of the fitted trajectories
        log_densities.append(
            likelihood.evaluate(likelihood.pack(values)).log_densities[scored].sum()
        )
    return float((logsumexp(log_densities) - np.log(len(log_densities))) / scored.sum())


def _starts(problem: Problem, trajectory: Trajectory) -> list[Distribution]:
    """Priors that know the first row; else the user's; else the range of the fitted records."""
    typical = np.median(problem.rough_paths[:, : problem.n_states], axis=0)
    priors = []
    for state, (first, link) in enumerate(zip(trajectory.y[0], problem.links, strict=True)):
        if np.isnan(first) and problem.x0_given[state]:
            priors.append(problem.blocks[X0].priors[0, state])
        else:
            centre = typical[state] if np.isnan(first) else first
            priors.append(vague_start(centre, problem.sizes.spread[state], link))
    return priors
