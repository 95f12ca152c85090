"""Where the search sets out from: rough positions, and easier versions of its problem."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.linalg import lstsq

from skbsindy._typing import Bools, Floats, Ints
from skbsindy.data.records import by_trajectory
from skbsindy.likelihoods import Density
from skbsindy.model import X0, Problem
from skbsindy.model.defaults import vague_start
from skbsindy.model.transients import spans_decades

# A gap counts as long at this many sampling intervals, and as many time scales.
_LONG_GAP = 4.0
_LARGEST_TERM = 1e150  # whose square is finite
# Backward elimination drops this share of the terms at a time, and offers starts with so few.
_DROPPED_SHARE, _MOST_TERMS_PER_STATE = 0.2, 4
# An excerpt has so many rows for each term, and at least the last figure. Both are heuristic.
_ROWS_PER_TERM, _FEWEST_ROWS = 15, 1000
# It is of use only if it is at most this share of the records.
_LARGEST_SHARE = 0.4
# Its parts span at least so many of the slowest state's time scales: together, and each.
_FEWEST_TIME_SCALES, _FEWEST_IN_A_PART = 8, 2


def safest_start(
    density: Density, support: Bools, *guesses: Floats, parameters: Floats | None = None
) -> Floats:
    """The best rough position on a support: from a guess at β, a regression, or β = 0.

    The last two take the named `parameters`, which by default are the rough ones.
    """
    problem = density.problem
    parameters = problem.rough_parameters if parameters is None else parameters
    regressed = regression_estimate(problem, support[: problem.coefficients.n_free], parameters)
    named = density.layout.coordinates(parameters)
    betas = [*guesses, np.append(regressed, named), np.append(0 * regressed, named)]
    return max(map(density.rough_position, betas), key=density)


def sparse_shooting_starts(density: Density) -> list[tuple[Floats, Bools]]:
    """Positions and their supports, the sparsest first, by backward elimination in a regression."""
    problem, starts = density.problem, []
    n_free, n_selectable = problem.coefficients.n_free, problem.coefficients.n_selectable
    named = density.layout.coordinates(problem.rough_parameters)
    support = np.ones(density.n_beta, bool)
    while len(kept := np.flatnonzero(support[:n_selectable])):
        beta = np.append(regression_estimate(problem, support[:n_free]), named)
        if len(kept) <= _MOST_TERMS_PER_STATE * problem.n_states:
            starts.append((density.rough_position(beta), support.copy()))
        smallest = kept[np.argsort(np.abs(beta[kept]))]
        support[smallest[: max(1, int(_DROPPED_SHARE * len(kept)))]] = False
    return starts[::-1]


def rough_derivatives(problem: Problem) -> tuple[Floats, Ints, Ints]:
    """Estimates of dx/dt, and for each the two rows whose terms it is the mean of.

    They are the user's, or else differences, which makes a regression the trapezoid rule.
    """
    derivatives, later = problem.derivatives, np.arange(len(problem.rough_paths))
    earlier = later
    if derivatives is None:
        elapsed = np.diff(problem.records.t, prepend=0.0)
        elapsed[problem.schedule.first_row[:-1]] = 0
        later = np.flatnonzero(elapsed > 0)
        earlier, states = later - 1, problem.rough_paths[:, : problem.n_states]
        derivatives = (states[later] - states[earlier]) / elapsed[later, None]
    complete = np.isfinite(derivatives).all(axis=1)
    return derivatives[complete], earlier[complete], later[complete]


def regression_estimate(
    problem: Problem, support: Bools | bool = True, parameters: Floats | None = None
) -> Floats:
    """β from a ridge regression on `rough_derivatives`, or 0 where the terms are undefined."""
    coefficients = problem.coefficients
    parameters = problem.rough_parameters if parameters is None else parameters
    derivatives, earlier, later = rough_derivatives(problem)
    used = np.flatnonzero(coefficients.in_play.any(axis=0))
    term_values = problem.mean_terms(parameters, earlier, later, used)
    if not np.all(np.abs(term_values) < _LARGEST_TERM):
        return np.zeros(coefficients.n_free)
    unexplained = derivatives - term_values @ coefficients.fixed[:, used].T
    # Each equation is weighted as if a tenth of its mean square were noise, against β ~ N(0, 1).
    noise = np.sqrt(0.1 * np.sum(unexplained**2, axis=0) / max(1, len(unexplained)))
    noise[noise == 0] = 1.0
    chosen = np.flatnonzero(np.broadcast_to(support, coefficients.n_free))
    directions = (coefficients.directions.T / coefficients.divisors(parameters))[:, chosen]
    own_terms = np.searchsorted(used, coefficients.own_terms[chosen])
    designs, targets = [np.eye(len(chosen))], [np.zeros(len(chosen))]
    for weights, target, level in zip(directions, unexplained.T, noise, strict=True):
        # A QR decomposition leaves an equation with one row for each of its terms.
        terms, places = np.unique(own_terms[weights != 0], return_inverse=True)
        orthogonal, triangular = np.linalg.qr(term_values[:, terms])
        designs.append(np.zeros((len(triangular), len(chosen))))
        designs[-1][:, weights != 0] = triangular[:, places] * weights[weights != 0] / level
        targets.append(target @ orthogonal / level)
    beta = np.zeros(coefficients.n_free)
    if len(chosen):
        beta[chosen] = lstsq(np.vstack(designs), np.hstack(targets), lapack_driver="gelsy")[0]
    return beta


def cut_at_gaps(problem: Problem) -> Problem:
    """The problem with a new trajectory after each gap that rough equations could not cross."""
    trajectories = problem.records.trajectories
    intervals = np.concatenate([np.diff(each.t) for each in trajectories])
    longest = _LONG_GAP * max(np.median(intervals[intervals > 0]), problem.sizes.time_scale.min())
    if intervals.max() <= longest or problem.variation or spans_decades(problem.records):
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


def excerpt_of(problem: Problem) -> Problem:
    """The problem on the first rows of each trajectory, or itself if that would save little."""
    trajectories, rows = problem.records.trajectories, []
    share = max(_ROWS_PER_TERM * problem.n_listed_terms, _FEWEST_ROWS) / len(problem.records.t)
    n_time_scales = max(_FEWEST_TIME_SCALES / len(trajectories), _FEWEST_IN_A_PART)
    span = n_time_scales * problem.sizes.time_scale.max()
    for each in trajectories:
        rows.append(max(int(share * len(each.t)), np.searchsorted(each.t, each.t[0] + span), 1))
    if sum(rows) > _LARGEST_SHARE * len(problem.records.t):
        return problem
    firsts = problem.schedule.first_row[:-1]
    kept = np.concatenate([first + np.arange(n) for first, n in zip(firsts, rows, strict=True)])
    parts = [each[:n_rows] for each, n_rows in zip(trajectories, rows, strict=True)]
    return replace(
        problem.with_trajectories(parts, problem.blocks[X0].priors.tolist()),
        rough_paths=problem.rough_paths[kept],
        derivatives=None if problem.derivatives is None else problem.derivatives[kept],
    )
