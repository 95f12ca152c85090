"""The priors on σ, q and x0 as PyMC variables, in which each element has its own family."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval
from scipy.stats import truncnorm

from skbsindy._typing import Floats
from skbsindy.problem import Distribution

# The log density of each family's standard member, given scipy's shape parameters.
_STANDARD: dict[str, Callable[..., Any]] = {
    "cauchy": lambda z: pm.logp(pm.Cauchy.dist(0, 1), z),
    "expon": lambda z: -z,
    "gamma": lambda z, a: pm.logp(pm.Gamma.dist(a, 1), z),
    "halfcauchy": lambda z: pm.logp(pm.HalfCauchy.dist(1), z),
    "halfnorm": lambda z: pm.logp(pm.HalfNormal.dist(), z),
    "invgamma": lambda z, a: pm.logp(pm.InverseGamma.dist(a, 1), z),
    "laplace": lambda z: pm.logp(pm.Laplace.dist(0, 1), z),
    "lognorm": lambda z, s: pm.logp(pm.LogNormal.dist(0, s), z),
    "loguniform": lambda z, a, b: -pt.log(z * np.log(b / a)),
    "norm": lambda z: pm.logp(pm.Normal.dist(), z),
    "t": lambda z, df: pm.logp(pm.StudentT.dist(df), z),
    "truncnorm": lambda z, a, b: (
        truncnorm.logpdf(np.clip(0, a, b), a, b) + (np.clip(0, a, b) ** 2 - z**2) / 2
    ),
    "uniform": pt.zeros_like,
}


def nuisance_variable(
    name: str, priors: Sequence[Distribution], dims: tuple[str, ...], *, positive: bool
) -> Any:
    """Add a variable with these priors on its flattened elements, cut at 0 if `positive`."""
    shape = tuple(len(pm.modelcontext(None).coords[dim]) for dim in dims)
    bounds = np.array([prior.bounds(positive=positive) for prior in priors])
    lower, upper = bounds.T.reshape(2, *shape)
    kept = np.array([prior.call("sf", 0.0) if positive else 1.0 for prior in priors])
    medians = np.reshape([prior.central_quantiles(positive=positive)[1] for prior in priors], shape)

    def logp(value: Any) -> Any:
        flat, log_density = value.ravel(), pt.as_tensor(-np.log(kept))
        for family in sorted({prior.family for prior in priors}):
            own = np.flatnonzero([prior.family == family for prior in priors])
            members = (prior for prior in priors if prior.family == family)
            loc, scale, *shapes = np.array([(m.loc, m.scale, *m.shapes) for m in members], float).T
            standard = _STANDARD[family]((flat[own] - loc) / scale, *shapes)
            log_density = log_density[own].inc(standard - np.log(scale))
        return pt.where((lower <= value) & (value <= upper), log_density.reshape(shape), -np.inf)

    def random(rng: np.random.Generator, size: Any) -> Floats:
        tails = kept * (1 - rng.random(len(priors)))
        pairs = zip(priors, tails, strict=True)
        return np.reshape([prior.call("isf", tail) for prior, tail in pairs], shape)

    return pm.CustomDist(
        name,
        logp=logp,
        random=random,
        support_point=lambda *_: pt.as_tensor(medians),
        shape=shape,
        dims=dims,
        default_transform=_interval(lower, upper),
    )


def _interval(lower: Floats, upper: Floats) -> Interval | None:
    ends = [None if np.isinf(end).all() else pt.as_tensor(end) for end in (lower, upper)]
    return None if ends == [None, None] else Interval(bounds_fn=lambda *_: ends)
