"""Draws of every parameter from its prior."""

import numpy as np

from skbsindy.posterior import Posterior
from skbsindy.problem import COEF, PROCESS_NOISE, Problem


def draw_from_prior(problem: Problem, n_draws: int, rng: np.random.Generator) -> Posterior:
    """Independent draws, as one chain. They have process noise only if the problem demands it."""
    coefficients = problem.coefficients
    variances = np.ones((1, n_draws, coefficients.n_free))
    variances[0, :, : coefficients.n_selectable] = problem.prior.sample_variances(
        n_draws, problem.support_prior(filtered=bool(problem.process_noise)).complexities, rng
    )
    coef = coefficients.matrix(np.sqrt(variances) * rng.standard_normal(variances.shape))
    others = {
        name: block.draw(n_draws, rng)[None]
        for name, block in problem.blocks.items()
        if name != PROCESS_NOISE or problem.process_noise
    }
    return Posterior({COEF: coef} | others, sparse_coef=coef, solver=problem.solver)
