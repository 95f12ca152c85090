"""A problem's observables and starts as compiled code sees them."""

import numpy as np

from skbsindy.dynamics.formulas import compile_formula
from skbsindy.dynamics.links import link_table
from skbsindy.likelihoods.workspace import Formulas
from skbsindy.problem import Problem


def formulas_of(problem: Problem, first_named: int, *, filtered: bool) -> Formulas:
    """Compile the formulas, or find them compiled. Only the filter needs their second slopes."""
    records, counts, n_states = problem.records, problem.variables.counts, problem.n_states
    n_columns, starts = problem.outputs.n_columns, problem.start_formulas.items()
    by_site = {**problem.outputs.observables}
    by_site |= {n_columns + index * n_states + state: each for (index, state), each in starts}
    kernels = np.zeros((n_columns + len(records.trajectories) * n_states, 2), np.int64)
    for site, expression in by_site.items():
        compiled = compile_formula(expression, counts)
        kernels[site] = compiled.linearize.address, compiled.pull_back.address if filtered else 0
    driven, n_rows = np.empty((0, 0)), 0
    if by_site:
        rows = problem.rows(np.zeros(n_states), problem.rough_parameters)
        driven, n_rows = np.ascontiguousarray(rows[:, counts.driven]), len(rows)
    return Formulas(
        kernels=kernels.ravel(),
        column_links=link_table([each.link for each in problem.observations]),
        driven=driven,
        slopes=np.zeros((n_rows, n_columns + n_states, 1 + len(counts.differentiable))),
        first_named=first_named,
        scratch=np.zeros((2, n_states + n_states**2)),
    )
