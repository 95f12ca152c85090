"""Prior knowledge of single coefficients and whole equations: the argument `known`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import sympy

from skbsindy._names import index_of
from skbsindy._typing import Bools, Floats
from skbsindy.libraries import Terms, variable
from skbsindy.libraries.parser import parse
from skbsindy.records import Records

_OTHER_TERMS = "*"


@dataclass(frozen=True)
class Knowledge:
    """What is known of each coefficient, as (n_states, n_terms) arrays."""

    values: Floats  # NaN where a coefficient is inferred
    required: Bools

    @property
    def fixed(self) -> Floats:
        """The known values, with 0 in place of the inferred ones."""
        return np.nan_to_num(self.values)

    @property
    def selectable(self) -> Bools:
        """Which coefficients may or may not be present."""
        return np.isnan(self.values) & ~self.required


def read_known(known: Any, records: Records, terms: Terms) -> Knowledge:
    """Validate `known` against the names of the states and the terms."""
    shape = len(records.state_names), len(terms.names)
    knowledge = Knowledge(np.full(shape, np.nan), np.zeros(shape, bool))
    if known is None:
        return knowledge
    if not isinstance(known, Mapping):
        raise TypeError(
            'known must be a dict such as {"x": {"x y": "required"}} or {"x": "v"}, '
            f"not {known!r}."
        )
    for name, equation in known.items():
        state = index_of(name, records.state_names, kind="state", argument="known")
        argument = f"known[{name!r}]"
        if isinstance(equation, Mapping):
            for term, rule in _rules_by_term(equation, terms, argument).items():
                place = f"{argument}[{terms.names[term]!r}]"
                knowledge.values[state, term], knowledge.required[state, term] = _read(rule, place)
        elif isinstance(equation, str | Real):
            knowledge.values[state] = _whole_equation(str(equation), records, terms, argument)
        else:
            raise TypeError(
                f"{argument} must be a dict by term, or the whole right-hand side as text, "
                f"not {equation!r}."
            )
    return knowledge


def with_stabilizer(
    terms: Terms, knowledge: Knowledge, state_names: tuple[str, ...], epsilon: float
) -> tuple[Terms, Knowledge]:
    """Add the known term -ε x^m to the equation of each state x.

    As in the paper, m is the smallest odd number above the library's degree.
    """
    states = [variable(index) for index in range(len(state_names))]
    polynomials = [term.as_poly(*states) for term in terms.expressions]
    degree = max((poly.total_degree() for poly in polynomials if poly is not None), default=0)
    power = 2 * math.ceil(max(degree, 1) / 2) + 1
    extended = Terms(
        terms.expressions + tuple(state**power for state in states),
        terms.names + tuple(f"{name}^{power}" for name in state_names),
        terms.n_variables,
    )
    values = np.hstack([knowledge.values, np.diag(np.full(len(states), -epsilon))])
    return extended, Knowledge(values, np.pad(knowledge.required, ((0, 0), (0, len(states)))))


def _rules_by_term(equation: Mapping[Any, Any], terms: Terms, argument: str) -> dict[int, Any]:
    rules: dict[int, Any] = {}
    for name, rule in equation.items():
        if name == _OTHER_TERMS and name not in terms.names:
            rules = dict.fromkeys(range(len(terms.names)), rule) | rules
        else:
            rules[index_of(name, terms.names, kind="term", argument=argument)] = rule
    return rules


def _read(rule: Any, place: str) -> tuple[float, bool]:
    if isinstance(rule, str) and rule in ("required", "forbidden"):
        return (np.nan, True) if rule == "required" else (0.0, False)
    if isinstance(rule, Real) and not isinstance(rule, bool) and abs(float(rule)) < np.inf:
        return float(rule), False
    raise ValueError(f'{place} must be a finite number, "required" or "forbidden", not {rule!r}.')


def _whole_equation(text: str, records: Records, terms: Terms, argument: str) -> Floats:
    values = np.zeros(len(terms.names))
    if text in terms.names and text != "1":
        values[terms.names.index(text)] = 1.0
        return values
    names = records.state_names + records.input_names
    try:
        expression = parse(text, {name: column for column, name in enumerate(names)})
    except ValueError as error:
        raise ValueError(f"{argument} = {text!r} cannot be read: {error}.") from None
    factored = [term.as_coeff_Mul() for term in terms.expressions]
    shapes = [shape for _, shape in factored]
    for addend in sympy.Add.make_args(sympy.expand_mul(expression)):
        factor, shape = addend.as_coeff_Mul()
        if factor == 0:
            continue
        if shape not in shapes:
            raise ValueError(
                f"{argument} = {text!r} is not a sum of multiples of the library's terms, "
                f"{list(terms.names)}. Add the missing term to feature_library."
            )
        term = shapes.index(shape)
        values[term] += float(factor / factored[term][0])
    return values
