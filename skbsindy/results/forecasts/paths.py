"""Paths from a given state, with or without process noise."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skbsindy import _warnings
from skbsindy._typing import Floats
from skbsindy.data.records import Forcing
from skbsindy.exceptions import DivergenceWarning, StiffnessWarning
from skbsindy.model import COEF, PROCESS_NOISE, Problem, parameters_in
from skbsindy.model.transients import spans_decades
from skbsindy.numerics.compilation import Indices, Matrix, Vector, kernel, pointer_to, subroutine
from skbsindy.numerics.compilation.linalg import copy
from skbsindy.numerics.dynamics import Schedule
from skbsindy.numerics.dynamics.diffusion import project_noise
from skbsindy.numerics.dynamics.links import (
    ABSORBING,
    ADDITIVE,
    diffusion_factor,
    from_link_scale,
    link_table,
    to_link_scale,
)
from skbsindy.numerics.dynamics.schedule import backwards, schedule_of
from skbsindy.numerics.solvers import Solver, Stepper
from skbsindy.numerics.solvers.base import (
    FAILURE,
    STEPS,
    advance_to_row,
    reset_counts,
    restart,
    rewind_tape,
)
from skbsindy.numerics.solvers.flow import OUT_OF_STEPS

MAX_TIME_SCALES = 100_000
_TIME_SCALES_IN_DECADES = 100  # at most, in records whose rows are spaced so
# In time scales: noise is added this often, and without it the tape is rewound this often.
_NOISY_INTERVAL, _EXACT_INTERVAL = 0.125, 16.0


class _Diffusion(NamedTuple):
    """The process noise of one path."""

    levels: Vector  # q, or empty
    links: Matrix
    reflected: Indices  # such a state bounces off 0, or stays there if it is exactly 0
    projection: int  # the address for `project_noise`, or 0 if no sum is conserved
    scratch: Matrix  # three rows


@subroutine
def _kick(state: Vector, noise: _Diffusion, duration: float, rng: np.random.Generator) -> None:
    """Add process noise."""
    levels, links, reflected, projection, scratch = noise
    for index in range(len(levels)):
        link, before = pointer_to(links[index]), state[index]
        change = levels[index] * math.sqrt(duration) * rng.standard_normal()
        scratch[0, index], scratch[1, index] = before, 0.0
        if before != 0 or not (reflected[index] or link[ABSORBING]):
            moved = from_link_scale(link, to_link_scale(link, before) + change)
            state[index] = abs(moved) if reflected[index] else moved
            scratch[1, index] = levels[index] ** 2 * diffusion_factor(link, before)
    if len(levels) and projection:
        _restore_sums(state, noise)


@subroutine
def _restore_sums(state: Vector, noise: _Diffusion) -> None:
    """Project a kick on the conserved sums, or undo it if a state would then cross 0."""
    before, variances, after = noise.scratch[0], noise.scratch[1], noise.scratch[2]
    for index in range(len(state)):
        after[index] = state[index] - before[index]
    project_noise(noise.projection, pointer_to(variances), pointer_to(after))
    crosses = False
    for index in range(len(state)):
        after[index] += before[index]
        is_bounded = noise.reflected[index] != 0 or noise.links[index, ADDITIVE] == 0
        crosses |= is_bounded and after[index] < 0
    copy(before if crosses else after, state)


@kernel
def _run_path(
    schedule: Schedule,
    stepper: Stepper,
    parameters: Vector,
    noise: _Diffusion,
    state: Vector,
    kept_rows: Indices,
    n_given: int,
    path: Matrix,
    rng: np.random.Generator,
) -> None:
    """Fill `path` with the state at `kept_rows`, as far as there is a solution.

    Its first `n_given` rows are there already, and the state is set to them.
    """
    reset_counts(stepper)
    restart(stepper)
    n_kept = 0
    for row in range(schedule.first_row[1]):
        duration = 0.0
        for piece in range(schedule.first_piece[row], schedule.first_piece[row + 1]):
            duration += schedule.pieces[piece, 0] * (n_kept >= n_given)
        # Half the noise on either side of the drift makes the splitting second-order.
        _kick(state, noise, duration / 2, rng)
        rewind_tape(schedule, stepper, row)
        if not advance_to_row(schedule, stepper, row, pointer_to(state), pointer_to(parameters)):
            return
        _kick(state, noise, duration / 2, rng)
        if stepper.counts[STEPS] > stepper.step_limit:
            stepper.counts[FAILURE] = OUT_OF_STEPS
            return
        for index, value in enumerate(state):
            if noise.links[index, ADDITIVE] == 0 and not value >= 0:
                return
        while n_kept < len(kept_rows) and kept_rows[n_kept] == row:
            if n_kept < n_given:
                copy(path[n_kept], state)
            copy(state, path[n_kept])
            n_kept += 1


class Simulator:
    """Runs equations from one time to others, all later than it or all earlier."""

    def __init__(
        self,
        problem: Problem,
        solver: Solver,
        origin: float,
        times: Floats,
        forcing: Forcing,
        *,
        noisy: bool,
        magnitude: Floats | float = 0.0,
        limit_factor: int = 1,
    ) -> None:
        grid = _grid(
            problem, np.append(times, origin), _NOISY_INTERVAL if noisy else _EXACT_INTERVAL
        )
        self._schedule = schedule_of([grid], [forcing], timed=problem.variables.timed)
        rows, self._direction = np.searchsorted(grid, times), 1.0
        if origin > grid[0]:
            if problem.has_delays:
                raise ValueError(
                    "Equations with delay() cannot be run backwards. Give rising times, and none "
                    "before the start."
                )
            self._schedule, self._direction = backwards(self._schedule), -1.0
            rows = len(grid) - 1 - rows
        self._order = np.argsort(rows, kind="stable")
        self._kept_rows = rows[self._order].astype(np.int64)
        self._links, self._nonnegative = link_table(problem.links), problem.nonnegative
        self._problem, field = problem, problem.dynamics.state_field
        projection = problem.dynamics.noise_projection if noisy else None
        self._projection = projection.address if projection else 0
        self._scratch = np.empty((3, problem.n_states))
        resolution = problem.resolution(magnitude)
        step_limit = limit_factor * solver.step_limit(self._schedule, resolution)
        timetable = problem.dynamics.lags.timetable([forcing], self._direction)
        self._stepper = solver.stepper(field, self._schedule, resolution, step_limit, timetable)

    def path(self, values: Mapping[str, Floats], guide: Floats, rng: np.random.Generator) -> Floats:
        """The states at the times, NaN from where they blow up or must be positive and are not.

        `guide` is the start, perhaps followed by the states at the first of the times.
        """
        start, *given = np.atleast_2d(guide)
        path = np.full((len(self._order), len(start)), np.nan)
        path[: len(given)] = np.reshape(given, (-1, len(start)))
        levels = np.array(values.get(PROCESS_NOISE, ()), dtype=float)
        reflected = (self._nonnegative & (start >= 0)).astype(np.int64)
        coef = self._direction * self._problem.coefficients.packing.unpack(values[COEF])
        _run_path(
            self._schedule,
            self._stepper,
            self._problem.dynamics.parameters(coef, parameters_in(values)),
            _Diffusion(levels, self._links, reflected, self._projection, self._scratch),
            np.array(start, dtype=float),
            self._kept_rows,
            len(given),
            path,
            rng,
        )
        path[self._order] = path.copy()
        return path

    @property
    def ran_out_of_steps(self) -> bool:
        """Whether the last path ended because it was too stiff."""
        return bool(self._stepper.counts[FAILURE] == OUT_OF_STEPS)


def origin_of(times: Floats) -> float:
    """When a given start holds: at the earliest time, unless the times fall strictly."""
    return float(times[0] if np.all(np.diff(times) < 0) else times.min())


def simulate(
    problem: Problem,
    solver: Solver,
    values: Mapping[str, Floats],
    start: Floats,
    times: Floats,
    forcing: Forcing,
) -> Floats:
    """One accurate path with no noise, and a warning if it ends early."""
    simulator = Simulator(
        problem.able_to_solve(values[COEF]),
        replace(solver, tolerance=1e-10),
        origin_of(times),
        times,
        forcing,
        noisy=False,
        magnitude=np.abs(start),
        limit_factor=1000,
    )
    path = simulator.path(values, start, np.random.default_rng(0))
    if n_lost := int(np.isnan(path).any(axis=1).sum()):
        stiff = simulator.ran_out_of_steps
        cause = (
            f"is too stiff for the {solver.name} solver"
            if stiff
            else "blows up or leaves its domain"
        )
        _warnings.warn(
            f"The solution {cause}, so {n_lost} of the {len(path)} rows are NaN.",
            StiffnessWarning if stiff else DivergenceWarning,
        )
    return path


def check_span(problem: Problem, span: float) -> float:
    """Refuse a span of time that would take too long to solve. Return the model's time scale."""
    time_scale = problem.sizes.time_scale.min()
    if spans_decades(problem.records):  # the fast motion is then soon over
        time_scale = max(time_scale, np.ptp(problem.records.t) / _TIME_SCALES_IN_DECADES)
    if span > MAX_TIME_SCALES * time_scale:
        raise ValueError(
            f"t reaches {span:.3g} time units from the start, and the states change "
            f"within {time_scale:.3g}. The limit is {MAX_TIME_SCALES:,} times that. Check that t "
            "has the unit and the origin of the fitted times."
        )
    return float(time_scale)


def _grid(problem: Problem, times: Floats, most_time_scales: float) -> Floats:
    """The distinct times, with more between those that are far apart."""
    distinct = np.unique(times)
    time_scale = check_span(problem, float(np.ptp(distinct)))
    counts = np.ceil(np.diff(distinct) / (most_time_scales * time_scale))
    marks = np.concatenate([[0], np.cumsum(counts)])
    return np.union1d(distinct, np.interp(np.arange(marks[-1] + 1), marks, distinct))
