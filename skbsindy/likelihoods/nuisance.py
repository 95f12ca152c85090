"""The nuisance parameters σ, q and x0, mapped to the whole real line, and their compiled priors."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import expit

from skbsindy._typing import Floats
from skbsindy.compilation import Vector, subroutine
from skbsindy.problem import Distribution

# The columns of a law: one row of numbers that states a prior to compiled code.
_FORM, _SHAPE, _LOC, _SCALE, _LOWER, _UPPER, _CONSTANT = range(7)
_NORMAL, _LOGNORMAL, _GAMMA, _INVERSE_GAMMA, _LAPLACE, _STUDENT, _POWER = range(7)
# Each family's form, and its shape where the family fixes that.
_FORMS: dict[str, tuple[int, float | None]] = {
    "cauchy": (_STUDENT, 1),
    "expon": (_GAMMA, 1),
    "gamma": (_GAMMA, None),
    "halfcauchy": (_STUDENT, 1),
    "halfnorm": (_NORMAL, 0),
    "invgamma": (_INVERSE_GAMMA, None),
    "laplace": (_LAPLACE, 0),
    "lognorm": (_LOGNORMAL, None),
    "loguniform": (_POWER, -1),
    "norm": (_NORMAL, 0),
    "t": (_STUDENT, None),
    "truncnorm": (_NORMAL, 0),
    "uniform": (_POWER, 0),
}


@subroutine
def _log_form(law: Vector, value: float) -> tuple[float, float]:
    """The log density up to a constant, and its derivative by the standardised value."""
    form, shape, z = law[_FORM], law[_SHAPE], (value - law[_LOC]) / law[_SCALE]
    if form == _NORMAL:
        return -0.5 * z * z, -z
    if form == _LAPLACE:
        return -abs(z), -math.copysign(1.0, z)
    if form == _STUDENT:
        return -0.5 * (shape + 1) * math.log1p(z * z / shape), -(shape + 1) * z / (shape + z * z)
    log_z = math.log(z)
    if form == _LOGNORMAL:
        return -log_z - 0.5 * (log_z / shape) ** 2, -(1 + log_z / shape**2) / z
    if form == _GAMMA:
        return (shape - 1) * log_z - z, (shape - 1) / z - 1
    if form == _INVERSE_GAMMA:
        return -(shape + 1) * log_z - 1 / z, (1 / z - shape - 1) / z
    return shape * log_z, shape / z


@subroutine
def constrain(law: Vector, free: float) -> tuple[float, float, float]:
    """The value of a free coordinate, its derivative, and the derivative of that one's log."""
    lower, upper = law[_LOWER], law[_UPPER]
    if lower > -math.inf and upper < math.inf:
        share = 1 / (1 + math.exp(-free))
        return lower + (upper - lower) * share, (upper - lower) * share * (1 - share), 1 - 2 * share
    if lower > -math.inf:
        return lower + math.exp(free), math.exp(free), 1.0
    if upper < math.inf:
        return upper - math.exp(-free), math.exp(-free), -1.0
    return free, 1.0, 0.0


@subroutine
def log_prior(law: Vector, free: float) -> tuple[float, float, float]:
    """A free coordinate's log density, the derivative of that, and the derivative of its value."""
    value, slope, bend = constrain(law, free)
    log_form, derivative = _log_form(law, value)
    return (
        log_form + law[_CONSTANT] + math.log(slope),
        derivative * slope / law[_SCALE] + bend,
        slope,
    )


@lru_cache(maxsize=4096)
def _law(prior: Distribution, positive: bool) -> tuple[float, ...]:
    form, shape = _FORMS[prior.family]
    shape = prior.shapes[0] if shape is None else shape
    law = np.array([form, shape, prior.loc, prior.scale, *prior.bounds(positive=positive), 0.0])
    median = prior.central_quantiles(positive=positive)[1]
    kept = prior.call("logsf", 0.0) if positive else 0.0
    in_python = _log_form.py_func  # type: ignore[attr-defined]
    law[_CONSTANT] = prior.call("logpdf", median) - kept - in_python(law, median)[0]
    return tuple(law)


class Nuisance:
    """A vector of parameters with their priors, and the map to their free coordinates."""

    def __init__(self, priors: Sequence[Distribution], positive: Sequence[bool]) -> None:
        pairs = list(zip(priors, positive, strict=True))
        self.laws = np.array([_law(*pair) for pair in pairs])
        self._lower, self._upper = self.laws[:, _LOWER], self.laws[:, _UPPER]
        self._has_lower, self._has_upper = np.isfinite(self._lower), np.isfinite(self._upper)
        quantiles = np.array([prior.central_quantiles(positive=cut) for prior, cut in pairs])

        self._room = 1e-4 * (quantiles[:, 2] - quantiles[:, 0])
        low, _, high = self.free(quantiles.T)
        self.prior_precision: Floats = (2 / (high - low)) ** 2

    def values(self, free: Floats) -> Floats:
        """The parameters at free coordinates of shape (..., n)."""
        with np.errstate(all="ignore"):
            between = self._lower + (self._upper - self._lower) * expit(free)
            above = np.where(self._has_upper, between, self._lower + np.exp(free))
            below = np.where(self._has_upper, self._upper - np.exp(-free), free)
        return np.where(self._has_lower, above, below)

    def free(self, values: Floats) -> Floats:
        """The inverse of `values`. A value outside its prior's support is moved just inside."""
        above, below = (
            np.log(np.where(gap > 0, gap, self._room))
            for gap in (values - self._lower, self._upper - values)
        )
        logit = np.where(self._has_lower, above, 0) - np.where(self._has_upper, below, 0)
        return np.where(self._has_lower | self._has_upper, logit, values)
