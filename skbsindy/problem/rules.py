"""What is known of single coefficients: a value, a sign, or whether the term is present."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from skbsindy._names import index_of
from skbsindy._typing import Bools, Floats

_OTHER_TERMS = "*"
_SIGNS = {"positive": 1.0, "negative": -1.0}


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
