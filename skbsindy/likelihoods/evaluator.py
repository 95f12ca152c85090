"""A likelihood at given parameters: the Python face of its kernels."""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from skbsindy._budget import Budget
from skbsindy._typing import Bools, Floats, Ints
from skbsindy.likelihoods.cost import CALL_SECONDS, SOLVE_FRACTION, StepCosts, design_seconds
from skbsindy.likelihoods.likelihood import Likelihood
from skbsindy.likelihoods.population import population_likelihood, subject_likelihood
from skbsindy.likelihoods.sensitivities import NO_GAIN, DesignBuffers, Directions, fill_design
from skbsindy.likelihoods.smoother import sample_backwards
from skbsindy.likelihoods.workspace import Formulas, Population, Workspace
from skbsindy.model import (
    COEF,
    DEVIATIONS,
    PARAMETERS,
    PROCESS_NOISE,
    SIGMA,
    VARIATION,
    X0,
    Problem,
)
from skbsindy.model.observations.kernels import (
    CURVATURE,
    LOG_DENSITY,
    MEAN,
    REPORT_LENGTH,
    RESIDUAL,
    SCORE,
    VARIANCE,
    WEIGHT,
    columns_of,
)
from skbsindy.numerics.dynamics import Field
from skbsindy.numerics.dynamics.formulas import compile_formula
from skbsindy.numerics.dynamics.links import LINK_WIDTH, from_link_scales, link_table
from skbsindy.numerics.solvers import Solver, Stepper
from skbsindy.numerics.solvers.base import FAILURE, STEPS, least_step_limit
from skbsindy.numerics.solvers.events import copy_history
from skbsindy.numerics.solvers.flow import OUT_OF_STEPS

