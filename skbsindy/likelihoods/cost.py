"""What a likelihood's operations cost, in the nominal seconds of a `Budget`.

The constants follow timings of polynomial libraries with 12 to 660 coefficients. They are on the
high side: a fast core takes about a third as long.
"""

from functools import cache
from typing import NamedTuple, Self

import numpy as np
import sympy

from skbsindy.libraries.expressions import Delay, Maximum
from skbsindy.model import Problem
from skbsindy.numerics.solvers import Solver

CALL_SECONDS = 2e-5  # from Python
# Of a gradient: the fraction that the solve takes, without its adjoint.
SOLVE_FRACTION = 0.4
# These and square roots are a few instructions, which cost no more than a term's arithmetic.
_INSTRUCTIONS = Delay, Maximum, sympy.Abs, sympy.sign


class StepCosts(NamedTuple):
    """One step of the solver with its adjoint, for the state alone and with its covariance."""

    state: float
    moments: float

    @classmethod
    def of(cls, problem: Problem, solver: Solver) -> Self:
        """Those of the problem's terms."""
        n_states, terms, coefficients = problem.n_states, problem.terms, problem.coefficients
        if coefficients.is_sparse:
            used, n_in_play = coefficients.in_play.any(axis=0), int(coefficients.in_play.sum())
            n_functions = _complexity(terms.selected(np.flatnonzero(used)).expressions)[1]
            state = 200 + 20 * n_in_play + 30 * n_states
            moments = 3 * state + 4 * n_states * n_in_play + 50 * n_states**2 + n_states**3
        else:
            n_terms, (n_slopes, n_functions) = len(terms.names), _complexity(terms.expressions)
            state = 200 + 7 * n_states * n_terms
            moments = 500 + 11 * n_states * (n_terms + n_slopes) + 8 * n_states**3
        state, moments = state + 150 * n_functions, moments + 400 * n_functions
        return cls(1e-9 * solver.step_cost * state, 1e-9 * solver.step_cost * moments)


def design_seconds(n_values: int, n_directions: int) -> float:
    """To fill a design and make its Fisher information, apart from any solves."""
    return 5e-4 + 1e-9 * n_values * n_directions * (10 + 0.06 * n_directions)


def linearization_seconds(problem: Problem) -> float:
    """About the filter's Fisher information on the whole library, at one step for each row."""
    costs, n_states = StepCosts.of(problem, problem.solver), problem.n_states
    each_row = SOLVE_FRACTION * (1 + 2 * n_states) * costs.moments + n_states * costs.state
    design = design_seconds(problem.records.y.size, problem.coefficients.n_free)
    return len(problem.records.t) * each_row + design


@cache
def _complexity(terms: tuple[sympy.Expr, ...]) -> tuple[int, int]:
    """How many slopes the terms have, and how many calls of exp, sin, pow and the like."""
    whole = sympy.Tuple(*terms)
    powers = [
        e for e in whole.atoms(sympy.Pow) if not (e.exp.is_Integer or abs(e.exp) == sympy.S.Half)
    ]
    functions = [e for e in whole.atoms(sympy.Function) if not isinstance(e, _INSTRUCTIONS)]
    return sum(len(term.free_symbols) for term in terms), len(functions) + len(powers)
