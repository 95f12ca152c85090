"""The native backend: how long to sample, and what to make of the draws."""

import numpy as np

from skbsindy._chains import ChainRunner
from skbsindy._typing import Bools, Floats
from skbsindy.backends.native.ensemble import Ensemble
from skbsindy.backends.native.sweeps import Trace
from skbsindy.backends.protocol import Backend, Sampling
from skbsindy.likelihoods import Density
from skbsindy.posterior import Posterior
from skbsindy.posterior.building import diagnose, posterior_from
from skbsindy.posterior.convergence import Convergence
from skbsindy.priors.base import log_normal
from skbsindy.problem import Problem
from skbsindy.search import Landscape

# Four chains of this length reach the least ESS of 400 if a fifth of their draws are effective.
_FIRST_DRAWS = 500
# The limits on automatic draws: for each chain, in time, and in memory (160 MB of positions). The
# time is counted from the work done rather than read off a clock, so that a seed fixes the draws.
_MOST_DRAWS = 20_000
# The longer time is for chains that are on course to converge within it.
_MOST_NOMINAL_SECONDS, _SECONDS_TO_CONVERGE = 16.0, 48.0
_MOST_STORED_NUMBERS = 20_000_000
# A round aims a little beyond the estimated need, which is noisy, and lengthens the chains by a
# factor within these limits, since each round costs a retuning. The values are heuristic.
_OVERSHOOT, _LEAST_GROWTH, _MOST_GROWTH = 1.15, 1.25, 2.5


class NativeBackend(Backend):
    """Exact sampling by compiled MCMC, with the chains on threads."""

    name = "native"

    def sample(self, landscape: Landscape, sampling: Sampling) -> Posterior:
        """Warm the chains up from around the modes, and draw."""
        with ChainRunner(sampling.n_jobs, sampling.verbose) as runner:
            ensemble = Ensemble(landscape, sampling.seed.spawn(sampling.chains), runner)
            ensemble.warm_up()
            trace = ensemble.advance(min(sampling.draws or _FIRST_DRAWS, 2 * _FIRST_DRAWS))
            while more := _more_draws(landscape, ensemble, trace, sampling.draws):
                # The draws so far cover the tails better than the warm-up did. The chains stay
                # ergodic because the intervals between adaptations grow.
                ensemble.retune(trace.positions)
                pairs = zip(trace, ensemble.advance(more), strict=True)
                trace = Trace(*(np.concatenate(pair, axis=1) for pair in pairs))

        problem = landscape.density.problem
        hyperparameters = _hyperparameters(problem, trace)
        statistics = {
            "lp": trace.log_density
            + _log_coefficient_prior(landscape.density, trace, hyperparameters),
            "acceptance_rate": trace.acceptance_rate,
            "step_size": trace.step_size,
            "n_steps": trace.n_steps,
            "diverging": trace.diverging > 0,
        }
        return posterior_from(
            landscape.density,
            trace.positions,
            included=_included(problem, trace),
            hyperparameters=hyperparameters,
            statistics=statistics,
        )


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


def _more_draws(landscape: Landscape, ensemble: Ensemble, trace: Trace, asked: int | None) -> int:
    """The length of each chain's next round: 0 when it has enough, or has reached the cap."""
    n_chains, n_draws, n_position = trace.positions.shape
    if asked is not None:
        return min(asked - n_draws, 3 * n_draws)
    problem = landscape.density.problem
    draws = trace.positions, _included(problem, trace), _hyperparameters(problem, trace)
    convergence = Convergence.joined(diagnose(landscape.density, *draws).values())
    if convergence.converged:
        return 0
    need = _OVERSHOOT * convergence.shortfall.max()
    is_on_course = need * ensemble.nominal_seconds < _SECONDS_TO_CONVERGE
    seconds = _SECONDS_TO_CONVERGE if is_on_course else _MOST_NOMINAL_SECONDS
    cap = min(
        _MOST_DRAWS,
        _MOST_STORED_NUMBERS // (n_chains * n_position),
        int(n_draws * seconds / ensemble.nominal_seconds),
    )
    growth = np.clip(need, _LEAST_GROWTH, _MOST_GROWTH)
    more = min(int(n_draws * growth), cap) - n_draws
    return more if more > n_draws // 8 else 0  # fewer would hardly change the diagnostics
