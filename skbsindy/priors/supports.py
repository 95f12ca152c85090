"""The spike and slab in closed form: what the search ranks supports by."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import betaln, logit

from skbsindy._typing import Bools, Floats, Ints

# A weak term's slab, as a share of the ordinary one: about the size of light damping beside the
# restoring force. Heuristic.
WEAK_SCALE = 0.05
# A natural size is too small where large terms cancel. So a coefficient's slab may be so many times
# as wide, again and again, each time with a tenth of the probability: a tail like β^-2.4.
WIDENING, WIDENING_COST = 5.0, 2.3
# The integrand over the weak share is a polynomial, so this rule is exact for up to 47 terms.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)
_SHARES, _LOG_WEIGHTS = (_NODES + 1) / 2, np.log(_NODE_WEIGHTS / 2)


def rescaling_gain(mean: Floats, variance: Floats, factor: Floats | float) -> Floats:
    """The log Bayes factor for a prior `factor` times as wide, from a posterior under N(0, 1)."""
    widening = factor**2 * (1 - variance) + variance
    return -0.5 * ((1 - factor**2) * mean**2 / widening + np.log(widening))


@dataclass(frozen=True, eq=False)
class SupportPrior:
    """An exact spike and a normal slab, which is `WEAK_SCALE` times as wide for a weak term.

    Attributes
    ----------
    complexities : ndarray of shape (n_coefficients,)
        See `term_complexities`. The coefficients of one complexity are a *group*. A support may be
        shorter, and then the last coefficients are absent.
    inclusion : float, ndarray of shape (n_groups,), or None
        The probability of the slab. With None, each group infers its own, under a beta prior.
    slab_variance : float
        That of a term which is not weak.
    weak_share : float or None
        The probability that a term in the slab is weak. With None, it has a uniform prior.
    """

    complexities: Floats
    inclusion: float | Floats | None = None
    slab_variance: float = 1.0
    weak_share: float | None = 0.0

    @cached_property
    def groups(self) -> Ints:
        """For each coefficient, the rank of its complexity among those that occur."""
        return np.unique(self.complexities, return_inverse=True)[1].astype(np.int64)

    @cached_property
    def rarities(self) -> Floats:
        """For each group, b in the Beta(1, b) prior on its probability of the slab.

        A group expects about one term however many it offers, so that a larger library does not
        bring more false terms. Adding the complexity does that where every group has one member.
        A negative complexity c marks a group that expects more, about exp(-c).
        """
        complexities, sizes = np.unique(self.complexities), self._sizes.astype(float)
        return sizes * np.exp(np.minimum(complexities, 0)) + np.maximum(complexities, 0)

    @property
    def weak_precision(self) -> float:
        """How much more precise the weak slab is than the ordinary one."""
        return (WEAK_SCALE**-2 - 1) / self.slab_variance

    def log_probability(self, included: Bools) -> Floats:
        """The log prior probability of each support along the last axis."""
        present, absent = self._counts(included)
        if self.inclusion is None:
            gains = betaln(1 + present, self.rarities + absent) - betaln(1, self.rarities)
        else:
            gains = present * np.log(self.inclusion) + absent * np.log1p(-self.inclusion)
        return gains.sum(axis=-1)

    def log_odds(self, included: Bools) -> Floats:
        """For each coefficient, the log odds of the slab given where the others are."""
        groups = self.groups[: len(included)]
        if self.inclusion is not None:
            return np.broadcast_to(logit(self.inclusion), self._sizes.shape)[groups]
        present, absent = self._counts(included)
        favour = (1 + present)[groups] - included
        return np.log(favour / ((self.rarities + absent)[groups] - ~included))

    def settled(self, included: Bools, weak_factors: Floats) -> Self:
        """The prior with its own parameters at their means, given a support and its factors."""
        rates = (1 + self._counts(included)[0]) / (1 + self.rarities + self._sizes)
        inclusion = rates if self.inclusion is None else np.full(len(rates), self.inclusion)
        return replace(self, inclusion=inclusion, weak_share=self.expected_share(weak_factors))

    def among(self, members: Ints) -> Self:
        """That of some of the coefficients, once it has `settled`."""
        inclusion = np.asarray(self.inclusion)[np.unique(self.groups[members])]
        return replace(self, complexities=self.complexities[members], inclusion=inclusion)

    def rarities_of_first(self, count: int) -> Floats:
        """The `rarities` for so many coefficients, given that the others are absent."""
        return self.rarities + np.bincount(self.groups[count:], minlength=len(self._sizes))

    def weak_factors(self, mean: Floats, variance: Floats) -> Floats:
        """Each coefficient's Bayes factor for being weak, from its posterior if it is not."""
        slab = self.slab_variance
        return np.exp(rescaling_gain(mean / slab**0.5, variance / slab, WEAK_SCALE))

    def weigh_shares(self, factors: Floats) -> tuple[Floats, Floats]:
        """Values of the weak share, and the log of what each adds to the Bayes factor for it.

        `factors` are the `weak_factors` of the terms that are present, taken as independent.
        """
        shares, log_weights = _SHARES, _LOG_WEIGHTS
        if self.weak_share is not None:
            shares, log_weights = np.array([self.weak_share]), np.zeros(1)
        return shares, log_weights + np.log1p(shares[:, None] * (factors - 1)).sum(axis=1)

    def expected_share(self, factors: Floats) -> float:
        """The posterior mean of the weak share, given the `weak_factors` of the present terms."""
        shares, log_weights = self.weigh_shares(factors)
        weights = np.exp(log_weights - log_weights.max())
        return float(weights @ shares / weights.sum())

    @cached_property
    def _sizes(self) -> Ints:
        return np.bincount(self.groups)

    @cached_property
    def _membership(self) -> Ints:
        return np.eye(len(self._sizes), dtype=np.int64)[self.groups]

    def _counts(self, included: Bools) -> tuple[Ints, Ints]:
        present = included @ self._membership[: included.shape[-1]]
        return present, self._sizes - present
