"""A smaller version of a large problem, in which the search finds its way for less."""

from dataclasses import replace

import numpy as np

from skbsindy.problem import X0, Problem

# An excerpt has so many rows for each term, and at least the last figure. Both are heuristic.
_ROWS_PER_TERM, _FEWEST_ROWS = 15, 1000
# It is of use only if it is at most this share of the records.
_LARGEST_SHARE = 0.4
# Its parts span at least so many of the slowest state's time scales: together, and each.
_FEWEST_TIME_SCALES, _FEWEST_IN_A_PART = 8, 2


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
