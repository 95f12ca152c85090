"""How fast given equations can move near the records."""

from dataclasses import replace

import numpy as np

from skbsindy._typing import Floats
from skbsindy.problem.problem import Problem
from skbsindy.solvers import Solver


def allowing_for(solver: Solver, problem: Problem, coef: Floats) -> Solver:
    """The solver with a budget for the stiffness of these (..., n_states, n_terms) coefficients."""
    rates = np.abs(local_eigenvalues(problem, coef)).max(axis=1)
    return replace(solver, stiffness=float(np.quantile(rates, 0.9)))


def local_eigenvalues(problem: Problem, coef: Floats) -> np.ndarray:
    """Those of the median equations' Jacobian at up to 200 rows, of shape (row, state)."""
    typical = np.median(coef.reshape(-1, *coef.shape[-2:]), axis=0)
    rows = problem.rough_paths[:: max(1, len(problem.rough_paths) // 100), None]
    steps = 1e-7 * problem.sizes.magnitude[:, None]
    nudged = rows + steps * np.eye(problem.n_states, rows.shape[-1])
    with np.errstate(all="ignore"):
        changes = problem.terms.evaluate(nudged) - problem.terms.evaluate(rows)
        jacobians = np.nan_to_num(changes / steps @ typical.T, posinf=0, neginf=0)
    return np.linalg.eigvals(jacobians)
