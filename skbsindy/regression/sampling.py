"""Running the chains: their starts, their warm-up, and how long they go on."""

from functools import partial

import numpy as np

from skbsindy._chains import ChainRunner
from skbsindy._typing import Bools, Floats
from skbsindy.posterior.convergence import Convergence
from skbsindy.posterior.supports import prune
from skbsindy.regression.factor import Factor
from skbsindy.regression.gibbs import Chain, Model, Trace, run_chain
from skbsindy.regression.posterior import RegressionPosterior
from skbsindy.regression.problem import RegressionProblem
from skbsindy.regression.summary import ROUNDING

FIRST_DRAWS, MAX_DRAWS = 1000, 16000  # per chain, with draws="auto"
_COOLING_SWEEPS, _SETTLING_SWEEPS = 300, 100
_HOTTEST_ERROR = 0.1


def sample(
    problem: RegressionProblem,
    draws: int | None,
    seeds: list[np.random.SeedSequence],
    runner: ChainRunner,
) -> RegressionPosterior:
    """Run one chain per seed. With `draws` None, double their length until they converge."""
    model = _model(problem)
    generators = [np.random.default_rng(seed) for seed in seeds]
    chains = [_start(problem, full=bool(index % 2)) for index in range(len(seeds))]
    run_chain.compile()

    def advance(errors: Floats) -> Trace:
        shape = (len(chains), len(errors), *model.widths.shape)
        trace = Trace(np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape[:3]))
        jobs = [
            partial(run_chain, model, chain, errors, Trace(*parts), rng)
            for chain, rng, *parts in zip(chains, generators, *trace, strict=True)
        ]
        runner.run(jobs, len(errors))
        return trace

    # Under a large error only the leading terms stand out, and supports are easy to leave.
    error = problem.systematic_error
    advance(np.geomspace(max(error, _HOTTEST_ERROR), error, _COOLING_SWEEPS))
    advance(np.full(_SETTLING_SWEEPS, error))

    trace = advance(np.full(draws or FIRST_DRAWS, error))
    while True:
        convergence = _diagnose(problem, trace)
        length = trace.sigmas.shape[1]
        if draws or convergence.converged or length >= MAX_DRAWS:
            sparse = _sparse_draws(problem, model, trace)
            return RegressionPosterior.of(
                problem, trace.coefficients, sparse, trace.sigmas, convergence
            )
        more = advance(np.full(length, error))
        trace = Trace(*(np.concatenate(pair, axis=1) for pair in zip(trace, more, strict=True)))


def _model(problem: RegressionProblem) -> Model:
    summary = problem.summary
    n_terms = summary.root.shape[1]
    gram = summary.root.T @ summary.root
    # A term is most often offered to those that resemble it.
    affinity = 1 / (1.01 - gram**2) - np.diag(1 / (1.01 - np.diag(gram) ** 2))
    partners = affinity.cumsum(axis=1)
    # Under an exact spike most swaps are between two absent terms, and cost nothing.
    swaps_per_term = 4 if problem.prior.spike_variance() == 0 else 0.25
    return Model(
        gram=gram + ROUNDING * np.eye(n_terms),  # positive definite whatever the rounding
        moments=summary.projections @ summary.root,
        root=summary.root,
        projections=summary.projections,
        unexplained=summary.unexplained,
        n_rows=summary.n_rows,
        widths=problem.widths,
        log_sigmas=problem.log_sigmas,
        log_densities=problem.log_densities,
        partners=partners / partners[:, -1:] if n_terms > 1 else partners,
        n_swaps=int(np.ceil(swaps_per_term * n_terms)) if n_terms > 1 else 0,
    )


def _start(problem: RegressionProblem, full: bool) -> Chain:
    """A chain with every term or with none, so that R-hat compares starts far apart."""
    n_targets, n_terms = problem.widths.shape
    prior_modes = problem.log_densities.argmax(axis=1)
    # The columns come without their formulas, so they are one group and a swap is even.
    complexities = np.zeros(n_targets * n_terms)
    return Chain(
        mixture=problem.prior.start(np.full(len(complexities), full), complexities),
        beta=np.zeros(n_targets * n_terms),
        log_sigma=problem.log_sigmas[np.arange(n_targets), prior_modes],
        factor=Factor.empty(n_terms),
        scratch=np.zeros(n_terms),
    )


def _outside_spike(problem: RegressionProblem, trace: Trace) -> Bools:
    spike = problem.prior.spike_variance()
    return np.full(trace.variances.shape, True) if spike is None else trace.variances != spike


def _diagnose(problem: RegressionProblem, trace: Trace) -> Convergence:
    """Diagnose the coefficients, target by target, and then each σ."""
    flat = (*trace.sigmas.shape[:2], problem.widths.size)
    values = [trace.coefficients.reshape(flat), trace.sigmas]
    included = [_outside_spike(problem, trace).reshape(flat), np.full(trace.sigmas.shape, True)]
    return Convergence.of(np.concatenate(values, axis=2), np.concatenate(included, axis=2))


def _sparse_draws(problem: RegressionProblem, model: Model, trace: Trace) -> Floats:
    """For each draw, an estimate of the coefficients that is zero outside the draw's support."""
    if problem.prior.spike_variance() is not None:
        # Conditional means average to the same as draws, with far less Monte Carlo error.
        return np.where(_outside_spike(problem, trace), trace.means, 0.0)
    sparse = np.empty_like(trace.coefficients)
    for target, widths in enumerate(model.widths):
        error_variance = np.mean(trace.sigmas[..., target] ** 2) + problem.systematic_error**2
        precision = model.gram / error_variance + np.diag(widths**-2.0)
        rows = trace.coefficients[:, :, target]
        pruned = prune(np.concatenate(rows), precision, len(widths))
        sparse[:, :, target] = pruned.reshape(rows.shape)
    return sparse
