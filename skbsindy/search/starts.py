"""Where the search sets out from."""

from itertools import pairwise

import numpy as np
from scipy.linalg import lstsq

from skbsindy._typing import Bools, Floats
from skbsindy.likelihoods import Density
from skbsindy.problem import PROCESS_NOISE, SIGMA, X0, Problem
from skbsindy.problem.start_priors import vague_start
from skbsindy.records import by_trajectory

# A gap counts as long at this many sampling intervals, and as many time scales.
_LONG_GAP = 4.0


def loose_position(density: Density, beta: Floats) -> Floats:
    """A position of the filter at which it follows the records, whatever the equations say."""
    sizes, sigma = density.problem.sizes, 0.1 * density.problem.largest_sigma
    levels = {SIGMA: sigma, PROCESS_NOISE: sizes.spread / np.sqrt(sizes.time_scale)}
    return density.layout.position(beta, levels)


def safest_start(density: Density, support: Bools, *guesses: Floats) -> Floats:
    """The best loose position on a support: from a guess at β, a regression, or β = 0."""
    betas = [*guesses, regression_estimate(density.problem, support), np.zeros(density.n_beta)]
    return max((loose_position(density, beta) for beta in betas), key=density)


def regression_estimate(problem: Problem, support: Bools | bool = True) -> Floats:
    """β from a ridge regression on derivatives, or by the trapezoid rule if none are given."""
    n_states, coefficients = problem.n_states, problem.coefficients
    rough_paths, derivatives = problem.rough_paths, problem.derivatives
    term_values = problem.terms.evaluate(rough_paths)
    if derivatives is None:
        times = np.concatenate([each.t for each in problem.records.trajectories])
        lengths = [len(each.t) for each in problem.records.trajectories]
        elapsed = np.diff(times)
        elapsed[np.cumsum(lengths)[:-1] - 1] = 0
        usable = elapsed > 0
        derivatives = np.diff(rough_paths[:, :n_states], axis=0)[usable] / elapsed[usable, None]
        term_values = (term_values[1:] + term_values[:-1])[usable] / 2
    complete = np.isfinite(derivatives).all(axis=1)
    derivatives, term_values = derivatives[complete], term_values[complete]
    unexplained = derivatives - term_values @ coefficients.fixed.T
    # Each equation is weighted as if a tenth of its mean square were noise, against β ~ N(0, 1).
    noise = np.sqrt(0.1 * np.sum(unexplained**2, axis=0) / max(1, len(unexplained)))
    noise[noise == 0] = 1.0
    # One QR decomposition compresses the rows for all equations.
    orthogonal, triangular = np.linalg.qr(term_values)
    chosen = np.flatnonzero(np.broadcast_to(support, coefficients.n_free))
    mapping = (
        coefficients.mapping[:, chosen].toarray().reshape(*coefficients.fixed.shape, len(chosen))
    )
    design = np.vstack([*(triangular @ mapping / noise[:, None, None]), np.eye(len(chosen))])
    target = np.append((unexplained / noise).T @ orthogonal, np.zeros(len(chosen)))
    beta = np.zeros(coefficients.n_free)
    if len(chosen):
        beta[chosen] = lstsq(design, target, lapack_driver="gelsy")[0]
    return beta


def cut_at_gaps(problem: Problem) -> Problem:
    """The problem with a new trajectory after each gap that rough equations could not cross."""
    trajectories = problem.records.trajectories
    intervals = np.concatenate([np.diff(each.t) for each in trajectories])
    longest = _LONG_GAP * max(np.median(intervals[intervals > 0]), problem.sizes.time_scale.min())
    if intervals.max() <= longest:
        return problem
    parts, x0_priors = [], []
    paths = by_trajectory(problem.rough_paths[:, : problem.n_states], problem.records)
    for whole, path, own_priors in zip(trajectories, paths, problem.blocks[X0].priors, strict=True):
        cuts = [0, *(np.flatnonzero(np.diff(whole.t) > longest) + 1), len(whole.t)]
        for rows in map(slice, *zip(*pairwise(cuts), strict=True)):
            parts.append(whole[rows])
            vague = list(
                map(
                    vague_start,
                    path[rows.start],
                    problem.sizes.spread,
                    problem.links,
                    problem.nonnegative,
                )
            )
            if rows.start:  # a state that is absent stays so
                pairs = zip(own_priors, vague, np.all(path == 0, axis=0), strict=True)
                x0_priors.append([own if absent else wide for own, wide, absent in pairs])
            else:
                x0_priors.append(own_priors)
    return problem.with_trajectories(parts, x0_priors)
