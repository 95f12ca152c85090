"""How fast given equations can move near the records."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from skbsindy._typing import Floats
from skbsindy.model.layout import COEF, PARAMETERS, VARIATION, parameters_in
from skbsindy.model.problem import Problem
from skbsindy.numerics.solvers import Solver

# Above this `stiffness_ratio`, stability sets an explicit solver's steps.
STIFF_RATIO = 100.0
_UNUSUAL = 2.0  # standard deviations between trajectories


def allowing_for(solver: Solver, problem: Problem, values: Mapping[str, Floats]) -> Solver:
    """The solver with a limit on steps for the stiffness of these variables, or draws of them."""
    rates = np.abs(local_eigenvalues(problem, values)).max(axis=1)
    return replace(solver, stiffness=float(np.quantile(rates, 0.9)))


def stiffness_ratio(problem: Problem, values: Mapping[str, Floats]) -> float:
    """How many times faster these equations relax than the slowest state moves."""
    decay = np.quantile(-local_eigenvalues(problem, values).real.min(axis=1), 0.9)
    return float(decay * problem.sizes.time_scale.max())


def local_eigenvalues(problem: Problem, values: Mapping[str, Floats]) -> np.ndarray:
    """Those of the median equations' Jacobian at up to 200 rows, of shape (row, state)."""
    draws = tuple(range(values[COEF].ndim - 2))
    typical = problem.coefficients.packing.unpack(np.median(values[COEF], draws))
    named = parameters_in(values)
    parameters = np.median(named, draws) if named.size else np.empty(0)
    rough_paths = problem.rough_paths[:: max(1, len(problem.rough_paths) // 100)]
    models = [{COEF: typical, PARAMETERS: parameters}]
    if problem.variation and VARIATION in values:  # the solver must serve an unusual trajectory too
        deviations = _UNUSUAL * np.median(values[VARIATION], draws)
        models = [problem.variation.applied(models[0], sign * deviations) for sign in (1, -1)]
    rows = (problem.variables.with_parameters(rough_paths, each[PARAMETERS]) for each in models)
    jacobians = [jacobians_at(problem, e[COEF], own) for e, own in zip(models, rows, strict=True)]
    return np.linalg.eigvals(np.concatenate(jacobians))


def jacobians_at(problem: Problem, coef: Floats, rows: Floats) -> Floats:
    """∂f/∂x at rows of all variables, by finite differences. It is 0 where f is undefined."""
    steps = 1e-7 * problem.sizes.magnitude[:, None]
    nudged = rows[:, None] + steps * np.eye(problem.n_states, rows.shape[-1])
    terms = problem.terms
    if problem.coefficients.is_sparse:
        used = np.flatnonzero(problem.coefficients.in_play.any(axis=0))
        terms, coef = terms.selected(used), coef[:, used]
    with np.errstate(all="ignore"):
        changes = terms.evaluate(nudged) - terms.evaluate(rows)[:, None]
        return np.nan_to_num(coef @ (changes / steps).swapaxes(1, 2), posinf=0, neginf=0)
