"""Libraries of candidate terms, and their translation into symbolic expressions."""

from skbsindy.libraries.auto import AutoLibrary
from skbsindy.libraries.expressions import variable
from skbsindy.libraries.pysindy_parts import copy_unfitted
from skbsindy.libraries.reactions import ReactionLibrary
from skbsindy.libraries.standard import FourierLibrary, PolynomialLibrary
from skbsindy.libraries.symbolic import SymbolicLibrary
from skbsindy.libraries.terms import Counts, Terms, Variables
from skbsindy.libraries.tracing import most_terms, trace

__all__ = [
    "AutoLibrary",
    "Counts",
    "FourierLibrary",
    "PolynomialLibrary",
    "ReactionLibrary",
    "SymbolicLibrary",
    "Terms",
    "Variables",
    "copy_unfitted",
    "most_terms",
    "trace",
    "variable",
]
