"""From sympy expressions to emitted code. No text is run, so none that a user chose can be."""

from collections.abc import Callable, Mapping
from functools import partial, reduce
from operator import mul

import sympy

from skbsindy.compilation.values import Value, call, constant, total

Functions = Mapping[str, Callable[..., Value]]  # by the names of sympy's classes

# A higher whole power is left to pow.
_LONGEST_PRODUCT = 64
_STANDARD: Functions = {
    **{name: partial(call, f"llvm.{name}") for name in ("sin", "cos", "exp", "log")},
    **{n: partial(call, n) for n in ("tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")},
}


class Evaluator:
    """Emits expressions of symbols with these values, and each subexpression only once."""

    def __init__(self, values: Mapping[sympy.Expr, Value], functions: Functions) -> None:
        self._known, self._functions = dict(values), {**_STANDARD, **functions}

    def __call__(self, expression: sympy.Expr) -> Value:
        """The value of an expression."""
        if expression not in self._known:
            self._known[expression] = self._emit(expression)
        return self._known[expression]

    def _emit(self, expression: sympy.Expr) -> Value:
        if expression.is_Atom:
            return constant(expression)
        if expression.is_Pow:
            return self._power(*expression.args)
        operands = [self(each) for each in expression.args]
        if expression.is_Add:
            return total(operands)
        if expression.is_Mul:
            # A number comes first. Taken last, it leaves a product that others may share.
            return reduce(mul, reversed(operands))
        return self._functions[type(expression).__name__](*operands)

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> Value:
        is_product = exponent.is_Integer and 0 < abs(exponent) < _LONGEST_PRODUCT
        if not (is_product or abs(exponent) == sympy.S.Half):
            return call("llvm.pow", self(base), self(exponent))
        if exponent < 0:
            return 1 / self._power(base, -exponent)
        if exponent <= 1:
            return self(base) if is_product else call("llvm.sqrt", self(base))
        root = self._power(base, exponent // 2)
        return root * root * self(base) if exponent % 2 else root * root
