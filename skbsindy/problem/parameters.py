"""The argument `parameters`: named constants of the formulas, each with its prior or its value."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from skbsindy.libraries.parser import quoted
from skbsindy.problem.distributions import Distribution, is_distribution, read_distribution

MAX_PARAMETERS = 100


def read_parameters(given: Any) -> tuple[dict[str, Distribution], dict[str, float]]:
    """The priors of the parameters that are inferred, and the values of those that are fixed."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f'parameters must be a dict such as {{"K": (0.01, 100)}}, not {given!r}.')
    priors, constants = {}, {}
    for name, value in (given or {}).items():
        if not isinstance(name, str) or quoted(name) != name or name == "pi":
            raise ValueError(
                f"parameters has the name {name!r}. A name is made of letters, digits and _, and "
                "is not pi."
            )
        if is_finite_number(value):
            constants[str(name)] = float(value)
        else:
            priors[str(name)] = _prior(value, f"parameters[{name!r}]")
    if len(priors) > MAX_PARAMETERS:
        raise ValueError(
            f"{len(priors)} parameters are to be inferred, and the limit is {MAX_PARAMETERS}. Fix "
            "some at a number."
        )
    return priors, constants


def is_finite_number(value: Any) -> bool:
    """Whether a value is a real number other than NaN, an infinity or a bool."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _prior(given: Any, place: str) -> Distribution:
    if is_distribution(given):
        return read_distribution(given, place, positive=False)
    ends = given.tolist() if isinstance(given, np.ndarray) else given
    if not (isinstance(ends, tuple | list) and len(ends) == 2 and all(map(is_finite_number, ends))):
        raise ValueError(
            f"{place} must be a range of finite numbers such as (0.01, 100), a frozen scipy.stats "
            f"distribution, or a number, not {given!r}."
        )
    low, high = map(float, ends)
    if not low < high:
        raise ValueError(f"{place} is {given!r}. Put the lower end first, or give one number.")
    if low > 0:
        return Distribution("loguniform", (low, high))
    return Distribution("uniform", loc=low, scale=high - low)
