"""Observables, starts and the sizes of terms as PyTensor graphs.

A graph is built by walking the expression, so no text is ever run.
"""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
import sympy

from skbsindy._typing import Floats
from skbsindy.backends.pymc.ops import FiniteGradient
from skbsindy.libraries import Counts, variable
from skbsindy.problem import Problem
from skbsindy.problem.term_sizes import TermSizes, squared_size

# By the names in `libraries.expressions.OPERATIONS`.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "Add": lambda *operands: reduce(operator.add, operands),
    "Mul": lambda *operands: reduce(operator.mul, operands),
    "Pow": pt.pow,
    "Maximum": pt.maximum,
    "Minimum": pt.minimum,
    "Abs": pt.abs,
    "sign": pt.sign,
    "exp": pt.exp,
    "log": pt.log,
    "sin": pt.sin,
    "cos": pt.cos,
    "tan": pt.tan,
    "asin": pt.arcsin,
    "acos": pt.arccos,
    "atan": pt.arctan,
    "sinh": pt.sinh,
    "cosh": pt.cosh,
    "tanh": pt.tanh,
}


def as_tensor(expression: sympy.Expr, columns: Sequence[Any]) -> Any:
    """The expression at rows of the variables, given a vector of values for each variable."""
    values = {variable(place): column for place, column in enumerate(columns)}

    def built(part: sympy.Expr) -> Any:
        if part.is_number:
            return pt.as_tensor(np.float64(part))
        if part.is_Symbol:
            return FiniteGradient()(pt.as_tensor(values[part]))
        return OPERATIONS[type(part).__name__](*map(built, part.args))

    return built(expression)


def observables_of(problem: Problem, solution: Any, parameters: Any) -> Any:
    """The (row, observable) values along a solution. They are infinite where that is."""
    columns = _columns(problem.variables.counts, _record_rows(problem), parameters, solution)
    values = [as_tensor(each, columns) for each in problem.outputs.observables.values()]
    return pt.where(pt.isinf(solution[:, :1]), np.inf, pt.stack(values, axis=1))


def resolved_starts(problem: Problem, x0: Any, parameters: Any) -> Any:
    """The (trajectory, state) starts, with those that are formulas filled in."""
    rows = _record_rows(problem)[problem.schedule.first_row[:-1]]
    columns, formulas = (
        _columns(problem.variables.counts, rows, parameters, x0),
        problem.start_formulas,
    )
    for formula in dict.fromkeys(formulas.values()):
        trajectories, states = np.array([key for key in formulas if formulas[key] == formula]).T
        x0 = x0[trajectories, states].set(as_tensor(formula, columns)[trajectories])
    return x0


def sizes_of(term_sizes: TermSizes, parameters: Any) -> Any:
    """The size of each term at these parameters, or 1 for a term that is not chosen."""
    columns = _columns(term_sizes.variables.counts, term_sizes.rows, parameters)
    chosen = term_sizes.terms.selected(term_sizes.indices).expressions
    values = pt.stack([as_tensor(each, columns) for each in chosen])
    sizes = pt.sqrt(squared_size(values.var(axis=1), values.mean(axis=1)))
    return pt.ones(len(term_sizes.terms.names))[term_sizes.indices].set(sizes)


def _record_rows(problem: Problem) -> Floats:
    """The inputs and the times of the records, each in its place among the variables."""
    return problem.rows(np.zeros(problem.n_states), problem.rough_parameters)


def _columns(counts: Counts, rows: Floats, parameters: Any, states: Any = None) -> list[Any]:
    """The columns of `rows`, with these parameters and any (row, state) states in their place."""
    columns = list(rows.T)
    columns[counts.parameters] = [
        pt.full(len(rows), parameters[index]) for index in range(counts.n_parameters)
    ]
    if states is not None:
        columns[: counts.n_states] = [states[:, state] for state in range(counts.n_states)]
    return columns
