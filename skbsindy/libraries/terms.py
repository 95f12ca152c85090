"""A library's terms as plain symbolic expressions, and the variables that they may use."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
import sympy
from sympy.printing.numpy import NumPyPrinter

from skbsindy._typing import Bools, Floats, Ints
from skbsindy.libraries.expressions import (
    OPERATIONS,
    apply,
    number,
    reciprocal,
    undelayed,
    variable,
)

TIME = "t"


class Counts(NamedTuple):
    """How many variables there are of each kind: all that compiled code needs to know of them."""

    n_states: int
    n_inputs: int = 0
    n_parameters: int = 0
    timed: bool = False

    @property
    def first_parameter(self) -> int:
        """The place of the first parameter."""
        return self.n_states + self.n_inputs

    @property
    def parameters(self) -> slice:
        """The places of the parameters."""
        return slice(self.first_parameter, self.first_parameter + self.n_parameters)

    @property
    def parameter_places(self) -> range:
        """The same, as numbers."""
        return range(self.size)[self.parameters]

    @property
    def size(self) -> int:
        """The number of all variables."""
        return self.parameters.stop + self.timed

    @property
    def differentiable(self) -> list[int]:
        """The places of the states, and then of the parameters."""
        return [*range(self.n_states), *self.parameter_places]

    @property
    def driven(self) -> list[int]:
        """The places of the inputs, and then of the time."""
        return sorted({*range(self.size)} - {*self.differentiable})


@dataclass(frozen=True)
class Variables:
    """A model's variables, in order: the states, inputs and parameters, and then the time."""

    states: tuple[str, ...]
    inputs: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()  # those that are inferred
    timed: bool = False  # whether any formula uses the time
    # The parameters that are fixed. A formula takes them as numbers.
    constants: Mapping[str, float] = field(default_factory=dict)
    definitions: Mapping[str, str] = field(default_factory=dict)  # names for formulas

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each variable."""
        return self.states + self.inputs + self.parameters + (TIME,) * self.timed

    @property
    def counts(self) -> Counts:
        """How many there are of each kind."""
        return Counts(len(self.states), len(self.inputs), len(self.parameters), self.timed)

    @property
    def symbols(self) -> dict[str, sympy.Expr]:
        """What each variable and constant stands for in a formula."""
        fixed = {name: number(value) for name, value in self.constants.items()}
        return {name: variable(index) for index, name in enumerate(self.names)} | fixed

    @property
    def namespace(self) -> dict[str, sympy.Expr | str]:
        """All that a formula may name."""
        return {**self.symbols, **self.definitions}

    def rows(self, states: Floats, inputs: Any = (), parameters: Any = (), t: Any = 0.0) -> Floats:
        """Rows of all variables, from parts that broadcast. `t` has no axis of variables."""
        parts = [states, inputs, parameters, *[np.expand_dims(t, -1)] * self.timed]
        leading = np.broadcast_shapes(*(np.shape(part)[:-1] for part in parts))
        whole = [np.broadcast_to(part, (*leading, np.shape(part)[-1])) for part in parts]
        return np.concatenate(whole, axis=-1)

    def with_parameters(self, rows: Floats, parameters: Floats) -> Floats:
        """The (row, variable) values under each of (..., n_parameters) other parameters."""
        changed = np.tile(rows, (*parameters.shape[:-1], 1, 1))
        changed[..., self.counts.parameters] = parameters[..., None, :]
        return changed

    def parameters_in(self, expression: sympy.Expr) -> list[bool]:
        """For each parameter, whether the expression holds it."""
        places = self.counts.parameter_places
        return [variable(place) in symbols_in(expression) for place in places]


@dataclass(frozen=True)
class Terms:
    """Named functions of the variables ``variable(0)`` to ``variable(n_variables - 1)``."""

    expressions: tuple[sympy.Expr, ...]  # free of any user's text
    names: tuple[str, ...]
    n_variables: int  # the number of states, inputs and any other `Variables`

    @cached_property
    def degrees(self) -> Ints:
        """The total degree of each term. One that is no polynomial counts as quadratic."""
        present = map(undelayed, self.expressions)
        return np.array([_degree(each) if each.is_polynomial() else 2 for each in present])

    def evaluate(self, rows: Floats) -> Floats:
        """Map (n, n_variables) to (n, n_terms), with NaN or infinity where a term is undefined."""
        rows = np.asarray(rows, dtype=np.float64)
        if rows.shape[-1:] != (self.n_variables,):
            raise ValueError(f"rows must have {self.n_variables} columns, not shape {rows.shape}.")
        function = as_function(self.expressions, self.n_variables)
        values = np.empty((*rows.shape[:-1], len(self.expressions)))
        with np.errstate(all="ignore"):
            for index, column in enumerate(function(*np.moveaxis(rows, -1, 0))):
                values[..., index] = column
        return values

    def selected(self, indices: Iterable[int]) -> Self:
        """Some of the terms."""
        pairs = [(self.expressions[index], self.names[index]) for index in indices]
        expressions, names = (tuple(pair[side] for pair in pairs) for side in (0, 1))
        return type(self)(expressions, names, self.n_variables)

    def extended(self, expressions: Sequence[sympy.Expr], names: Sequence[str]) -> Self:
        """These terms, and then others."""
        return type(self)(
            (*self.expressions, *expressions), (*self.names, *names), self.n_variables
        )

    def holding(self, places: Iterable[int]) -> Bools:
        """Which terms hold any of the variables at these places."""
        symbols = set(map(variable, places))
        return np.array([bool(symbols_in(each) & symbols) for each in self.expressions], bool)

    def to_json(self) -> str:
        """The terms as JSON text, each expression a tree of ``[operation, *operands]``."""
        trees = [to_tree(expression) for expression in self.expressions]
        return json.dumps(
            {"expressions": trees, "names": self.names, "n_variables": self.n_variables}
        )

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Read what `to_json` wrote. No code is run, and anything else raises a ValueError."""
        try:
            match json.loads(text):
                case {"expressions": [*trees], "names": [*names], "n_variables": int(n)}:
                    if len(trees) == len(names) and all(isinstance(name, str) for name in names):
                        return cls(tuple(from_tree(tree, n) for tree in trees), tuple(names), n)
            raise ValueError("expected expressions, a name for each, and n_variables")
        except (ValueError, TypeError, RecursionError) as error:
            raise ValueError(f"The saved terms are damaged: {error}.") from error


