"""The estimator's parameters and its library in a file, and stand-ins for what would need code."""

from collections.abc import Mapping
from typing import Any

from skbsindy import _warnings
from skbsindy._typing import Floats
from skbsindy.libraries.reactions import Reaction, reactions_of
from skbsindy.problem import Problem
from skbsindy.problem.mechanism import trace_library
from skbsindy.storage.saved_library import SavedLibrary
from skbsindy.storage.values import NeedsCodeError, decode, encode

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
    rows = problem.variables.with_parameters(problem.rough_paths, parameters)
    return trace_library(_decode(encoded, problem), problem.variables, rows)[0]


def _decode(encoded: Any, problem: Problem) -> Any:
    if not (isinstance(encoded, dict) and encoded.get("saved_terms")):
        return decode(encoded)
    reactions = [Reaction(**decode(each)) for each in encoded.get("reactions", [])]
    terms = problem.terms.selected(range(problem.n_library_terms))
    return SavedLibrary.of(terms, problem.variables, reactions)
