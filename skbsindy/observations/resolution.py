"""Values too small to resolve, such as the zeros after an extinction.

They would pass for the most exact of all, and a long run of them would drag σ
down with it. But such a value says only that the state is below the resolution r. So it gets the
variance of a uniform distribution on [0, r] too, which does not depend on σ.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skbsindy._typing import Floats
from skbsindy.observations.base import Observation, Update, Wrapper

# Of a column's root mean square. Few instruments span more.
_FINEST_SHARE = 1e-3
_FEWEST_UNRESOLVED = 3


def resolution_of(values: Floats) -> float:
    """Of values that are never negative: half the least that is positive, within reason."""
    typical = np.sqrt(np.mean(values**2))
    return float(max(_FINEST_SHARE * typical, values[values > 0].min() / 2))


@dataclass(frozen=True)
class Resolved(Wrapper):
    """For an inner observation that is normal on its link's scale."""

    resolution: float = 0.0

    name = "resolved"

    @classmethod
    def if_needed(cls, inner: Observation, values: Floats) -> Observation:
        """Wrap `inner` if these sound values are never negative, and several are unresolved."""
        if values.min() < 0 or np.sum(values < resolution_of(values)) < _FEWEST_UNRESOLVED:
            return inner
        return cls.around(inner, resolution=resolution_of(values))

    def added_variance(self, value: Any) -> Any:
        """On the link's scale."""
        return (value < self.resolution) * (self.resolution / self.link.stretch(value)) ** 2 / 12

    def constants(self, value: Any, error: Floats, xp: Any) -> dict[str, Any]:
        """Those of the inner observation, and the added variance."""
        return self.inner.constants(value, error, xp) | {"rounding": self.added_variance(value)}

    def update(
        self, cell: Mapping[str, Any], mean: Any, variance: Any, sigma: Any, xp: Any
    ) -> Update:
        """The inner update, of a prediction that is wider by that variance."""
        return self.inner.update(cell, mean, variance + cell["rounding"], sigma, xp)

    def rescaled(self, unit: float) -> Self:
        """The observation of the same column multiplied by `unit`."""
        return replace(super().rescaled(unit), resolution=self.resolution * unit)
