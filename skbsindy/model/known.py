"""Prior knowledge of single coefficients and whole equations: the argument `known`.

A formula is multiplied out. Each part of it that is known becomes a term with a fixed coefficient,
and a factor f of a "..." opens the term f θ for each θ in the library. What the library lacks of
those terms is appended to it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any, Self

import numpy as np
import sympy

from skbsindy._names import index_of
from skbsindy._typing import Bools, Floats
from skbsindy.libraries import Terms, Variables, most_terms, variable
from skbsindy.libraries.expressions import apply, number, substituted
from skbsindy.libraries.parser import read_formula, signed_addends, sought_in, spelled
from skbsindy.libraries.tracing import numbered

_OTHER_TERMS = "*"
_SIGNS = {"positive": 1.0, "negative": -1.0}
# A product of sums with more addends than this is left as one term.
_MOST_ADDENDS = 64
_MAX_STABILIZED_DEGREE = 100


@dataclass(frozen=True)
class Knowledge:
    """What is known of each coefficient, as (n_equations, n_terms) arrays."""

    values: Floats  # NaN where a coefficient is inferred
    required: Bools
    signs: Floats  # 1 or -1, and 0 where either will do

    @classmethod
    def none(cls, n_equations: int, n_terms: int) -> Self:
        """That of coefficients which are all left to the prior."""
        shape = n_equations, n_terms
        return cls(np.full(shape, np.nan), np.zeros(shape, bool), np.zeros(shape))

    @property
    def fixed(self) -> Floats:
        """The known values, with 0 in place of the inferred ones."""
        return np.nan_to_num(self.values)

    @property
    def selectable(self) -> Bools:
        """Which coefficients may or may not be present."""
        return np.isnan(self.values) & ~self.required

    def extended(self, values: Floats) -> Self:
        """The knowledge with further terms, which have these columns of values."""
        padding = (0, 0), (0, values.shape[1])
        required, signs = np.pad(self.required, padding), np.pad(self.signs, padding)
        return type(self)(np.hstack([self.values, values]), required, signs)

    def note(
        self, equation: int, rules: Mapping[Any, Any], term_names: Sequence[str], argument: str
    ) -> None:
        """Enter one equation's ``{term: rule}``, in which "*" stands for all other terms."""
        for term, rule in _by_term(rules, term_names, argument).items():
            cell, place = (equation, term), f"{argument}[{term_names[term]!r}]"
            self.values[cell], self.required[cell], self.signs[cell] = _read(rule, place)


def _by_term(rules: Mapping[Any, Any], names: Sequence[str], argument: str) -> dict[int, Any]:
    found: dict[int, Any] = {}
    for name, rule in rules.items():
        if name == _OTHER_TERMS and name not in names:
            found = dict.fromkeys(range(len(names)), rule) | found
        else:
            found[index_of(name, names, kind="term", argument=argument)] = rule
    return found


def _read(rule: Any, place: str) -> tuple[float, bool, float]:
    match rule:
        case str("forbidden"):
            return 0.0, False, 0.0
        case str("required"):
            return np.nan, True, 0.0
        case str(sign) if sign in _SIGNS:
            return np.nan, False, _SIGNS[sign]
        case [str("required"), str(sign)] | [str(sign), str("required")] if sign in _SIGNS:
            return np.nan, True, _SIGNS[sign]
        case Real() if not isinstance(rule, bool) and abs(float(rule)) < np.inf:
            return float(rule), False, 0.0
    raise ValueError(
        f'{place} must be a finite number, "required" or "forbidden"; or "positive" or "negative", '
        f'alone or as in ("required", "positive"); not {rule!r}.'
    )


