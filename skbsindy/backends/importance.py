"""Importance sampling from a mixture of Laplace approximations, one for each probable support.

A draw x from the proposal g has the weight w = p(x) / g(x), where p is the true posterior over the
support, β and the nuisance parameters. So the weights test and correct all of these. The n draws
count for (Σ w)² / Σ w² independent ones (Kish, 1965, Survey Sampling), and that over n is the
efficiency. It misses large weights that are yet to be drawn, which the shape k of their tail warns
of (Vehtari et al., 2024, JMLR 25(72)). Both are those of the weights as they come.

The noise levels' normal offsets are skewed, and each draw then passes through the map of
`transport`. After each of the first rounds, those offsets take the weighted mean and covariance of
the draws. That is population Monte Carlo, with the largest weights clipped (Koblents and Míguez,
2015, Statistics and Computing 25:407).

Each support's Gaussian is split by which of its terms are weak.
Under the ordinary slab, β ~ N(m, C). A weak term's slab has the extra precision κ, which acts as a
measurement of 0 for √κ β_j, with unit noise. For a set W of weak terms, let D be diagonal with √κ
on W and 0 elsewhere, and M = (I + D C D)⁻¹. The evidence is then multiplied by

    |M|^½ exp(−½ mᵀ D M D m) / WEAK_SCALE^|W|,

and a draw β of N(m, C) becomes a draw given W as β − C D M (D β + e), where e ~ N(0, I). That is
Matheron's rule (Wilson et al., 2020, arXiv:2002.09309).
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, logsumexp, softmax, xlogy

from skbsindy import _arviz
from skbsindy._typing import Bools, Floats
from skbsindy.backends.transport import NoiseTransport, skewed, unskewed
from skbsindy.priors.base import log_normal
from skbsindy.priors.supports import WEAK_SCALE, SupportPrior
from skbsindy.search import Landscape
from skbsindy.search.modes import ModeFinder
from skbsindy.search.quadratic import Candidate, Quadratic

# Every combination of so many terms is weighed, which takes 64 small matrix inversions.
_MOST_UNDECIDED = 6
# A term is left out of them if being weak should take less than this share off its variance.
_LEAST_NARROWING = 1e-4
_MOST_REDRAWS = 200
_log_sum = np.logaddexp.reduce
# The proposal has heavy tails, as a mixture of widths. In d dimensions those are 1 + widening / √d,
# so that each overlaps the next. The last also raises the loose noise levels, which may all be high
# together.
_WIDENINGS, _RAISES = np.array([0.0, 0.9, 2.8, 0.9]), np.array([0.0, 0.0, 0.0, 3.0])
_WIDTH_SHARES = np.array([0.52, 0.28, 0.1, 0.1])
# This share of the draws guards against evidence that is wrong by some nats.
_FLATTENED_SHARE = 0.1
# A loose noise level's marginal posterior is wider than its curvature says. Chosen on the Lorenz
# systems and on predator and prey.
_FIRST_WIDENING = 0.8
# The proposal so far counts for as many effective draws, when it is adapted.
_PRIOR_DRAWS = 10
_FEWEST_FOR_A_TAIL = 30


class SupportMixture:
    """The posterior of β on a candidate's support, under a slab that allows for weak terms.

    The search weighs each term's being weak by itself. That is right if the records determine
    the term closely, or show that it is not weak. For the others, every combination is weighed.
    """

    def __init__(self, candidate: Candidate, finder: ModeFinder) -> None:
        self.candidate, prior = candidate, finder.prior
        self._positive = finder.positive[candidate.support]
        self.mean = candidate.beta[candidate.support]
        self._root = root = candidate.root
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
        beta = self.mean + rng.standard_normal((count, len(self.mean))) @ self._root.T
        chosen = rng.choice(len(self._weights), count, p=self._weights)
        strengths = self._strengths[chosen]
        residuals = strengths * beta[:, self._undecided] + rng.standard_normal(strengths.shape)
        corrections = strengths * np.einsum("nij,nj->ni", self._precisions[chosen], residuals)
        return beta - corrections @ self._covariances

    def log_density(self, beta: Floats) -> Floats:
        """That of `draw` at each row."""
        whitened = np.linalg.solve(self._root, (beta - self.mean).T)
        ordinary = log_normal(whitened, 1.0).sum(axis=0) - np.log(self._root.diagonal()).sum()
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


class WeightedDraws(NamedTuple):
    """Positions, and the logs of their weights, whose mean is the evidence of the supports."""

    positions: Floats
    log_weights: Floats
    noise: Floats  # the standardised noise levels that the positions were made from

    @property
    def weights(self) -> Floats:
        """They sum to 1, and were cut at √n times their mean (Ionides, 2008, JCGS 17:295)."""
        weights = np.minimum(softmax(self.log_weights), len(self.log_weights) ** -0.5)
        return weights / weights.sum()

    @property
    def effective_size(self) -> float:
        """Kish's."""
        if self.log_weights.max() == -np.inf:
            return 0.0
        return float(1 / np.sum(softmax(self.log_weights) ** 2))

    @property
    def pareto_k(self) -> float:
        """The shape of the weights' tail. Their variance is infinite from 0.5 on."""
        finite = self.log_weights[self.log_weights > -np.inf]
        return _arviz.pareto_k(finite) if len(finite) >= _FEWEST_FOR_A_TAIL else math.inf

    @property
    def efficiency(self) -> float:
        """The effective share of the draws."""
        return self.effective_size / len(self.positions)

    def joined(self, other: "WeightedDraws") -> "WeightedDraws":
        """These draws and then those."""
        return WeightedDraws(*map(np.concatenate, zip(self, other, strict=True)))

    def resampled(self, count: int, rng: np.random.Generator) -> Floats:
        """Positions of equal weight, some of them repeated."""
        return np.repeat(self.positions, _allotted(self.weights, count, rng), axis=0)


