"""A stand-in for a column of numbers that records what numpy code does to it."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import sympy
from numpy.lib.mixins import NDArrayOperatorsMixin

from skbsindy.libraries.expressions import apply, negate, number, reciprocal, square_root

_SAME_NAME = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sign")
_UFUNCS: dict[str, Callable[..., sympy.Expr]] = {
    **{name: partial(apply, name) for name in _SAME_NAME},
    **{f"arc{name}": partial(apply, f"a{name}") for name in ("sin", "cos", "tan")},
    **dict.fromkeys(("absolute", "fabs"), partial(apply, "Abs")),
    **dict.fromkeys(("power", "float_power"), partial(apply, "Pow")),
    "add": partial(apply, "Add"),
    "multiply": partial(apply, "Mul"),
    "subtract": lambda a, b: apply("Add", a, negate(b)),
    "divide": lambda a, b: apply("Mul", a, reciprocal(b)),
    "positive": lambda a: a,
    "negative": negate,
    "reciprocal": reciprocal,
    "sqrt": square_root,
    "square": lambda a: apply("Pow", a, number(2)),
    "hypot": lambda a, b: square_root(apply("Add", apply("Mul", a, a), apply("Mul", b, b))),
    "exp2": lambda a: apply("Pow", number(2), a),
    "expm1": lambda a: apply("Add", apply("exp", a), number(-1)),
    "log1p": lambda a: apply("log", apply("Add", a, number(1))),
    "log2": lambda a: apply("Mul", apply("log", a), number(1 / np.log(2))),
    "log10": lambda a: apply("Mul", apply("log", a), number(1 / np.log(10))),
}


class Tracer(NDArrayOperatorsMixin):
    """Builds an expression from arithmetic and numpy's elementwise functions, and refuses the rest.

    Attributes
    ----------
    expression : sympy.Expr
        What has been computed so far.
    """

    def __init__(self, expression: sympy.Expr) -> None:
        self.expression = expression

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        # `y += 1` arrives with out=(y,), and changes y for all who hold it, as with an array.
        (result,) = options.pop("out", [Tracer(self.expression)])
        if ufunc.__name__ not in _UFUNCS or method != "__call__" or options:
            raise ValueError(f"it uses numpy's {ufunc.__name__} in a way that has no formula")
        result.expression = _UFUNCS[ufunc.__name__](*map(expression_of, inputs))
        return result

    def __getattr__(self, name: str) -> Callable[..., "Tracer"]:
        # On an array of objects, np.sin calls each element's method sin().
        if name not in _UFUNCS:
            raise AttributeError(f"it uses the array attribute {name!r}")
        return partial(getattr(np, name), self)

    def __bool__(self) -> NoReturn:
        raise ValueError("it branches on a value")


def expression_of(value: Any) -> sympy.Expr:
    """The expression for a tracer or a plain number."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Tracer):
        return value.expression
    if isinstance(value, Real):
        return number(float(value))
    raise ValueError(f"it involves a {type(value).__name__} where one number is needed")
