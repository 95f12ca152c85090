"""The log evidence of a fit, by bridge sampling between its draws and a Laplace approximation.

Let p be the joint density of a position and the records, on the commonest supports, and g the
proposal of `LaplaceMixture` there. With n draws x of the posterior on those supports and n draws y
of g, the integral Z of p solves

    Σ s(log p(y)/g(y) − log Z) = Σ s(log Z − log p(x)/g(x)),

where s is the logistic function (Bennett, 1976, J. Comput. Phys. 22:245; Meng and Wong, 1996,
Statistica Sinica 6:831). Unlike importance sampling, that needs g only to overlap the posterior.
The evidence is Z over the fraction of all draws that have those supports.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from skbsindy._budget import Budget
from skbsindy._typing import Floats
from skbsindy.backends.importance import LaplaceMixture, SupportMixture
from skbsindy.backends.transport import NoiseTransport, model_at
from skbsindy.likelihoods.cost import CALL_SECONDS, SOLVE_FRACTION
from skbsindy.model import Problem
from skbsindy.posterior import Posterior
from skbsindy.posterior.posterior import pooled
from skbsindy.posterior.supports import ranked_supports
from skbsindy.search import Landscape

_MOST_SUPPORTS = 4
# Of each kind. A long record gets what so many nominal seconds allow, and is nearly Gaussian.
_MOST_DRAWS, _FEWEST_DRAWS, _SECONDS = 1000, 20, 2.0


def log_evidence(problem: Problem, posterior: Posterior) -> float:
    """The log probability of the records, or NaN if the prior or the draws do not give it."""
    density = posterior.density(problem, Budget().at_most(2 * _SECONDS))
    layout, n_selectable = density.layout, problem.coefficients.n_selectable
    positions = pooled(layout.position_of(posterior.variables))
    complexities = density.support_prior.complexities
    if np.isnan(problem.prior.log_marginal(positions[:1, :n_selectable], complexities)):
        return np.nan
    # A fixed seed makes the figure a property of the draws.
    rng = np.random.default_rng(0)
    # The coordinate of a start that is known is standard normal, and was not kept.
    unkept = layout.n_beta + np.flatnonzero(layout.transform.fixed)
    positions[:, unkept] = rng.standard_normal((len(positions), len(unkept)))

    landscape = Landscape(density, adapts_tolerance=False)
    parts: list[SupportMixture] = []
    by_laplace: list[tuple[float, float]] = []
    present = (positions[:, : layout.n_beta] != 0) | landscape.finder.required
    owners = np.full(len(positions), -1)
    for support in ranked_supports(present)[0][:_MOST_SUPPORTS]:
        own = np.all(present == support, axis=1)
        mode = landscape.add(positions[own][own.sum() // 2], support)
        if mode and problem.variation:
            by_laplace.append((mode.log_evidence, own.mean()))
        model = mode and model_at(landscape, mode)
        if model and (candidate := model.candidate(support)):
            owners[own] = len(parts)
            parts.append(SupportMixture(candidate, landscape.finder))
    if not parts:
        return np.nan
    if by_laplace:  # no proposal would overlap the posterior of hundreds of deviations
        evidences, shares = np.transpose(by_laplace)
        return float(np.logaddexp.reduce(evidences) - np.log(shares.sum()))

    covered = np.flatnonzero(owners >= 0)
    seconds = CALL_SECONDS + SOLVE_FRACTION * density.gradient_seconds(landscape.modes[0].position)
    count = int(np.clip(_SECONDS / (2 * seconds), _FEWEST_DRAWS, _MOST_DRAWS))
    chosen = covered[np.linspace(0, len(covered), count, endpoint=False).astype(int)]
    mixture = LaplaceMixture(landscape, parts, NoiseTransport(landscape, density.budget), rng)
    at_draws = [
        mixture.log_weights(part.candidate.support, positions[chosen[owners[chosen] == index]])
        for index, part in enumerate(parts)
    ]
    log_integral = _bridged(np.concatenate(at_draws), mixture.weighted(count).log_weights)
    return log_integral - float(np.log(len(covered) / len(positions)))


def _bridged(at_draws: Floats, at_proposals: Floats) -> float:
    """Solve the equation for log Z, given log p/g at as many draws of each kind."""

    def excess(log_integral: float) -> float:
        return expit(at_proposals - log_integral).sum() - expit(log_integral - at_draws).sum()

    both = np.concatenate([at_draws, at_proposals])
    finite = both[np.isfinite(both)]
    low, high = finite.min(initial=np.inf) - 20, finite.max(initial=-np.inf) + 20
    return float(brentq(excess, low, high)) if excess(low) > 0 > excess(high) else np.nan