class LaplaceMixture:
    """The approximation of a landscape's posterior, and the proposal that is made from it."""

    def __init__(
        self,
        landscape: Landscape,
        parts: list[SupportMixture],
        transport: NoiseTransport,
        rng: np.random.Generator,
    ) -> None:
        self._transport = transport
        self._density, self._finder, self._rng = landscape.density, landscape.finder, rng
        self._parts, log_evidence = parts, np.array([each.log_evidence for each in parts])
        self._shares = softmax(log_evidence)
        flattened = softmax(log_evidence / 2)
        self._proposed_shares = self._shares + _FLATTENED_SHARE * (flattened - self._shares)
        widths = _noise_widths(parts[0].candidate.model)
        self._noise_mean, self._noise_root = 0 * widths, np.diag(1 + _FIRST_WIDENING * widths**2)
        self._raises = np.outer(_RAISES, np.pad(widths, (0, self._n_nuisance - len(widths))))
        self._rivals: dict[bytes, list[int]] = {}  # named parameters give a support several modes
        for index, part in enumerate(parts):
            self._rivals.setdefault(part.candidate.support.tobytes(), []).append(index)

    def unweighted(self, count: int) -> Floats:
        """Draws from the Gaussians themselves."""
        positions = []
        for part, n_draws in self._allot(self._shares, count):
            nuisance = self._rng.standard_normal((n_draws, self._n_nuisance))
            beta = part.draw_with_signs(n_draws, self._rng)
            positions.append(self._positions(part, beta, self._adapted(nuisance)))
        return np.vstack(positions)

    def weighted(self, count: int) -> WeightedDraws:
        """Draws from the proposal. Each costs a solve."""
        rng, rounds = self._rng, []
        for part, n_draws in self._allot(self._proposed_shares, count):
            kinds = rng.choice(len(_WIDTH_SHARES), n_draws, p=_WIDTH_SHARES)
            widths = self._widths(part)[kinds, None]
            beta = part.mean + widths * (part.draw(n_draws, rng) - part.mean)
            normal = rng.standard_normal((n_draws, self._n_nuisance))
            nuisance = self._adapted(self._raises[kinds] + widths * normal)
            positions = self._positions(part, beta, nuisance)
            log_weights = self.log_weights(part.candidate.support, positions)
            rounds.append((positions, log_weights, nuisance[:, : self._density.n_noise]))
        return WeightedDraws(*map(np.concatenate, zip(*rounds, strict=True)))

    def log_weights(self, support: Bools, positions: Floats) -> Floats:
        """The log of the true density over the proposal's, at positions on one support."""
        log_weights = self._log_posterior(positions)
        alive = log_weights > -np.inf
        rivals = self._rivals[support.tobytes()]
        log_weights[alive] -= _log_sum([self._log_proposal(e, positions[alive]) for e in rivals])
        return log_weights

    def adapt(self, draws: WeightedDraws) -> None:
        """Move the proposal's noise levels towards those of weighted draws."""
        cap = np.sort(draws.log_weights)[-math.isqrt(len(draws.log_weights)) // 2]
        if cap == -np.inf:
            return
        weights = softmax(np.minimum(draws.log_weights, cap))
        trust = 1 / (1 + _PRIOR_DRAWS * np.sum(weights**2))
        self._noise_mean += trust * (weights @ draws.noise - self._noise_mean)
        offsets = draws.noise - self._noise_mean
        covariance = trust * (weights * offsets.T) @ offsets
        covariance += (1 - trust) * self._noise_root @ self._noise_root.T
        # A proposal that is too narrow does far more harm than one that is too wide.
        variances, axes = np.linalg.eigh(covariance)
        self._noise_root = axes * np.sqrt(np.maximum(variances, 1.0))

    @property
    def _n_nuisance(self) -> int:
        return self._density.layout.size - self._density.n_beta

    def _widths(self, part: SupportMixture) -> Floats:
        return 1 + _WIDENINGS / math.sqrt(len(part.mean) + self._n_nuisance)

    def _allot(self, shares: Floats, count: int) -> list[tuple[SupportMixture, int]]:
        counts = _allotted(shares, count, self._rng).tolist()
        return [pair for pair in zip(self._parts, counts, strict=True) if pair[1]]

    def _adapted(self, normal: Floats) -> Floats:
        noise, others = np.split(normal, [self._density.n_noise], axis=1)
        return np.hstack([self._noise_mean + noise @ self._noise_root.T, others])

    def _positions(self, part: SupportMixture, beta: Floats, nuisance: Floats) -> Floats:
        """From β on the support, and standardised offsets of the rest from their best values."""
        density, model = self._density, part.candidate.model
        roots, whole = model.curvature.nuisance_roots, np.zeros((len(beta), density.n_beta))
        whole[:, part.candidate.support] = beta
        offsets = (roots @ nuisance.T).T
        offsets[:, : density.n_noise] = skewed(offsets[:, : density.n_noise], _noise_widths(model))
        positions = model.position(whole)
        positions[:, density.n_beta :] += offsets
        return self._transport.forward(part.candidate, positions)

    def _log_proposal(self, index: int, positions: Floats) -> Floats:
        """One part's share times its density."""
        density, part = self._density, self._parts[index]
        model, n_noise = part.candidate.model, density.n_noise
        positions, log_stretches = self._transport.inverse(part.candidate, positions)
        roots, beta = model.curvature.nuisance_roots, positions[:, : density.n_beta]
        offsets = (positions - model.position(beta))[:, density.n_beta :]
        offsets[:, :n_noise], log_slopes = unskewed(offsets[:, :n_noise], _noise_widths(model))
        normal = (roots.map(np.linalg.inv) @ offsets.T).T
        noise = normal[:, :n_noise] - self._noise_mean
        normal[:, :n_noise] = np.linalg.solve(self._noise_root, noise.T).T
        beta = beta[:, part.candidate.support] - part.mean
        by_width = [
            np.log(share)
            + part.log_density(part.mean + beta / width)
            - 0.5 * np.sum((normal - centre) ** 2, axis=1) / width**2
            - (len(part.mean) + self._n_nuisance) * np.log(width)
            for share, width, centre in zip(
                _WIDTH_SHARES, self._widths(part), self._raises, strict=True
            )
        ]
        log_volume = model.curvature.nuisance_log_volume + np.linalg.slogdet(self._noise_root)[1]
        log_share = np.log(self._proposed_shares[index]) - log_stretches
        return np.logaddexp.reduce(by_width) + log_slopes.sum(axis=1) - log_volume + log_share

    def _log_posterior(self, positions: Floats) -> Floats:
        """The joint log density of the positions and the records."""
        density, finder = self._density, self._finder
        beta = positions[:, : density.n_beta]
        selectable, required = np.split(beta, [finder.n_selectable], axis=1)
        possible = np.isfinite(positions).all(axis=1) & np.all(beta[:, finder.positive] >= 0, 1)
        total = density.problem.prior.log_marginal(selectable, finder.prior.complexities)
        total += log_normal(required, 1.0).sum(axis=1)
        total += np.log(2) * np.count_nonzero(beta[:, finder.positive], axis=1)
        total[possible] += [density(each) for each in positions[possible]]
        return np.where(possible, total, -np.inf)


def _noise_widths(model: Quadratic) -> Floats:
    return np.linalg.norm(model.curvature.nuisance_roots.stacks[0][0], axis=1)


def _allotted(shares: Floats, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling, which gives each its share of the count to within one."""
    edges = np.floor(np.cumsum(shares) / shares.sum() * count + rng.random()).astype(int)
    edges[np.flatnonzero(shares)[-1] :] = count
    return np.diff(np.minimum(edges, count), prepend=0)
