"""The spike and slab.

A term of group g is present with probability π_g, and a present term is weak with probability s.
Its variance is then `WEAK_SCALE`² rather than 1, times an exponential variable under a Laplace
slab. Where they are inferred, π_g ~ Beta(1, b_g) and s ~ Beta(1, 1), and both are conjugate:

    π_g | v ~ Beta(1 + present, b_g + absent),    s | v ~ Beta(1 + weak, 1 + ordinary).
"""

import copy
import math
from collections.abc import Mapping
from numbers import Real
from typing import Self

import numpy as np
from scipy.special import expit

from skbsindy._typing import Bools, Floats
from skbsindy.numerics.compilation import Vector, kernel, subroutine
from skbsindy.priors.base import Mixture, Prior, Scale, log_normal
from skbsindy.priors.dense import LAPLACE_VARIANCE, draw_laplace_variance, log_laplace
from skbsindy.priors.supports import WEAK_SCALE, SupportPrior

# The slots of `Mixture.settings`. The rarities run to its end, if the inclusion is inferred.
_LAPLACE_SLAB, _INFERS_WEAK_SHARE, _RARITIES = range(3)
_INCLUSION_RATE, _WEAK_SHARE = range(2)  # and of `Mixture.hyperparameters`


class SpikeAndSlab(Prior):
    """Each coefficient is either absent (the spike) or drawn from a wide slab.

    Parameters
    ----------
    inclusion : "auto" or float, default="auto"
        The prior probability π that a term is present. With "auto", terms of like complexity
        share a π that is inferred under a beta prior. That makes their number beta-binomial,
        and guards against large libraries.
    scale : float, array-like or dict, default=1.0
        The scale of the slab, the paper's α: a number, an array that broadcasts to
        (n_states, n_terms), ``{term: number}`` or ``{state: {term: number}}``.
    slab : {"normal", "laplace"}, default="normal"
        The shape of the slab.
    spike_scale : float, default=0.0
        The standard deviation of an absent coefficient, as a share of `scale`. Above 0 this is
        the paper's relaxed spike and slab.
    weak_share : "auto", "infer" or float, default="auto"
        The prior probability that a present term is weak: that its slab is a twentieth as wide.
        "infer" gives it a uniform prior. "auto" does so too, since a natural size is only a
        guess, but is the paper's 0 with ``normalize=False`` or a relaxed spike.
    """

    def __init__(
        self,
        inclusion: float | str = "auto",
        scale: Scale = 1.0,
        slab: str = "normal",
        spike_scale: float = 0.0,
        weak_share: float | str = "auto",
    ) -> None:
        self.inclusion = inclusion
        self.scale = scale
        self.slab = slab
        self.spike_scale = spike_scale
        self.weak_share = weak_share

    @property
    def hyperparameter_names(self) -> tuple[str, ...]:
        """The mean inclusion rate, and the weak share if it is inferred."""
        return ("inclusion_rate", "weak_share") if self._weak_share is None else ("inclusion_rate",)

    def check(self) -> None:
        """Raise a ValueError that names the first parameter out of its range."""
        inclusion, spike_scale, weak_share = self.inclusion, self.spike_scale, self.weak_share
        if not (_is_word(inclusion, "auto") or (_is_share(inclusion) and inclusion != 0)):
            raise ValueError(
                f'inclusion must be "auto" or lie strictly between 0 and 1, not {inclusion!r}. '
                "To include every term, use the Normal or Laplace prior."
            )
        if self.slab not in ("normal", "laplace"):
            raise ValueError(f'slab must be "normal" or "laplace", not {self.slab!r}.')
        if not _is_share(spike_scale):
            raise ValueError(
                "spike_scale is a share of the slab's scale: it must be at least 0 and below 1, "
                f"not {spike_scale!r}."
            )
        if not (
            _is_word(weak_share, "auto") or _is_share(weak_share) or _is_word(weak_share, "infer")
        ):
            raise ValueError(
                'weak_share must be "auto", "infer", or at least 0 and below 1, '
                f"not {weak_share!r}."
            )
        if self._weak_share != 0 and spike_scale >= WEAK_SCALE:
            raise ValueError(
                f"With spike_scale={spike_scale!r} an absent term is as large as a weak one. "
                f"Keep spike_scale below {WEAK_SCALE}, or set weak_share=0."
            )

    def for_natural_sizes(self) -> Self:
        """A copy in which "auto" has become "infer", unless the spike is relaxed."""
        prior = copy.copy(self)
        if _is_word(self.weak_share, "auto") and self.spike_scale == 0:
            prior.weak_share = "infer"
        return prior

    @property
    def widens(self) -> bool:
        """It does unless a scale or a weak share is stated, or the spike is relaxed."""
        return self._weak_share is None and isinstance(self.scale, Real) and self.scale == 1

    def support_prior(self, complexities: Floats) -> SupportPrior:
        """The same prior, with a normal slab of the same variance and an exact spike."""
        return SupportPrior(
            complexities,
            inclusion=None if _is_word(self.inclusion, "auto") else float(self.inclusion),
            slab_variance=LAPLACE_VARIANCE if self.slab == "laplace" else 1.0,
            weak_share=self._weak_share,
        )

    def spike_variance(self) -> float:
        """The variance that marks an excluded coefficient."""
        return float(self.spike_scale) ** 2

    def start(self, support: Bools, complexities: Floats) -> Mixture:
        """A state with `support` in the slab and the rest in the spike."""
        prior = self.support_prior(complexities)
        log_odds = prior.log_odds(support)
        rarities = () if prior.inclusion else prior.rarities_of_first(len(support))
        inclusion_rate = expit(log_odds).sum() / max(1, len(support))
        return Mixture(
            variances=np.where(support, prior.slab_variance, self.spike_variance()),
            hyperparameters=np.array([inclusion_rate, prior.expected_share(np.empty(0))]),
            settings=np.array([self.slab == "laplace", prior.weak_share is None, *rarities], float),
            propose=_flip.address,
            refresh=_refresh.address,
            spike=self.spike_variance(),
            groups=prior.groups[: len(support)].copy(),
            log_odds=log_odds,
        )

    def sample_variances(
        self, n_draws: int, complexities: Floats, rng: np.random.Generator
    ) -> Floats:
        """Independent draws of v from the prior, of shape (n_draws, n_coefficients)."""
        prior, shape = self.support_prior(complexities), (n_draws, len(complexities))
        rates = rng.beta(1, prior.rarities, (n_draws, len(prior.rarities)))[:, prior.groups]
        weak_share = rng.random((n_draws, 1)) if prior.weak_share is None else prior.weak_share
        slab = np.where(rng.random(shape) < weak_share, WEAK_SCALE**2, 1.0)
        if self.slab == "laplace":
            slab *= rng.exponential(LAPLACE_VARIANCE, shape)
        return np.where(rng.random(shape) < (prior.inclusion or rates), slab, self.spike_variance())

    def log_density(
        self,
        beta: Floats,
        variances: Floats,
        hyperparameters: Mapping[str, Floats],
        complexities: Floats,
    ) -> Floats:
        """The log prior of draws of the support, β and the weak share.

        The inclusion rates are integrated out, and so is which terms are weak.
        """
        prior, included = self.support_prior(complexities), variances != self.spike_variance()
        share = hyperparameters["weak_share"] if prior.weak_share is None else prior.weak_share
        shares = np.broadcast_to(np.expand_dims(share, -1), beta.shape)[included]
        terms = (
            log_normal(beta, self.spike_variance()) if self.spike_scale else np.zeros(beta.shape)
        )
        with np.errstate(divide="ignore"):  # the share may be 0
            terms[included] = np.logaddexp(
                np.log1p(-shares) + self._log_slab(beta[included], 1.0),
                np.log(shares) + self._log_slab(beta[included], WEAK_SCALE),
            )
        return prior.log_probability(included) + terms.sum(axis=-1)

    def log_marginal(self, beta: Floats, complexities: Floats) -> Floats:
        """The log prior of each row of β, which is NaN under a relaxed spike."""
        if self.spike_scale:
            return super().log_marginal(beta, complexities)
        prior, included = self.support_prior(complexities), beta != 0
        ordinary = self._log_slab(beta, 1.0)
        factors = np.exp(self._log_slab(beta, WEAK_SCALE) - ordinary)
        rows = zip(factors, included, strict=True)
        weak = [np.logaddexp.reduce(prior.weigh_shares(row[kept])[1]) for row, kept in rows]
        return prior.log_probability(included) + ordinary.sum(axis=-1, where=included) + weak

    def _log_slab(self, beta: Floats, scale: float) -> Floats:
        return log_laplace(beta, scale) if self.slab == "laplace" else log_normal(beta, scale**2)

    @property
    def _weak_share(self) -> float | None:
        if _is_word(self.weak_share, "infer"):
            return None
        return 0.0 if _is_word(self.weak_share, "auto") else float(self.weak_share)


