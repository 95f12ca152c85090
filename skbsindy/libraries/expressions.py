"""The whitelist: the only way in which text, a file or a traced function becomes an expression.

An expression holds variables, real numbers, sums, products, powers and `FUNCTIONS`. Its numbers
are small exact fractions or finite doubles, so sympy never starts on arithmetic without bound.
"""

import math

import sympy

FUNCTIONS = {
    function.__name__: function
    for function in (
        *(sympy.sin, sympy.cos, sympy.tan, sympy.asin, sympy.acos, sympy.atan),
        *(sympy.sinh, sympy.cosh, sympy.tanh, sympy.exp, sympy.log, sympy.Abs, sympy.sign),
    )
}
OPERATIONS = {"Add": sympy.Add, "Mul": sympy.Mul, "Pow": sympy.Pow, **FUNCTIONS}

_LARGEST_EXACT = 1000


def variable(index: int) -> sympy.Symbol:
    """The symbol of a column, named by position so that no user's text reaches generated code."""
    return sympy.Symbol(f"x{index:d}", real=True)


def number(value: float) -> sympy.Expr:
    """A finite constant; small whole numbers are exact, so that ``x**2.0`` is ``x**2``."""
    try:
        value = float(value)
    except (TypeError, OverflowError):
        value = math.nan
    if not math.isfinite(value):
        raise ValueError("a constant in it is too large, undefined or not real")
    if value.is_integer() and abs(value) <= _LARGEST_EXACT:
        return sympy.Integer(int(value))
    return sympy.Float(value)


def apply(operation: str, *operands: sympy.Expr) -> sympy.Expr:
    """Apply one of `OPERATIONS`, and raise a ValueError if the result leaves the whitelist."""
    return _admit(OPERATIONS[operation](*operands))


def negate(operand: sympy.Expr) -> sympy.Expr:
    """The negative of an expression."""
    return apply("Mul", number(-1), operand)


def reciprocal(operand: sympy.Expr) -> sympy.Expr:
    """One over an expression."""
    return apply("Pow", operand, number(-1))


def square_root(operand: sympy.Expr) -> sympy.Expr:
    """The square root of an expression."""
    return apply("Pow", operand, sympy.S.Half)


def _admit(expression: sympy.Expr) -> sympy.Expr:
    """Round the constants that sympy's own rewriting has made, and check what else it made."""
    if expression.is_Symbol:
        return expression
    if expression.is_Rational and max(abs(expression.p), expression.q) <= _LARGEST_EXACT:
        return expression
    if expression.is_number:
        return number(expression)
    operation = type(expression).__name__
    if operation not in OPERATIONS:
        raise ValueError(f"it simplifies to a form with {operation}(), which is not supported")
    operands = tuple(map(_admit, expression.args))
    return expression if operands == expression.args else apply(operation, *operands)