def read_known(known: Any, variables: Variables, library: Terms) -> tuple[Terms, Knowledge]:
    """The library's terms followed by those that `known` adds, and what is known of them all."""
    knowledge = Knowledge.none(len(variables.states), len(library.names))
    if not isinstance(known, Mapping | None):
        raise TypeError(
            'known must be a dict such as {"x": {"x y": "required"}} or {"x": "v"}, '
            f"not {known!r}."
        )
    collector, rows = _TermCollector(library, variables), {}
    for name, equation in (known or {}).items():
        state = index_of(name, variables.states, kind="state", argument="known")
        argument = f"known[{name!r}]"
        if isinstance(equation, Mapping):
            knowledge.note(state, equation, library.names, argument)
        elif isinstance(equation, str | Real):
            rows[state] = collector.read(str(equation), argument)
        elif equation is not Ellipsis:
            raise TypeError(
                f"{argument} must be a dict by term, or the whole right-hand side as text, "
                f"not {equation!r}."
            )
    terms = collector.terms
    knowledge = knowledge.extended(np.zeros((len(variables.states), collector.n_added)))
    for state, row in rows.items():
        knowledge.values[state] = [row.get(term, 0.0) for term in range(len(terms.names))]
    return terms, knowledge


def sought_factors(known: Any, variables: Variables, library: Terms) -> list[list[sympy.Expr]]:
    """For each state, what multiplies each "..." of its equation, once `read_known` has passed it.

    A state that has no formula has one such sum, unless a rule speaks for all its other terms.
    """
    factors = [[number(1)] for _ in variables.states]
    for name, equation in (known or {}).items():
        state = index_of(name, variables.states, kind="state", argument="known")
        if isinstance(equation, str) and equation not in library.names:
            factors[state] = _factors(read_formula(equation, variables.namespace, "", seeking=True))
        elif equation is not Ellipsis and not (
            isinstance(equation, Mapping) and _OTHER_TERMS not in equation
        ):
            factors[state] = []
    return factors


def written_parts(known: Any, variables: Variables, library: Terms) -> dict[int, str]:
    """By state, the text of all that its formula knows, if that is apart from what is sought."""
    texts = {}
    for name, equation in (known or {}).items():
        if isinstance(equation, str) and equation not in library.names:
            parts = signed_addends(" ".join(equation.split()))
            formulas = [
                read_formula(e.lstrip("+- "), variables.namespace, "", seeking=True) for e in parts
            ]
            kept = [text for text, each in zip(parts, formulas, strict=True) if not sought_in(each)]
            if kept and all(_known_part(each) == 0 for each in formulas if sought_in(each)):
                state = index_of(name, variables.states, kind="state", argument="known")
                texts[state] = " ".join(kept).removeprefix("+").strip()
    return texts


def _known_part(formula: sympy.Expr) -> sympy.Expr:
    return substituted(formula, dict.fromkeys(sought_in(formula), number(0)))


def _factors(formula: sympy.Expr) -> list[sympy.Expr]:
    return list(dict.fromkeys(formula.diff(each).as_coeff_Mul()[1] for each in sought_in(formula)))


def with_stabilizer(
    terms: Terms, knowledge: Knowledge, state_names: tuple[str, ...], epsilon: float, sums: Floats
) -> tuple[Terms, Knowledge]:
    """Add the known term -ε x^m to the equation of each state x that is in none of the `sums`.

    As in the paper, m is the smallest odd number above the library's degree.
    """
    states = [variable(index) for index in range(len(state_names))]
    degree = max(
        (_degree(e, states) for e in terms.expressions if e.is_polynomial(*states)), default=0
    )
    if degree > _MAX_STABILIZED_DEGREE:
        raise ValueError(
            f"A term has degree {degree:,}, and a numeric stabilizer takes at most "
            f'{_MAX_STABILIZED_DEGREE}. Lower the power, or leave stabilizer at "auto".'
        )
    power = 2 * math.ceil(max(degree, 1) / 2) + 1
    names = [f"{name}^{power}" for name in state_names]
    extended = terms.extended([state**power for state in states], names)
    return extended, knowledge.extended(np.diag(np.where(sums.any(axis=0), 0.0, -epsilon)))


