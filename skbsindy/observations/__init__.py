"""How columns measure states. Each family of noise is one file, with a class that is named here."""

from skbsindy.observations.base import Observation, Update, Wrapper
from skbsindy.observations.counts import CountNoise
from skbsindy.observations.known_errors import KnownErrors
from skbsindy.observations.limits import Censored
from skbsindy.observations.lognormal import LognormalNoise
from skbsindy.observations.normal import NormalNoise
from skbsindy.observations.outliers import Contaminated
from skbsindy.observations.resolution import Resolved

_FAMILIES: list[type[Observation]] = [NormalNoise, LognormalNoise, CountNoise]
_WRAPPERS: list[type[Observation]] = [Resolved, KnownErrors, Censored, Contaminated]
NOISE_FAMILIES = {family.name: family for family in _FAMILIES}
WRAPPERS = {wrapper.name: wrapper for wrapper in _WRAPPERS}

__all__ = [
    "NOISE_FAMILIES",
    "WRAPPERS",
    "Censored",
    "Contaminated",
    "CountNoise",
    "KnownErrors",
    "LognormalNoise",
    "NormalNoise",
    "Observation",
    "Resolved",
    "Update",
    "Wrapper",
]
