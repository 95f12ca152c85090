"""Priors on σ, q and x0, as a family and its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.stats

from skbsindy._names import index_of

FAMILIES = (
    "cauchy",
    "expon",
    "gamma",
    "halfcauchy",
    "halfnorm",
    "invgamma",
    "laplace",
    "lognorm",
    "loguniform",
    "norm",
    "t",
    "truncnorm",
    "uniform",
)


@dataclass(frozen=True)
class Distribution:
    """A member of one of the `FAMILIES`, parametrised as in ``scipy.stats``."""

    family: str
    shapes: tuple[float, ...] = ()
    loc: float = 0.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        if self.family not in FAMILIES:
            raise ValueError(f"the family {self.family!r} is not one of {', '.join(FAMILIES)}")

    @classmethod
    def from_scipy(cls, frozen: Any) -> Self:
        """Read a frozen ``scipy.stats`` distribution."""
        if not isinstance(getattr(frozen, "dist", None), scipy.stats.rv_continuous):
            raise ValueError(
                f"{frozen!r} is not a frozen scipy.stats distribution, "
                "such as scipy.stats.lognorm(0.5, scale=0.1)"
            )
        shape_names = (frozen.dist.shapes or "").replace(",", " ").split()
        given = dict(zip([*shape_names, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
        if any(np.ndim(value) for value in given.values()):
            raise ValueError("its parameters are arrays; pass a list of distributions instead")
        numbers = {name: float(value) for name, value in given.items()}
        result = cls(frozen.dist.name, tuple(map(numbers.pop, shape_names)), **numbers)
        if not np.isfinite(result.call("ppf", 0.5)):
            raise ValueError(f"{given} are not valid parameters of {result.family}")
        return result

    def call(self, method: str, *arguments: Any, **options: Any) -> Any:
        """Call a method of the scipy family, such as "logpdf", "ppf" or "rvs"."""
        function = getattr(getattr(scipy.stats, self.family), method)
        return function(*arguments, *self.shapes, loc=self.loc, scale=self.scale, **options)

    def bounds(self, *, positive: bool) -> tuple[float, float]:
        """The support, cut at 0 for a quantity that must be positive."""
        lower, upper = self._support
        return max(lower, 0.0) if positive else lower, upper

    def central_quantiles(self, *, positive: bool) -> tuple[float, float, float]:
        """The median, between what would be one standard deviation either side of it."""
        return self._positive_quantiles if positive else self._quantiles

    @cached_property
    def _support(self) -> tuple[float, float]:
        lower, upper = self.call("support")
        return float(lower), float(upper)

    @cached_property
    def _quantiles(self) -> tuple[float, float, float]:
        return tuple(self.call("isf", _CENTRAL_TAILS))

    @cached_property
    def _positive_quantiles(self) -> tuple[float, float, float]:
        return tuple(self.call("isf", self.call("sf", 0.0) * _CENTRAL_TAILS))


_CENTRAL_TAILS = scipy.stats.norm.sf([-1, 0, 1])


def read_distributions(
    given: Any, state_names: tuple[str, ...], argument: str, *, positive: bool
) -> list[Distribution | None]:
    """One distribution for all states, or a list or dict of them. None asks for the default."""
    if isinstance(given, Mapping):
        each = [None] * len(state_names)
        for name, frozen in given.items():
            each[index_of(name, state_names, kind="state", argument=argument)] = frozen
    else:
        each = list(given) if isinstance(given, list | tuple) else [given] * len(state_names)
    if len(each) != len(state_names):
        raise ValueError(
            f"{argument} has {len(each)} distributions for the {len(state_names)} states "
            f"{list(state_names)}. Give one for all, or one for each."
        )
    return [
        None if frozen is None else _read(frozen, f"{argument} of {name!r}", positive)
        for name, frozen in zip(state_names, each, strict=True)
    ]


def _read(frozen: Any, place: str, positive: bool) -> Distribution:
    try:
        distribution = Distribution.from_scipy(frozen)
    except ValueError as error:
        raise ValueError(f"{place} cannot be used: {error}.") from None
    if positive and distribution.call("sf", 0.0) < 1e-6:
        raise ValueError(f"{place} is for a positive quantity, but gives no weight above 0.")
    return distribution
