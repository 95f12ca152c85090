"""The native backend: how long to sample, and what to make of the draws."""

from dataclasses import replace

import numpy as np

from skbsindy._chains import ChainRunner
from skbsindy._typing import Bools, Floats
from skbsindy.backends.native.ensemble import Ensemble
from skbsindy.backends.native.sweeps import Trace
from skbsindy.backends.protocol import Backend, Sampling
from skbsindy.likelihoods import Density
from skbsindy.model import Problem
from skbsindy.posterior import Posterior
from skbsindy.posterior.building import diagnose, posterior_from
from skbsindy.posterior.convergence import Convergence
from skbsindy.priors.base import log_normal
from skbsindy.search import Landscape

# Four chains of this length reach the least ESS of 400 if a fifth of their draws are effective.
_FIRST_DRAWS = 500
# Earlier chains with fewer draws may have had too short a warm-up, and count as part of the next.
_FEWEST_KEPT_DRAWS = 200
# The limits on automatic draws: for each chain, and in memory (160 MB of positions).
_MOST_DRAWS = 20_000
_MOST_STORED_NUMBERS = 20_000_000
# Chains that would need this many times the work that remains are stopped, once they have had the
# second figure's fraction of it. More would change little but the time to wait for the warning.
_HOPELESS_NEED, _TRIAL_FRACTION = 3.0, 0.4
# Draws with no spike are pruned and refitted afterwards, for which this much of the work is kept.
_PRUNING_FRACTION = 0.1
# A round aims a little beyond the estimated need, which is noisy, and lengthens the chains by a
# factor within these limits, since each round costs a retuning. The values are heuristic.
_OVERSHOOT, _LEAST_GROWTH, _MOST_GROWTH = 1.15, 1.25, 2.5


class NativeBackend(Backend):
    """Exact sampling by compiled MCMC, with the chains on threads."""

    name = "native"

    def sample(self, landscape: Landscape, sampling: Sampling) -> Posterior:
        """Warm the chains up from around the modes, and draw."""
        problem = landscape.density.problem
        budget = landscape.density.budget.part(
            1 - _PRUNING_FRACTION * (problem.prior.spike_variance() is None)
        )
        seed = sampling.seed
        if sampling.earlier:  # chains that go on must not use their random numbers again
            key = *seed.spawn_key, sampling.earlier.n_draws
            seed = np.random.SeedSequence(seed.entropy, spawn_key=key)
        with ChainRunner(sampling.n_jobs, sampling.verbose) as runner:
            ensemble = Ensemble(landscape.copy(budget), seed.spawn(sampling.chains), runner)
            trace = _run(landscape, ensemble, sampling)

        hyperparameters = _hyperparameters(problem, trace)
        statistics = {
            "lp": trace.log_density
            + _log_coefficient_prior(landscape.density, trace, hyperparameters),
            "acceptance_rate": trace.acceptance_rate,
            "step_size": trace.step_size,
            "n_steps": trace.n_steps,
            "diverging": trace.diverging > 0,
        }
        posterior = posterior_from(
            landscape.density,
            trace.positions,
            included=_included(problem, trace),
            hyperparameters=hyperparameters,
            statistics=statistics,
        )
        return posterior if posterior.convergence.converged else replace(posterior, trace=trace)


def _run(landscape: Landscape, ensemble: Ensemble, sampling: Sampling) -> Trace:
    """Sample in rounds, until there are enough draws or the work runs out."""
    after_trial = 0.0 if sampling.earlier else (1 - _TRIAL_FRACTION) * ensemble.budget.remaining
    trace: Trace | None = sampling.earlier.trace if sampling.earlier else None
    if trace:
        ensemble.go_on_from(trace.positions)
    if trace is None or trace.positions.shape[1] < _FEWEST_KEPT_DRAWS:
        ensemble.warm_up()
        first = min(sampling.draws or _FIRST_DRAWS, 2 * _FIRST_DRAWS)
        trace = ensemble.advance(first, _work_for_draws(ensemble, sampling))
    while more := _more_draws(landscape, ensemble, trace, sampling, after_trial):
        # The draws so far cover the tails better than the warm-up did. The chains stay ergodic
        # because the intervals between adaptations grow.
        ensemble.learn_supports(trace.positions)
        ensemble.retune(trace.positions)
        pairs = zip(trace, ensemble.advance(more, _work_for_draws(ensemble, sampling)), strict=True)
        trace = Trace(*(np.concatenate(pair, axis=1) for pair in pairs))
    return trace


def _work_for_draws(ensemble: Ensemble, sampling: Sampling) -> float:
    """A number of draws is made in full, unless the user has set a bound too."""
    return np.inf if sampling.draws and sampling.max_work is None else ensemble.budget.remaining


def _log_coefficient_prior(
    density: Density, trace: Trace, hyperparameters: dict[str, Floats]
) -> Floats:
    """The prior's density at the selectable coefficients, and a standard normal at the others."""
    problem = density.problem
    n_selectable, n_beta = problem.coefficients.n_selectable, trace.variances.shape[-1]
    selectable = problem.prior.log_density(
        trace.positions[..., :n_selectable],
        trace.variances[..., :n_selectable],
        hyperparameters,
        density.support_prior.complexities,
    )
    others = log_normal(trace.positions[..., n_selectable:n_beta], 1.0).sum(axis=-1)
    signed = trace.positions[..., list(problem.coefficients.positive)]
    return selectable + others + np.log(2) * np.count_nonzero(signed, axis=-1)


def _hyperparameters(problem: Problem, trace: Trace) -> dict[str, Floats]:
    # A mixture may end in values that are fixed, and so have no name.
    columns = np.moveaxis(trace.hyperparameters, -1, 0)
    return dict(zip(problem.prior.hyperparameter_names, columns, strict=False))


def _included(problem: Problem, trace: Trace) -> Bools | None:
    spike = problem.prior.spike_variance()
    return None if spike is None else trace.variances != spike


def _more_draws(
    landscape: Landscape, ensemble: Ensemble, trace: Trace, sampling: Sampling, after_trial: float
) -> int:
    """The length of each chain's next round: 0 when it has enough, or has reached a limit."""
    n_chains, n_draws, n_position = trace.positions.shape
    affordable = _work_for_draws(ensemble, sampling) / ensemble.sweep_seconds
    is_resumed = sampling.earlier and sampling.earlier.coef.shape[1] == n_draws
    least = 0 if is_resumed else n_draws // 8
    if affordable <= least:  # so few would hardly change the diagnostics
        return 0
    if sampling.draws is not None:
        return min(sampling.draws - n_draws, 3 * n_draws)
    problem = landscape.density.problem
    draws = trace.positions, _included(problem, trace), _hyperparameters(problem, trace)
    convergence = Convergence.joined(diagnose(landscape.density, *draws).values())
    need = _OVERSHOOT * convergence.shortfall.max(initial=0)
    is_hopeless = need * n_draws > _HOPELESS_NEED * (n_draws + affordable)
    if convergence.converged or (is_hopeless and ensemble.budget.remaining < after_trial):
        return 0
    cap = min(_MOST_DRAWS, _MOST_STORED_NUMBERS // (n_chains * n_position), n_draws + affordable)
    more = int(min(n_draws * np.clip(need, _LEAST_GROWTH, _MOST_GROWTH), cap)) - n_draws
    return more if more > least else 0
