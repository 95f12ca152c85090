"""The modes of one density, found by exploring linear regressions and refitting their best."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from skbsindy._typing import Bools, Floats
from skbsindy.likelihoods import Density
from skbsindy.search.checks import TIGHTEST_TOLERANCE, sufficient_tolerance
from skbsindy.search.modes import Mode, ModeFinder
from skbsindy.search.quadratic import Candidate, Quadratic
from skbsindy.search.starts import safest_start

_BEAM = 3
_PATIENCE = 25
# Supports whose predicted evidence trails the best by more than this are not refitted.
_MARGIN = 6.0
# A start this far below its parent is outside the range where the quadratic model holds.
_FAR_OFF = 50.0


class Landscape:
    """A density and the modes found in it so far.

    Attributes
    ----------
    density : Density
        The likelihood with the priors on σ, q and x0.
    finder : ModeFinder
        Climbs that density.
    """

    def __init__(self, density: Density) -> None:
        self.density, self.finder = density, ModeFinder(density)
        self._modes: dict[bytes, Mode] = {}
        self._explored: set[Mode] = set()
        self._candidates: list[Candidate] = []
        self._refitted: set[bytes] = set()

    @property
    def modes(self) -> list[Mode]:
        """One for each support that was fitted, the most probable first."""
        return sorted(self._modes.values(), key=lambda mode: -mode.log_evidence)

    @property
    def log_evidence(self) -> float:
        """The Laplace approximation to the log probability of the records."""
        return float(logsumexp([-np.inf, *(mode.log_evidence for mode in self._modes.values())]))

    def leading_modes(self, margin: float) -> list[Mode]:
        """The modes whose log evidence is within `margin` of the best."""
        modes = self.modes
        return [mode for mode in modes if mode.log_evidence >= modes[0].log_evidence - margin]

    def add(self, start: Floats, support: Bools, to_beat: float = -np.inf) -> Mode | None:
        """Climb from `start`, and keep the mode unless its support has a better one."""
        mode = self.finder.climb(start, support, to_beat=to_beat)
        rival = self._modes.get(support.tobytes())
        if mode and (rival is None or mode.log_evidence > rival.log_evidence + 0.1):
            self._modes[support.tobytes()] = mode
        return mode

    def carry_over(self, source: Density, mode: Mode, to_beat: float = -np.inf) -> Mode | None:
        """Climb from a mode of another density, which has the same terms and likelihood."""
        start = self.density.layout.position_of(source.layout.values(mode.position))
        return self.add(start, mode.support, to_beat)

    def settle_tolerance(self) -> bool:
        """Fix the solver's tolerance for sampling, and say whether any is tight enough."""
        modes = self.leading_modes(2 * _MARGIN)
        if not modes:
            return False
        tolerance = sufficient_tolerance(self.density, modes[0].position)
        self.density.likelihood.set_tolerance(tolerance or TIGHTEST_TOLERANCE)
        self.finder.adapts_tolerance = False
        climbed = (self.finder.climb(mode.position, mode.support) for mode in modes)
        if settled := {mode.support.tobytes(): mode for mode in climbed if mode}:
            self._modes = settled
        return tolerance is not None

    def quadratic(self, mode: Mode) -> Quadratic | None:
        """The linear regression on the whole library that holds near `mode`."""
        curvature = self.density.curvature(mode.position)
        gradient = self.density.with_gradient(mode.position)[1]
        if curvature is None or not np.isfinite(gradient).all():
            return None
        return Quadratic(self.finder, mode, gradient, curvature)

    def corrected(self, candidate: Candidate) -> Candidate:
        """The candidate, with the evidence of its refit if it has had one."""
        mode = self._modes.get(candidate.support.tobytes())
        return replace(candidate, log_evidence=mode.log_evidence) if mode else candidate

    def explore_around(self, mode: Mode) -> None:
        """Note the supports that look promising from `mode`."""
        self._explored.add(mode)
        if quadratic := self.quadratic(mode):
            self._candidates += quadratic.explore(_PATIENCE, 2 * _MARGIN)

    def improve(self, most_refits: int) -> None:
        """Refit promising supports, and explore around the best, until none is left."""
        for _ in range(most_refits):
            for rank, mode in enumerate(self.modes[:_BEAM]):
                close = mode.log_evidence > self.modes[0].log_evidence - _MARGIN
                if mode not in self._explored and (rank == 0 or close):
                    self.explore_around(mode)
            if not (candidate := self._next_candidate()):
                return
            self._refit(candidate)

    def _next_candidate(self) -> Candidate | None:
        best = self.modes[0] if self._modes else None
        floor = best.log_evidence - _MARGIN if best else -np.inf

        def is_open(candidate: Candidate) -> bool:
            key = candidate.support.tobytes()
            if candidate.log_evidence < floor or self._attempt(candidate) in self._refitted:
                return False
            # A support deserves a second try if the best mode promises much more for it.
            fitted = self._modes.get(key)
            return fitted is None or (
                candidate.model.mode is best
                and candidate.log_evidence > fitted.log_evidence + _MARGIN
            )

        def promise(candidate: Candidate) -> float:
            # A poor mode's quadratic model promises more than it can know.
            parent = candidate.model.mode.log_evidence
            return min(candidate.log_evidence, 0.5 * (candidate.log_evidence + parent))

        self._candidates = list(filter(is_open, self._candidates))
        return max(self._candidates, key=promise, default=None)

    def _refit(self, candidate: Candidate) -> None:
        self._refitted.add(self._attempt(candidate))
        origin, noise = candidate.model.mode.position, self.density.layout.noise_levels
        start = candidate.model.position(candidate.beta)
        start[noise] = origin[noise]
        if self.density.filtered and self.density(start) < self.density(origin) - _FAR_OFF:
            start = max(
                start,
                safest_start(self.density, candidate.support, candidate.beta),
                key=self.density,
            )
        to_beat = self.modes[0].log_evidence - 2 * _MARGIN if self._modes else -np.inf
        self.add(start, candidate.support, to_beat)

    @staticmethod
    def _attempt(candidate: Candidate) -> bytes:
        return candidate.support.tobytes() + candidate.model.mode.support.tobytes()
