"""The chains of one fit: how they start, warm up and run."""

from collections.abc import Callable
from functools import partial

import numpy as np

from skbsindy._chains import DONE, STOP, ChainRunner, new_signals
from skbsindy._typing import Floats
from skbsindy.backends.native.alternatives import list_alternatives
from skbsindy.backends.native.hamiltonian import FIRST_TUNING
from skbsindy.backends.native.hops import HopProposals, hop_proposals
from skbsindy.backends.native.state import Chain, LogDensity, Metric, metric_of, new_chain
from skbsindy.backends.native.subject_tuning import SubjectMove, fit_to, set_adapting
from skbsindy.backends.native.surrogates import collapsed_moves
from skbsindy.backends.native.sweeps import Sweep, Trace, empty_trace, new_buffers, run_sweeps
from skbsindy.backends.starts import dispersed_start
from skbsindy.likelihoods import Density
from skbsindy.likelihoods.cost import SOLVE_FRACTION
from skbsindy.likelihoods.density import Target, log_density, log_density_at
from skbsindy.likelihoods.geometry import geometries_at
from skbsindy.numerics.compilation import Indices, Struct, Vector, kernel
from skbsindy.numerics.solvers.base import FAILURE, STEPS
from skbsindy.numerics.solvers.flow import OUT_OF_STEPS
from skbsindy.search import Landscape, Mode
from skbsindy.search.margins import CLOSE, NEGLIGIBLE

# The sampler's own work for each gradient, in nominal seconds.
_OVERHEAD_SECONDS = 4e-6
_SPENT, _LIMIT = range(2)
# The sweeps of the warm-up's windows, after each of which the metric is estimated again. They are
# few, since a metric needs only the Fisher information at some draws. The lengths are heuristic.
_FIRST_WINDOW, _LATER_WINDOWS = 20, (50, 80, 50)
# A window may take this fraction of the work that remains, so the warm-up takes under half.
_WINDOW_FRACTION = 0.15
# Each point costs a solve with all sensitivities, and together they get this fraction of the work.
_MOST_METRIC_POINTS, _METRIC_FRACTION = 400, 0.25
# Equations that take this many times the modes' steps are too stiff to be the answer. The spare
# steps keep that limit away from equations that take next to none. Both are heuristic.
_STEP_ALLOWANCE, _SPARE_STEPS = 20, 1000
# The commonest supports of the chains get modes to hop between, if they have this share of draws.
_MOST_LEARNED_SUPPORTS, _LEAST_VISITS = 12, 0.01
# What it takes to offer one coefficient its jumps, apart from any solve: itself, and for each pair
# of terms that are present.
_OFFER_SECONDS, _PAIR_SECONDS = 2e-6, 2e-9
_MOVES_FRACTION = 0.75  # of a run's work, the most that goes to moves which need no solve
# A hop costs one gradient, which is little beside a trajectory.
_SPIKE_SWEEP = Sweep(n_trajectories=1, jump_probability=1.0, n_hops=2)
# Without a spike the prior's own update moves every variance, and most jumps pass their first
# stage and cost a solve. So they are needed less, and cost more.
_CONTINUOUS_SWEEP = Sweep(n_trajectories=1, jump_probability=0.5, n_hops=0)
# With so many terms in play, a round of jumps takes several times the solves of a trajectory.
_MANY_TERMS = 150
_NETWORK_SWEEP = Sweep(n_trajectories=1, jump_probability=0.35, n_hops=1)
# Where a trajectory would need more, it is on a ridge that the collapsed move follows for less.
# It changes one term at a time, so rival forms are left to the hops.
_STEPS_BESIDE_COLLAPSING, _HOPS_BESIDE_COLLAPSING = 16, 6
# A trajectory then has few dimensions, and the centred move follows its ridges.
_STEPS_BESIDE_SUBJECTS = 4


class _Context(Struct):
    target: Target
    log_density: int
    step_seconds: float
    seconds: Vector
    signals: Indices


class CountedDensity:
    """A density for one chain, which counts its work and signals the chain to stop at a limit.

    No other part of the sampler knows what a `Target` holds, or that there is a solver.

    `compiled` is valid for as long as this object lives.
    """

    def __init__(self, density: Density, signals: Indices) -> None:
        self.density, self.seconds = density, np.array([0.0, np.inf])
        self._context = _Context(
            density.target,
            log_density.address,
            density.evaluator.step_seconds,
            self.seconds,
            signals,
        )
        self.compiled = LogDensity(_evaluate.address, self._context.address)

    @property
    def spent_seconds(self) -> float:
        """The nominal cost of the calls of `compiled` since `allow`."""
        return float(self.seconds[_SPENT])

    def allow(self, seconds: float) -> None:
        """Count from 0, up to this limit."""
        self.seconds[:] = 0.0, seconds


