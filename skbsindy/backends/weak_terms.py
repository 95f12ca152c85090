"""One support's Gaussian, split by which of its terms are weak."""

import itertools

import numpy as np
from scipy.special import softmax, xlogy

from skbsindy._typing import Floats
from skbsindy.priors.supports import WEAK_SCALE
from skbsindy.search.modes import ModeFinder
from skbsindy.search.quadratic import Candidate

_MOST_UNDECIDED = 6
_FELT_NARROWING = 1e-4
_log_sum = np.logaddexp.reduce


class SupportMixture:
    """The posterior of β on a candidate's support, under a slab that allows for weak terms.

    To be weak is to be observed at 0, with the precision that the narrow slab adds. The search
    weighs that for each term by itself, which holds if the records pin the term or rule its
    weakness out. For the other terms, every combination is weighed here.
    """

    def __init__(self, candidate: Candidate, finder: ModeFinder) -> None:
        self.candidate, prior = candidate, finder.prior
        self._mean, root = candidate.beta[candidate.support], candidate.root
        n_selected = candidate.support[: finder.n_selectable].sum()
        variances = np.sum(root[:n_selected] ** 2, axis=1)
        factors = prior.weak_factors(self._mean[:n_selected], variances)
        share = prior.expected_share(factors)
        chance = share * factors / (1 - share + share * factors)
        narrowing = chance * (1 - 1 / (1 + prior.weak_precision * variances))
        undecided = np.argsort(-narrowing)[:_MOST_UNDECIDED]
        self._undecided = undecided = undecided[narrowing[undecided] > _FELT_NARROWING]

        weak = np.array(list(itertools.product([0.0, 1.0], repeat=len(undecided))))
        self._strengths = strengths = weak * np.sqrt(prior.weak_precision)
        self._covariances = root[undecided] @ root.T
        spreads = strengths[:, :, None] * self._covariances[:, undecided] * strengths[:, None]
        self._precisions = np.linalg.inv(spreads + np.eye(len(undecided)))
        misses = strengths * self._mean[undecided]
        log_weights = 0.5 * np.linalg.slogdet(self._precisions)[1]
        log_weights -= 0.5 * np.einsum("ci,cij,cj->c", misses, self._precisions, misses)

        n_weak = weak.sum(axis=1, keepdims=True)
        shares, log_parts = prior.weigh_shares(np.delete(factors, undecided))
        log_parts = log_parts + xlogy(n_weak, shares / WEAK_SCALE)
        log_parts += xlogy(len(undecided) - n_weak, 1 - shares)
        log_weights += _log_sum(log_parts, axis=1)
        self._weights = softmax(log_weights)
        correction = _log_sum(log_weights) - _log_sum(prior.weigh_shares(factors)[1])
        self.log_evidence = candidate.log_evidence + correction

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent draws of the elements of β that are in the support."""
        beta = self._mean + rng.standard_normal((count, len(self._mean))) @ self.candidate.root.T
        chosen = rng.choice(len(self._weights), count, p=self._weights)
        strengths = self._strengths[chosen]
        misses = strengths * beta[:, self._undecided] + rng.standard_normal(strengths.shape)
        pulls = strengths * np.einsum("nij,nj->ni", self._precisions[chosen], misses)
        return beta - pulls @ self._covariances
