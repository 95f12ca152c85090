"""Link functions: the scale z = g(x) on which a state's noise has one size at every level.

Noise whose variance is proportional to a + b x² is even on the scale with g'(x) = (a + b x²)^-½:

    b = 0:   g(x) = x                          additive noise
    a = 0:   g(x) = log(x) / √b                proportional noise, and a positive state
    else:    g(x) = asinh(x √(b / a)) / √b     both (Durbin et al., Bioinformatics 18:S105, 2002)

Process noise is added on this scale, and the filter's Gaussian lives on it.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any, Self

import numpy as np

from skbsindy._typing import Floats
from skbsindy.numerics.compilation import Pointer, emitted, inlined
from skbsindy.numerics.compilation.values import Address, Value, call, where

ADDITIVE, PROPORTIONAL, ABSORBING = range(3)  # the columns of `link_table`
LINK_WIDTH = 3


@dataclass(frozen=True)
class Link:
    """One state's link, given by a and b. The methods take any array namespace `xp`.

    If it is `absorbing`, process noise leaves the state alone while that is exactly 0.
    """

    additive: float = 1.0
    proportional: float = 0.0
    absorbing: bool = False

    def with_crossover(self, crossover: float, values: Floats) -> Self:
        """The link with this crossover that stretches `values` by 1 in the mean square.

        Noise levels on its scale are then in the state's units.
        """
        proportional = 1 / float(crossover**2 + np.mean(values**2))
        return replace(self, additive=float(crossover**2 * proportional), proportional=proportional)

    @property
    def crossover(self) -> float:
        """The size of the state above which noise is mostly proportional."""
        return math.sqrt(self.additive / self.proportional) if self.proportional else math.inf

    @property
    def positive(self) -> bool:
        """Whether only positive states have a place on the scale."""
        return self.additive == 0

    def forward(self, x: Any, xp: Any = np) -> Any:
        """z, given x."""
        if self.proportional == 0:
            return x
        rate = math.sqrt(self.proportional)
        if self.positive:
            return xp.log(x) / rate
        return xp.asinh(x * rate / math.sqrt(self.additive)) / rate

    def inverse(self, z: Any) -> Any:
        """x, given z."""
        if self.proportional == 0:
            return z
        rate = math.sqrt(self.proportional)
        with np.errstate(over="ignore"):  # a state that has blown up is infinite
            if self.positive:
                return np.exp(rate * z)
            return np.sinh(rate * z) * math.sqrt(self.additive) / rate

    def stretch(self, x: Any) -> Any:
        """dx/dz: by how much noise on the link's scale is multiplied at x."""
        return (self.additive + self.proportional * x**2) ** 0.5

    def rescaled(self, unit: float) -> tuple[Self, float]:
        """The link of `unit` times the state, and the factor by which differences in z grow."""
        if self.positive:
            return self, 1.0
        return replace(self, proportional=self.proportional / unit**2), unit


IDENTITY, LOG = Link(1.0, 0.0), Link(0.0, 1.0)


def link_table(links: Sequence[Link]) -> Floats:
    """A row for each link, as the subroutines below read it."""
    return np.array([astuple(link) for link in links], float)


def from_link_scales(links: Sequence[Link], values: Floats) -> Floats:
    """Apply the inverse of each link to its own element of the last axis."""
    return np.stack([link.inverse(values[..., j]) for j, link in enumerate(links)], axis=-1)


@emitted
def _sqrt(x: Value) -> Value:
    # One instruction, where numba would call the C library.
    return call("llvm.sqrt", x)


@emitted
def diffusion_factor(link: Address, x: Value) -> Value:
    """What multiplies the variance of the process noise at x."""
    factor = link[ADDITIVE] + link[PROPORTIONAL] * x * x
    return where(abs(x) > 0, factor, factor * (1 - link[ABSORBING]))


@inlined
def stretch(link: Pointer, x: float) -> float:
    """`Link.stretch`."""
    if link[PROPORTIONAL] == 0:
        return 1.0
    return _sqrt(link[ADDITIVE] + link[PROPORTIONAL] * x * x)


@inlined
def to_link_scale(link: Pointer, x: float) -> float:
    """`Link.forward`. It is not finite where x is outside the link's domain."""
    if link[PROPORTIONAL] == 0:
        return x
    rate = _sqrt(link[PROPORTIONAL])
    if link[ADDITIVE] == 0:
        return math.log(x) / rate
    # By its definition, asinh is twice as fast as the library's.
    size = (rate * abs(x) + stretch(link, x)) / _sqrt(link[ADDITIVE])
    return math.copysign(math.log(size), x) / rate


@inlined
def from_link_scale(link: Pointer, z: float) -> float:
    """`Link.inverse`."""
    if link[PROPORTIONAL] == 0:
        return z
    rate = _sqrt(link[PROPORTIONAL])
    growth = math.exp(rate * z)
    if link[ADDITIVE] == 0:
        return growth
    return 0.5 * (growth - 1 / growth) * _sqrt(link[ADDITIVE]) / rate
