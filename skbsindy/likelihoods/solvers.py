"""Tolerances and tapes for the compiled flows."""

from dataclasses import replace

import numpy as np

from skbsindy._typing import Floats
from skbsindy.dynamics import Flow, Schedule, tape_stride
from skbsindy.likelihoods.workspace import Solver
from skbsindy.problem import Problem

# Only the part of a tape that gets written takes up memory.
_MOST_TAPE_NUMBERS = 2**27
# A variance needs far fewer digits than the mean that it weighs.
_VARIANCE_TOLERANCE = 1e-3
# A solution this many times larger than any value in the records counts as blown up.
ESCAPE_FACTOR = 1e6


def new_solver(
    flow: Flow, schedule: Schedule, problem: Problem, tolerance: float, budget: int
) -> Solver:
    """A solver with its own memory, that gives up after `budget` steps."""
    stride = tape_stride(flow.size)
    budget = min(budget, _MOST_TAPE_NUMBERS // stride)
    return Solver(
        advance=flow.advance.address,
        retrace=flow.retrace.address,
        stride=stride,
        budget=budget,
        first_step=0.2 * float(problem.sizes.time_scale.min()),
        control=step_control(flow.size, problem, tolerance),
        tape=np.empty((budget + 1) * stride),
        first_record=np.zeros(len(schedule.pieces) + 1, np.int64),
        failure=np.zeros(1, np.int64),
    )


def step_control(size: int, problem: Problem, tolerance: float) -> Floats:
    """What a flow needs to hold each step's error to `tolerance` times each state's spread."""
    n_states, sizes = problem.n_states, problem.sizes
    # Each component's absolute tolerance, relative tolerance and bound. Covariances are unchecked.
    components = np.tile([np.inf, 0.0, np.inf], (size, 1))
    means, variances = components[:n_states], components[n_states :: n_states + 1]
    error = tolerance * sizes.spread
    means[:, 0] = 1e-12 * error * sizes.magnitude if problem.lognormal else error
    means[:, 1] = error if problem.lognormal else error / sizes.magnitude
    means[:, 2] = ESCAPE_FACTOR * sizes.magnitude
    if len(variances):
        variances[:, 0], variances[:, 1] = means[:, 0] ** 2, _VARIANCE_TOLERANCE
    return np.concatenate([[0.0], components.ravel()])


def generous_budget(schedule: Schedule, problem: Problem) -> int:
    """Many times the steps that a system takes if it is as fast as its records, and as stiff."""
    steps_per_time = 200 / problem.sizes.time_scale.min() + 3 * problem.stiffness
    return int(2000 + 20 * len(schedule.pieces) + steps_per_time * schedule.pieces[:, 0].sum())


def allowing_for(problem: Problem, coef: Floats) -> Problem:
    """The problem with the stiffness of these (..., n_states, n_library_terms) coefficients.

    An explicit step is unstable beyond about 3 / rate, however slowly the states move.
    """
    rates = np.abs(local_eigenvalues(problem, coef)).max(axis=1)
    return replace(problem, stiffness=float(np.quantile(rates, 0.9)))


def local_eigenvalues(problem: Problem, coef: Floats) -> np.ndarray:
    """Those of the median equations' Jacobian at up to 200 rows, of shape (row, state)."""
    typical = problem.with_stabilizer(np.median(coef.reshape(-1, *coef.shape[-2:]), axis=0))
    rows = problem.sketch[:: max(1, len(problem.sketch) // 100), None]
    steps = 1e-7 * problem.sizes.magnitude[:, None]
    nudged = rows + steps * np.eye(problem.n_states, rows.shape[-1])
    with np.errstate(all="ignore"):
        changes = problem.terms.evaluate(nudged) - problem.terms.evaluate(rows)
        jacobians = np.nan_to_num(changes / steps @ typical.T, posinf=0, neginf=0)
    return np.linalg.eigvals(jacobians)