@kernel
def _evaluate(context: _Context, position: Vector, gradient: Vector) -> float:
    stepper = context.target.work.stepper
    value = log_density_at(context.log_density, context.target, position, gradient)
    # A solve that runs out of steps has no adjoint to pay for.
    ran_out = stepper.counts[FAILURE] == OUT_OF_STEPS
    n_steps = stepper.step_limit // 2 if ran_out else stepper.counts[STEPS]
    share = 1.0 if len(gradient) else SOLVE_FRACTION
    context.seconds[_SPENT] += share * n_steps * context.step_seconds + _OVERHEAD_SECONDS
    if context.seconds[_SPENT] > context.seconds[_LIMIT]:
        context.signals[STOP] = 1
    return value


class Ensemble:
    """Chains that share a metric, each with its own memory and random stream.

    The landscape gains the modes that they find. `sweep_seconds` is the nominal cost of one sweep
    of all chains, in their last run.
    """

    def __init__(
        self, landscape: Landscape, seeds: list[np.random.SeedSequence], runner: ChainRunner
    ) -> None:
        density, spike = landscape.density, landscape.density.problem.prior.spike_variance()
        self._landscape, self._density, self._runner = landscape, density, runner
        self.budget = density.budget
        n_named = len(density.problem.variables.parameters)
        sweep = _CONTINUOUS_SWEEP if spike is None else _SPIKE_SWEEP
        if density.problem.coefficients.is_network and landscape.finder.n_selectable > _MANY_TERMS:
            sweep = _NETWORK_SWEEP
        self._sweep = (
            sweep._replace(n_hops=_SPIKE_SWEEP.n_hops, n_redraws=n_named) if n_named else sweep
        )
        leading = landscape.leading_modes(CLOSE)
        steps = max(density.evaluate(mode.position).n_steps for mode in leading)
        step_limit = _SPARE_STEPS + _STEP_ALLOWANCE * steps
        self._signals = new_signals(len(seeds))
        self._densities = [CountedDensity(density.copy(step_limit), row) for row in self._signals]
        self._collapsed = collapsed_moves([each.density for each in self._densities], leading)
        differ = density.problem.variation is not None
        self._subjects = [
            SubjectMove(e.density, e.seconds, leading[0]) for e in self._densities if differ
        ]
        self._rngs = [np.random.default_rng(seed) for seed in seeds]
        self._tunings = np.tile(FIRST_TUNING, (len(seeds), 2, 1))
        self._visited_modes: list[Mode] = []
        self._hops = self._hop_proposals()
        # Tied terms span several equations, so one equation's list misses their rivals.
        has_lists = spike == 0 and not density.problem.coefficients.is_tied
        self._listings = list_alternatives(landscape) if has_lists else []
        self.sweep_seconds = 0.0
        # Starts at different modes let R-hat see a mode that the chains cannot leave.
        modes = [leading[index % len(leading)] for index in range(len(seeds))]
        before = self.budget.spent
        self._metrics = self._metrics_at(np.array([mode.position for mode in modes]), len(leading))
        n_points = min(len(modes), len(leading))
        self._point_seconds = (self.budget.spent - before) / n_points
        self.chains = [self._start(index, mode) for index, mode in enumerate(modes)]
        run_sweeps.compile()

    def warm_up(self) -> None:
        """Tune the metric and the step."""
        visited = self._tune_step(_FIRST_WINDOW)
        for n_sweeps in _LATER_WINDOWS:
            # The first quarter of a window still depends on where it began.
            visited = self.retune(visited[:, visited.shape[1] // 4 :], n_sweeps)

    def go_on_from(self, positions: Floats) -> None:
        """Put the chains at the ends of earlier (chain, draw) positions, and tune them to those."""
        self.chains = [self._chain_at(index, each[-1]) for index, each in enumerate(positions)]
        self.retune(positions, _FIRST_WINDOW)

    def retune(self, positions: Floats, n_sweeps: int = _LATER_WINDOWS[-1]) -> Floats:
        """Fit the metric to (chain, draw) positions, and the step to it over some sweeps."""
        if self.budget.is_spent:
            return positions
        affordable = 1 + _METRIC_FRACTION * self.budget.remaining / self._point_seconds
        n_points = int(min(_MOST_METRIC_POINTS, 2 * positions.shape[1], affordable))
        self._listings = [each.paced(positions != 0) for each in self._listings]
        self._metrics = self._metrics_at(np.concatenate(positions), n_points)
        return self._tune_step(n_sweeps)

    def learn_supports(self, positions: Floats) -> None:
        """Let the chains hop between the supports of their (chain, draw) positions too."""
        if self._density.problem.prior.spike_variance() != 0:
            return
        draws, landscape = np.concatenate(positions), self._landscape
        present = (draws[:, : self._density.n_beta] != 0) | landscape.finder.required
        supports, labels, counts = np.unique(
            present, axis=0, return_inverse=True, return_counts=True
        )
        self._visited_modes = []
        for label in np.argsort(-counts, kind="stable")[:_MOST_LEARNED_SUPPORTS]:
            if counts[label] < _LEAST_VISITS * len(draws) or self.budget.is_spent:
                break
            if not landscape.modes_on(supports[label]):
                landscape.add(draws[labels.ravel() == label][-1], supports[label])
            self._visited_modes += landscape.modes_on(supports[label])[:1]
        self._hops = self._hop_proposals()

    def advance(self, n_sweeps: int, seconds: float, *, adapting: bool = False) -> Trace:
        """Run every chain on, for fewer sweeps if one of them uses up its part of `seconds`.

        The fields of the trace get a leading axis of chains.
        """
        each_chain = seconds / len(self.chains)
        # What a sweep costs beside its solves, which the chains do not count themselves.
        n_present = np.count_nonzero(self.chains[0].variances)
        n_offered = self._sweep.jump_probability * self._landscape.finder.n_selectable
        moves = (1 + n_offered) * (_OFFER_SECONDS + _PAIR_SECONDS * n_present**2)
        moves += sum(e[0].nominal_seconds for e in (self._collapsed, self._subjects) if e)
        n_sweeps = int(min(n_sweeps, 1 + _MOVES_FRACTION * each_chain / moves))
        for density in self._densities:
            density.allow(each_chain - n_sweeps * moves)
        set_adapting(self._subjects, adapting)
        traces = [empty_trace(chain, n_sweeps) for chain in self.chains]
        jobs = [self._job(index, trace, adapting) for index, trace in enumerate(traces)]
        self._runner.run(jobs, n_sweeps, self._signals)
        made = self._signals[:, DONE]
        spent = np.array([each.spent_seconds for each in self._densities]) + made * moves
        self.budget.spend(spent.sum())
        self.sweep_seconds = float(np.sum(spent / made))
        return Trace(*(np.stack(field)[:, : made.min()] for field in zip(*traces, strict=True)))

    def _hop_proposals(self) -> HopProposals:
        landscape, problem = self._landscape, self._density.problem
        has_spike = problem.prior.spike_variance() == 0
        modes = [*landscape.leading_modes(NEGLIGIBLE), *self._visited_modes]
        return hop_proposals(
            list(dict.fromkeys(modes)) if has_spike or problem.variables.parameters else [],
            self._density.n_beta,
            self._density.layout.size,
            0 if has_spike else landscape.finder.n_selectable,
        )

    def _start(self, index: int, mode: Mode) -> Chain:
        position = dispersed_start(self._densities[index].density, mode, self._rngs[index])
        return self._chain_at(index, position)

    def _chain_at(self, index: int, position: Floats) -> Chain:
        problem, density = self._density.problem, self._densities[index]
        support = position[: problem.coefficients.n_selectable] != 0
        mixture = problem.prior.start(support, self._density.support_prior.complexities)
        positive = problem.coefficients.positive
        return new_chain(density.compiled, mixture, position, self._density.n_beta, positive)

    def _job(self, index: int, trace: Trace, adapting: bool) -> Callable[[Indices], None]:
        sweep = self._sweep
        if self._collapsed:
            sweep = sweep._replace(
                further_move=self._collapsed[index].compiled,
                most_steps=_STEPS_BESIDE_COLLAPSING,
                n_hops=_HOPS_BESIDE_COLLAPSING if len(self._hops.peaks) > 1 else sweep.n_hops,
            )
        if self._subjects:
            sweep = sweep._replace(
                further_move=self._subjects[index].compiled,
                most_steps=_STEPS_BESIDE_SUBJECTS,
                n_hops=int(len(self._hops.peaks) > 1),
                n_redraws=sweep.n_redraws * (self._landscape.finder.n_selectable > 0),
            )
        settings = sweep, self._metrics, self._tunings[index], self._hops
        buffers, rng = new_buffers(self._metrics[0]), self._rngs[index]
        return partial(run_sweeps, self.chains[index], *settings, buffers, trace, adapting, rng)

    def _tune_step(self, n_sweeps: int) -> Floats:
        visited = self.advance(
            n_sweeps, _WINDOW_FRACTION * self.budget.remaining, adapting=True
        ).positions
        # One chain has seen too little of the posterior to know the step for all of it.
        self._tunings[:] = np.median(self._tunings, axis=0)
        return visited

    def _metrics_at(self, positions: Floats, most_points: int) -> tuple[Metric, Metric]:
        straightened, plain = geometries_at(self._density, positions, most_points)
        n_selectable = self._density.problem.coefficients.n_selectable
        fit_to(self._subjects, self._density, positions)
        n_moving = len(positions[0, self._density.layout.noise_levels]) if self._subjects else None
        listings = [each.with_draws(positions != 0) for each in self._listings]
        first, second = (
            metric_of(e, n_selectable, n_moving, listings) for e in (straightened, plain)
        )
        return first, second
