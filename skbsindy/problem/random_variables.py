"""SciPy's random variables, such as ``Normal(mu=1)``, as members of its older, frozen families.

One may have been shifted, scaled, truncated or exponentiated, and only its private attributes tell
which. So it is recognised by its density instead, which is public.
"""

from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from skbsindy._typing import Floats

_PROBABILITIES = np.linspace(0.02, 0.98, 9)
_ROUNDING = 1e-7


def is_random_variable(value: Any) -> bool:
    """Whether a value is a distribution of the kind that SciPy 1.15 introduced."""
    return not isinstance(value, type) and all(
        callable(getattr(value, method, None)) for method in ("icdf", "logpdf", "support")
    )


def identify(variable: Any) -> tuple[str, tuple[float, ...], float, float]:
    """The family, shapes, loc and scale of a uniform, (truncated) normal or lognormal variable."""
    lower, upper = variable.support()
    if np.ndim(lower):
        raise ValueError("its parameters are arrays; pass a list of distributions instead")
    lower, upper, points = float(lower), float(upper), variable.icdf(_PROBABILITIES)
    if not np.isfinite(points).all():
        raise ValueError("its parameters are not valid")
    log_density = variable.logpdf(points)
    if np.isfinite(log_density).all():
        if np.ptp(log_density) < _ROUNDING and upper - lower < np.inf:
            return "uniform", (), lower, upper - lower
        if normal := _normal_through(points, log_density):
            mean, sd = normal
            ends = (lower - mean) / sd, (upper - mean) / sd
            return ("norm", (), mean, sd) if np.isinf(ends).all() else ("truncnorm", ends, mean, sd)
        if np.isfinite(lower) and upper == np.inf:
            logarithms = np.log(points - lower)
            if normal := _normal_through(logarithms, log_density + logarithms):
                return "lognorm", (normal[1],), lower, float(np.exp(normal[0]))
    raise ValueError(
        f"{variable} is not uniform, normal, truncated normal or lognormal. For other families, "
        "pass a frozen distribution, such as scipy.stats.gamma(2, scale=0.1)"
    )


def _normal_through(points: Floats, log_density: Floats) -> tuple[float, float] | None:
    """The mean and the sd of the normal whose log density has this shape, if there is one."""
    parabola = Polynomial.fit(points, log_density, 2)
    if np.abs(parabola(points) - log_density).max() > _ROUNDING or parabola.coef[2] > -_ROUNDING:
        return None
    return float(parabola.deriv().roots()[0]), float((-parabola.deriv(2)(0.0)) ** -0.5)
