"""Limits of detection: a value at a limit means "that or beyond" (Tobin, Econometrica 26:24, 1958).

With r the residual of the limit, S its variance, and z = r below and -r above,

    Z = Φ(z),    ∂log Z/∂m = ∓λ / √S,    -∂²log Z/∂m² = λ (λ + z) / S,    λ = φ(z) / Φ(z).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skbsindy._typing import Floats
from skbsindy.observations.base import Update, Wrapper
from skbsindy.observations.special import LOG_ROOT_TWO_PI


@dataclass(frozen=True)
class Censored(Wrapper):
    """For an inner observation that is normal on its link's scale."""

    lower: float = -np.inf
    upper: float = np.inf

    name = "censored"

    @property
    def limits(self) -> tuple[float, float]:
        """The limits of detection."""
        return self.lower, self.upper

    def constants(self, value: Any, error: Floats, xp: Any) -> dict[str, Any]:
        """Those of the inner observation, and the side: -1 below, 1 above and 0 between."""
        side = xp.where(value <= self.lower, -1.0, xp.where(value >= self.upper, 1.0, 0.0))
        return self.inner.constants(xp.clip(value, *self.limits), error, xp) | {"side": side}

    def update(
        self, cell: Mapping[str, Any], mean: Any, variance: Any, sigma: Any, xp: Any
    ) -> Update:
        """The inner update, or at a limit that by the probability of being beyond it."""
        exact, side = self.inner.update(cell, mean, variance, sigma, xp), cell["side"]
        z = -side * exact.residual
        log_tail = xp.log_ndtr(z)
        hazard = xp.exp(-(z**2) / 2 - LOG_ROOT_TWO_PI - log_tail)
        curvature = hazard * (hazard + z) / exact.variance
        beyond = Update(
            log_density=log_tail,
            score=side * hazard / xp.sqrt(exact.variance),
            curvature=curvature,
            weight=curvature,
            variance=exact.variance,
            residual=side * hazard,  # its mean, given that the value is beyond the limit
        )
        pairs = zip(exact, beyond, strict=True)
        return Update(
            *((1 - side**2) * between + side**2 * at_limit for between, at_limit in pairs)
        )

    def rescaled(self, unit: float) -> Self:
        """The observation of the same column multiplied by `unit`."""
        return replace(super().rescaled(unit), lower=self.lower * unit, upper=self.upper * unit)
