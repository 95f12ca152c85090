"""What every family of noise provides.

A likelihood predicts a state as a Gaussian N(m, v) on the scale of its link; under shooting v = 0.
A family gives Z(m, v), the density of a value under that prediction. Matching the moments of the
state given the value makes the filter's update

    m += v ∂log Z/∂m,    v += v² ∂²log Z/∂m²

(assumed density filtering: Opper, "A Bayesian approach to online learning", 1998). For normal
noise this is Kalman's update.

A family writes its formulas once, for any array namespace `xp` (see `namespaces`). With sympy's
they are differentiated and compiled, and with PyTensor's they become part of a PyMC model.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from skbsindy._typing import Bools, Floats
from skbsindy.dynamics import IDENTITY, Link


class Update(NamedTuple):
    """What one value says of its prediction N(m, v)."""

    log_density: Any  # log Z, in the units of the column
    score: Any  # ∂log Z/∂m
    curvature: Any  # -∂²log Z/∂m²
    weight: Any  # the Fisher information on m, which unlike the curvature is never negative
    variance: Any  # of the value about m, on the link's scale
    residual: Any  # about standard normal, if the model holds


@dataclass(frozen=True)
class Observation(ABC):
    """How one column measures a state, with a noise level σ that is inferred.

    Attributes
    ----------
    state : int
        The state that the column measures.
    link : Link
        That state's link, on whose scale it is predicted.
    """

    state: int
    link: Link = IDENTITY

    name: ClassVar[str]  # as in `noise=`
    requirement: ClassVar[str] = ""  # completes 'noise="name" needs ...', with the cure

    @classmethod
    def for_column(cls, state: int, values: Floats) -> Self:
        """The family's observation of a column that holds these values, or NaN."""
        return cls(state)

    @classmethod
    def impossible(cls, values: Floats) -> Bools:
        """Which values break the `requirement`."""
        return np.zeros(values.shape, bool)

    @abstractmethod
    def constants(self, value: Any, xp: Any) -> dict[str, Any]:
        """All that `update` needs to know of a value and of this observation's settings."""

    @abstractmethod
    def update(
        self, cell: Mapping[str, Any], mean: Any, variance: Any, sigma: Any, xp: Any
    ) -> Update:
        """What the value with the constants `cell` says of the prediction N(mean, variance).

        It may read only `formula_key` from this object, so that columns can share compiled code.
        """

    @abstractmethod
    def draw(self, states: Floats, sigma: Floats, rng: np.random.Generator) -> Floats:
        """A measurement of each of these values of the state."""

    @property
    def formula_key(self) -> Hashable:
        """What is equal for observations whose `update` is the same formula."""
        return type(self).update

    def largest_sigma(self, spread: float) -> float:
        """About the σ at which noise alone would give this spread on the link's scale."""
        return spread

    def rescaled(self, unit: float) -> Self:
        """The observation of the same column multiplied by `unit`."""
        return replace(self, link=self.link.rescaled(unit)[0])