_LINKS = "links"
# Of a fit's bound. A solve cannot be interrupted, and a fit needs far more than fifty.
_LONGEST_SOLVE = 0.02
_STEP = 1e-6  # of a finite difference, in natural sizes
# A trajectory by itself may take this many times its share of the steps, and these few more.
_STEP_ALLOWANCE, _SPARE_STEPS = 3, 500
_NO_POPULATION = Population.blank()
NO_DIRECTIONS = Directions(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A log likelihood, with a report on each value. Arrays have the shape (row, column).

    Under the filter, each value is predicted from those before it. Where the equations have no
    solution, the log likelihood is -inf and the reports mean nothing.

    Attributes
    ----------
    log_likelihood : float
        In the units of the records.
    n_steps : int
        The steps that the solver took.
    out_of_steps : bool
        Whether it gave up for lack of steps.
    measured : ndarray of bool
        Where there is a value.
    reports : ndarray of shape (row, column, slot)
        As in `observations.kernels`, and zero where there is no value.
    """

    log_likelihood: float
    n_steps: int
    out_of_steps: bool
    measured: Bools
    reports: Floats

    @property
    def solved(self) -> bool:
        """Whether the equations have a solution."""
        return self.log_likelihood > -np.inf

    @property
    def log_densities(self) -> Floats:
        """Each value's: 0 where there is none, and -inf with no solution."""
        return (
            self.reports[..., LOG_DENSITY] if self.solved else np.where(self.measured, -np.inf, 0)
        )

    @property
    def residuals(self) -> Floats:
        """The standardised residuals, with NaN where there is no value."""
        return np.where(self.measured, self.reports[..., RESIDUAL], np.nan)

    @property
    def means(self) -> Floats:
        """The predictions, on the links' scales."""
        return self.reports[..., MEAN]

    @property
    def variances(self) -> Floats:
        """Those of the values about their predictions, on the links' scales."""
        return self.reports[..., VARIANCE]

    @property
    def scores(self) -> Floats:
        """The derivatives of the log densities by the predictions."""
        return self.reports[..., SCORE]

    @property
    def weights(self) -> Floats:
        """The Fisher information on each prediction."""
        return self.reports[..., WEIGHT]


def _formulas(problem: Problem, likelihood: Likelihood) -> Formulas:
    """Compile the formulas, or find them compiled. Only the filter needs their second slopes."""
    records, counts, n_states = problem.records, problem.variables.counts, problem.n_states
    n_columns, starts = problem.outputs.n_columns, problem.start_formulas.items()
    by_site = {**problem.outputs.observables}
    by_site |= {n_columns + index * n_states + state: each for (index, state), each in starts}
    kernels = np.zeros((n_columns + len(records.trajectories) * n_states, 2), np.int64)
    for site, expression in by_site.items():
        compiled = compile_formula(expression, counts)
        kernels[site, 0] = compiled.linearize.address
        if likelihood.has_process_noise:
            kernels[site, 1] = compiled.linearize_adjoint.address
    driven, n_rows = np.empty((0, 0)), 0
    if by_site:
        rows = problem.rows(np.zeros(n_states), problem.rough_parameters)
        driven, n_rows = np.ascontiguousarray(rows[:, counts.driven]), len(rows)
    return Formulas(
        kernels=kernels.ravel(),
        column_links=link_table([each.link for each in problem.observations]),
        driven=driven,
        slopes=np.zeros((n_rows, n_columns + n_states, 1 + len(counts.differentiable))),
        first_named=problem.dynamics.first_named,
        scratch=np.zeros((2, n_states + n_states**2)),
    )


class Evaluator:
    """The likelihood of a problem's records, in memory that one thread may use at a time.

    Its methods take the parameters as one vector, which `pack` makes from named arrays.

    Attributes
    ----------
    slots : dict of ndarray of int
        Where each array stands in that vector.
    work : Workspace
        For compiled callers of `kernel`.
    step_seconds : float
        The nominal cost of one step of the solver, with its adjoint.
    """

    def __init__(
        self,
        problem: Problem,
        likelihood: Likelihood,
        solver: Solver | None = None,
        budget: Budget | None = None,
        step_limit: int | None = None,
    ) -> None:
        self.problem, self.likelihood = problem, likelihood
        self.kernel = population_likelihood if problem.variation else likelihood.kernel
        self.solver, self.budget = solver or problem.solver, budget or Budget()
        self.measured = ~np.isnan(problem.records.y)
        self._state_field, self._field = problem.dynamics.state_field, likelihood.field(problem)
        self._resolution = problem.resolution()
        self.slots = _slots(problem)
        self._constants = np.zeros(1 + max(each.max(initial=0) for each in self.slots.values()))
        self._constants[self.slots[COEF]] = problem.coefficients.fixed
        self._constants[self.slots[_LINKS]] = link_table(problem.links)
        self._costs = StepCosts.of(problem, self.solver)
        self.step_seconds = likelihood.step_seconds(self._costs)
        step_limit = step_limit or self.solver.step_limit(problem.schedule, self._resolution)
        affordable = _LONGEST_SOLVE * self.budget.bound / self.step_seconds
        self.work = self._new_workspace(
            int(min(step_limit, max(affordable, least_step_limit(problem.schedule))))
        )

    def pack(self, values: Mapping[str, Floats]) -> Floats:
        """The vector of these parameters. A missing q is 0, and the filter ignores x0."""
        parameters, unpack = self._constants.copy(), self.problem.coefficients.packing.unpack
        for name in values.keys() & self.slots.keys():
            own = values[name]
            parameters[self.slots[name]] = unpack(np.asarray(own)) if name == COEF else own
        return parameters

    def with_tolerance(self, tolerance: float) -> Self:
        """One with another tolerance, which shares this one's memory and so its thread."""
        other = copy(self)
        other.solver = replace(self.solver, tolerance=tolerance)
        stepper = other.solver.retuned(self.work.stepper, self._field, self._resolution)
        other.work = replace(self.work, stepper=stepper)
        vars(other).pop("_state_stepper", None)
        return other

    def count_solve(self, *, with_gradient: bool) -> None:
        """Spend the work of the last call of `kernel`."""
        n_steps, failure = self.work.stepper.counts.tolist()
        if failure == OUT_OF_STEPS:
            n_steps += self.work.stepper.step_limit
        share = 1.0 if with_gradient and not failure else SOLVE_FRACTION
        self.budget.spend(CALL_SECONDS + share * n_steps * self.step_seconds)

    def evaluate(self, parameters: Floats) -> Evaluation:
        """The log likelihood, and the report on each value."""
        self.work.parameters[:] = parameters
        log_likelihood = self.kernel.unchecked(self.work, False, True)
        counts = self.work.stepper.counts.tolist()
        self.count_solve(with_gradient=False)
        return Evaluation(
            log_likelihood,
            n_steps=counts[STEPS],
            out_of_steps=counts[FAILURE] == OUT_OF_STEPS,
            measured=self.measured,
            reports=self.work.reports.copy(),
        )

    def with_gradient(self, parameters: Floats) -> tuple[float, Floats]:
        """The log likelihood and its gradient, or -inf and zeros where there is no solution."""
        self.work.parameters[:] = parameters
        value = self.kernel.unchecked(self.work, True, False)
        self.count_solve(with_gradient=True)
        return value, self.work.gradient.copy() if value > -np.inf else np.zeros(len(parameters))

    def linearize(
        self, parameters: Floats, directions: Directions, gain_slot: int = WEIGHT
    ) -> tuple[Evaluation, Floats | None]:
        """The evaluation, and the derivatives of its predictions or None if they cannot be had.

        Their shape is (row, column, direction). The last directions are the trajectory's own: its
        deviations, and then its start.
        """
        evaluation, n_states = self.evaluate(parameters), self.problem.n_states
        n_directions = (
            int(directions.columns.max(initial=-1)) + 1 + self.slots[DEVIATIONS].shape[1] + n_states
        )
        design = np.zeros((*self.measured.shape, n_directions))
        if self.problem.has_history:
            filled = evaluation.solved and self._fill_by_differences(evaluation, directions, design)
            return evaluation, design if filled else None
        widths = n_states, self._state_field.n_parameters, n_directions, n_directions
        buffers = DesignBuffers(*(np.empty((n_states, width)) for width in widths))
        slot = gain_slot if self.likelihood.has_process_noise else NO_GAIN
        filled = evaluation.solved and all(
            fill_design.unchecked(self.work, self._state_stepper, slot, own, design, buffers)
            for own in self._in_turn(parameters, directions, n_directions - n_states)
        )
        solves = n_states * evaluation.n_steps * self._costs.state
        self.budget.spend(solves + design_seconds(self.measured.size, n_directions))
        return evaluation, design if filled else None

    def states(self, parameters: Floats) -> Floats:
        """The (row, state) solution, or the filter's estimate from the rows so far. Or NaN."""
        solved, n_states = self.evaluate(parameters).solved, self.problem.n_states
        scaled = np.where(solved, self.work.filtered[:, :n_states], np.nan)
        return from_link_scales(self.problem.links, scaled)

    def smoothed_starts(self, parameters: Floats) -> Floats:
        """The x0 of each trajectory that the filter infers from all its rows."""
        # The Bryson–Frazier smoother, which needs the gains that narrowed the covariance.
        evaluation, design = self.linearize(parameters, NO_DIRECTIONS, CURVATURE)
        first_rows, n_states = self.problem.schedule.first_row[:-1], self.problem.n_states
        # The first prediction is the component of the prior that the records favour.
        prior = self.work.predicted[first_rows]
        means, variances = prior[:, :n_states], prior[:, n_states :: n_states + 1]
        if design is not None:
            scores = np.einsum("rcs,rc->rs", design[..., -n_states:], evaluation.scores)
            means = means + variances * np.add.reduceat(scores, first_rows)
        return from_link_scales(self.problem.links, means)

    def smoothed_path(
        self, parameters: Floats, n_last_rows: int, rng: np.random.Generator
    ) -> Floats:
        """One draw of a single trajectory's states at its last rows. NaN if the filter fails."""
        states = np.empty((n_last_rows, self.problem.n_states))
        self.work.parameters[:] = parameters
        solved = self.kernel.unchecked(self.work, False, True) > -np.inf
        copy_history(self.work.stepper.events, self._state_stepper.events)
        if not (solved and sample_backwards(self.work, self._state_stepper, states, rng)):
            return np.full_like(states, np.nan)
        return from_link_scales(self.problem.links, states)

    def _in_turn(
        self, parameters: Floats, directions: Directions, end: int
    ) -> Iterator[Directions]:
        """Put each trajectory's own values in place, and give its directions. Or all at once."""
        if not (variation := self.problem.variation):
            yield directions
            return
        slots, deviations = self.work.population.slots, parameters[self.slots[DEVIATIONS]]
        typical, factors = parameters[slots], np.ones(self.work.first_sigma)
        whole = (
            np.append(directions.slots, slots),
            np.append(directions.columns, range(end - len(slots), end)),
        )
        parts = (
            variation.own_values(typical, deviations),
            variation.factors(deviations),
            variation.slopes(typical, deviations),
        )
        for index, (own, by_typical, by_deviation) in enumerate(zip(*parts, strict=True)):
            self.work.span[:], self.work.parameters[slots] = (index, index + 1), own
            factors[slots] = by_typical
            yield Directions(
                *whole, np.append(directions.weights * factors[directions.slots], by_deviation)
            )

    def _fill_by_differences(
        self, here: Evaluation, directions: Directions, design: Floats
    ) -> bool:
        """With a history, a row's state does not tell the next one's. So solve for each column."""
        work, links, n_states = self.work, self.problem.links, self.problem.n_states
        parameters, priors = work.parameters.copy(), work.starts.copy()
        for column in range(design.shape[-1]):
            nudged, step, own = parameters.copy(), _STEP, directions.columns == column
            np.add.at(nudged, directions.slots[own], step * directions.weights[own])
            state = column + n_states - design.shape[-1]
            if -self.slots[DEVIATIONS].shape[1] <= state < 0:
                step *= parameters[self.slots[VARIATION][state]]
                nudged[self.slots[DEVIATIONS][:, state]] += step
            elif state >= 0:
                step, slots = step * self.problem.sizes.spread[state], self.slots[X0][:, state]
                nudged[slots] += step * links[state].stretch(nudged[slots])
                work.starts[..., 1 + state : 2 + state] += step
            there, work.starts[:] = self.evaluate(nudged), priors
            if not there.solved:
                return False
            design[..., column] = (there.means - here.means) / step
        self.evaluate(parameters)  # for those who read the workspace
        return True

    @cached_property
    def _state_stepper(self) -> Stepper:
        """One for the state alone, with a tape of its own."""
        return self._stepper(self._state_field, self.work.stepper.step_limit)

    def _stepper(self, field: Field, step_limit: int) -> Stepper:
        schedule, timetable = self.problem.schedule, self.problem.timetable
        return self.solver.stepper(field, schedule, self._resolution, step_limit, timetable)

    def _population(self, step_limit: int, n_shared: int) -> Population:
        if not (variation := self.problem.variation):
            return _NO_POPULATION
        schedule, trajectories = self.problem.schedule, self.problem.records.trajectories
        sizes = (
            np.diff(schedule.first_piece[schedule.first_row]),
            [np.ptp(e.t) for e in trajectories],
        )
        shares = np.max(sizes / np.sum(sizes, axis=1, keepdims=True), axis=0)
        allowed = _SPARE_STEPS + _STEP_ALLOWANCE * step_limit * shares
        return Population(
            likelihood=self.likelihood.kernel.address,
            subject_likelihood=subject_likelihood.address,
            slots=variation.typical(self.slots),
            kinds=variation.kinds,
            first_deviation=int(self.slots[DEVIATIONS][0, 0]),
            first_records=np.maximum(step_limit - allowed, 0).astype(np.int64),
            typical=np.empty(len(variation.kinds)),
            gradient=np.empty(n_shared),
        )

    def _new_workspace(self, step_limit: int) -> Workspace:
        problem, size, (n_rows, n_columns) = self.problem, self._field.size, self.measured.shape
        first = {name: int(slots.flat[0]) for name, slots in self.slots.items() if slots.size}
        records, states = problem.records, problem.outputs.column_states
        numbers_by_value = problem.n_states if self.likelihood.has_process_noise else 1
        stepper = self._stepper(self._field, step_limit)
        return Workspace(
            schedule=problem.schedule,
            stepper=stepper,
            population=self._population(stepper.step_limit, first[X0]),
            span=np.array([0, len(records.trajectories)], np.int64),
            columns=columns_of(problem.observations, states, records.y, records.errors),
            formulas=_formulas(problem, self.likelihood),
            starts=self.likelihood.start_priors(problem),
            parameters=self._constants.copy(),
            gradient=np.zeros_like(self._constants),
            n_states=problem.n_states,
            first_link=first[_LINKS],
            first_sigma=first[SIGMA],
            first_x0=first[X0],
            point=np.zeros(size),
            adjoint=np.zeros(size),
            predicted=np.zeros((n_rows, size)),
            filtered=np.zeros((n_rows, size)),
            reports=np.zeros((n_rows, n_columns, REPORT_LENGTH)),
            by_value=np.zeros(n_rows * n_columns * numbers_by_value),
        )


def _slots(problem: Problem) -> dict[str, Ints]:
    """The first four arrays are in the order that the fields read them."""
    n_trajectories = len(problem.records.trajectories)
    n_varying = len(problem.variation.kinds) if problem.variation else 0
    shapes = {
        PARAMETERS: (len(problem.variables.parameters),),
        PROCESS_NOISE: (problem.n_states,),
        _LINKS: (problem.n_states, LINK_WIDTH),
        SIGMA: (len(problem.observations),),
        VARIATION: (n_varying,),
        X0: (n_trajectories, problem.n_states),
        DEVIATIONS: (n_trajectories, n_varying),
    }
    slots, first = {COEF: problem.dynamics.slots}, problem.dynamics.first_named
    for name, shape in shapes.items():
        places = np.arange(first, first + np.prod(shape), dtype=np.int64)
        slots[name] = places.reshape(shape)
        first += slots[name].size
    return slots
