"""The estimator's parameters and its library in a file, and stand-ins for what would need code."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import sympy

from skbsindy import _warnings
from skbsindy._typing import Floats
from skbsindy.libraries import Terms, Variables, variable
from skbsindy.libraries.base import Extras, Library
from skbsindy.libraries.expressions import substituted
from skbsindy.libraries.reactions import RateLaws, Reaction, reactions_of
from skbsindy.model import Problem
from skbsindy.model.statement import fitted_library
from skbsindy.results.storage.values import NeedsCodeError, decode, encode

# A parameter that a file lacks takes its default, so that later ones can be added here.
PARAMETERS = (
    "feature_library",
    "prior",
    "differentiation_method",
    "noise",
    "noise_prior",
    "x0_prior",
    "process_noise",
    "known",
    "normalize",
    "stabilizer",
    "input_interpolation",
    "backend",
    "draws",
    "chains",
    "n_jobs",
    "random_state",
    "verbose",
    "parameters",
    "hidden",
    "observables",
    "conserved",
    "solver",
    "max_work",
    "definitions",
    "t0",
    "varying",
    "warm_start",
)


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


def encode_parameters(parameters: Mapping[str, Any], fitted_library: Any) -> dict[str, Any]:
    """The parameters as JSON, with a warning for each that has to be left out."""
    encoded = {}
    for name in PARAMETERS:
        value = parameters[name]
        try:
            is_library = name == "feature_library"
            encoded[name] = encode_library(value, fitted_library) if is_library else encode(value)
        except NeedsCodeError as error:
            metric = " and for score(metric=...)" if name == "differentiation_method" else ""
            _warnings.warn(
                f"{name} is not saved: {error}. The loaded model will have the default, so set "
                f"it again for a new fit{metric}.",
                UserWarning,
            )
    return encoded


def decode_parameters(encoded: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """The arguments for a new estimator."""
    return {name: _decode(encoded[name], problem) for name in PARAMETERS if name in encoded}


def encode_library(library: Any, fitted: Any) -> Any:
    """A library by its parameters where that can be done, and else by a pointer to the terms."""
    try:
        return encode(library)
    except NeedsCodeError:
        reactions = [encode(reaction._asdict()) for reaction in reactions_of(fitted)]
        return {"saved_terms": True, "reactions": reactions}


def decode_fitted_library(encoded: Any, problem: Problem, parameters: Floats) -> Any:
    """The library, fitted to the problem's states and inputs, at these named parameters."""
    return fitted_library(_decode(encoded, problem), problem, parameters)


def _decode(encoded: Any, problem: Problem) -> Any:
    if not (isinstance(encoded, dict) and encoded.get("saved_terms")):
        return decode(encoded)
    reactions = [Reaction(**decode(each)) for each in encoded.get("reactions", [])]
    terms = problem.terms.selected(range(problem.n_library_terms))
    return SavedLibrary.of(terms, problem.variables, reactions)
