"""The Laplace backend: supports weighted by their evidence, and a Gaussian within each.

The approximation is checked by importance sampling. With w the ratio of the true density to the
approximate one at each of n draws, its efficiency is (Σ w)² / (n Σ w²): the effective share of
the draws (Kish, 1965, Survey Sampling).
"""

import math
from dataclasses import replace
from itertools import zip_longest

import numpy as np
from scipy.special import softmax

from skbsindy import _warnings
from skbsindy._typing import Bools, Floats
from skbsindy.backends.protocol import Backend, Sampling
from skbsindy.backends.weak_terms import SupportMixture, draw_weak_shares
from skbsindy.exceptions import ApproximationWarning
from skbsindy.posterior import Posterior
from skbsindy.posterior.building import posterior_from
from skbsindy.priors import SpikeAndSlab
from skbsindy.problem import Problem
from skbsindy.search import Landscape
from skbsindy.search.quadratic import Candidate

# A Gaussian that misses the mean by 0.8 standard deviations has about this efficiency. Heuristic.
MIN_EFFICIENCY = 0.5
# For each chain. The draws are independent, so four chains give a probability to within 0.008.
_DEFAULT_DRAWS = 1000
# Quadratic models are made at the modes within this many nats of the best, which have 0.7% of its
# evidence or more. Each costs a solve with all sensitivities, so their number is limited.
_MOST_ANCHORS, _ANCHOR_MARGIN = 8, 5.0
# Exploring ends after this many supports in a row that are no better. Heuristic.
_PATIENCE = 100
# In nats. A support this far below the best would get fewer than one in 160,000 draws.
_MARGIN = 12.0
# Each costs a solve. Together they cost under 1% of what the native sampler would.
_CHECKED_DRAWS = 200
# The posterior of a log noise level is skewed once it is this wide. Heuristic.
_SKEWED_WIDTH = 0.3


class LaplaceBackend(Backend):
    """A fast approximation with no MCMC, for an exact spike with a normal slab.

    It is good on long records, and poor on short ones, whose posteriors are curved. So it weighs
    some of its draws by the true density, and warns if the weights are uneven.
    """

    name = "laplace"

    def lacks(self, problem: Problem) -> str | None:
        """Any prior but the one that its evidence is computed under."""
        prior = problem.prior
        if isinstance(prior, SpikeAndSlab) and prior.slab == "normal" and prior.spike_scale == 0:
            return None
        return f"the prior {prior!r}, only SpikeAndSlab with a normal slab and spike_scale=0"

    def sample(self, landscape: Landscape, sampling: Sampling) -> Posterior:
        """Draw from the approximation, and warn if it is poor."""
        approximation = Approximation(landscape, sampling)
        if approximation.efficiency < MIN_EFFICIENCY:
            _warnings.warn(
                "The Laplace approximation is poor here: its importance weights have an "
                f"efficiency of {approximation.efficiency:.2f}, and {MIN_EFFICIENCY} is needed. "
                'Its probabilities and intervals may be wrong. Use backend="native".',
                ApproximationWarning,
            )
        return approximation.posterior()


