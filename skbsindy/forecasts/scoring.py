"""How well a posterior predicts records that it has not seen."""

import numpy as np
from scipy.special import logsumexp

from skbsindy._typing import Bools
from skbsindy.likelihoods import Likelihood
from skbsindy.observations import KnownErrors
from skbsindy.posterior import Posterior
from skbsindy.problem import X0, Distribution, Problem
from skbsindy.problem.known_starts import all_zero, by_row, without_values
from skbsindy.problem.noise import check_values
from skbsindy.problem.start_priors import vague_start
from skbsindy.records import Records, Trajectory

_SCORED_DRAWS = 500


def log_predictive_density(problem: Problem, posterior: Posterior, held_out: Records) -> float:
    """The joint log density of `held_out` given each first row, per value that is scored.

    The first row leaves the start uncertain. The filter integrates that out for each draw, and
    does so for an exact ODE as well, with no process noise.
    """
    check_values(problem.observations, held_out)
    _check_errors(problem, held_out)
    absent = all_zero(held_out) & [link.absorbing for link in problem.links]
    starts = [_starts(problem, *pair) for pair in zip(held_out.trajectories, absent, strict=True)]
    measurements = without_values(held_out, by_row(absent, held_out))
    unseen = problem.with_trajectories(measurements.trajectories, starts)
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


def _check_errors(problem: Problem, held_out: Records) -> None:
    given = np.any(held_out.errors > 0, axis=0)
    for name, each, has_errors in zip(
        held_out.state_names, problem.observations, given, strict=True
    ):
        if has_errors and not each.part(KnownErrors):
            raise ValueError(
                f"errors has values for {name!r}, but the fit had none, so its σ holds them "
                "already. Pass errors to fit as well, or to neither."
            )


def _starts(problem: Problem, trajectory: Trajectory, absent: Bools) -> list[Distribution]:
    """Priors that know the first row; else the user's; else the range of the fitted records."""
    typical = np.median(problem.rough_paths[:, : problem.n_states], axis=0)
    priors = []
    for state, (first, link) in enumerate(zip(trajectory.y[0], problem.links, strict=True)):
        if absent[state]:
            priors.append(Distribution.fixed(0.0))
        elif not (np.isnan(first) or problem.measured[state]):
            priors.append(Distribution.fixed(first))
        elif np.isnan(first) and problem.x0_given[state]:
            priors.append(problem.blocks[X0].priors[0, state])
        else:
            rough = problem.observations[state].rough_states(first)
            centre = typical[state] if np.isnan(first) else float(rough)
            spread = problem.sizes.spread[state]
            priors.append(vague_start(centre, spread, link, problem.nonnegative[state]))
    return priors
