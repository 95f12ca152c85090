"""The Laplace backend: a Gaussian on each probable support, corrected by importance weights."""

import math
from dataclasses import replace
from itertools import zip_longest

import numpy as np
from scipy.special import softmax

from skbsindy import _warnings
from skbsindy._budget import Budget
from skbsindy._typing import Floats
from skbsindy.backends.importance import LaplaceMixture, SupportMixture, draw_weak_shares
from skbsindy.backends.protocol import Backend, Sampling
from skbsindy.backends.transport import NoiseTransport, model_at
from skbsindy.exceptions import ApproximationWarning
from skbsindy.likelihoods.cost import SOLVE_FRACTION
from skbsindy.model import Problem
from skbsindy.posterior import Posterior
from skbsindy.posterior.building import posterior_from
from skbsindy.posterior.convergence import MIN_ESS
from skbsindy.posterior.posterior import EFFICIENCY, PARETO_K, WEIGHTED
from skbsindy.priors import SpikeAndSlab
from skbsindy.search import Landscape
from skbsindy.search.margins import CLOSE, NEGLIGIBLE, PLAUSIBLE
from skbsindy.search.quadratic import TRUSTED_RADIUS, Candidate, Quadratic

# Below this, the proposal probably misses parts of the posterior that no weight can show, and a
# probability may be off by over 0.1.
MIN_EFFICIENCY = 0.1
# Above this, no practical number of draws makes a weighted mean converge (Vehtari et al., 2024).
MAX_PARETO_K, _CONFIRMATIONS = 0.7, 2
_DEFAULT_DRAWS = 1000  # for each chain
_ENOUGH_DRAWS = int(1.1 * MIN_ESS)  # effective ones, since resampling loses a few
# Quadratic models are made at so many modes. Each costs a solve with all sensitivities.
_MOST_ANCHORS = 8
# Exploring ends after this many supports in a row that are no better. Heuristic.
_PATIENCE = 250
# No weight can show a support that was never listed. Those have about as much of the posterior as
# the listed ones beyond the best _PATIENCE / 2, which may have this share.
_MOST_TAIL_SHARE = 0.03
# The draws of a round, the rounds that may adapt the proposal, and the efficiency that needs none.
_ROUND, _ADAPTATIONS, _GOOD_EFFICIENCY = 200, 2, 0.3
_ROUND_NUMBERS = 5_000_000  # each draw of a round may have a covariance of its own
# Weighing goes on for so many nominal seconds, even if fewer draws would be enough.
_CHEAP_SECONDS = 1.0
_WEIGHING_SECONDS = 6e-5  # for each draw, beside its solve
# With fewer effective draws, the Gaussians themselves are the better picture of the posterior.
_FEWEST_RESAMPLED = 100


class LaplaceBackend(Backend):
    """A fast approximation with no MCMC, for an exact spike with a normal slab.

    It is good on long records, and poor on short ones, whose posteriors are curved. Its draws are
    weighted by the true density and resampled. It warns if the weights are too uneven for that.
    """

    name = "laplace"

    def lacks(self, problem: Problem) -> str | None:
        """Any prior but the one that its evidence is computed under, and any variation."""
        prior = problem.prior
        if problem.variation:
            return "varying="
        if isinstance(prior, SpikeAndSlab) and prior.slab == "normal" and prior.spike_scale == 0:
            return None
        return f"the prior {prior!r}, only SpikeAndSlab with a normal slab and spike_scale=0"

    def sample(self, landscape: Landscape, sampling: Sampling) -> Posterior:
        """Draw from the approximation, and warn if it is poor."""
        approximation = Approximation(landscape, sampling)
        approximation.warn_if_poor('Use backend="native".')
        return approximation.posterior(diagnosed=not approximation.fault)


