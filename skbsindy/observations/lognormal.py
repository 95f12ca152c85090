"""Noise that multiplies a positive state: log y = log x + σ e."""

from typing import Self

from skbsindy._typing import Bools, Floats
from skbsindy.dynamics import LOG
from skbsindy.observations.normal import NormalNoise


class LognormalNoise(NormalNoise):
    """Normal noise under the log link."""

    name = "lognormal"
    requirement = (
        'positive values. Use noise="auto" or "counts", or give the limit of detection, as in '
        'noise=Noise("lognormal", lower=0.1)'
    )

    @classmethod
    def for_column(cls, column: int, values: Floats) -> Self:
        """The observation of a column that holds these values."""
        return cls(column, LOG)

    def impossible(self, values: Floats) -> Bools:
        """Zeros and negative values."""
        return values <= 0
