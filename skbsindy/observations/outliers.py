"""Outliers: a share ε of the values says nothing of the state (Box and Tiao, Biometrika 55:119).

An outlier has a broad density h, so Z = (1 - ε) Z₀ + ε h. With the score s₀ and the curvature w₀ of
Z₀, and the probability p = (1 - ε) Z₀ / Z that the value is sound, the mixture has

    s = p s₀,    w = p w₀ - p (1 - p) s₀².
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skbsindy._typing import Floats
from skbsindy.observations.base import Observation, Update, Wrapper
from skbsindy.observations.namespaces import NUMPY

# The broad density's scale, in standard deviations of the sound values.
_WIDTH = 2.0


@dataclass(frozen=True)
class Contaminated(Wrapper):
    """New measurements are drawn without outliers.

    Attributes
    ----------
    rate : float
        The share ε.
    centre, scale : float
        Those of h, which is a Cauchy density so that no code for a missing value is too far out.
    """

    rate: float = 0.0
    centre: float = 0.0
    scale: float = 1.0

    name = "contaminated"

    @classmethod
    def fitted_to(cls, inner: Observation, sound: Floats, rate: float) -> Self:
        """Wrap the observation of a column whose values, outliers aside, are `sound`."""
        centre, scale = float(np.median(sound)), _WIDTH * float(sound.std())
        return cls.around(inner, rate=float(rate), centre=centre, scale=scale)

    def log_broad_density(self, value: Any, xp: Any = NUMPY) -> Any:
        """The logarithm of h. At a limit of detection h is a probability, and a half serves."""
        (lower, upper), z = self.limits, (value - self.centre) / self.scale
        between = -xp.log(math.pi * self.scale * (1 + z**2))
        return xp.where((value <= lower) | (value >= upper), math.log(0.5), between)

    def outlier_probability(self, values: Floats, log_densities: Floats) -> Floats:
        """The probability 1 - p, given log Z."""
        return np.minimum(self.rate * np.exp(self.log_broad_density(values) - log_densities), 1)

    def constants(self, value: Any, error: Floats, xp: Any) -> dict[str, Any]:
        """Those of the inner observation, log(1 - ε), and log(ε h)."""
        return self.inner.constants(value, error, xp) | {
            "log_sound": math.log1p(-self.rate),
            "log_outlier": math.log(self.rate) + self.log_broad_density(value, xp),
        }

    def update(
        self, cell: Mapping[str, Any], mean: Any, variance: Any, sigma: Any, xp: Any
    ) -> Update:
        """The inner update, weighted by the probability that the value is sound."""
        sound = self.inner.update(cell, mean, variance, sigma, xp)
        log_odds = cell["log_sound"] + sound.log_density - cell["log_outlier"]
        p = xp.expit(log_odds)
        return sound._replace(
            log_density=cell["log_outlier"] + xp.softplus(log_odds),
            score=p * sound.score,
            curvature=p * (sound.curvature - (1 - p) * sound.score**2),
            weight=p * sound.weight,
        )

    def rescaled(self, unit: float) -> Self:
        """The observation of the same column multiplied by `unit`."""
        return replace(super().rescaled(unit), centre=self.centre * unit, scale=self.scale * unit)
