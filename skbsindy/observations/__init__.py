"""How columns measure states. Each family of noise is one file, with a class that is named here."""

from skbsindy.observations.base import Observation, Update
from skbsindy.observations.lognormal import LognormalNoise
from skbsindy.observations.normal import NormalNoise

NOISE_FAMILIES: dict[str, type[Observation]] = {
    family.name: family for family in [NormalNoise, LognormalNoise]
}

__all__ = ["NOISE_FAMILIES", "LognormalNoise", "NormalNoise", "Observation", "Update"]
