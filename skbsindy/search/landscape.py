"""The modes of one density, found by exploring linear regressions and refitting their best."""

from collections.abc import Iterator, Mapping
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import logsumexp

from skbsindy._budget import Budget
from skbsindy._decisions import Decision
from skbsindy._typing import Bools, Floats, Ints
from skbsindy.likelihoods import FILTER, Density
from skbsindy.model import COEF, CONTRIBUTIONS, PARAMETERS
from skbsindy.search.margins import HOPELESS, NEGLIGIBLE, PLAUSIBLE, SLIGHT
from skbsindy.search.modes import TIGHTEST_TOLERANCE, Mode, ModeFinder, sufficient_tolerance
from skbsindy.search.quadratic import TRUSTED_RADIUS, Candidate, Quadratic
from skbsindy.search.scan import ParameterScan
from skbsindy.search.starts import safest_start

_BEAM = 3
_PATIENCE = 25
_RIVALS_FRACTION = 0.2  # of the work that remains
# A start this far below its parent is outside the range where the quadratic model holds.
_FAR_OFF = 2 * HOPELESS
# Two peaks on one support are one mode if the density between them falls by less, in nats.
_LEAST_BARRIER = 2.0
_MOST_MODES_PER_SUPPORT = 6
# Beside the scanned values, absent terms are tried at so many others from their parameters' priors.
_UNSCANNED_TRIES = 2


