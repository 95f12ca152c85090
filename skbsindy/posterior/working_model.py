"""The one model that stands for a posterior: a mean, on the most probable support and mode."""

import numpy as np

from skbsindy._budget import Budget
from skbsindy._typing import Bools, Floats, Ints
from skbsindy.likelihoods import Density
from skbsindy.model import COEF, PARAMETERS, Problem
from skbsindy.posterior.building import refitted
from skbsindy.posterior.posterior import Posterior, pooled
from skbsindy.posterior.supports import on_leading_support, working_model

# k is this share of the draws, which is about that of the least mode that can be seen.
_WINDOW_SHARE, _LEAST_WINDOW = 0.015, 20
# A valley has less than this share of the density of the peaks on both its sides.
_VALLEY_DEPTH = 0.05
_COMPARED_DRAWS = 50


def separate_modes(draws: Floats) -> list[Ints]:
    """The rows of (draw, coordinate) values in each mode, the largest mode first.

    The distance from a sorted draw to the k-th next is inversely proportional to the density there
    (Loftsgaarden and Quesenberry, Ann. Math. Stat. 36:1049, 1965). Unlike a kernel estimate, that
    needs no one width for modes of which one may be a hundred times narrower than another.
    """
    window = max(_LEAST_WINDOW, int(_WINDOW_SHARE * len(draws)))
    unsettled, modes = [np.arange(len(draws))], []
    while unsettled:
        rows = unsettled.pop()
        valleys = ((column, _valley(column, window)) for column in draws[rows].T)
        below = next((column < valley for column, valley in valleys if valley is not None), None)
        if below is None:
            modes.append(rows)
        else:
            unsettled += [rows[below], rows[~below]]
    return sorted(modes, key=len, reverse=True)


def _valley(values: Floats, window: int) -> float | None:
    values = np.unique(values)  # a chain repeats the draws that it stays at
    if len(values) <= 2 * window:
        return None
    spans = values[window:] - values[:-window]
    peaks = np.maximum(np.minimum.accumulate(spans), np.minimum.accumulate(spans[::-1])[::-1])
    first = np.argmin(peaks / spans)
    if peaks[first] > _VALLEY_DEPTH * spans[first]:
        return None
    widest = first + np.argmax(np.diff(values[first : first + window + 1]))
    return float(values[widest : widest + 2].mean())


def working_values(
    problem: Problem,
    posterior: Posterior,
    chosen: Bools | None = None,
    budget: Budget | None = None,
) -> tuple[Floats, Floats]:
    """Its Ξ, with the known coefficients left exact, and its named parameters.

    `chosen` are the pooled draws of another support, to stand for in its place.
    """
    draws = leading_modes(problem, posterior, chosen)[0]
    if problem.variables.parameters:
        values = _centre(posterior.density(problem, budget), posterior, draws)
        coef, parameters = values[COEF], values[PARAMETERS]
    else:
        sparse, coefficients = pooled(posterior.sparse_coef), problem.coefficients
        coef, parameters = sparse[draws].mean(axis=0), np.empty(0)
        # Hardly two of a network's draws have one support, so each equation gets its own.
        if chosen is None and coefficients.is_network and not coefficients.is_tied:
            coef = np.array([working_model(each) for each in sparse.swapaxes(0, 1)])
        coef = coefficients.packing.unpack(coef)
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
        posterior.likelihood.layout(problem),
        problem.parameters_in_use(sparse[draws[0]]),
    )
    coordinates = layout.coordinates(pooled(posterior.variables[PARAMETERS])[draws])
    return [draws[rows] for rows in separate_modes(coordinates[:, in_use])]


def _centre(density: Density, posterior: Posterior, draws: Ints) -> dict[str, Floats]:
    """The mean position, or the best of some draws if that lies beside a curved ridge."""
    layout, evaluator = density.layout, density.evaluator
    variables = {**posterior.variables, COEF: posterior.sparse_coef}
    own = {name: pooled(values)[draws] for name, values in variables.items()}
    centre = layout.position_of(own).mean(axis=0)
    if not np.array_equal(posterior.coef, posterior.sparse_coef):
        # The parameters are still those that suited the terms which were pruned.
        centre = refitted(density, centre, centre[: layout.n_beta] != 0)
    mean = layout.values(centre)
    unpack = layout.coefficients.packing.unpack
    mean[COEF] = np.where(unpack(own[COEF][0]) != 0, mean[COEF], 0.0)  # ties may leave rounding
    compared = range(0, len(draws), 1 + len(draws) // _COMPARED_DRAWS)
    rivals = [{name: values[index] for name, values in own.items()} for index in compared]
    at_mean, *heights = (
        evaluator.evaluate(evaluator.pack(each)).log_likelihood
        for count, each in enumerate([mean, *rivals])
        if count < 2 or not density.budget.is_spent
    )
    best = mean if at_mean >= np.median(heights) else rivals[int(np.argmax(heights))]
    return best | {COEF: unpack(best[COEF])}
