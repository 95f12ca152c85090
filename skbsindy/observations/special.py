"""Special functions for the formulas of observations: as sympy's functions, and compiled."""

import math
from collections.abc import Callable

import sympy

from skbsindy.compilation import inlined

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# Below this erfc nears underflow, and three terms of the series are good to 1e-9.
_FAR_TAIL = -35.0
# From here the series of the digamma function is good to 1e-12.
_LARGE_ARGUMENT = 10.0


class log1p(sympy.Function):
    """log(1 + x)."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        """The derivative."""
        return 1 / (1 + self.args[0])


class expit(sympy.Function):
    """1 / (1 + exp(-x))."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        """The derivative."""
        return self * (1 - self)


class softplus(sympy.Function):
    """log(1 + exp(x))."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        """The derivative."""
        return expit(self.args[0])


class log_ndtr(sympy.Function):
    """The logarithm of the standard normal distribution function."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        """The derivative."""
        return sympy.exp(-(self.args[0] ** 2) / 2 - LOG_ROOT_TWO_PI - self)


class psi(sympy.Function):
    """The digamma function, of a positive number."""


class gammaln(sympy.Function):
    """The logarithm of the gamma function."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        """The derivative."""
        return psi(self.args[0])


@inlined
def _log1p(x: float) -> float:
    return math.log1p(x)


@inlined
def _expit(x: float) -> float:
    small = math.exp(-abs(x))
    return (1.0 if x > 0 else small) / (1 + small)


@inlined
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@inlined
def _log_ndtr(x: float) -> float:
    if x > _FAR_TAIL:
        return math.log(0.5 * math.erfc(-x / math.sqrt(2.0)))
    # Abramowitz and Stegun, 26.2.12.
    r = 1 / (x * x)
    return -0.5 * x * x - LOG_ROOT_TWO_PI + math.log((r * (1 - 3 * r * (1 - 5 * r)) - 1) / x)


@inlined
def _psi(x: float) -> float:
    # Abramowitz and Stegun, 6.3.5 and 6.3.18.
    total = 0.0
    while 0 < x < _LARGE_ARGUMENT:
        total -= 1 / x
        x += 1
    r = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


@inlined
def _gammaln(x: float) -> float:
    return math.lgamma(x)


COMPILED: dict[str, Callable[..., float]] = {
    "expit": _expit,
    "gammaln": _gammaln,
    "log1p": _log1p,
    "log_ndtr": _log_ndtr,
    "psi": _psi,
    "softplus": _softplus,
}
