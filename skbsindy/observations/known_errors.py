"""Standard errors that are known for each value. Their variance adds to that of the noise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skbsindy._typing import Floats
from skbsindy.observations.base import Observation, Update, Wrapper


@dataclass(frozen=True)
class KnownErrors(Wrapper):
    """An error is taken to the link's scale by the slope at its value.

    Attributes
    ----------
    typical : float
        The root mean square of the errors on that scale. It serves for a value that comes with
        none, and for new measurements.
    """

    typical: float = 0.0

    name = "known errors"

    @classmethod
    def fitted_to(cls, inner: Observation, values: Floats, errors: Floats) -> Self:
        """Wrap the observation of a column with these values and errors, or NaN."""
        scaled = errors / inner.link.stretch(values)
        return cls.around(inner, typical=float(np.sqrt(np.nanmean(scaled**2))))

    def constants(self, value: Any, error: Floats, xp: Any) -> dict[str, Any]:
        """Those of the inner observation, and the error's variance."""
        scaled = np.nan_to_num(error) / self.link.stretch(value)
        variance = xp.where(np.isnan(error), self.typical, scaled) ** 2
        return self.inner.constants(value, error, xp) | {"error_variance": variance}

    def update(
        self, cell: Mapping[str, Any], mean: Any, variance: Any, sigma: Any, xp: Any
    ) -> Update:
        """The inner update, of a prediction that the error has widened."""
        return self.inner.update(cell, mean, variance + cell["error_variance"], sigma, xp)

    def draw(self, states: Floats, sigma: Floats, rng: np.random.Generator) -> Floats:
        """A measurement with the typical error."""
        return self.inner.draw(states, np.hypot(sigma, self.typical), rng)

    def rescaled(self, unit: float) -> Self:
        """The observation of the same column multiplied by `unit`."""
        return replace(super().rescaled(unit), typical=self.typical * self.link.rescaled(unit)[1])
