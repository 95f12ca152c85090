"""A library's expressions and their derivatives, in emitted code."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import sympy

from skbsindy.libraries import variable
from skbsindy.libraries.terms import symbols_in
from skbsindy.numerics.compilation.values import (
    Evaluator,
    Functions,
    Value,
    combination,
    is_nan,
    where,
)


class Finite(sympy.Function):
    """Its argument, or 0 if that is infinite or undefined.

    The chain rule makes 0 · ∞ of a slope that is 0: that of sqrt(max(x, 0)) below 0, of x^n by n
    at 0, of 1/(1 + exp(x)) once exp overflows, or of any term whose coefficient is 0.
    """

    nargs = 1

    @classmethod
    def eval(cls, argument: sympy.Expr) -> sympy.Expr | None:
        """A polynomial needs no check."""
        return argument if argument.is_polynomial() else None


class RealSign(sympy.Function):
    """The sign. sympy's own takes sqrt(x) or 1/x for complex, and then cannot be differentiated."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        """The derivative, away from the jump."""
        return sympy.S.Zero


class RealAbs(sympy.Function):
    """The absolute value, likewise."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        """The derivative."""
        return RealSign(self.args[0])


class Slope(NamedTuple):
    """One expression's derivative by one variable."""

    source: int  # the index of the expression
    expression: sympy.Expr


def nonzero_slopes(expressions: Sequence[sympy.Expr], place: int) -> list[Slope]:
    """The derivatives by the variable at this place that do not vanish."""
    symbol = variable(place)
    holding = (
        (index, each) for index, each in enumerate(expressions) if symbol in symbols_in(each)
    )
    return [Slope(index, _slope(each, symbol)) for index, each in holding]


def evaluator_at(variables: Sequence[Value]) -> Evaluator:
    """One for expressions of all the variables, in their order."""
    return Evaluator({variable(i): value for i, value in enumerate(variables)}, _FUNCTIONS)


def term_value(term: sympy.Expr, coefficient: Value, value_of: Evaluator) -> Value:
    """A term may be undefined where its coefficient is 0, and then counts as 0."""
    value = value_of(term)
    return value if term.is_polynomial() else where(abs(coefficient) > 0, value, 0.0)


def weighted_slope(slopes: Sequence[Slope], weights: Sequence[Value], value_of: Evaluator) -> Value:
    """The derivative of Σ weights[k] · expression k, given the `nonzero_slopes` of those."""
    values = [value_of(each.expression) for each in slopes]
    return combination(values, [weights[each.source] for each in slopes])


def _slope(expression: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr:
    inner = expression.args[0] if isinstance(expression, Finite) else expression
    slope = inner.replace(sympy.Abs, RealAbs).replace(sympy.sign, RealSign).diff(symbol)
    # Differentiating leaves n x^n / x, which is undefined at 0 where n x^(n - 1) is not.
    if any(not power.exp.is_number for power in slope.atoms(sympy.Pow)):
        slope = sympy.powsimp(slope, combine="exp", deep=True)
    return Finite(slope)


_FUNCTIONS: Functions = {
    "Finite": lambda x: where(abs(x) < math.inf, x, 0.0),
    **dict.fromkeys(["Abs", "RealAbs"], abs),
    **dict.fromkeys(["sign", "RealSign"], lambda x: where(x > 0, 1.0, where(x < 0, -1.0, x))),
    "Delay": lambda x, _: x,
    "Step": lambda x: where(x > 0, 1.0, 0.0),
    "Maximum": lambda x, y: where(is_nan(x), x, where(x > y, x, y)),
    "Minimum": lambda x, y: where(is_nan(x), x, where(x < y, x, y)),
}
