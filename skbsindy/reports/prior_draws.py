"""Draws of every parameter from its prior."""

import numpy as np

from skbsindy.posterior import Posterior
from skbsindy.problem import COEF, PARAMETERS, PROCESS_NOISE, SHARES, X0, Problem


def draw_from_prior(problem: Problem, n_draws: int, rng: np.random.Generator) -> Posterior:
    """Independent draws, as one chain. They have process noise only if the problem demands it."""
    coefficients = problem.coefficients
    variances = np.ones((1, n_draws, coefficients.n_free))
    variances[0, :, : coefficients.n_selectable] = problem.prior.sample_variances(
        n_draws, problem.support_prior(filtered=bool(problem.process_noise)).complexities, rng
    )
    beta = np.sqrt(variances) * rng.standard_normal(variances.shape)
    beta[..., coefficients.positive] = np.abs(beta[..., coefficients.positive])
    others = {
        name: block.draw(n_draws, rng)[None]
        for name, block in problem.blocks.items()
        if name != PROCESS_NOISE or problem.process_noise
    }
    parameters = others.get(PARAMETERS, np.empty((1, n_draws, 0)))
    coef = coefficients.matrix(beta, parameters)
    others[X0] = problem.resolved_starts(others[X0], parameters)
    if coefficients.is_tied:
        others[SHARES] = coefficients.shares(beta, parameters)
    return Posterior({COEF: coef} | others, sparse_coef=coef, solver=problem.solver)
