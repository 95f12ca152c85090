"""The priors on β as PyMC variables, in coordinates that suit NUTS.

Each prior is a law for variances v, with β | v ~ N(0, v). The variable that is sampled is z: β in
units of about its posterior width. That changes how the chains move, and not the posterior.

Some coefficients have to be positive. Every prior on β is symmetric, so |β| has that prior cut at 0
and doubled. The chains need only the positive half, which z = log(1 + exp(w)) covers. Unlike a
logarithm, this leaves z as it is beyond a few posterior widths from 0, and keeps its correlations.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from skbsindy._typing import Bools, Floats, Ints
from skbsindy.likelihoods import Curvature, Density
from skbsindy.priors import Horseshoe, Laplace, Prior, RegularizedHorseshoe, SpikeAndSlab
from skbsindy.priors.dense import LAPLACE_VARIANCE
from skbsindy.priors.supports import WEAK_SCALE, SupportPrior

# In posterior widths: the least value to start from, and a typical one where 0 is in reach.
_LEAST_START, _TYPICAL = 0.01, 0.7
INCLUDED = "included"


class _PositiveHalf(Transform):
    """Keeps the `positive` elements of a symmetric variable above 0, at twice the density."""

    name = "signs"

    def __init__(self, positive: Bools) -> None:
        self._own = np.flatnonzero(positive)

    def forward(self, value: Any, *inputs: Any) -> Any:
        own = pt.as_tensor(value)[self._own]
        return own.set(pt.abs(own) + pt.log1mexp(-pt.abs(own)))

    def backward(self, value: Any, *inputs: Any) -> Any:
        own = pt.as_tensor(value)[self._own]
        return own.set(pt.softplus(own))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        # The 2 is for the half that is left out.
        return pt.zeros_like(value)[self._own].set(np.log(2) - pt.softplus(-value[self._own]))


def _typical_slopes(z: Floats, positive: Bools) -> Floats:
    """About dz/dw over a posterior whose peak is at z."""
    return np.where(positive, -np.expm1(-np.maximum(z, _TYPICAL)), 1.0)


@dataclass(frozen=True, eq=False)
class Start:
    """The prior's variables at a mode, and its shape there in the free coordinate of z."""

    values: dict[str, Any]
    slopes: Floats  # of β
    precisions: Floats


