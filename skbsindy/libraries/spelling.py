"""From an expression back to text, for a term that has no name of its own."""

from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from skbsindy.libraries.expressions import variable
from skbsindy.libraries.parser import quoted
from skbsindy.libraries.variables import Variables


def spelled(expression: sympy.Expr, variables: Variables) -> str:
    """A monomial as `PolynomialLibrary` would name it, and anything else as a formula."""
    columns = {variable(i): name for i, name in enumerate(variables.states + variables.inputs)}
    powers = expression.as_powers_dict()
    if all(base in columns and power.is_Integer and power > 0 for base, power in powers.items()):
        factors = ((name, powers[symbol]) for symbol, name in columns.items() if symbol in powers)
        return " ".join(name if power == 1 else f"{name}^{power}" for name, power in factors)

    # sympy orders factors by their names, and a parameter reads best in front.
    order = sorted(variables.names, key=lambda name: name not in variables.parameters)
    ranked = {name: sympy.Symbol(f"v{rank:04d}", real=True) for rank, name in enumerate(order)}
    renamed = expression.xreplace({variables.symbols[name]: ranked[name] for name in order})
    return str(_Printer({ranked[name]: quoted(name) for name in order}).doprint(renamed))


class _Printer(StrPrinter):
    def __init__(self, names: dict[sympy.Symbol, str]) -> None:
        super().__init__()
        self._names = names

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        return self._names[symbol]

    def _print_Float(self, value: sympy.Float) -> str:
        return f"{float(value):.6g}"

    def _print_Pow(self, power: sympy.Pow, rational: bool = False) -> Any:
        text = super()._print_Pow(power, rational)
        return (
            text if any("**" in name for name in self._names.values()) else text.replace("**", "^")
        )

    def _print_Function(self, call: sympy.Expr) -> str:
        name = type(call).__name__.lower().removesuffix("imum")
        return f"{name}({self.stringify(call.args, ', ')})"
