"""Draws of every parameter from its prior."""

from collections.abc import Sequence

import numpy as np

from skbsindy._typing import Floats
from skbsindy.likelihoods.likelihood import DEFAULT_TOLERANCE
from skbsindy.posterior import Posterior
from skbsindy.posterior.convergence import Convergence
from skbsindy.problem import Distribution, Problem


def draw_from_prior(problem: Problem, n_draws: int, rng: np.random.Generator) -> Posterior:
    """Independent draws, as one chain. They have process noise only if the problem demands it."""
    coefficients = problem.coefficients
    variances = np.ones((1, n_draws, coefficients.n_free))
    variances[0, :, : coefficients.n_selectable] = problem.prior.sample_variances(
        n_draws, problem.complexities, rng
    )
    beta = np.sqrt(variances) * rng.standard_normal(variances.shape)
    coef = coefficients.matrix(beta)[..., : problem.n_library_terms]

    def draw(priors: Sequence[Distribution], *, positive: bool) -> Floats:
        columns = [_truncated_draws(prior, n_draws, positive, rng) for prior in priors]
        return np.column_stack(columns)[None]

    starts = [draw(priors, positive=problem.lognormal) for priors in problem.x0_priors]
    return Posterior(
        coef=coef,
        sparse_coef=coef,
        sigma=draw(problem.noise_priors, positive=True),
        process_noise=(
            draw(problem.process_noise_priors, positive=True) if problem.process_noise else None
        ),
        x0=np.stack(starts, axis=2),
        tolerance=DEFAULT_TOLERANCE,
        convergence=Convergence(*np.empty((3, 0))),
    )


def _truncated_draws(
    prior: Distribution, n_draws: int, positive: bool, rng: np.random.Generator
) -> Floats:
    """The prior of a positive quantity is cut at 0, as it is in a fit."""
    weight = prior.call("sf", 0.0) if positive else 1.0
    return prior.call("isf", weight * (1 - rng.random(n_draws)))
