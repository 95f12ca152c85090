"""Importance sampling from a mixture of Laplace approximations, one for each probable support.

A draw x from the proposal g has the weight w = p(x) / g(x), where p is the true posterior over the
support, β and the nuisance parameters. So the weights test and correct all of these. The n draws
count for (Σ w)² / Σ w² independent ones (Kish, 1965, Survey Sampling), and that over n is the
efficiency.

A noise level s that may be 0 has a skewed posterior. It is drawn as the Box–Cox transform
(s^λ − 1) / λ, which is nearly normal, and is nearly log s where s is well determined. Its mass
also lies above its peak, since more noise leaves β more room. So after each of the first
rounds, the noise levels of the proposal take the weighted mean and covariance of the draws. That is
population Monte Carlo, with the largest weights clipped (Koblents and Míguez, 2015, Statistics and
Computing 25:407).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from skbsindy._typing import Floats
from skbsindy.backends.weak_terms import SupportMixture
from skbsindy.search import Landscape

_BOX_COX = 0.4  # λ, the best in trials on the Lorenz system
# The proposal has heavy tails, as a mixture of three widths. In d dimensions those are
# 1 + widening / √d, so that each overlaps the next.
_WIDENINGS, _WIDTH_SHARES = np.array([0.0, 0.9, 2.8]), np.array([0.55, 0.33, 0.12])
# This share of the draws guards against evidence that is wrong by some nats.
_FLATTENED_SHARE = 0.1
# To begin with, a noise level's proposal is moved up and widened as its width suggests. Heuristic.
_FIRST_SHIFT = 0.2
# The proposal so far counts for as many effective draws, when it is adapted.
_PRIOR_DRAWS = 10


class WeightedDraws(NamedTuple):
    """Positions, and the logs of their weights up to a constant that all rounds share."""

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
        return float(1 / np.sum(self.weights**2))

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
        self, landscape: Landscape, parts: list[SupportMixture], rng: np.random.Generator
    ) -> None:
        self._density, self._finder, self._rng = landscape.density, landscape.finder, rng
        self._parts, log_evidence = parts, np.array([each.log_evidence for each in parts])
        self._shares = softmax(log_evidence)
        flattened = softmax(log_evidence / 2)
        self._proposed_shares = self._shares + _FLATTENED_SHARE * (flattened - self._shares)
        roots = landscape.modes[0].curvature.nuisance_roots[0]
        widths = np.abs(roots.diagonal()[: self._density.n_noise])
        self._noise_mean, self._noise_root = _FIRST_SHIFT * widths, np.diag(1 + widths**2 / 2)
        self._rivals: dict[bytes, list[int]] = {}  # named parameters give a support several modes
        for index, part in enumerate(parts):
            self._rivals.setdefault(part.candidate.support.tobytes(), []).append(index)

    def unweighted(self, count: int) -> Floats:
        """Draws from the Gaussians themselves."""
        positions = []
        for part, n_draws in self._allot(self._shares, count):
            nuisance = self._rng.standard_normal((n_draws, self._n_nuisance))
            beta = part.draw_with_signs(n_draws, self._rng)
            positions.append(self._positions(part, beta, self._adapted(nuisance), fold=True))
        return np.vstack(positions)

    def weighted(self, count: int) -> WeightedDraws:
        """Draws from the proposal. Each costs a solve."""
        rng, rounds = self._rng, []
        for part, n_draws in self._allot(self._proposed_shares, count):
            widths = rng.choice(self._widths(part), (n_draws, 1), p=_WIDTH_SHARES)
            beta = part.mean + widths * (part.draw(n_draws, rng) - part.mean)
            nuisance = self._adapted(widths * rng.standard_normal((n_draws, self._n_nuisance)))
            positions = self._positions(part, beta, nuisance, fold=False)
            log_weights = self._log_posterior(part, positions)
            alive = log_weights > -np.inf
            rivals = self._rivals[part.candidate.support.tobytes()]
            proposed = [self._log_proposal(index, positions[alive]) for index in rivals]
            log_weights[alive] -= np.logaddexp.reduce(proposed)
            rounds.append((positions, log_weights, nuisance[:, : self._density.n_noise]))
        return WeightedDraws(*map(np.concatenate, zip(*rounds, strict=True)))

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

    def _positions(
        self, part: SupportMixture, beta: Floats, nuisance: Floats, *, fold: bool
    ) -> Floats:
        """From β on the support, and standardised offsets of the rest from their best values.

        A noise level that falls below 0 is NaN, or mirrored if `fold`.
        """
        density, model = self._density, part.candidate.model
        roots, whole = model.curvature.nuisance_roots, np.zeros((len(beta), density.n_beta))
        whole[:, part.candidate.support] = beta
        blocks = nuisance.reshape(len(beta), *roots.shape[:2])
        offsets = np.einsum("bij,nbj->nbi", roots, blocks).reshape(len(beta), -1)
        powers = 1 + _BOX_COX * offsets[:, : density.n_noise]
        with np.errstate(invalid="ignore"):
            offsets[:, : density.n_noise] = np.log(np.abs(powers) if fold else powers) / _BOX_COX
        positions = model.position(whole)
        positions[:, density.n_beta :] += offsets
        return positions

    def _log_proposal(self, index: int, positions: Floats) -> Floats:
        """One part's share times its density, without the factors of 2π for the nuisance."""
        density, part = self._density, self._parts[index]
        model, n_noise = part.candidate.model, density.n_noise
        roots, beta = model.curvature.nuisance_roots, positions[:, : density.n_beta]
        offsets = (positions - model.position(beta))[:, density.n_beta :]
        log_slopes = _BOX_COX * offsets[:, :n_noise]
        offsets[:, :n_noise] = np.expm1(np.minimum(log_slopes, 100)) / _BOX_COX
        blocks = offsets.reshape(len(beta), *roots.shape[:2])
        normal = np.einsum("bij,nbj->nbi", np.linalg.inv(roots), blocks).reshape(offsets.shape)
        noise = normal[:, :n_noise] - self._noise_mean
        normal[:, :n_noise] = np.linalg.solve(self._noise_root, noise.T).T
        squares, beta = np.sum(normal**2, axis=1), beta[:, part.candidate.support] - part.mean
        by_width = [
            np.log(share)
            + part.log_density(part.mean + beta / width)
            - 0.5 * squares / width**2
            - (len(part.mean) + self._n_nuisance) * np.log(width)
            for share, width in zip(_WIDTH_SHARES, self._widths(part), strict=True)
        ]
        log_volume = model.curvature.nuisance_log_volume + np.linalg.slogdet(self._noise_root)[1]
        log_share = np.log(self._proposed_shares[index])
        return np.logaddexp.reduce(by_width) + log_slopes.sum(axis=1) - log_volume + log_share

    def _log_posterior(self, part: SupportMixture, positions: Floats) -> Floats:
        """The true log density on one support, without the factors of 2π for β."""
        finder, support = self._finder, part.candidate.support
        beta, included = positions[:, : len(support)], support[: finder.n_selectable]
        possible = np.isfinite(positions).all(axis=1) & np.all(beta[:, finder.positive] >= 0, 1)
        total = np.full(len(positions), -np.inf)
        for row in np.flatnonzero(possible):
            factors = finder.prior.weak_factors(beta[row, : len(included)][included], np.zeros(1))
            weak = np.logaddexp.reduce(finder.prior.weigh_shares(factors)[1])
            total[row] = finder.height(positions[row]) + weak
        total += np.log(2) * np.sum(finder.positive & support)
        total -= 0.5 * np.log(finder.variances[support]).sum()
        return total + finder.prior.log_probability(included)


def _allotted(shares: Floats, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling, which gives each its share of the count to within one."""
    edges = np.floor(np.cumsum(shares) / shares.sum() * count + rng.random()).astype(int)
    edges[np.flatnonzero(shares)[-1] :] = count
    return np.diff(np.minimum(edges, count), prepend=0)
