"""Straight-line code for expressions and their derivatives."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from skbsindy._typing import Ints
from skbsindy.compilation import inlined
from skbsindy.compilation.printing import define, with_shared_parts
from skbsindy.libraries import Counts, variable


@dataclass(frozen=True)
class GeneratedFunction:
    """Expressions in the variables, as two subroutines."""

    length: int
    # evaluate(variables, out): out[k] = expression k
    evaluate: Callable[..., None]
    # pull_back(variables, weights, out): out[j] = Σ weights[k] · ∂(expression k)/∂v_j, where v is
    # the states and then the parameters
    pull_back: Callable[..., None]


class Finite(sympy.Function):
    """Its argument, or 0 if that is infinite or undefined.

    The chain rule makes 0 · ∞ of a slope that is 0: that of sqrt(max(x, 0)) below 0, of x^n by n
    at 0, or of 1/(1 + exp(x)) once exp overflows.
    """

    nargs = 1


def generate(expressions: Sequence[sympy.Expr], counts: Counts) -> GeneratedFunction:
    """Generate the code of `expressions`."""
    weighted_slopes: list[list[sympy.Expr]] = [[] for _ in counts.differentiable]
    slopes, terms, places = nonzero_slopes(expressions, counts.differentiable)
    for slope, term, place in zip(slopes, terms, places, strict=True):
        weighted_slopes[place].append(sympy.Symbol(f"weights[{term}]") * slope)
    sums = [sympy.Add(*addends) for addends in weighted_slopes]
    return GeneratedFunction(
        length=len(expressions),
        evaluate=define_outputs("evaluate", "variables, out", dict(enumerate(expressions))),
        pull_back=define_outputs("pull_back", "variables, weights, out", dict(enumerate(sums))),
    )


def nonzero_slopes(
    expressions: Sequence[sympy.Expr], places: Sequence[int]
) -> tuple[list[sympy.Expr], Ints, Ints]:
    """The entries of the Jacobian by these variables that do not vanish, with rows and columns."""
    entries = [
        (_slope(expression, variable(place)), row, column)
        for row, expression in enumerate(expressions)
        for column, place in enumerate(places)
        if expression.has(variable(place))
    ]
    rows, columns = (np.array([entry[axis] for entry in entries], np.int64) for axis in (1, 2))
    return [entry[0] for entry in entries], rows, columns


def define_outputs(
    name: str, arguments: str, outputs: Mapping[int, sympy.Expr]
) -> Callable[..., None]:
    """A subroutine that writes each expression of `variables` to its place in `out`."""
    symbols = set().union(*(output.free_symbols for output in outputs.values()))
    elements = {
        symbol: sympy.Symbol(f"variables[{symbol.name[1:]}]", real=True)
        for symbol in symbols
        if symbol.name.startswith("x")
    }
    assignments = {f"out[{index}]": each.xreplace(elements) for index, each in outputs.items()}
    # LLVM finds shared parts too, but only after numba has spent its time on every copy.
    if not all(output.is_polynomial() for output in outputs.values()):
        assignments = with_shared_parts(assignments)
    return define(name, arguments, assignments, _FUNCTIONS)


def _slope(expression: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr:
    inner = expression.args[0] if isinstance(expression, Finite) else expression
    slope = sympy.sympify(inner.diff(symbol).replace(sympy.DiracDelta, lambda *_: 0))
    # Differentiating leaves n x^n / x, which is undefined at 0 where n x^(n - 1) is not.
    if any(not power.exp.is_number for power in slope.atoms(sympy.Pow)):
        slope = sympy.powsimp(slope, combine="exp", deep=True)
    has_root = any(not power.exp.is_Integer for power in slope.atoms(sympy.Pow))
    return Finite(slope) if has_root or slope.has(sympy.exp) else slope


@inlined
def _finite(value: float) -> float:
    return value if abs(value) < math.inf else 0.0


@inlined
def _step(value: float) -> float:
    return 1.0 if value > 0 else 0.0


@inlined
def _maximum(first: float, second: float) -> float:
    return first if first > second or math.isnan(first) else second


@inlined
def _minimum(first: float, second: float) -> float:
    return first if first < second or math.isnan(first) else second


_FUNCTIONS: dict[str, Callable[..., float]] = {
    "Finite": _finite,
    "Step": _step,
    "Maximum": _maximum,
    "Minimum": _minimum,
}
