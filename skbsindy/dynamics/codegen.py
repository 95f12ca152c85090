"""Straight-line code for a library's terms and their derivatives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from skbsindy._typing import Ints
from skbsindy.compilation.printing import define
from skbsindy.libraries.terms import variable


@dataclass(frozen=True)
class GeneratedFunction:
    """Expressions in the variables, as two subroutines."""

    length: int
    # evaluate(variables, out): out[k] = expression k
    evaluate: Callable[..., None]
    # pull_back(variables, weights, out): out[j] = Σ weights[k] · ∂(expression k)/∂(state j)
    pull_back: Callable[..., None]


def generate(expressions: Sequence[sympy.Expr], n_states: int) -> GeneratedFunction:
    """Generate the code of `expressions`, whose first `n_states` variables are states."""
    weighted_slopes: list[list[sympy.Expr]] = [[] for _ in range(n_states)]
    slopes, terms, states = nonzero_slopes(expressions, n_states)
    for slope, term, state in zip(slopes, terms, states, strict=True):
        weighted_slopes[state].append(sympy.Symbol(f"weights[{term}]") * slope)
    sums = [sympy.Add(*addends) for addends in weighted_slopes]
    return GeneratedFunction(
        length=len(expressions),
        evaluate=_define("evaluate", "variables, out", expressions),
        pull_back=_define("pull_back", "variables, weights, out", sums),
    )


def nonzero_slopes(
    expressions: Sequence[sympy.Expr], n_states: int
) -> tuple[list[sympy.Expr], Ints, Ints]:
    """The entries of the Jacobian that do not vanish, with the row and the column of each."""
    entries = [
        (expression.diff(variable(state)).replace(sympy.DiracDelta, lambda *_: 0), row, state)
        for row, expression in enumerate(expressions)
        for state in range(n_states)
        if expression.has(variable(state))
    ]
    rows, columns = (np.array([entry[axis] for entry in entries], np.int64) for axis in (1, 2))
    return [sympy.sympify(entry[0]) for entry in entries], rows, columns


def _define(name: str, arguments: str, outputs: Sequence[sympy.Expr]) -> Callable[..., None]:
    symbols = set().union(*(output.free_symbols for output in outputs))
    elements = {
        symbol: sympy.Symbol(f"variables[{symbol.name[1:]}]", real=True)
        for symbol in symbols
        if symbol.name.startswith("x")
    }
    assignments = {f"out[{index}]": each.xreplace(elements) for index, each in enumerate(outputs)}
    return define(name, arguments, assignments)
