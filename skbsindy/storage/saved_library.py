"""The library that stands in for one that a file cannot state, such as one made of functions."""

from collections.abc import Sequence

import sympy

from skbsindy.libraries import Terms, variable
from skbsindy.libraries.base import Library
from skbsindy.libraries.symbolic import ParsedLibrary


class SavedLibrary(Library):
    """The formulas of a saved model's terms.

    Parameters
    ----------
    terms : Terms
        The formulas, with their names.
    variables : sequence of str
        The names of the columns when the model was fitted: the states, then the inputs.
    """

    def __init__(self, terms: Terms, variables: Sequence[str]) -> None:
        self.terms = terms
        self.variables = variables

    def _build(self, names: Sequence[str]) -> ParsedLibrary:
        saved = list(self.variables)
        if len(names) != len(saved):
            raise ValueError(
                f"The saved terms are in the {len(saved)} columns {saved}, not in {len(names)}. "
                "Pass those columns, or set feature_library anew."
            )
        plain = _NamedFormulas(self.terms, {}, saved)
        plain.check_order(names)
        return plain


class _NamedFormulas(ParsedLibrary):
    def get_feature_names(self, input_features: Sequence[str] | None = None) -> list[str]:
        """The saved names or, for columns that are called otherwise, the formulas themselves."""
        if input_features is None or list(input_features) == self.labels:
            return list(self.terms.names)
        symbols = {variable(index): sympy.Symbol(name) for index, name in enumerate(input_features)}
        return [str(term.xreplace(symbols)) for term in self.terms.expressions]

    def check_order(self, names: Sequence[str]) -> None:
        """Refuse the saved columns in another order, which would change what each term means."""
        if list(names) != self.labels and sorted(names) == sorted(self.labels):
            raise ValueError(
                f"The saved terms take the columns in the order {self.labels}, not {list(names)}."
            )
