"""Running the chains, and their draws in the user's units."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray

from skbsindy import _arviz
from skbsindy._chains import ChainRunner
from skbsindy._typing import Bools, Floats
from skbsindy.numerics.factor import Factor
from skbsindy.posterior.convergence import Convergence
from skbsindy.posterior.supports import prune, working_model
from skbsindy.regression.gibbs import Chain, Model, Trace, run_chain
from skbsindy.regression.moves import EXCLUDED, REQUIRED
from skbsindy.regression.problem import RegressionProblem
from skbsindy.regression.rows import ROUNDING

_BLOCK_VALUES = 2**22  # predictions held at once while their quantiles are taken
_FIRST_DRAWS, MAX_DRAWS = 1000, 16000  # per chain, with draws="auto"
_COOLING_SWEEPS, _SETTLING_SWEEPS = 300, 100
_HOTTEST_ERROR = 0.1


@dataclass(frozen=True)
class RegressionPosterior:
    """Draws and their summaries."""

    draws: Floats  # (chain, draw, target, term)
    sigmas: Floats  # (chain, draw, target)
    coef: Floats  # (target, term): the working model
    inclusion_probability: Floats  # (target, term)
    convergence: Convergence  # of the quantities in `RegressionProblem.sampled_names`

    @classmethod
    def of(
        cls,
        problem: RegressionProblem,
        draws: Floats,
        sparse_draws: Floats,
        sigmas: Floats,
        convergence: Convergence,
    ) -> "RegressionPosterior":
        """Restore the units, the fixed coefficients and the targets that were all zero."""
        live, leading, knowledge = problem.live, sigmas.shape[:2], problem.knowledge
        units = np.reshape([summary.units for summary in problem.summaries], problem.widths.shape)

        all_draws = np.tile(knowledge.fixed, (*leading, 1, 1))
        all_draws[:, :, live] += draws * units
        all_sigmas = np.zeros(leading + live.shape)
        all_sigmas[..., live] = sigmas * [summary.target_length for summary in problem.summaries]

        coef = knowledge.fixed
        inclusion_probability = ((coef != 0) | knowledge.required).astype(float)
        by_target = np.concatenate(sparse_draws).swapaxes(0, 1)
        # Targets share no coefficient, and a support of one recurs far more often than one of all.
        coef[live] += np.reshape([working_model(rows) for rows in by_target], units.shape) * units
        inclusion_probability[live] += (by_target != 0).mean(axis=1) * problem.selectable
        return cls(all_draws, all_sigmas, coef, inclusion_probability, convergence)

    @property
    def pooled_draws(self) -> Floats:
        """All chains' coefficients, by (draw, target, term)."""
        return self.draws.reshape(-1, *self.coef.shape)

    def to_arviz(self, problem: RegressionProblem) -> Any:
        """ArviZ's container, with `coef` and `sigma` in its posterior."""
        variables = {
            "coef": (("chain", "draw", "state", "term"), self.draws),
            "sigma": (("chain", "draw", "state"), self.sigmas),
        }
        coordinates = {
            "chain": np.arange(self.draws.shape[0]),
            "draw": np.arange(self.draws.shape[1]),
            "state": list(problem.target_names),
            "term": list(problem.term_names),
        }
        return _arviz.container({"posterior": xarray.Dataset(variables, coordinates)})

    def standard_deviation(self, terms: Floats) -> Floats:
        """The posterior sd of the fitted value, by (row, target)."""
        columns = []
        for draws in self.pooled_draws.swapaxes(0, 1):
            # Unlike a covariance, its root keeps the digits that collinear terms cancel.
            root = np.linalg.qr(draws - draws.mean(axis=0), mode="r") / np.sqrt(len(draws))
            columns.append(np.linalg.norm(terms @ root.T, axis=1))
        return np.column_stack(columns)

    def interval(self, terms: Floats, level: float, noise: np.random.Generator | None) -> Floats:
        """Equal-tailed bounds by (lower or upper, row, target), with noise from `noise` if any."""
        draws = self.pooled_draws
        # All rows share these, so that a row's bounds do not depend on which rows come with it.
        errors = self.sigmas.reshape(draws.shape[:2])
        errors = errors * (0.0 if noise is None else noise.standard_normal(errors.shape))
        tails = [(1 - level) / 2, (1 + level) / 2]
        bounds = np.empty((2, len(terms), draws.shape[1]))
        step = max(1, _BLOCK_VALUES // len(draws))
        for target in range(draws.shape[1]):
            for start in range(0, len(terms), step):
                rows = slice(start, start + step)
                values = terms[rows] @ draws[:, target].T + errors[:, target]
                bounds[:, rows, target] = np.quantile(values, tails, axis=1, overwrite_input=True)
        return bounds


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
    errors = problem.systematic_errors
    advance(np.geomspace(np.maximum(errors, _HOTTEST_ERROR), errors, _COOLING_SWEEPS))
    advance(np.tile(errors, (_SETTLING_SWEEPS, 1)))

    trace = advance(np.tile(errors, (draws or _FIRST_DRAWS, 1)))
    while True:
        convergence = _diagnose(problem, trace)
        length = trace.sigmas.shape[1]
        if draws or convergence.converged or length >= MAX_DRAWS:
            sparse = _sparse_draws(problem, model, trace)
            return RegressionPosterior.of(
                problem, trace.coefficients, sparse, trace.sigmas, convergence
            )
        more = advance(np.tile(errors, (length, 1)))
        trace = Trace(*(np.concatenate(pair, axis=1) for pair in zip(trace, more, strict=True)))


def _model(problem: RegressionProblem) -> Model:
    summaries, (n_targets, n_terms) = problem.summaries, problem.widths.shape
    ranks = np.array([len(summary.root) for summary in summaries], dtype=np.int64)
    roots = np.zeros((n_targets, ranks.max(initial=0), n_terms))
    projections = np.zeros(roots.shape[:2])
    for root, projection, summary in zip(roots, projections, summaries, strict=True):
        root[: len(summary.root)] = summary.root
        projection[: len(summary.root)] = summary.projection
    grams = roots.swapaxes(1, 2) @ roots
    slots = np.where(problem.inferred, REQUIRED, EXCLUDED).astype(np.int64)
    slots[problem.selectable] = np.arange(np.count_nonzero(problem.selectable))
    # Under an exact spike most swaps are between two absent terms, and cost nothing.
    swaps_per_term = 4 if problem.prior.spike_variance() == 0 else 0.25
    return Model(
        grams=grams + ROUNDING * np.eye(n_terms),  # positive definite whatever the rounding
        moments=np.einsum("ij,ijk->ik", projections, roots),
        roots=roots,
        projections=projections,
        ranks=ranks,
        unexplained=np.array([summary.unexplained for summary in summaries], dtype=float),
        n_rows=np.array([summary.n_rows for summary in summaries], dtype=float),
        widths=problem.widths,
        slots=slots.ravel(),
        signs=problem.signs,
        log_sigmas=problem.log_sigmas,
        log_densities=problem.log_densities,
        partners=_partners(np.abs(grams).max(axis=0, initial=0.0)),
        n_swaps=int(np.ceil(swaps_per_term * n_terms)) if n_terms > 1 else 0,
    )


def _partners(cosines: Floats) -> Floats:
    """Cumulative probabilities of each term's partner in a swap, which favour similar terms."""
    affinity = 1 / (1.01 - cosines**2)
    np.fill_diagonal(affinity, 0.0)
    partners = affinity.cumsum(axis=1)
    return partners / partners[:, -1:] if len(cosines) > 1 else partners


def _start(problem: RegressionProblem, full: bool) -> Chain:
    """A chain with every term or with none, so that R-hat compares starts far apart."""
    n_targets, n_terms = problem.widths.shape
    prior_modes = problem.log_densities.argmax(axis=1)
    # The columns come without their formulas, so all have one prior probability.
    complexities = np.zeros(np.count_nonzero(problem.selectable))
    return Chain(
        mixture=problem.prior.start(np.full(len(complexities), full), complexities),
        beta=np.zeros(len(complexities)),
        coefficients=np.zeros((n_targets, n_terms)),
        log_sigma=problem.log_sigmas[np.arange(n_targets), prior_modes],
        factor=Factor.empty(n_terms),
        moments=np.zeros(n_terms),
        held=np.zeros(n_terms, dtype=np.int64),
        scratch=np.zeros(n_terms),
    )


def _outside_spike(problem: RegressionProblem, trace: Trace) -> Bools:
    spike = problem.prior.spike_variance()
    return problem.inferred & (trace.variances != (np.nan if spike is None else spike))


def _diagnose(problem: RegressionProblem, trace: Trace) -> Convergence:
    """Diagnose the sampled coefficients, target by target, and then each σ."""
    inferred = problem.inferred
    values = [trace.coefficients[..., inferred], trace.sigmas]
    included = [_outside_spike(problem, trace)[..., inferred], np.full(trace.sigmas.shape, True)]
    return Convergence.of(np.concatenate(values, axis=2), np.concatenate(included, axis=2))


def _sparse_draws(problem: RegressionProblem, model: Model, trace: Trace) -> Floats:
    """For each draw, an estimate of the coefficients that is zero outside the draw's support."""
    if problem.prior.spike_variance() is not None:
        # Conditional means average to the same as draws, with far less Monte Carlo error.
        return np.where(_outside_spike(problem, trace), trace.means, 0.0)
    sparse = np.zeros_like(trace.coefficients)
    for target, selectable in enumerate(problem.selectable):
        required = problem.inferred[target] & ~selectable
        terms = np.append(np.flatnonzero(selectable), np.flatnonzero(required))
        if not len(terms):
            continue
        error_variance = np.mean(trace.sigmas[..., target] ** 2)
        error_variance += problem.systematic_errors[target] ** 2
        precision = model.grams[target] / error_variance + np.diag(model.widths[target] ** -2.0)
        rows = np.concatenate(trace.coefficients[:, :, target])[:, terms]
        pruned = prune(rows, precision[np.ix_(terms, terms)], int(selectable.sum()))
        # Making up for the terms that went may not carry a coefficient across zero.
        pruned = np.where(pruned * model.signs[target, terms] < 0, rows, pruned)
        sparse[:, :, target, terms] = pruned.reshape(*sparse.shape[:2], -1)
    return sparse
