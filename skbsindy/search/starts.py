"""Where the search sets out from."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from skbsindy._typing import Bools, Floats
from skbsindy.likelihoods import Density
from skbsindy.problem import Problem
from skbsindy.problem.building import vague_start
from skbsindy.problem.sketch import by_trajectory

# A gap counts as long at this many sampling intervals, and as many time scales.
_LONG_GAP = 4.0


def loose_position(density: Density, beta: Floats) -> Floats:
    """A position of the filter at which it follows the records, whatever the equations say."""
    sizes = density.problem.sizes
    return density.position(beta, 0.1 * sizes.spread, sizes.spread / np.sqrt(sizes.time_scale))


def safest_start(density: Density, support: Bools, *guesses: Floats) -> Floats:
    """The best loose position on a support: from a guess at β, a regression, or β = 0."""
    betas = [*guesses, regression_estimate(density.problem, support), np.zeros(density.n_beta)]
    return max((loose_position(density, beta) for beta in betas), key=density)


def regression_estimate(problem: Problem, support: Bools | bool = True) -> Floats:
    """β from a ridge regression on derivatives, or by the trapezoid rule if none are given."""
    n_states, coefficients = problem.n_states, problem.coefficients
    sketch, derivatives = problem.sketch, problem.derivatives
    term_values = problem.terms.evaluate(sketch)
    if derivatives is None:
        times = np.concatenate([each.t for each in problem.records.trajectories])
        lengths = [len(each.t) for each in problem.records.trajectories]
        elapsed = np.diff(times)
        elapsed[np.cumsum(lengths)[:-1] - 1] = 0
        usable = elapsed > 0
        derivatives = np.diff(sketch[:, :n_states], axis=0)[usable] / elapsed[usable, None]
        term_values = (term_values[1:] + term_values[:-1])[usable] / 2
    complete = np.isfinite(derivatives).all(axis=1)
    derivatives, term_values = derivatives[complete], term_values[complete]
    unexplained = derivatives - term_values @ coefficients.fixed.T
    equations, terms = np.divmod(coefficients.slots, term_values.shape[1])
    beta = np.zeros(coefficients.n_free)
    for state in range(n_states):
        own = (equations == state) & support
        design, target = (
            term_values[:, terms[own]] * coefficients.scales[own],
            unexplained[:, state],
        )
        ridge = np.sqrt(0.1 * np.sum(target**2) / max(1, len(target))) * np.eye(own.sum())
        padded = np.concatenate([target, np.zeros(own.sum())])
        beta[own] = np.linalg.lstsq(np.vstack([design, ridge]), padded)[0]
    return beta


def cut_at_gaps(problem: Problem) -> Problem:
    """The problem with a new trajectory after each gap that rough equations could not cross."""
    trajectories = problem.records.trajectories
    intervals = np.concatenate([np.diff(each.t) for each in trajectories])
    longest = _LONG_GAP * max(np.median(intervals[intervals > 0]), problem.sizes.time_scale.min())
    if intervals.max() <= longest:
        return problem
    parts, x0_priors = [], []
    paths = by_trajectory(problem.sketch[:, : problem.n_states], problem.records)
    for whole, path, own_priors in zip(trajectories, paths, problem.x0_priors, strict=True):
        cuts = [0, *(np.flatnonzero(np.diff(whole.t) > longest) + 1), len(whole.t)]
        for rows in map(slice, *zip(*pairwise(cuts), strict=True)):
            parts.append(replace(whole, t=whole.t[rows], y=whole.y[rows], rows=whole.rows[rows]))
            starts = zip(path[rows.start], problem.sizes.spread, strict=True)
            vague = tuple(vague_start(*start, problem.lognormal) for start in starts)
            x0_priors.append(vague if rows.start else own_priors)
    records = replace(problem.records, trajectories=tuple(parts))
    return replace(problem, records=records, x0_priors=tuple(x0_priors))