def _is_word(value: object, word: str) -> bool:
    return isinstance(value, str) and value == word


def _is_share(value: object) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < 1


@kernel
def _flip(mixture: Mixture, index: int, rng: np.random.Generator) -> tuple[float, float]:
    if mixture.variances[index] != mixture.spike:
        return mixture.spike, -mixture.log_odds[index]
    variance = WEAK_SCALE**2 if rng.random() < mixture.hyperparameters[_WEAK_SHARE] else 1.0
    if mixture.settings[_LAPLACE_SLAB]:
        variance *= -LAPLACE_VARIANCE * math.log(1 - rng.random())
    return variance, mixture.log_odds[index]


@subroutine
def _draw_slab_variance(
    mixture: Mixture, index: int, beta: float, rng: np.random.Generator
) -> bool:
    """Draw whether a present term is weak given β, and then its variance. Returns the former."""
    laplace_slab, share = mixture.settings[_LAPLACE_SLAB], mixture.hyperparameters[_WEAK_SHARE]
    cost = (
        abs(beta) * (1 / WEAK_SCALE - 1) if laplace_slab else 0.5 * beta**2 * (WEAK_SCALE**-2 - 1)
    )
    weight = share * math.exp(-cost) / WEAK_SCALE
    is_weak = rng.random() * (weight + 1 - share) < weight
    scale = WEAK_SCALE if is_weak else 1.0
    variance = draw_laplace_variance(beta / scale, rng) if laplace_slab else 1.0
    mixture.variances[index] = scale**2 * variance
    return is_weak


