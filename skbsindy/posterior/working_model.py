"""The one model that stands for a posterior: a mean, on the most probable support and mode."""

import numpy as np

from skbsindy._typing import Bools, Floats, Ints
from skbsindy.likelihoods import Density
from skbsindy.posterior.building import refitted
from skbsindy.posterior.clusters import separate_modes
from skbsindy.posterior.posterior import Posterior, pooled
from skbsindy.posterior.supports import on_leading_support
from skbsindy.problem import COEF, PARAMETERS, Problem

_COMPARED_DRAWS = 50


def working_values(
    problem: Problem, posterior: Posterior, chosen: Bools | None = None
) -> tuple[Floats, Floats]:
    """Its Ξ, with the known coefficients left exact, and its named parameters.

    `chosen` are the pooled draws of another support, to stand for in its place.
    """
    draws = leading_modes(problem, posterior, chosen)[0]
    if problem.variables.parameters:
        values = _centre(problem, posterior, draws)
        coef, parameters = values[COEF], values[PARAMETERS]
    else:
        coef, parameters = pooled(posterior.sparse_coef)[draws].mean(axis=0), np.empty(0)
    return np.where(problem.coefficients.inferred, coef, problem.coefficients.fixed), parameters


def leading_modes(
    problem: Problem, posterior: Posterior, chosen: Bools | None = None
) -> list[Ints]:
    """The pooled draws with the most probable support, by the modes of their parameters."""
    sparse = pooled(posterior.sparse_coef)
    if chosen is None:
        chosen = on_leading_support(sparse.reshape(len(sparse), -1) != 0)
    draws = np.flatnonzero(chosen)
    if not problem.variables.parameters:
        return [draws]
    layout, in_use = (
        problem.layout(filtered=posterior.filtered),
        problem.parameters_in_use(sparse[draws[0]]),
    )
    coordinates = layout.coordinates(pooled(posterior.variables[PARAMETERS])[draws])
    return [draws[rows] for rows in separate_modes(coordinates[:, in_use])]


def _centre(problem: Problem, posterior: Posterior, draws: Ints) -> dict[str, Floats]:
    """The mean position, or the best of some draws if that lies beside a curved ridge."""
    density = Density(problem, filtered=posterior.filtered, solver=posterior.solver)
    layout, likelihood = density.layout, density.likelihood
    variables = {**posterior.variables, COEF: posterior.sparse_coef}
    own = {name: pooled(values)[draws] for name, values in variables.items()}
    centre = layout.position_of(own).mean(axis=0)
    if not np.array_equal(posterior.coef, posterior.sparse_coef):
        # The parameters are still those that suited the terms which were pruned.
        centre = refitted(density, centre, centre[: layout.n_beta] != 0)
    mean = layout.values(centre)
    mean[COEF] = np.where(own[COEF][0] != 0, mean[COEF], 0.0)  # ties may leave rounding
    compared = range(0, len(draws), 1 + len(draws) // _COMPARED_DRAWS)
    rivals = [{name: values[index] for name, values in own.items()} for index in compared]
    at_mean, *heights = (
        likelihood.evaluate(likelihood.pack(each)).log_likelihood for each in (mean, *rivals)
    )
    return mean if at_mean >= np.median(heights) else rivals[int(np.argmax(heights))]
