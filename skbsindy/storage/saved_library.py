"""The library that stands in for one that a file cannot state, such as one made of functions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import sympy

from skbsindy.libraries import Terms, Variables, variable
from skbsindy.libraries.base import Extras, Library
from skbsindy.libraries.expressions import substituted
from skbsindy.libraries.reactions import RateLaws, Reaction


class SavedLibrary(Library):
    """The formulas of a saved model's terms.

    Parameters
    ----------
    terms : Terms
        The formulas, in `variables` and then `extras`, with their names.
    variables : sequence of str
        The names of the columns when the model was fitted: the states, then the inputs.
    extras : sequence of str
        The named parameters that the formulas hold, and ``t`` if they hold the time.
    reactions : sequence of Reaction
        The candidates whose rate laws are among the terms.
    """

    def __init__(
        self,
        terms: Terms,
        variables: Sequence[str],
        extras: Sequence[str] = (),
        reactions: Sequence[Reaction] = (),
    ) -> None:
        self.terms = terms
        self.variables = variables
        self.extras = extras
        self.reactions = reactions

    @classmethod
    def of(cls, terms: Terms, variables: Variables, reactions: Sequence[Reaction]) -> Self:
        """The library of terms in a model's variables. It needs only the extras that they hold."""
        columns = variables.states + variables.inputs
        held = [j for j in range(len(columns), terms.n_variables) if terms.holding([j]).any()]
        moved = {variable(old): variable(new) for new, old in enumerate(held, len(columns))}
        expressions = tuple(substituted(each, moved) for each in terms.expressions)
        own = replace(terms, expressions=expressions, n_variables=len(columns) + len(held))
        return cls(own, columns, tuple(variables.names[j] for j in held), tuple(reactions))

    def _build(self, names: Sequence[str], extras: Extras) -> RateLaws:
        saved = list(self.variables)
        if len(names) != len(saved):
            raise ValueError(
                f"The saved terms are in the {len(saved)} columns {saved}, not in {len(names)}. "
                "Pass those columns, or set feature_library anew."
            )
        if missing := [name for name in self.extras if name not in extras]:
            raise ValueError(
                f"The saved terms hold {missing}, which only a BayesianSINDy with those "
                "parameters can supply. Put them in parameters=, or set feature_library anew."
            )
        plain = _NamedFormulas(self.terms, {}, saved, {name: extras[name] for name in self.extras})
        plain.reactions = list(self.reactions)
        plain.check_order(names)
        return plain


class _NamedFormulas(RateLaws):
    def get_feature_names(self, input_features: Sequence[str] | None = None) -> list[str]:
        """The saved names or, for columns that are called otherwise, the formulas themselves."""
        if input_features is None or list(input_features) == self.labels:
            return list(self.terms.names)
        names = [*input_features, *self.extras]
        symbols = {variable(index): sympy.Symbol(name) for index, name in enumerate(names)}
        return [str(term.xreplace(symbols)) for term in self.terms.expressions]

    def check_order(self, names: Sequence[str]) -> None:
        """Refuse the saved columns in another order, which would change what each term means."""
        if list(names) != self.labels and sorted(names) == sorted(self.labels):
            raise ValueError(
                f"The saved terms take the columns in the order {self.labels}, not {list(names)}."
            )
