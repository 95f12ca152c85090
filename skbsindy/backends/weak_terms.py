"""One support's Gaussian, split by which of its terms are weak.

Under the ordinary slab, β ~ N(m, C). A weak term's slab has the extra precision κ, which acts as a
measurement of 0 for √κ β_j, with unit noise. For a set W of weak terms, let D be diagonal with √κ
on W and 0 elsewhere, and M = (I + D C D)⁻¹. The evidence is then multiplied by

    |M|^½ exp(−½ mᵀ D M D m) / WEAK_SCALE^|W|,

and a draw β of N(m, C) becomes a draw given W as β − C D M (D β + e), where e ~ N(0, I). That is
Matheron's rule (Wilson et al., 2020, arXiv:2002.09309).
"""

import itertools

import numpy as np
from scipy.special import betaln, logsumexp, softmax, xlogy

from skbsindy._typing import Floats
from skbsindy.priors.supports import WEAK_SCALE, SupportPrior
from skbsindy.search.modes import ModeFinder
from skbsindy.search.quadratic import Candidate

# Every combination of so many terms is weighed, which takes 64 small matrix inversions.
_MOST_UNDECIDED = 6
# A term is left out of them if being weak should take less than this share off its variance.
_LEAST_NARROWING = 1e-4
_MOST_REDRAWS = 200
_log_sum = np.logaddexp.reduce


class SupportMixture:
    """The posterior of β on a candidate's support, under a slab that allows for weak terms.

    The search weighs each term's being weak by itself. That is right if the records determine
    the term closely, or show that it is not weak. For the others, every combination is weighed.
    """

    def __init__(self, candidate: Candidate, finder: ModeFinder) -> None:
        self.candidate, prior = candidate, finder.prior
        self._positive = finder.positive[candidate.support]
        self.mean, root = candidate.beta[candidate.support], candidate.root
        n_selected = candidate.support[: finder.n_selectable].sum()
        variances = np.sum(root[:n_selected] ** 2, axis=1)
        factors = prior.weak_factors(self.mean[:n_selected], variances)
        share = prior.expected_share(factors)
        chance = share * factors / (1 - share + share * factors)
        narrowing = chance * (1 - 1 / (1 + prior.weak_precision * variances))
        undecided = np.argsort(-narrowing)[:_MOST_UNDECIDED]
        self._undecided = undecided = undecided[narrowing[undecided] > _LEAST_NARROWING]

        weak = np.array(list(itertools.product([0.0, 1.0], repeat=len(undecided))))
        self._strengths = strengths = weak * np.sqrt(prior.weak_precision)
        self._covariances = root[undecided] @ root.T
        spreads = strengths[:, :, None] * self._covariances[:, undecided] * strengths[:, None]
        self._precisions = np.linalg.inv(spreads + np.eye(len(undecided)))
        residuals = strengths * self.mean[undecided]
        log_weights = 0.5 * np.linalg.slogdet(self._precisions)[1]
        log_weights -= 0.5 * np.einsum("ci,cij,cj->c", residuals, self._precisions, residuals)
        self._log_normalizers = log_weights.copy()

        n_weak = weak.sum(axis=1, keepdims=True)
        shares, log_parts = prior.weigh_shares(np.delete(factors, undecided))
        log_parts = log_parts + xlogy(n_weak, shares / WEAK_SCALE)
        log_parts += xlogy(len(undecided) - n_weak, 1 - shares)
        log_weights += _log_sum(log_parts, axis=1)
        self._weights = softmax(log_weights)
        correction = _log_sum(log_weights) - _log_sum(prior.weigh_shares(factors)[1])
        self.log_evidence = candidate.log_evidence + correction

    def draw_with_signs(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent draws of the elements of β that are in the support, with their signs."""
        beta = self.draw(count, rng)
        for _ in range(_MOST_REDRAWS):
            if not len(wrong := np.flatnonzero(np.any(beta[:, self._positive] < 0, axis=1))):
                break
            beta[wrong] = self.draw(len(wrong), rng)
        # What is left is far from the posterior, as the check of the approximation will find.
        return np.where(self._positive, np.abs(beta), beta)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """The same, with either sign."""
        beta = self.mean + rng.standard_normal((count, len(self.mean))) @ self.candidate.root.T
        chosen = rng.choice(len(self._weights), count, p=self._weights)
        strengths = self._strengths[chosen]
        residuals = strengths * beta[:, self._undecided] + rng.standard_normal(strengths.shape)
        corrections = strengths * np.einsum("nij,nj->ni", self._precisions[chosen], residuals)
        return beta - corrections @ self._covariances

    def log_density(self, beta: Floats) -> Floats:
        """That of `draw` at each row, without the factors of 2π."""
        root = self.candidate.root
        whitened = np.linalg.solve(root, (beta - self.mean).T)
        ordinary = -0.5 * np.sum(whitened**2, axis=0) - np.log(root.diagonal()).sum()
        measured = -0.5 * beta[:, self._undecided] ** 2 @ self._strengths.T**2
        return ordinary + logsumexp(measured - self._log_normalizers, axis=1, b=self._weights)


def draw_weak_shares(beta: Floats, prior: SupportPrior, rng: np.random.Generator) -> Floats:
    """A draw of the weak share s, under its uniform prior, for each row of selectable β.

    With r_j the ratio of the two slabs at β_j, p(s | β) ∝ Π (1 − s + s r_j) over the n present
    terms. Multiplied out, that is a mixture of Beta(1 + k, 1 + n − k) over the number k of weak
    terms. The weights are B(1 + k, 1 + n − k) times the probability of k successes in trials
    with the odds r_j.
    """
    ratios = np.where(beta != 0, prior.weak_factors(beta, np.zeros(1)), 0.0)
    n_present = np.count_nonzero(beta, axis=1)
    counts = np.arange(n_present.max() + 1)
    weights = np.tile(1.0 * (counts == 0), (len(beta), 1))
    for ratio in ratios.T[ratios.any(axis=0), :, None]:
        weights[:, 1:] += ratio * weights[:, :-1]
        weights /= 1 + ratio
    weights *= np.exp(betaln(1 + counts, 1 + np.maximum(n_present[:, None] - counts, 0)))
    cumulative = weights.cumsum(axis=1)
    n_weak = np.sum(cumulative < rng.random((len(beta), 1)) * cumulative[:, -1:], axis=1)
    return rng.beta(1 + n_weak, 1 + n_present - n_weak)
