"""Coefficients as equations: plain text, sympy and LaTeX."""

import re
from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import Any

import sympy

from skbsindy._typing import Floats
from skbsindy.libraries import variable
from skbsindy.libraries.parser import needs_brackets
from skbsindy.problem import Problem

_LARGEST_PLAIN = 1e6
# Set in math mode, since LaTeX, MathJax and KaTeX differ on escapes within \text.
_LATEX_SIGNS = {sign: "\\" + sign for sign in "_$%&#{}"} | {
    "\\": r"\backslash",
    "^": r"\wedge",
    "~": r"\sim",
    "<": "<",
    ">": ">",
    "|": "|",
}


def format_number(value: float, precision: int) -> str:
    """`precision` decimals, as in pysindy, but never fewer significant digits than that."""
    _check_precision(precision)
    if value == 0:
        return "0"
    if (0.1 if precision else 1) <= abs(value) < _LARGEST_PLAIN:
        return f"{value:.{precision}f}"
    return f"{value:#.{max(precision, 1)}g}".replace(".e", "e").rstrip(".")


def left_sides(problem: Problem) -> list[str]:
    """The name of each derivative, as pysindy writes it."""
    return [f"({name})'" for name in problem.records.state_names]


def right_sides(problem: Problem, coef: Floats, precision: int) -> list[str]:
    """Each equation's right-hand side as text."""
    _check_precision(precision)

    def addend(size: float, term: sympy.Expr, name: str) -> str:
        factor = f"({name})" if term.is_Add and needs_brackets(name) else name
        return format_number(size, precision) + ("" if term == 1 else f" {factor}")

    return [
        _signed_sum((value, addend(abs(value), term, name)) for value, term, name in equation)
        for equation in _present_terms(problem, coef)
    ]


def to_sympy(problem: Problem, coef: Floats) -> dict[sympy.Symbol, sympy.Expr]:
    """Each state's derivative, in symbols that carry the names of the states and the inputs."""
    symbols = {column: sympy.Symbol(name) for column, name in _names_by_variable(problem).items()}
    return {
        symbols[variable(state)]: sympy.Add(
            *(sympy.Float(value) * term.xreplace(symbols) for value, term, _ in equation)
        )
        for state, equation in enumerate(_present_terms(problem, coef))
    }


def to_latex(problem: Problem, coef: Floats, precision: int) -> str:
    """An ``aligned`` environment, with the terms in the library's order."""
    _check_precision(precision)
    names = {column: _latex_name(name) for column, name in _names_by_variable(problem).items()}

    def addend(size: float, term: sympy.Expr) -> str:
        mantissa, _, exponent = format_number(size, precision).partition("e")
        number = mantissa + (rf" \times 10^{{{int(exponent)}}}" if exponent else "")
        if term == 1:
            return number
        factor = sympy.latex(term, symbol_names=names, mul_symbol=r"\,")
        # Without brackets, a leading number or sign would run into the coefficient.
        if term.is_Add or factor[0] in "-0123456789":
            factor = rf"\left({factor}\right)"
        return rf"{number}\,{factor}"

    lines = [
        rf"\frac{{\mathrm{{d}}\,{names[variable(state)]}}}{{\mathrm{{d}}t}} &= "
        + _signed_sum((value, addend(abs(value), term)) for value, term, _ in equation)
        for state, equation in enumerate(_present_terms(problem, coef))
    ]
    return "\n".join([r"\begin{aligned}", " \\\\\n".join(lines), r"\end{aligned}"])


def _present_terms(problem: Problem, coef: Floats) -> Iterator[list[tuple[float, sympy.Expr, str]]]:
    """For each equation, the value, expression and name of each term that is not zero."""
    for row in coef.tolist():
        terms = zip(row, problem.terms.expressions, problem.terms.names, strict=True)
        yield [term for term in terms if term[0] != 0]


def _signed_sum(addends: Iterable[tuple[float, str]]) -> str:
    """Join unsigned texts by the signs of their values."""
    total = ""
    for value, text in addends:
        minus, plus = (" - ", " + ") if total else ("-", "")
        total += (minus if value < 0 else plus) + text
    return total or "0"


def _names_by_variable(problem: Problem) -> dict[sympy.Symbol, str]:
    names = problem.records.state_names + problem.records.input_names
    return {variable(column): name for column, name in enumerate(names)}


def _latex_name(name: str) -> str:
    """A letter, with any digits as its subscript, is a symbol. Any other name is upright text."""
    if match := re.fullmatch("([A-Za-z])([0-9]*)", name):
        return f"{match[1]}_{{{match[2]}}}" if match[2] else name
    runs = re.split(f"([{re.escape(''.join(_LATEX_SIGNS))}])", re.sub(r"\s", " ", name))
    parts = [
        f"{{{_LATEX_SIGNS[run]}}}" if run in _LATEX_SIGNS else rf"\text{{{run}}}"
        for run in runs
        if run
    ]
    return parts[0] if len(parts) == 1 else f"{{{''.join(parts)}}}"


def _check_precision(precision: Any) -> None:
    if not (isinstance(precision, Integral) and int(precision) >= 0):
        raise ValueError(f"precision must be an integer ≥ 0, such as 3, not {precision!r}.")
