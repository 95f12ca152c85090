"""Straight-line code for a library's terms and their derivatives.

The source holds only numbers, indices and whitelisted functions: no name that a user chose.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from sympy.printing.pycode import PythonCodePrinter

from skbsindy._typing import Ints
from skbsindy.compilation import inlined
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


class _Printer(PythonCodePrinter):
    """Prints in floating point throughout, but for small powers, which become products."""

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        name = symbol.name
        return f"variables[{name[1:]}]" if name.startswith("x") else name

    def _print_Float(self, number: sympy.Number) -> str:
        return repr(float(number))

    _print_Integer = _print_Rational = _print_Half = _print_Zero = _print_Float

    def _print_Pow(self, power: sympy.Pow, rational: bool = False) -> str:
        if power.exp.is_Integer and abs(power.exp) < 64:
            product = f"({self._print(power.base)})**{abs(int(power.exp))}"
            return product if power.exp > 0 else f"(1.0/{product})"
        return super()._print_Pow(power)


def _define(name: str, arguments: str, outputs: Sequence[sympy.Expr]) -> Callable[..., None]:
    printer = _Printer()
    lines = [f"out[{index}] = {printer.doprint(output)}" for index, output in enumerate(outputs)]
    source = "\n    ".join([f"def {name}({arguments}):", *lines, "return"])
    namespace: dict[str, Any] = {"math": math, "__name__": __name__}
    exec(compile(source, "<generated>", "exec"), namespace)
    return inlined(namespace[name])
