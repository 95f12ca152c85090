"""A parser for formulas. Text is only ever matched against this grammar, never evaluated.

sum     = product (("+" | "-") product)*
product = signed (("*" | "/") signed)*
signed  = ("+" | "-") signed | atom (("**" | "^") signed)?
atom    = number | name | function "(" sum ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import sympy

from skbsindy.libraries.expressions import (
    FUNCTIONS,
    apply,
    negate,
    number,
    reciprocal,
    square_root,
    variable,
)

MAX_LENGTH = 500
MAX_DEPTH = 8

_FUNCTIONS = {name.lower(): partial(apply, name) for name in FUNCTIONS} | {"sqrt": square_root}
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<function>[^\W\d]\w*(?=\s*\())
      | (?P<name>[^\W\d]\w*|`(?:[^`]|``)+`)
      | (?P<other>\*\*|\S)""",
    re.VERBOSE,
)


class _Token(NamedTuple):
    kind: str | None
    text: str
    position: int


def parse(text: str, columns: Mapping[str, int]) -> sympy.Expr:
    """The expression that `text` spells, given the column that each name stands for."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"it is longer than {MAX_LENGTH} characters")
    return _Parser(text, columns).parse()


def names_in(text: str) -> list[str]:
    """The names in `text`, apart from those of functions."""
    return [_unquote(match["name"]) for match in _TOKEN.finditer(text) if match["name"]]


def rename(text: str, names: Mapping[str, str]) -> str:
    """`text` with its names replaced, for display."""
    return _TOKEN.sub(
        lambda match: names.get(_unquote(match[0]), match[0]) if match["name"] else match[0], text
    )


def needs_brackets(text: str) -> bool:
    """Whether `text` would be misread with a factor written before it: ``a + b``, or ``-a``."""
    depth, previous = 0, ""
    for match in _TOKEN.finditer(text):
        depth += (match[0] == "(") - (match[0] == ")")
        if depth == 0 and match[0] in ("+", "-") and previous not in ("*", "/", "**", "^"):
            return True
        previous = match[0]
    return False


def _unquote(name: str) -> str:
    return name[1:-1].replace("``", "`") if name.startswith("`") else name


class _Parser:
    """Recursive descent, with one method for each rule of the grammar."""

    def __init__(self, text: str, columns: Mapping[str, int]) -> None:
        tokens = [_Token(m.lastgroup, m[0], m.start()) for m in _TOKEN.finditer(text)]
        self.unread = [_Token("end", "", len(text)), *reversed(tokens)]
        self.columns = columns

    def parse(self) -> sympy.Expr:
        expression = self.sum(depth=0)
        if self.unread[-1].kind != "end":
            raise self.expected("one of + - * / ^")
        return expression

    def sum(self, depth: int) -> sympy.Expr:
        total = self.product(depth)
        while operator := self.take("+", "-"):
            operand = self.product(depth)
            total = apply("Add", total, operand if operator == "+" else negate(operand))
        return total

    def product(self, depth: int) -> sympy.Expr:
        total = self.signed(depth)
        while operator := self.take("*", "/"):
            operand = self.signed(depth)
            total = apply("Mul", total, operand if operator == "*" else reciprocal(operand))
        return total

    def signed(self, depth: int) -> sympy.Expr:
        if depth > MAX_DEPTH:
            raise ValueError(f"it is nested more than {MAX_DEPTH} deep")
        if sign := self.take("+", "-"):
            operand = self.signed(depth + 1)
            return operand if sign == "+" else negate(operand)
        base = self.atom(depth)
        return apply("Pow", base, self.signed(depth + 1)) if self.take("**", "^") else base

    def atom(self, depth: int) -> sympy.Expr:
        match self.unread[-1].kind:
            case "number":
                return number(float(self.unread.pop().text))
            case "name":
                return self.name(self.unread.pop().text)
            case "function":
                function = self.unread.pop().text
                if function not in _FUNCTIONS:
                    raise ValueError(f"{function!r} is none of {', '.join(_FUNCTIONS)}")
                return _FUNCTIONS[function](self.atom(depth))
        if not self.take("("):
            raise self.expected("a number, a name or '('")
        inner = self.sum(depth + 1)
        if not self.take(")"):
            raise self.expected("one of + - * / ^ or ')'")
        return inner

    def name(self, token: str) -> sympy.Expr:
        name = _unquote(token)
        if name in self.columns:
            return variable(self.columns[name])
        if token == "pi":
            return number(math.pi)
        raise ValueError(
            f"{name!r} is none of the columns {list(self.columns)}. Name the columns with "
            "variables=[...], and put a name with spaces or signs in `backticks`"
        )

    def take(self, *texts: str) -> str | None:
        """Read the next token if it is one of `texts`."""
        return self.unread.pop().text if self.unread[-1].text in texts else None

    def expected(self, what: str) -> ValueError:
        token = self.unread[-1]
        found = "the end" if token.kind == "end" else repr(token.text)
        return ValueError(f"expected {what} at character {token.position + 1}, found {found}")
