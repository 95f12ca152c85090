"""The chains of one fit: where they start, how they warm up, and what they have drawn."""

from functools import partial

import numpy as np

from skbsindy._chains import ChainRunner
from skbsindy._typing import Floats
from skbsindy.backends.native.hops import atlas_of
from skbsindy.backends.native.state import LOG_STEP, N_EVALUATIONS, Chain, Metric
from skbsindy.backends.native.sweeps import Trace, empty_trace, run_sweeps
from skbsindy.likelihoods import Curvature, Density
from skbsindy.likelihoods.density import log_density
from skbsindy.search import Landscape, Mode

# The metric is estimated anew after each window but the last, which only tunes the step.
WARM_UP_WINDOWS = (20, 40, 90, 50)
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
        # Different starts let R-hat see a mode that the chains cannot leave.
        self._chains = [
            _new_chain(self._density.copy(budget=budget), starts[index % len(starts)])
            for index in range(len(seeds))
        ]
        self._rngs = [np.random.default_rng(seed) for seed in seeds]
        exact_spike = self._density.problem.prior.spike_variance() == 0
        modes = landscape.leading_modes(_HOP_MARGIN) if exact_spike else []
        self._atlas = atlas_of(modes, len(starts[0].position))
        self._metric = self._metric_at(np.array([chain.position for chain in self._chains]), len(starts))
        run_sweeps.compile()

    @property
    def n_evaluations(self) -> int:
        """How many gradients all the chains have taken so far."""
        return int(sum(chain.scalars[N_EVALUATIONS] for chain in self._chains))

    def warm_up(self) -> None:
        """Tune the metric and the step."""
        for window, n_sweeps in enumerate(WARM_UP_WINDOWS, start=1):
            visited = self.advance(n_sweeps, adapting=True).positions[:, n_sweeps // 4 :]
            if window < len(WARM_UP_WINDOWS):
                self._metric = self._metric_at(np.concatenate(visited), most_points=n_sweeps)
            # One chain has seen too little of the posterior to know the step for all of it.
            log_step = np.mean([chain.scalars[LOG_STEP] for chain in self._chains])
            for chain in self._chains:
                chain.scalars[LOG_STEP] = log_step

    def advance(self, n_sweeps: int, *, adapting: bool = False) -> Trace:
        """Run every chain on. The fields of the trace get a leading axis of chains."""
        traces = [empty_trace(chain, n_sweeps) for chain in self._chains]
        jobs = [
            partial(run_sweeps, chain, self._metric, self._atlas, trace, adapting, rng)
            for chain, trace, rng in zip(self._chains, traces, self._rngs, strict=True)
        ]
        self._runner.run(jobs, n_sweeps)
        return Trace(*map(np.stack, zip(*traces, strict=True)))

    def _steps_at(self, mode: Mode) -> int:
        self._density(mode.position)
        return self._density.likelihood.n_steps

    def _metric_at(self, positions: Floats, most_points: int) -> Metric:
        curvature = self._density.mean_curvature(positions, most_points)
        precision, shear = map(np.ascontiguousarray, (curvature.precision, curvature.shear))
        return Metric(precision, shear, curvature.nuisance_roots, self._partners(curvature))

    def _partners(self, curvature: Curvature) -> Floats:
        n_selectable = self._density.problem.coefficients.n_selectable
        precision = curvature.precision[:n_selectable, :n_selectable] + np.eye(n_selectable)
        widths = np.sqrt(np.diag(precision))
        weights = (precision / np.outer(widths, widths)) ** 4 + 0.01 / max(1, n_selectable)
        np.fill_diagonal(weights, 1e-12)
        return np.cumsum(weights / weights.sum(axis=1, keepdims=True), axis=1)


def _new_chain(density: Density, mode: Mode) -> Chain:
    n_selectable = density.problem.coefficients.n_selectable
    mixture = density.problem.prior.start(mode.support[:n_selectable])
    variances = np.ones(density.n_beta)
    variances[:n_selectable] = mixture.variances
    return Chain(
        target=density.target,
        density=log_density.address,
        mixture=mixture._replace(variances=variances[:n_selectable]),
        variances=variances,
        position=mode.position.copy(),
        gradient=np.zeros(len(mode.position)),
        scalars=np.array([0.0, np.log(0.3), 0.0]),
    )
