"""What the plot methods show: which times, trajectory, states, terms and draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skbsindy._names import index_of
from skbsindy._typing import Floats
from skbsindy.diagnostics import Assessment
from skbsindy.plots.paths import Measurements
from skbsindy.posterior import Posterior
from skbsindy.posterior.posterior import pooled
from skbsindy.problem import Problem
from skbsindy.problem.transients import spans_decades
from skbsindy.records import by_row

_FEWEST_TIMES, _MOST_TIMES = 300, 3000
_TIMES_PER_TIME_SCALE = 8


def choose_forecast(
    fit: Assessment, t: Any, x0: Any, options: dict[str, Any]
) -> tuple[Any, dict[str, Any], Measurements | None]:
    """The times and options for `forecast`, and the fitted trajectory that it follows, if any."""
    problem, records = fit.problem, fit.problem.records
    if options.get("trajectory") is None:
        options = options | {"trajectory": records.trajectories[0].label}
    parts = records.parts_from(records.index_of(options["trajectory"]))
    rows = np.isin(by_row(range(len(records.trajectories)), records), parts)
    times, shape = records.t[rows], (rows.sum(), len(problem.output_names))
    if t is None:
        time_scales = np.ptp(times) / problem.sizes.time_scale.min()
        count = int(np.clip(_TIMES_PER_TIME_SCALE * time_scales, _FEWEST_TIMES, _MOST_TIMES))
        grid = np.linspace(times[0], times[-1], count)
        # An even grid would step over fast motion.
        t = records.clock.to_user(np.union1d(grid, times) if spans_decades(records) else grid)
    label, columns = records.trajectories[parts[0]].label, problem.column_outputs
    data = Measurements(label, times, np.full(shape, np.nan), np.zeros(shape, bool))
    data.y[:, columns], data.outliers[:, columns] = records.y[rows], fit.outliers[rows]
    return t, options, data if x0 is None else None


def choose_states(problem: Problem, states: Sequence[str] | None) -> tuple[int, int]:
    """The positions of the two states of a phase portrait."""
    known = problem.output_names
    names = known[:2] if states is None else states
    if np.shape(names) != (2,):
        raise ValueError(
            f"A phase portrait needs two states, not {names!r}. Give states= a pair of names "
            f"from {list(known)}, or use plot_forecast."
        )
    first, second = (index_of(name, known, kind="state", argument="states") for name in names)
    return first, second


def choose_terms(problem: Problem, terms: Sequence[str] | None) -> tuple[list[int], list[str]]:
    """The columns and the names of the terms."""
    known = problem.term_names
    wanted = known if terms is None else [terms] if isinstance(terms, str) else list(terms)
    if not wanted:
        raise ValueError(f"terms is empty. Name some of {list(known)}, or leave it at None.")
    columns = [index_of(name, known, kind="term", argument="terms") for name in wanted]
    return columns, [known[column] for column in columns]


def choose_draws(problem: Problem, posterior: Posterior) -> Floats:
    """The coefficients' draws, with those in the prior's spike, if it has one, at exactly 0."""
    has_spike = problem.prior.spike_variance() is not None
    return pooled(posterior.sparse_coef if has_spike else posterior.coef)