class Approximation:
    """Draws from the mixture of Gaussians, and their efficiency as an importance sample."""

    def __init__(self, landscape: Landscape, sampling: Sampling) -> None:
        self._density, self._rng = landscape.density, np.random.default_rng(sampling.seed)
        self._shape = sampling.chains, sampling.draws or _DEFAULT_DRAWS
        self._mixtures = [
            SupportMixture(each, landscape.finder) for each in _weighted_supports(landscape)
        ]
        self._weights = softmax([each.log_evidence for each in self._mixtures])
        self.efficiency = self._efficiency()

    def posterior(self) -> Posterior:
        """Independent draws, laid out as chains."""
        parts = [
            self._draw(*pair, with_noise=True)[0] for pair in self._allot(math.prod(self._shape))
        ]
        positions = self._rng.permutation(np.vstack(parts)).reshape(*self._shape, -1)
        included: Bools = positions[..., : self._density.n_beta] != 0
        statistics = {"importance_efficiency": np.full(self._shape, self.efficiency)}
        return posterior_from(
            self._density,
            positions,
            included=included,
            hyperparameters=self._hyperparameters(positions),
            statistics=statistics,
        )

    def _hyperparameters(self, positions: Floats) -> dict[str, Floats]:
        """The weak share if it is inferred. The approximation has integrated it out."""
        problem, prior = self._density.problem, self._density.support_prior
        if prior.weak_share is not None:
            return {}
        beta = np.concatenate(positions)[:, : problem.coefficients.n_selectable]
        shares = draw_weak_shares(beta, prior, self._rng)
        return {"weak_share": shares.reshape(self._shape)}

    def _allot(self, n_draws: int) -> list[tuple[SupportMixture, int]]:
        """Systematic resampling, which gives each support its share to within one draw."""
        edges = np.floor(np.cumsum(self._weights) * n_draws + self._rng.random()).astype(int)
        edges[-1] = n_draws
        counts = np.diff(np.minimum(edges, n_draws), prepend=0)
        return [pair for pair in zip(self._mixtures, counts.tolist(), strict=True) if pair[1]]

    def _draw(
        self, mixture: SupportMixture, count: int, *, with_noise: bool
    ) -> tuple[Floats, Floats]:
        """Positions on one support, and the log density that its quadratic model expects there."""
        density, model, rng = self._density, mixture.candidate.model, self._rng
        beta = np.zeros((count, density.n_beta))
        beta[:, mixture.candidate.support] = mixture.draw(count, rng)
        roots = model.curvature.nuisance_roots
        normal = rng.standard_normal((count, *roots.shape[:2]))
        normal.reshape(count, -1)[:, : density.n_noise] *= with_noise
        offsets = np.einsum("bij,nbj->nbi", roots, normal).reshape(count, -1)
        # A noise level that may be 0 is nearer a normal folded at 0 than a lognormal.
        skewed = np.flatnonzero(np.linalg.norm(roots[0][: density.n_noise], axis=1) > _SKEWED_WIDTH)
        offsets[:, skewed] = np.log(np.abs(1 + offsets[:, skewed]))
        positions = model.position(beta)
        positions[:, density.n_beta :] += offsets
        return positions, model.log_density(beta) - 0.5 * np.sum(normal**2, axis=(1, 2))

    def _efficiency(self) -> float:
        """The effective share of draws once they are weighted, with the noise levels held still."""
        log_weights = []
        for mixture, count in self._allot(_CHECKED_DRAWS):
            positions, expected = self._draw(mixture, count, with_noise=False)
            actual = np.array([self._density(position) for position in positions])
            anchor = mixture.candidate.model.origin
            log_weights.append(actual - self._density(anchor) - expected)
        stacked = np.concatenate(log_weights)
        if stacked.max() == -np.inf:
            return 0.0
        return float(1 / np.sum(softmax(stacked) ** 2) / len(stacked))


def _weighted_supports(landscape: Landscape) -> list[Candidate]:
    """The probable supports, each as the quadratic model at the nearest mode sees it."""
    anchors = landscape.leading_modes(_ANCHOR_MARGIN)[:_MOST_ANCHORS]
    models = [model for model in map(landscape.quadratic, anchors) if model]
    supports = {mode.support.tobytes(): mode.support for mode in landscape.leading_modes(_MARGIN)}
    for rank, model in enumerate(models):
        for candidate in model.explore(_PATIENCE // (1 + rank), _MARGIN):
            supports[candidate.support.tobytes()] = candidate.support
    anchor_supports = np.array([model.mode.support for model in models])
    candidates, floor = [], anchors[0].log_evidence - _MARGIN
    for support in supports.values():
        nearest = models[np.argmin(np.sum(anchor_supports != support, axis=1))]
        modes = [each for each in landscape.modes_on(support) if each.log_evidence > floor]
        # No model reaches from one value of a named parameter to another far from it.
        own = [
            landscape.quadratic(each)
            for each in modes
            if landscape.density.problem.variables.parameters
        ]
        for local, mode in zip_longest(own or [nearest], modes or landscape.modes_on(support)[:1]):
            if local and (solved := local.candidate(support)):
                candidates.append(
                    replace(solved, log_evidence=mode.log_evidence) if mode else solved
                )
    return candidates