def _degree(polynomial: sympy.Expr, states: list[sympy.Symbol]) -> int:
    """The total degree, found without multiplying out as sympy would."""
    if polynomial.is_Symbol or not polynomial.has(*states):
        return int(polynomial in states)
    if polynomial.is_Pow:
        return _degree(polynomial.base, states) * int(polynomial.exp)
    degrees = [_degree(part, states) for part in polynomial.args]
    return sum(degrees) if polynomial.is_Mul else max(degrees)


def addends(expression: sympy.Expr) -> list[sympy.Expr]:
    """The parts of a sum, with its products multiplied out."""
    if expression.is_Add:
        return [addend for part in expression.args for addend in addends(part)]
    factors = [addends(factor) for factor in expression.args] if expression.is_Mul else []
    if 1 < math.prod(map(len, factors)) <= _MOST_ADDENDS:
        return [apply("Mul", *choice) for choice in product(*factors)]
    return [expression]


class _TermCollector:
    """The library's terms, and the others that the formulas read so far have needed."""

    def __init__(self, library: Terms, variables: Variables) -> None:
        self._library, self._variables = library, variables
        self._expressions = list(library.expressions)
        self._by_shape = {e.as_coeff_Mul()[1]: i for i, e in [*enumerate(self._expressions)][::-1]}
        self._parameters = [variables.symbols[name] for name in variables.parameters]

    @property
    def n_added(self) -> int:
        return len(self._expressions) - len(self._library.names)

    @property
    def terms(self) -> Terms:
        added = self._expressions[len(self._library.names) :]
        names = numbered([*self._library.names, *(spelled(e, self._variables) for e in added)])
        return Terms(tuple(self._expressions), names, self._library.n_variables)

    def read(self, text: str, argument: str) -> dict[int, float]:
        """The coefficient of each term in a formula: NaN if it is sought."""
        if text in self._library.names and text != "1":
            return {self._library.names.index(text): 1.0}
        formula = read_formula(text, self._variables.namespace, argument, seeking=True)
        if any(sought_in(formula.diff(symbol)) for symbol in sought_in(formula)):
            raise ValueError(
                f"{argument} = {text!r:.200} has ... inside a function, a power or a denominator, "
                "or times another. It can only be added, or multiplied by a formula, as in "
                '"-k*x + x*(...)".'
            )
        row: dict[int, float] = {}
        try:
            parts = [addend for addend in addends(_known_part(formula)) if addend != 0]
            for term, multiple in map(self._find, parts):
                row[term] = row.get(term, 0.0) + multiple
            # A part that is known is not sought again, since nothing could tell the two apart.
            settled = {self._form(part) for part in parts}
            for factor, term in product(_factors(formula), self._library.expressions):
                if self._form(candidate := apply("Mul", factor, term)) not in settled:
                    row[self._find(candidate)[0]] = np.nan
        except ValueError as error:
            raise ValueError(
                f"{argument} = {text!r:.200} cannot be multiplied out: {error}."
            ) from None
        return row

    def _find(self, addend: sympy.Expr) -> tuple[int, float]:
        """The term that `addend` is a multiple of, which may be new, and that multiple."""
        factor, shape = addend.as_coeff_Mul()
        if (index := self._by_shape.get(shape)) is not None:
            return index, float(factor / self._expressions[index].as_coeff_Mul()[0])
        if len(self._expressions) >= (limit := most_terms(len(self._variables.names))):
            raise ValueError(
                f"the equations would have over {limit:,} terms. Use a smaller feature_library"
            )
        self._by_shape[shape] = len(self._expressions)
        # Beside a parameter, as in beta*S*I/763, a divisor is no coefficient to a reader.
        is_divisor = factor.is_Rational and abs(factor.p) == 1 and shape.has(*self._parameters)
        kept = abs(factor) if is_divisor else 1
        self._expressions.append(kept * shape)
        return len(self._expressions) - 1, float(factor / kept)

    def _form(self, term: sympy.Expr) -> sympy.Expr:
        """A term without its constant factors."""
        varying = term.free_symbols.difference(self._parameters)
        return term.as_independent(*varying, as_Add=False)[1] if varying else number(1)