class Landscape:
    """A density and the modes found in it so far.

    Attributes
    ----------
    finder : ModeFinder
        Climbs the density.
    decision : Decision or None
        Why a search took this likelihood.
    """

    def __init__(self, density: Density, *, adapts_tolerance: bool = True) -> None:
        self.finder = ModeFinder(density, adapts_tolerance=adapts_tolerance)
        self.decision: Decision | None = None
        self._modes: dict[bytes, list[Mode]] = {}  # by support, the best first
        self._explored: set[Mode] = set()
        self._candidates: list[Candidate] = []
        self._refitted: set[bytes] = set()
        self._leader: Quadratic | None = None  # about the best mode, until its rivals are sought

    def copy(self, budget: Budget) -> Self:
        """The same modes at the same tolerance, for a stage that may add some of its own."""
        other = copy(self)
        other.finder, other._modes = ModeFinder(self.density.with_budget(budget)), dict(self._modes)
        other._explored, other._candidates, other._refitted, other._leader = set(), [], set(), None
        return other

    @property
    def density(self) -> Density:
        """The likelihood with the priors on σ, q and x0."""
        return self.finder.density

    @property
    def is_out_of_work(self) -> bool:
        """Whether the budget is spent. A search still goes on until it has some mode."""
        return bool(self._modes) and self.density.budget.is_spent

    @property
    def modes(self) -> list[Mode]:
        """The most probable first. Named parameters may give one support several."""
        found = (mode for modes in self._modes.values() for mode in modes)
        return sorted(found, key=lambda mode: -mode.log_evidence)

    @property
    def log_evidence(self) -> float:
        """The Laplace approximation to the log probability of the records."""
        return float(logsumexp([-np.inf, *(mode.log_evidence for mode in self.modes)]))

    def leading_modes(self, margin: float) -> list[Mode]:
        """The modes whose log evidence is within `margin` of the best."""
        modes = self.modes
        return [mode for mode in modes if mode.log_evidence >= modes[0].log_evidence - margin]

    def add(
        self, start: Floats, support: Bools, to_beat: float = -np.inf, budget: Budget | None = None
    ) -> Mode | None:
        """Climb from `start`, and keep the mode unless a better version of it is known.

        Out of work, it only gives a first mode to the required terms, which all else must beat.
        """
        is_baseline = np.array_equal(support, self.finder.required) and not self.modes_on(support)
        if self.is_out_of_work and not is_baseline:
            return None
        if mode := self.finder.climb(start, support, to_beat=to_beat, budget=budget):
            self._keep(mode)
        return mode

    def carry_over(self, source: Density, mode: Mode, to_beat: float = -np.inf) -> Mode | None:
        """Climb from a mode of another density, which has the same terms and likelihood."""
        values, layout = source.layout.values(mode.position), self.density.layout
        if not np.array_equal(source.layout.coefficients.cells, layout.coefficients.cells):
            values.pop(CONTRIBUTIONS, None)  # which are those of another working set
            return self.add_guess(values, to_beat)
        return self.add(layout.position_of(values), mode.support, to_beat)

    def add_guess(self, values: Mapping[str, Floats], to_beat: float = -np.inf) -> Mode | None:
        """Climb from the variables of some model, on the support that they have."""
        rough = self.density.likelihood.rough_values(self.density.problem)
        start = self.density.layout.position_of({**rough, **values})
        return self.add(start, (start[: self.density.n_beta] != 0) | self.finder.required, to_beat)

    def settle_tolerance(self) -> bool:
        """Fix the solver's tolerance for sampling, and say whether any is tight enough."""
        self.finder, modes = ModeFinder(self.density), self.leading_modes(NEGLIGIBLE)
        if not modes or self.is_out_of_work:  # the climbs have chosen a fair one
            return bool(modes)
        tolerance = sufficient_tolerance(self.density, modes[0].position)
        density = self.density.with_tolerance(tolerance or TIGHTEST_TOLERANCE)
        settled = Landscape(density.with_budget(density.budget.to_finish()), adapts_tolerance=False)
        for mode in modes:
            settled.add(mode.position, mode.support)
        if settled.modes:
            self.finder, self._modes = ModeFinder(density), settled._modes
        return tolerance is not None

    def quadratic(
        self, mode: Mode, origin: Floats | None = None, held: Ints | None = None
    ) -> Quadratic | None:
        """The linear regression on the whole library that holds near `mode`.

        The nuisance parameters follow β in it, but for those that are `held`.
        """
        origin = mode.position if origin is None else origin
        curvature = self.density.curvature(origin)
        gradient = self.density.with_gradient(origin)[1]
        if curvature is None or not np.isfinite(gradient).all():
            return None
        if held is not None:
            curvature.cross[held] = 0.0
        return Quadratic(self.finder, mode, origin, gradient, curvature)

    def modes_on(self, support: Bools) -> list[Mode]:
        """The modes that have this support, the best first."""
        return self._modes.get(support.tobytes(), [])

    @cached_property
    def scan(self) -> ParameterScan | None:
        """That of the parameters inside terms, if there are any."""
        scan = (
            ParameterScan(self.density.problem)
            if self.density.problem.variables.parameters
            else None
        )
        return scan if scan and scan.groups else None

    def explore_around(self, mode: Mode) -> None:
        """Note the supports that look promising from `mode`."""
        if self.is_out_of_work:
            return
        self._explored.add(mode)
        for origin in mode.position, *self._with_other_idle_parameters(mode):
            if quadratic := self.quadratic(mode, origin):
                self._candidates += quadratic.explore(_PATIENCE, self.density.budget)
                if origin is self.modes[0].position:
                    self._leader = quadratic

    def _with_other_idle_parameters(self, mode: Mode) -> Iterator[Floats]:
        """The mode with other values of the parameters that only absent terms hold."""
        problem, layout = self.density.problem, self.density.layout
        if not (self.scan and problem.coefficients.n_selectable):
            return
        values = layout.values(mode.position)
        present, in_use = values[COEF] != 0, problem.parameters_in_use(values[COEF])
        idle = [index for index, group in enumerate(self.scan.groups) if not in_use[group].all()]
        # Present terms may be standing in for an absent one, so it is tried without them too.
        rivals = present, present & (problem.terms.degrees <= 1), np.zeros_like(present)
        tries = [self.scan.best(each, values[PARAMETERS], idle) for each in rivals]
        first = _UNSCANNED_TRIES * len(self._explored) % len(self.scan.points)
        tries += list(self.scan.points[first:][:_UNSCANNED_TRIES])
        for parameters in np.unique(tries, axis=0) if idle else ():
            origin, named = mode.position.copy(), layout.named
            origin[named] = np.where(in_use, origin[named], layout.coordinates(parameters))
            yield origin

    def rescan(self, mode: Mode) -> None:
        """Climb the support of a filter's mode again, from the scanned values of its parameters."""
        if scan := self.scan:
            values = self.density.layout.values(mode.position)
            scanned = scan.best(values[COEF] != 0, values[PARAMETERS], [*range(len(scan.groups))])
            start = safest_start(self.density, mode.support, parameters=scanned)
            self.add(start, mode.support, self.modes[0].log_evidence - NEGLIGIBLE)

    def improve(self, most_refits: int, margin: float = PLAUSIBLE) -> None:
        """Refit supports that promise to come within `margin` of the best, and explore again.

        A network has countless supports that close. They are left to the sampler.
        """
        is_network = self.density.problem.coefficients.is_network
        margin = -SLIGHT if is_network else margin
        for _ in range(most_refits):
            if self.is_out_of_work:
                return
            for rank, mode in enumerate(self.modes[:_BEAM]):
                close = mode.log_evidence > self.modes[0].log_evidence - margin
                if mode not in self._explored and (rank == 0 or close):
                    self.explore_around(mode)
            candidate = self._next_candidate(margin)
            # A network's rivals are sought in each equation, as its working set is chosen.
            if not is_network and self._seek_rivals(candidate):
                candidate = self._next_candidate(margin)
            if not candidate:
                return
            self._refit(candidate)

    def _seek_rivals(self, candidate: Candidate | None) -> bool:
        """Note the best mode's, unless it is about to be replaced. Each term costs a search."""
        model = self._leader
        if not model or (candidate and candidate.log_evidence > model.mode.log_evidence + SLIGHT):
            return False
        self._leader = None
        self._candidates += model.rivals(self.density.budget.part(_RIVALS_FRACTION))
        return True

    def _next_candidate(self, margin: float) -> Candidate | None:
        best = self.modes[0] if self._modes else None
        floor = best.log_evidence - margin if best else -np.inf

        def is_open(candidate: Candidate) -> bool:
            if candidate.log_evidence < floor or self._attempt(candidate) in self._refitted:
                return False
            # A support deserves a second try if the best mode promises much more for it.
            fitted = self.modes_on(candidate.support)
            return not fitted or (
                candidate.model.mode is best
                and candidate.log_evidence > fitted[0].log_evidence + PLAUSIBLE
            )

        def promise(candidate: Candidate) -> float:
            # A poor mode's quadratic model promises more than it can know.
            parent = candidate.model.mode.log_evidence
            return min(candidate.log_evidence, 0.5 * (candidate.log_evidence + parent))

        self._candidates = list(filter(is_open, self._candidates))
        return max(self._candidates, key=promise, default=None)

    def _refit(self, candidate: Candidate) -> None:
        self._refitted.add(self._attempt(candidate))
        origin, noise = candidate.model.origin, self.density.layout.noise_levels
        start = candidate.model.position(candidate.beta)
        start[noise] = origin[noise]
        named = self.density.layout.named
        if named.stop > named.start:
            # The model is linear in the parameters, which a term is only over a short way.
            held = start.copy()
            held[named] = origin[named]
            start = max(start, held, key=self.density)
        is_filter = self.density.likelihood is FILTER
        if is_filter and self.density(start) < self.density(origin) - _FAR_OFF:
            parameters = self.density.layout.parameters(origin)
            safest = safest_start(
                self.density, candidate.support, candidate.beta, parameters=parameters
            )
            start = max(start, safest, key=self.density)
        to_beat = self.modes[0].log_evidence - NEGLIGIBLE if self._modes else -np.inf
        mode, model = self.add(start, candidate.support, to_beat), candidate.model
        is_dense = candidate.support.sum() > model.mode.support.sum() + TRUSTED_RADIUS
        if is_dense and (mode is None or mode.log_evidence < model.mode.log_evidence - _FAR_OFF):
            # The model is wrong so far out, and its other promises there would fail too.
            self._candidates = [each for each in self._candidates if each.model is not model]
            self._candidates += model.explore(_PATIENCE, self.density.budget, TRUSTED_RADIUS)

    def _attempt(self, candidate: Candidate) -> bytes:
        """The support, the one that it is reached from, and the parameters that it starts with."""
        problem, named, model = self.density.problem, self.density.layout.named, candidate.model
        key = candidate.support.tobytes() + model.mode.support.tobytes()
        if not self.scan:
            return key
        in_use = problem.parameters_in_use(problem.coefficients.entered_by(candidate.support))
        return key + (np.round(2 * model.origin[named][in_use]) + 0.0).tobytes()

    def _keep(self, mode: Mode) -> None:
        rivals = self.modes_on(mode.support)
        twins = [each for each in rivals if self._are_one(mode, each)]
        if not twins or mode.log_evidence > twins[0].log_evidence + 0.1:
            kept = [mode, *(each for each in rivals if each not in twins)]
            kept.sort(key=lambda each: -each.log_evidence)
            self._modes[mode.support.tobytes()] = kept[:_MOST_MODES_PER_SUPPORT]

    def _are_one(self, first: Mode, second: Mode) -> bool:
        """Whether two peaks on one support have no valley between them, or no parameter to part."""
        if not self.density.problem.variables.parameters:
            return True
        way = np.linspace(first.position, second.position, 5)
        start, *between, end = map(self.finder.height, way)
        return min(between) > min(start, end) - _LEAST_BARRIER