@subroutine
def _draw_rate(mixture: Mixture, group: int, rng: np.random.Generator) -> float:
    """Draw a group's probability of the slab. Returns how many terms the group then expects."""
    size, n_present = 0, 0
    for index in range(len(mixture.groups)):
        if mixture.groups[index] == group:
            size += 1
            n_present += mixture.variances[index] != mixture.spike
    present = rng.standard_gamma(1.0 + n_present)
    absent = rng.standard_gamma(mixture.settings[_RARITIES + group] + size - n_present)
    log_odds = math.log(present / absent)
    for index in range(len(mixture.groups)):
        if mixture.groups[index] == group:
            mixture.log_odds[index] = log_odds
    return size * present / (present + absent)


@kernel
def _refresh(mixture: Mixture, beta: Vector, rng: np.random.Generator) -> None:
    n_coefficients, n_present, n_weak = len(mixture.variances), 0, 0
    for index in range(n_coefficients):
        if mixture.variances[index] != mixture.spike:
            n_present += 1
            n_weak += _draw_slab_variance(mixture, index, beta[index], rng)
    if mixture.settings[_INFERS_WEAK_SHARE]:
        weak = rng.standard_gamma(1.0 + n_weak)
        ordinary = rng.standard_gamma(1.0 + n_present - n_weak)
        mixture.hyperparameters[_WEAK_SHARE] = weak / (weak + ordinary)
    expected = 0.0
    for group in range(len(mixture.settings) - _RARITIES):
        expected += _draw_rate(mixture, group, rng)
        mixture.hyperparameters[_INCLUSION_RATE] = expected / n_coefficients
