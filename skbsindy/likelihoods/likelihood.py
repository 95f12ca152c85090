"""The Python face of the two likelihood kernels."""

from functools import cached_property

import numpy as np

from skbsindy._typing import Floats, Ints
from skbsindy.dynamics import OUT_OF_STEPS, compile_dynamics
from skbsindy.dynamics.schedule import schedule_of
from skbsindy.likelihoods.kalman import filter_likelihood
from skbsindy.likelihoods.sensitivities import fill_design
from skbsindy.likelihoods.shooting import shooting_likelihood
from skbsindy.likelihoods.solvers import generous_budget, new_solver, step_control
from skbsindy.likelihoods.workspace import Solver, Workspace
from skbsindy.problem import Problem

DEFAULT_TOLERANCE = 1e-6


class Likelihood:
    """The likelihood of a problem's records, in memory that one thread may use at a time.

    The parameters `coef`, `process_noise`, `sigma` and `starts` are views to write into, and
    `evaluate` reads them. For shooting, `starts` is x0. The filter integrates x0 out, under
    the normal (or lognormal) distribution that has its prior's central quantiles.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        filtered: bool,
        tolerance: float = DEFAULT_TOLERANCE,
        budget: int | None = None,
    ) -> None:
        self.problem, self.filtered, self.tolerance = problem, filtered, tolerance
        self.kernel = filter_likelihood if filtered else shooting_likelihood
        self._dynamics = compile_dynamics(problem.terms, problem.n_states)
        self.work = self._new_workspace(budget)
        self.coef, self.process_noise, self.sigma, self.starts = self.split(self.work.parameters)
        self.measured = ~np.isnan(self.work.values)
        self.coef[:] = problem.coefficients.fixed
        if filtered:
            self.starts[:], self.work.start_variances[:] = _start_moments(problem)

    def evaluate(self, *, with_gradient: bool = False) -> float:
        """The log density of the values (their logarithms, under lognormal noise), or -inf."""
        return self.kernel.unchecked(self.work, with_gradient)

    def split(self, vector: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Views of the coefficients, q, σ and the starts in `work.parameters` or its gradient."""
        n_states, first_sigma = self.problem.n_states, self.work.first_sigma
        first_noise = first_sigma - 1 - n_states
        return (
            vector[:first_noise].reshape(n_states, -1),
            vector[first_noise : first_sigma - 1],
            vector[first_sigma : first_sigma + n_states],
            vector[first_sigma + n_states :].reshape(-1, n_states),
        )

    def set_tolerance(self, tolerance: float) -> None:
        """Hold each step's error to this share of each state's spread."""
        self.tolerance = tolerance
        self.work.solver.control[:] = step_control(len(self.work.point), self.problem, tolerance)
        self.state_solver.control[:] = step_control(self.problem.n_states, self.problem, tolerance)

    @property
    def n_steps(self) -> int:
        """The solver's steps in the last evaluation."""
        return int(self.work.solver.first_record[-1])

    def ran_out_of_steps(self) -> bool:
        """Whether the last solve to fail, since this was last asked, failed for lack of steps."""
        failure, self.work.solver.failure[0] = self.work.solver.failure[0], 0
        return bool(failure == OUT_OF_STEPS)

    def standardized_residuals(self) -> Floats:
        """Those of the last evaluation, by row and state, with NaN where there is no value."""
        return np.where(self.measured, self.work.residuals / np.sqrt(self.work.variances), np.nan)

    def design(self, slots: Ints) -> Floats | None:
        """The derivatives of the last evaluation's predictions, or None if they cannot be had.

        The shape is (row, state, column): the coefficients in `slots`, then the trajectory's start.
        """
        n_rows, n_states = self.work.values.shape
        n_columns = len(slots) + n_states
        design = np.zeros((n_rows, n_states, n_columns))
        widths = n_states, self.coef.size, n_columns, n_columns
        transition, gradients, current, previous = (np.empty((n_states, n)) for n in widths)
        scratch = transition, gradients, current, previous
        return design if fill_design(self.work, self.state_solver, slots, design, scratch) else None

    @cached_property
    def state_solver(self) -> Solver:
        """A solver for the state alone, with a tape of its own."""
        flow, schedule = self._dynamics.state_flow, self.work.schedule
        return new_solver(flow, schedule, self.problem, self.tolerance, self.work.solver.budget)

    def _new_workspace(self, budget: int | None) -> Workspace:
        problem, trajectories = self.problem, self.problem.records.trajectories
        flow = self._dynamics.moment_flow if self.filtered else self._dynamics.state_flow
        schedule = schedule_of([each.t for each in trajectories], [e.inputs for e in trajectories])
        budget = budget or generous_budget(schedule, problem)
        values = np.log(problem.records.y) if problem.lognormal else problem.records.y
        n_rows, n_states = values.shape
        first_sigma = problem.coefficients.fixed.size + n_states + 1
        parameters = np.zeros(first_sigma + n_states * (1 + len(trajectories)))
        parameters[first_sigma - 1] = problem.lognormal
        return Workspace(
            schedule=schedule,
            solver=new_solver(flow, schedule, problem, self.tolerance, budget),
            values=np.ascontiguousarray(values),
            lognormal=problem.lognormal,
            start_variances=np.zeros((len(trajectories), n_states)),
            parameters=parameters,
            gradient=np.zeros_like(parameters),
            first_sigma=first_sigma,
            point=np.zeros(flow.size),
            adjoint=np.zeros(flow.size),
            predicted=np.zeros((n_rows, flow.size)),
            filtered=np.zeros((n_rows, flow.size)),
            residuals=np.zeros((n_rows, n_states)),
            variances=np.ones((n_rows, n_states)),
            covariances=np.zeros((n_rows, n_states**2)),
        )


def _start_moments(problem: Problem) -> tuple[Floats, Floats]:
    quantiles = np.array(
        [
            [prior.central_quantiles(positive=problem.lognormal) for prior in priors]
            for priors in problem.x0_priors
        ]
    )
    low, median, high = np.moveaxis(np.log(quantiles) if problem.lognormal else quantiles, -1, 0)
    return median, ((high - low) / 2) ** 2
