"""The estimator's parameters and its library in a file, and stand-ins for what would need code."""

from collections.abc import Mapping
from typing import Any

from skbsindy import _warnings
from skbsindy.libraries import Terms, trace
from skbsindy.problem import Problem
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
)
_SAVED_TERMS = {"saved_terms": True}
_CHECKED_ROWS = 200


def encode_parameters(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters as JSON, with a warning for each that has to be left out."""
    encoded = {}
    for name in PARAMETERS:
        try:
            encoded[name] = (encode_library if name == "feature_library" else encode)(
                parameters[name]
            )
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


def encode_library(library: Any) -> Any:
    """A library by its parameters where that can be done, and else by a pointer to the terms."""
    try:
        return encode(library)
    except NeedsCodeError:
        return _SAVED_TERMS


def decode_fitted_library(encoded: Any, problem: Problem) -> Any:
    """The library, fitted to the problem's columns."""
    names = problem.records.state_names + problem.records.input_names
    sample = problem.rough_paths[:: max(1, len(problem.rough_paths) // _CHECKED_ROWS)]
    return trace(_decode(encoded, problem), names, sample)[0]


def _decode(encoded: Any, problem: Problem) -> Any:
    if encoded != _SAVED_TERMS:
        return decode(encoded)
    expressions = problem.terms.expressions[: problem.n_listed_terms]
    terms = Terms(expressions, problem.term_names, problem.terms.n_variables)
    return SavedLibrary(terms, problem.records.state_names + problem.records.input_names)