def evaluate(expressions: Iterable[sympy.Expr], rows: Floats) -> Floats:
    """`Terms.evaluate`, for expressions that have no names."""
    return Terms(tuple(expressions), (), rows.shape[-1]).evaluate(rows)


@lru_cache(maxsize=2**14)
def symbols_in(expression: sympy.Expr) -> frozenset[sympy.Expr]:
    """Its variables. A large library is asked for them once for each state."""
    return frozenset(expression.free_symbols)


def _degree(polynomial: sympy.Expr) -> int:
    # sympy would expand it first, which never ends for a high power of a sum.
    if polynomial.is_number or polynomial.is_Symbol:
        return int(polynomial.is_Symbol)
    if polynomial.is_Pow:
        return _degree(polynomial.base) * int(polynomial.exp)
    parts = map(_degree, polynomial.args)
    return max(parts) if polynomial.is_Add else sum(parts)


class _ExactPrinter(NumPyPrinter):
    def _print_Float(self, value: sympy.Float) -> str:
        # sympy prints 15 digits, and a double needs up to 17.
        return repr(float(value))

    def _print_Pow(self, power: sympy.Pow, rational: bool = False) -> str:
        if power.exp.is_Integer and abs(power.exp) > 2:
            return f"integer_power({self._print(power.base)}, {power.exp})"
        return str(super()._print_Pow(power, rational))

    def _print_Maximum(self, extreme: sympy.Expr) -> str:
        arguments = ", ".join(map(self._print, extreme.args))
        return f"numpy.{type(extreme).__name__.lower()}({arguments})"

    _print_Minimum = _print_Maximum

    def _print_Delay(self, delay: sympy.Expr) -> str:
        return str(self._print(delay.args[0]))


def _integer_power(base: Floats, exponent: int) -> Floats:
    # numpy takes twenty times as long for a negative base.
    size = np.abs(base) ** float(exponent)
    return np.copysign(size, base) if exponent % 2 else size


@lru_cache(maxsize=128)
def as_function(expressions: tuple[sympy.Expr, ...], n_variables: int) -> Callable[..., Any]:
    """The expressions as one numpy function, with an argument for each variable."""
    variables = [variable(index) for index in range(n_variables)]
    names = {"numpy": np, "integer_power": _integer_power}
    return sympy.lambdify(
        variables, list(expressions), [names], printer=_ExactPrinter, docstring_limit=0
    )


def to_tree(expression: sympy.Expr) -> Any:
    """An expression in JSON's types."""
    if expression.is_Symbol:
        return ["variable", int(expression.name.removeprefix("x"))]
    if expression.is_Integer:
        return int(expression)
    if expression.is_Rational:
        return ["fraction", expression.p, expression.q]
    if expression.is_number:
        return float(expression)
    return [type(expression).__name__, *map(to_tree, expression.args)]


def from_tree(tree: Any, n_variables: int) -> sympy.Expr:
    """The inverse of `to_tree`. Anything else raises a ValueError."""
    match tree:
        case int() | float():
            return number(tree)
        case ["fraction", int(numerator), int(denominator)]:
            return apply("Mul", number(numerator), reciprocal(number(denominator)))
        case ["variable", int(index)] if 0 <= index < n_variables:
            return variable(index)
        case [str(operation), *operands] if operation in OPERATIONS:
            return apply(operation, *(from_tree(operand, n_variables) for operand in operands))
    raise ValueError(f"{tree!r:.60} is not a number, a variable or a supported operation")