@dataclass(frozen=True, eq=False)
class CoefficientPrior:
    """A problem's prior on β, with where the records put each element and how tightly."""

    prior: Prior
    supports: SupportPrior
    centres: Floats
    widths: Floats
    positive: Bools
    n_selectable: int  # how many elements of β the prior governs

    @classmethod
    def near(cls, density: Density, position: Floats, support: Bools, curvature: Curvature) -> Self:
        """Each width is the posterior's, if that element were added to the support."""
        precision = curvature.precision + np.eye(density.n_beta)
        covariance = np.linalg.inv(precision[np.ix_(support, support)])
        explained = np.sum(precision[support] * (covariance @ precision[support]), axis=0)
        variances = 1 / np.maximum(np.diag(precision) - explained, 1.0)
        variances[support] = np.diag(covariance)
        n_selectable = density.problem.coefficients.n_selectable
        own = slice(density.problem.coefficients.n_free)  # without the named parameters
        arrays = position[own], np.sqrt(variances[own]), density.layout.positive[own]
        return cls(density.problem.prior, density.support_prior, *arrays, n_selectable)

    @property
    def _groups(self) -> tuple[Ints, Floats]:
        """The group of each selectable element, and the rarity of each group."""
        count = self.n_selectable
        return self.supports.groups[:count], self.supports.rarities_of_first(count)

    def declare(self) -> Any:
        """Add the prior's variables to the model, and return β."""
        if len(self.widths) == 0:
            return pt.zeros(0)
        if not self.positive.any():
            return self._declare_symmetric()
        # The transform spares the chains the mirror image, but draws from the prior ignore it.
        beta = self._declare_symmetric(default_transform=_PositiveHalf(self.positive))
        return pt.where(self.positive, abs(beta), beta)

    def start(self, position: Floats, support: Bools) -> Start:
        """The values of the variables at which β is that of a position."""
        beta, support = position[: len(self.widths)], support[: len(self.widths)]
        values: dict[str, Any] = {}
        variances, selectable = np.ones(len(beta)), slice(self.n_selectable)
        if self.n_selectable:
            wanted = (beta**2 + self.widths**2)[selectable]
            values, variances[selectable] = self._start_variances(wanted)
        ratios = variances / self.widths**2
        if self._has_spike:
            values[INCLUDED] = support[selectable].astype(int)
            if self.supports.inclusion is None:
                groups, rarities = self._groups
                present = 1 + np.bincount(groups, values[INCLUDED], len(rarities))
                sizes = np.bincount(groups, minlength=len(rarities))
                values["group_rate"] = present / (1 + rarities + sizes)
            if self.supports.weak_share is None:
                values["weak_share"] = 0.5
            z = np.where(support, beta / self.widths, self.pseudo_prior_mean)
            slopes = np.where(support, self.widths, self.prior.spike_scale)
            precisions = np.where(support, 1 / ratios, 1.0)
        else:
            slopes, precisions = np.sqrt(variances / (1 + ratios)), 1 / (1 + ratios)
            z = beta / slopes
        stretch = _typical_slopes(z, self.positive)
        z = np.where(self.positive, np.maximum(z, _LEAST_START), z)
        precisions = stretch**2 * precisions + stretch * (1 - stretch)  # with the Jacobian's
        return Start(values | ({"z": z} if len(z) else {}), stretch * slopes, precisions)

    @property
    def _has_spike(self) -> bool:
        return isinstance(self.prior, SpikeAndSlab) and self.n_selectable > 0

    @property
    def _has_laplace_tails(self) -> bool:
        prior = self.prior
        return prior.slab == "laplace" if self._has_spike else isinstance(prior, Laplace)

    @property
    def pseudo_prior_mean(self) -> Floats:
        """The mean of z for an absent term. With a sign it is 0, where the prior is mirrored."""
        return np.where(self.positive, 0.0, self.centres / self.widths)

    def _declare_symmetric(self, **options: Any) -> Any:
        required = np.ones(len(self.widths) - self.n_selectable)
        variances = pt.ones(len(required))
        if self.n_selectable:
            variances = pt.concatenate([self._declare_variances(), required])
        ratios = variances / self.widths**2
        if not self._has_spike:
            # Non-centred where the prior is the narrower, and centred where the records are.
            z = pm.Normal("z", 0, pt.sqrt(1 + ratios), dims="inferred", **options)
            return z * pt.sqrt(variances / (1 + ratios))
        # A pseudo-prior keeps an absent term's z near the value that it would take if present.
        present = pt.concatenate([self._declare_indicators(), required])
        idle_mean = self.pseudo_prior_mean
        mean, spread = pt.where(present, 0, idle_mean), pt.where(present, pt.sqrt(ratios), 1)
        if self.supports.weak_share != 0:
            share = self.supports.weak_share or pm.Beta("weak_share", 1, 1)
            may_be_weak = present * (np.arange(len(idle_mean)) < self.n_selectable)
            spreads = pt.stack([spread, pt.where(may_be_weak, WEAK_SCALE * spread, spread)], axis=1)
            weights = pt.stack([1 - share, share])
            z = pm.NormalMixture("z", weights, mean[:, None], spreads, dims="inferred", **options)
        else:
            z = pm.Normal("z", mean, spread, dims="inferred", **options)
        return pt.where(present, self.widths * z, float(self.prior.spike_scale) * (z - idle_mean))

    def _declare_indicators(self) -> Any:
        rate: Any = self.supports.inclusion
        if rate is None:
            groups, rarities = self._groups
            rate = pm.Beta("group_rate", 1, rarities)[groups]
            pm.Deterministic("inclusion_rate", rate.mean())
        return pm.Bernoulli(INCLUDED, rate, dims="selectable")

    def _declare_variances(self) -> Any:
        prior = self.prior
        if self._has_laplace_tails:
            return pm.Exponential("variance", scale=LAPLACE_VARIANCE, dims="selectable")
        if not isinstance(prior, Horseshoe | RegularizedHorseshoe):
            return pt.ones(self.n_selectable)
        tau = pm.HalfCauchy("tau", np.float64(prior.tau0))
        variances = (tau * pm.HalfCauchy("lam", 1, dims="selectable")) ** 2
        if isinstance(prior, Horseshoe):
            return variances
        half_nu = np.float64(prior.nu / 2)
        c_squared = pm.InverseGamma("c_squared", half_nu, half_nu * prior.s**2)
        pm.Deterministic("c", pt.sqrt(c_squared))
        return 1 / (1 / variances + 1 / c_squared)

    def _start_variances(self, wanted: Floats) -> tuple[dict[str, Any], Floats]:
        prior = self.prior
        if self._has_laplace_tails:
            return {"variance": wanted + 1}, wanted + 1
        if not isinstance(prior, Horseshoe | RegularizedHorseshoe):
            return {}, np.ones_like(wanted)
        values, unbounded = {}, wanted
        if isinstance(prior, RegularizedHorseshoe):
            values["c_squared"] = np.maximum(prior.s**2, 2 * wanted.max())
            unbounded = 1 / (1 / wanted - 1 / values["c_squared"])
        tau = np.sqrt(np.median(unbounded))
        return values | {"tau": tau, "lam": np.sqrt(unbounded) / tau}, wanted
