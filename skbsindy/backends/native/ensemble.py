"""The chains of one fit: where they start, how they warm up, and what they have drawn."""

from collections.abc import Callable
from functools import partial

import numpy as np

from skbsindy._chains import ChainRunner
from skbsindy._typing import Floats
from skbsindy.backends.native.frames import new_frame
from skbsindy.backends.native.hamiltonian import FIRST_TUNING
from skbsindy.backends.native.hops import atlas_of
from skbsindy.backends.native.state import WORK, Chain, Metric, evaluate_target
from skbsindy.backends.native.sweeps import Trace, empty_trace, run_sweeps
from skbsindy.compilation import Indices
from skbsindy.likelihoods import Curvature, Density
from skbsindy.likelihoods.cost import nominal_step_seconds
from skbsindy.likelihoods.density import log_density
from skbsindy.likelihoods.geometry import Bend, geometries_at
from skbsindy.search import Landscape, Mode

_FIRST_WINDOW, _LATER_WINDOWS = 20, (50, 80, 50)
_MOST_METRIC_POINTS = 400
_START_MARGIN, _HOP_MARGIN = 3.0, 10.0
# Equations that take this many times the best mode's steps are too stiff to be the answer.
_STEP_ALLOWANCE = 20


class Ensemble:
    """Chains that share a metric, each with its own memory and random stream."""

    def __init__(
        self, landscape: Landscape, seeds: list[np.random.SeedSequence], runner: ChainRunner
    ) -> None:
        self._density, self._runner = landscape.density, runner
        starts = landscape.leading_modes(_START_MARGIN)
        budget = 1000 + _STEP_ALLOWANCE * max(map(self._steps_at, starts))
        self._targets = [self._density.copy(budget=budget).target for _ in seeds]
        # Different starts let R-hat see a mode that the chains cannot leave.
        self._chains = [
            _new_chain(self._density, starts[index % len(starts)]) for index in range(len(seeds))
        ]
        self._tunings = np.tile(FIRST_TUNING, (len(seeds), 2, 1))
        self._rngs = [np.random.default_rng(seed) for seed in seeds]
        exact_spike = self._density.problem.prior.spike_variance() == 0
        modes = landscape.leading_modes(_HOP_MARGIN) if exact_spike else []
        self._atlas = atlas_of(modes, len(starts[0].position))
        self._metrics = self._metrics_at(
            np.array([chain.position for chain in self._chains]), len(starts)
        )
        run_sweeps.compile()

    @property
    def nominal_seconds(self) -> float:
        """About the CPU time that the chains have taken so far, counted from the solver's steps."""
        n_steps = sum(chain.scalars[WORK] for chain in self._chains)
        return float(n_steps * nominal_step_seconds(self._density))

    def warm_up(self) -> None:
        """Tune the metric and the step, from the modes."""
        visited = self._tune_step(_FIRST_WINDOW)
        for n_sweeps in _LATER_WINDOWS:
            visited = self.retune(visited[:, visited.shape[1] // 4 :], n_sweeps)

    def retune(self, positions: Floats, n_sweeps: int = _LATER_WINDOWS[-1]) -> Floats:
        """Fit the metric to (chain, draw) positions, and the step to it over some sweeps."""
        n_points = min(_MOST_METRIC_POINTS, 2 * positions.shape[1])
        self._metrics = self._metrics_at(np.concatenate(positions), n_points)
        return self._tune_step(n_sweeps)

    def advance(self, n_sweeps: int, *, adapting: bool = False) -> Trace:
        """Run every chain on. The fields of the trace get a leading axis of chains."""
        traces = [empty_trace(chain, n_sweeps) for chain in self._chains]
        jobs = [self._job(index, trace, adapting) for index, trace in enumerate(traces)]
        self._runner.run(jobs, n_sweeps)
        return Trace(*map(np.stack, zip(*traces, strict=True)))

    def _job(self, index: int, trace: Trace, adapting: bool) -> Callable[[Indices], None]:
        frames = new_frame(self._metrics[0]), new_frame(self._metrics[1])
        shape = self._metrics, frames, self._tunings[index], self._atlas
        target, chain, rng = self._targets[index], self._chains[index], self._rngs[index]
        return partial(run_sweeps, target, chain, *shape, trace, adapting, rng)

    def _tune_step(self, n_sweeps: int) -> Floats:
        visited = self.advance(n_sweeps, adapting=True).positions
        # One chain has seen too little of the posterior to know the step for all of it.
        self._tunings[:] = np.median(self._tunings, axis=0)
        return visited

    def _steps_at(self, mode: Mode) -> int:
        self._density(mode.position)
        return self._density.likelihood.n_steps

    def _metrics_at(self, positions: Floats, most_points: int) -> tuple[Metric, Metric]:
        straightened, plain = geometries_at(self._density, positions, most_points)
        return self._metric(*straightened), self._metric(*plain)

    def _metric(self, curvature: Curvature, bend: Bend) -> Metric:
        precision, shear = map(np.ascontiguousarray, (curvature.precision, curvature.shear))
        return Metric(precision, shear, curvature.nuisance_roots, bend, self._partners(curvature))

    def _partners(self, curvature: Curvature) -> Floats:
        n_selectable = self._density.problem.coefficients.n_selectable
        precision = curvature.precision[:n_selectable, :n_selectable] + np.eye(n_selectable)
        widths = np.sqrt(np.diag(precision))
        weights = (precision / np.outer(widths, widths)) ** 4 + 0.01 / max(1, n_selectable)
        np.fill_diagonal(weights, 1e-12)
        return np.cumsum(weights / weights.sum(axis=1, keepdims=True), axis=1)


def _new_chain(density: Density, mode: Mode) -> Chain:
    n_selectable = density.problem.coefficients.n_selectable
    mixture = density.problem.prior.start(mode.support[:n_selectable], density.problem.complexities)
    variances = np.ones(density.n_beta)
    variances[:n_selectable] = mixture.variances
    return Chain(
        addresses=np.array([log_density.address, evaluate_target.address, 0]),
        mixture=mixture._replace(variances=variances[:n_selectable]),
        variances=variances,
        position=mode.position.copy(),
        gradient=np.zeros(len(mode.position)),
        scalars=np.zeros(2),
    )