class Approximation:
    """Weighted draws from the mixture of Gaussians: enough of them, unless it is not close."""

    def __init__(self, landscape: Landscape, sampling: Sampling) -> None:
        self._density, self._rng = landscape.density, np.random.default_rng(sampling.seed)
        self._largest_round = max(_ROUND, _ROUND_NUMBERS // (1 + landscape.modes[0].factor.size))
        self._shape = sampling.chains, sampling.draws or _DEFAULT_DRAWS
        listing = self._density.budget.part(0.5)
        parts = [
            SupportMixture(e, landscape.finder) for e in _weighted_supports(landscape, listing)
        ]
        transport = NoiseTransport(landscape, self._density.budget.part(0.3))
        self._mixture = LaplaceMixture(landscape, parts, transport, self._rng)
        climbed = [each for each in parts if landscape.modes_on(each.candidate.support)]
        # A quadratic model that promises more than any climb has found needs weights to back it.
        is_unbacked = climbed and _best_evidence(parts) > _best_evidence(climbed) + CLOSE
        self._fallback = LaplaceMixture(
            landscape, climbed if is_unbacked else parts, transport, self._rng
        )
        shares = np.sort(softmax([each.log_evidence for each in parts]))[::-1]
        self._misses_supports = (
            listing.is_spent or shares[_PATIENCE // 2 :].sum() > _MOST_TAIL_SHARE
        )
        gradient_seconds = self._density.gradient_seconds(landscape.modes[0].position)
        self._draw_seconds = SOLVE_FRACTION * gradient_seconds + _WEIGHING_SECONDS
        self._draws = self._mixture.weighted(self._affordable(_ROUND))
        for _ in range(_ADAPTATIONS):
            if self.efficiency < _GOOD_EFFICIENCY and self._affordable(2 * _ROUND) == 2 * _ROUND:
                self._mixture.adapt(self._draws)
                fresh = self._mixture.weighted(_ROUND)
                # Earlier draws are kept only if they are about as good.
                both = self._draws.joined(fresh)
                self._draws = both if both.efficiency > 0.8 * fresh.efficiency else fresh
        # As many effective draws as a sampler would make of those that were asked for.
        wanted = max(_ENOUGH_DRAWS, math.prod(self._shape) // 4 if sampling.draws else 0)
        cheap = min(math.prod(self._shape), int(_CHEAP_SECONDS / self._draw_seconds))
        self._extend(wanted, cheap, MIN_EFFICIENCY / 2)
        # From a thousand draws k has an error of 0.2, so a high one is confirmed on more.
        for _ in range(_CONFIRMATIONS):
            if self._draws.pareto_k > MAX_PARETO_K:
                self._extend(0, 2 * len(self._draws.positions), MIN_EFFICIENCY)

    @property
    def efficiency(self) -> float:
        """The effective share of the weighted draws."""
        return self._draws.efficiency

    @property
    def fault(self) -> str | None:
        """Why the weights cannot be trusted to correct the approximation, or None if they can."""
        if self.efficiency < MIN_EFFICIENCY:
            return (
                f"its importance weights have an efficiency of {self.efficiency:.2f}, and "
                f"{MIN_EFFICIENCY} is needed"
            )
        if (shape := self._draws.pareto_k) > MAX_PARETO_K:
            return (
                f"its importance weights have a tail with a Pareto k of {shape:.2f}, and at most "
                f"{MAX_PARETO_K} is safe"
            )
        if self._misses_supports:
            return "too many sets of terms are plausible for it to list them"
        return None

    def warn_if_poor(self, advice: str) -> None:
        """Give an ApproximationWarning if it has a `fault`."""
        if self.fault:
            _warnings.warn(
                f"The Laplace approximation is poor here: {self.fault}. Its probabilities and "
                f"intervals may be wrong. {advice}",
                ApproximationWarning,
            )

    def persist(self) -> None:
        """Weigh more draws however uneven the weights are, since there is no better way."""
        self._extend(_ENOUGH_DRAWS, 0, MIN_EFFICIENCY / 10)

    def posterior(self, *, diagnosed: bool = True) -> Posterior:
        """Independent draws, laid out as chains. `diagnosed` gives them their effective number."""
        count, size = math.prod(self._shape), self._draws.effective_size
        is_weighted = size >= _FEWEST_RESAMPLED
        drawn = (
            self._draws.resampled(count, self._rng)
            if is_weighted
            else self._fallback.unweighted(count)
        )
        positions = self._rng.permutation(drawn).reshape(*self._shape, -1)
        # Resampling adds an error of its own, where draws repeat.
        repeats = np.unique(drawn, axis=0, return_counts=True)[1]
        size = min(size, count**2 / np.sum(repeats**2))
        statistics = {
            EFFICIENCY: self.efficiency,
            PARETO_K: self._draws.pareto_k,
            WEIGHTED: is_weighted,
        }
        return posterior_from(
            self._density,
            positions,
            included=positions[..., : self._density.n_beta] != 0,
            hyperparameters=self._hyperparameters(positions),
            statistics={name: np.full(self._shape, value) for name, value in statistics.items()},
            independent_draws=size if diagnosed else np.nan,
        )

    def _affordable(self, count: int) -> int:
        """So many draws if the work allows, and otherwise at least the few that a check needs."""
        return int(
            min(count, max(_ROUND / 10, self._density.budget.remaining / self._draw_seconds))
        )

    def _extend(self, effective_size: int, least_draws: int, least_efficiency: float) -> None:
        while (
            self.efficiency >= least_efficiency
            and self._density.budget.remaining > self._draw_seconds
        ):
            have = len(self._draws.positions)
            lacking = max(effective_size / self.efficiency, least_draws) - have
            if lacking <= 0:
                return
            # The estimate of the efficiency tends to fall as rare weights turn up.
            more = self._affordable(int(min(lacking + _ROUND / 4, 2 * have, self._largest_round)))
            self._draws = self._draws.joined(self._mixture.weighted(more))

    def _hyperparameters(self, positions: Floats) -> dict[str, Floats]:
        """The weak share if it is inferred. The approximation has integrated it out."""
        problem, prior = self._density.problem, self._density.support_prior
        if prior.weak_share is not None:
            return {}
        beta = np.concatenate(positions)[:, : problem.coefficients.n_selectable]
        shares = draw_weak_shares(beta, prior, self._rng)
        return {"weak_share": shares.reshape(self._shape)}


def _best_evidence(parts: list[SupportMixture]) -> float:
    return max(each.log_evidence for each in parts)


def _weighted_supports(landscape: Landscape, budget: Budget) -> list[Candidate]:
    """The probable supports, each as the quadratic model at the nearest mode sees it."""
    anchors = landscape.leading_modes(PLAUSIBLE)[:_MOST_ANCHORS]
    models: list[Quadratic] = []
    supports = {e.support.tobytes(): e.support for e in landscape.leading_modes(NEGLIGIBLE)}
    for anchor in anchors:
        if not (models and budget.is_spent) and (model := model_at(landscape, anchor)):
            models.append(model)
            for candidate in model.explore(_PATIENCE // len(models), budget, TRUSTED_RADIUS):
                supports[candidate.support.tobytes()] = candidate.support
    if not models:
        raise ValueError(
            "Some term of the library has no finite slope along the best equations, so there is "
            "no Laplace approximation. Bound or smooth that term, as tanh(100*v) does sign(v)."
        )
    anchor_supports = np.array([model.mode.support for model in models])
    candidates, floor = [], anchors[0].log_evidence - NEGLIGIBLE
    for support in supports.values():
        nearest = models[np.argmin(np.sum(anchor_supports != support, axis=1))]
        modes = [each for each in landscape.modes_on(support) if each.log_evidence > floor]
        # No model reaches from one value of a named parameter to another far from it.
        own = [
            model_at(landscape, each)
            for each in modes
            if landscape.density.problem.variables.parameters
        ]
        for local, mode in zip_longest(own or [nearest], modes or landscape.modes_on(support)[:1]):
            if local and (solved := local.candidate(support)):
                candidates.append(
                    replace(solved, log_evidence=mode.log_evidence) if mode else solved
                )
    return candidates
