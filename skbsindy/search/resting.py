"""States that are nothing but noise about zero.

Under a vague prior on its start, such a state is evidence for a decay, which alone predicts that
level. Yet it shows no motion at all. Expecting it to start at zero takes that evidence away.
Only a fit can tell such noise from an oscillation that is sampled coarsely.
"""

from dataclasses import replace

import numpy as np

from skbsindy._typing import Floats
from skbsindy.problem import Distribution, Problem
from skbsindy.problem.building import vague_start
from skbsindy.problem.sketch import by_trajectory
from skbsindy.search.landscape import Landscape

_LEAST_VALUES = 10
_VISIBLE_CHI_SQUARE = 16.0


def with_resting_starts(landscape: Landscape) -> Problem:
    """The landscape's problem, with new priors in place of the default starts of such states."""
    density, problem = landscape.density, landscape.density.problem
    density(landscape.modes[0].position)
    tables = problem.records.y, density.likelihood.work.residuals, problem.sketch
    y, residuals, sketches = (by_trajectory(table, problem.records) for table in tables)

    def start(trajectory: int, state: int) -> Distribution:
        prior, values = problem.x0_priors[trajectory][state], y[trajectory][:, state]
        default = vague_start(sketches[trajectory][0, state], problem.sizes.spread[state], False)
        measured = ~np.isnan(values)
        if prior != default or not _rests(values[measured], residuals[trajectory][measured, state]):
            return prior
        # The tails leave room for a motion that only the other states reveal.
        return Distribution("cauchy", scale=float(np.nanstd(values) / np.sqrt(measured.sum())))

    priors = tuple(
        tuple(start(trajectory, state) for state in range(problem.n_states))
        for trajectory in range(len(y))
    )
    return problem if priors == problem.x0_priors else replace(problem, x0_priors=priors)


def _rests(values: Floats, residuals: Floats) -> bool:
    """Whether 0 predicts the values about as well as the fitted equations do."""
    if len(values) < _LEAST_VALUES:
        return False
    return bool(values @ values < residuals @ residuals * np.exp(_VISIBLE_CHI_SQUARE / len(values)))
