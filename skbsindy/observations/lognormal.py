"""Noise that multiplies a positive state: log y = log x + σ e."""

from typing import Self

from skbsindy._typing import Bools, Floats
from skbsindy.dynamics import LOG
from skbsindy.observations.normal import NormalNoise


class LognormalNoise(NormalNoise):
    """Normal noise under the log link."""

    name = "lognormal"
    requirement = (
        'positive values. Use noise="normal", or write NaN for a value below the limit of detection'
    )

    @classmethod
    def for_column(cls, state: int, values: Floats) -> Self:
        """The observation of a column that holds these values."""
        return cls(state, LOG)

    @classmethod
    def impossible(cls, values: Floats) -> Bools:
        """Zeros and negative values."""
        return values <= 0
