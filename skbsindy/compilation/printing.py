"""From sympy expressions to straight-line subroutines.

The source holds only numbers, the names of symbols and whitelisted functions. Callers name their
symbols themselves, so no text that a user chose can reach it.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import sympy
from sympy.printing.pycode import PythonCodePrinter

from skbsindy.compilation.kernels import inlined

# A higher whole power is left to pow.
_LONGEST_PRODUCT = 64


def define(
    name: str,
    arguments: str,
    assignments: Mapping[str, sympy.Expr],
    functions: Mapping[str, Callable[..., float]] | None = None,
) -> Callable[..., None]:
    """A subroutine that makes these assignments in order, such as ``{"out[0]": x**2}``.

    `functions` are subroutines that stand for the sympy functions of the same names.
    """
    functions = dict(functions or {})
    printer = _Printer({"user_functions": {each: each for each in functions}})
    lines = [f"{place} = {printer.doprint(value)}" for place, value in assignments.items()]
    source = "\n    ".join([f"def {name}({arguments}):", *lines, "return"])
    namespace: dict[str, Any] = functions | {"math": math, "__name__": __name__}
    exec(compile(source, "<generated>", "exec"), namespace)
    return inlined(namespace[name])


def with_shared_parts(assignments: Mapping[str, sympy.Expr]) -> dict[str, sympy.Expr]:
    """The same assignments, after others that compute each common subexpression once."""
    parts, values = sympy.cse(list(assignments.values()), sympy.numbered_symbols("part"))
    shared = {symbol.name: value for symbol, value in parts}
    return shared | dict(zip(assignments, values, strict=True))


class _Printer(PythonCodePrinter):
    """Prints in floating point throughout, but for small powers, which become products."""

    def _print_Float(self, number: sympy.Number) -> str:
        return repr(float(number))

    _print_Integer = _print_Rational = _print_Half = _print_Zero = _print_Float

    def _print_Pow(self, power: sympy.Pow, rational: bool = False) -> str:
        if power.exp.is_Integer and abs(power.exp) < _LONGEST_PRODUCT:
            product = f"({self._print(power.base)})**{abs(int(power.exp))}"
            return product if power.exp > 0 else f"(1.0/{product})"
        return super()._print_Pow(power)
