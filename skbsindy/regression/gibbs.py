"""The collapsed Gibbs sampler, for any prior.

For each target, a sweep moves the prior variances with the coefficients integrated out, draws the
coefficients, and then σ. The prior refreshes its own state once all targets are done.
"""

import math
from typing import NamedTuple

import numpy as np

from skbsindy._chains import DONE, STOP
from skbsindy.compilation import Cube, Indices, Matrix, Vector, kernel, subroutine
from skbsindy.compilation.linalg import fill, solve_upper
from skbsindy.priors.base import Mixture, propose_variance, refresh_mixture
from skbsindy.regression.factor import Factor, condition, join, leave, log_evidence

_SLICE_WIDTH = 4.0  # in log σ


class Model(NamedTuple):
    """A `RegressionProblem` as the kernel reads it. Targets are always on the first axis."""

    gram: Matrix
    moments: Matrix  # Θᵀy
    root: Matrix
    projections: Matrix
    unexplained: Vector
    n_rows: float
    widths: Matrix
    log_sigmas: Matrix
    log_densities: Matrix
    partners: Matrix  # for each term, the cumulative probabilities of its partners in a swap
    n_swaps: int  # per target and sweep


class Chain(NamedTuple):
    """One chain's state and workspace."""

    mixture: Mixture
    beta: Vector
    log_sigma: Vector
    factor: Factor
    scratch: Vector


class Trace(NamedTuple):
    """What each sweep leaves, by (sweep, target, term) or (sweep, target)."""

    coefficients: Cube
    means: Cube  # of the coefficients, given the variances and σ
    variances: Cube
    sigmas: Matrix


@subroutine
def _admit(
    model: Model, factor: Factor, target: int, term: int, variance: float, error_variance: float
) -> float:
    """Give an outside term this variance of β, and return the gain in log evidence."""
    if variance == 0:
        return 0.0
    relative = variance * model.widths[target, term] ** 2 / error_variance
    precision, shift = condition(factor, model.gram, model.moments[target], term)
    join(factor, term, precision, shift, relative)
    return log_evidence(precision, shift, relative, error_variance)


@subroutine
def _jump(
    model: Model, factor: Factor, mixture: Mixture, target: int, term: int, error_variance: float,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    """A Metropolis-Hastings step to the variance that the prior proposes for one term."""
    index = target * len(model.gram) + term
    old = mixture.variances[index]
    new, gain = propose_variance(mixture.propose, mixture, index, rng)
    if new == old:
        return
    leave(factor, term)
    precision, shift = condition(factor, model.gram, model.moments[target], term)
    unit = model.widths[target, term] ** 2 / error_variance
    gain += log_evidence(precision, shift, new * unit, error_variance)
    gain -= log_evidence(precision, shift, old * unit, error_variance)
    if math.log(rng.random()) < gain:
        mixture.variances[index] = new
    join(factor, term, precision, shift, mixture.variances[index] * unit)


@subroutine
def _swap(
    model: Model, factor: Factor, variances: Vector, target: int, error_variance: float,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    """A Metropolis step that exchanges two variances: how one term replaces a similar one."""
    first = int(rng.random() * len(variances))
    second = _bisect(model.partners[first], rng.random())
    of_first, of_second = variances[first], variances[second]
    if of_first == of_second:
        return
    leave(factor, first)
    leave(factor, second)
    others = factor.size[0]
    gain = _admit(model, factor, target, first, of_second, error_variance)
    gain += _admit(model, factor, target, second, of_first, error_variance)
    factor.size[0] = others
    gain -= _admit(model, factor, target, first, of_first, error_variance)
    gain -= _admit(model, factor, target, second, of_second, error_variance)
    if math.log(rng.random()) < gain:
        variances[first], variances[second] = of_second, of_first
        factor.size[0] = others
        _admit(model, factor, target, first, of_second, error_variance)
        _admit(model, factor, target, second, of_first, error_variance)


@subroutine
def _bisect(increasing: Vector, value: float) -> int:
    """The first position whose entry exceeds `value`, or else the last."""
    low, high = 0, len(increasing) - 1
    while low < high:
        middle = (low + high) // 2
        if increasing[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low


@subroutine
def _draw_coefficients(
    factor: Factor, spread: float, scratch: Vector, coefficients: Vector, rng: np.random.Generator
) -> None:
    """Draw given the variances, where `spread` is the error's sd. With 0, this is their mean."""
    size = factor.size[0]
    for position in range(size):
        deviation = spread * rng.standard_normal() if spread > 0 else 0.0
        scratch[position] = factor.whitened[position] + deviation
    solve_upper(factor.lower, size, scratch)
    fill(coefficients, 0.0)
    for position in range(size):
        coefficients[factor.members[position]] = scratch[position]


@subroutine
def _misfit(model: Model, target: int, coefficients: Vector) -> float:
    """The sum of squared residuals within the span of the terms."""
    total = 0.0
    for direction in range(len(model.root)):
        residual = model.projections[target, direction]
        for term in range(len(coefficients)):
            residual -= model.root[direction, term] * coefficients[term]
        total += residual**2
    return total


@subroutine
def _log_sigma_density(
    model: Model, target: int, log_sigma: float, misfit: float, systematic_variance: float
) -> float:
    knots, densities = model.log_sigmas[target], model.log_densities[target]
    if not knots[0] <= log_sigma < knots[-1]:
        return -math.inf
    above = _bisect(knots, log_sigma)
    share = (log_sigma - knots[above - 1]) / (knots[above] - knots[above - 1])
    log_prior = (1 - share) * densities[above - 1] + share * densities[above]

    rank, noise_variance = len(model.root), math.exp(2 * log_sigma)
    error_variance = noise_variance + systematic_variance
    within = rank * math.log(error_variance) + misfit / error_variance
    outside = 2 * (model.n_rows - rank) * log_sigma + model.unexplained[target] / noise_variance
    return log_prior - 0.5 * (within + outside)


@subroutine
def _draw_log_sigma(
    model: Model, target: int, current: float, misfit: float, systematic_variance: float,
    rng: np.random.Generator,
) -> float:  # fmt: skip
    """A slice sampler's step, which needs no tuning to the number of rows."""
    level = _log_sigma_density(model, target, current, misfit, systematic_variance)
    level += math.log(rng.random())
    low = current - _SLICE_WIDTH * rng.random()
    high = low + _SLICE_WIDTH
    while high - low > 1e-12:
        candidate = low + (high - low) * rng.random()
        if _log_sigma_density(model, target, candidate, misfit, systematic_variance) >= level:
            return candidate
        if candidate < current:
            low = candidate
        else:
            high = candidate
    return current


@kernel
def run_chain(
    model: Model, chain: Chain, systematic_errors: Vector, trace: Trace, rng: np.random.Generator,
    signals: Indices,
) -> None:  # fmt: skip
    """Make one sweep at each of `systematic_errors`, and record it."""
    mixture, factor = chain.mixture, chain.factor
    n_targets, n_terms = model.widths.shape
    for sweep in range(len(systematic_errors)):
        systematic_variance = systematic_errors[sweep] ** 2
        for target in range(n_targets):
            if signals[STOP]:
                return
            offset = target * n_terms
            variances = mixture.variances[offset : offset + n_terms]
            error_variance = math.exp(2 * chain.log_sigma[target]) + systematic_variance

            factor.size[0] = 0  # σ has moved; starting afresh also sheds rounding error
            for term in range(n_terms):
                _admit(model, factor, target, term, variances[term], error_variance)
            for term in range(n_terms - 1, -1, -1):  # the last to join leave most cheaply
                _jump(model, factor, mixture, target, term, error_variance, rng)
            for _ in range(model.n_swaps):
                _swap(model, factor, variances, target, error_variance, rng)

            coefficients = trace.coefficients[sweep, target]
            _draw_coefficients(factor, 0.0, chain.scratch, trace.means[sweep, target], rng)
            _draw_coefficients(factor, math.sqrt(error_variance), chain.scratch, coefficients, rng)
            for term in range(n_terms):
                chain.beta[offset + term] = coefficients[term] / model.widths[target, term]
                trace.variances[sweep, target, term] = variances[term]

            misfit = _misfit(model, target, coefficients)
            chain.log_sigma[target] = _draw_log_sigma(
                model, target, chain.log_sigma[target], misfit, systematic_variance, rng
            )
            trace.sigmas[sweep, target] = math.exp(chain.log_sigma[target])
        refresh_mixture(mixture.refresh, mixture, chain.beta, rng)
        signals[DONE] += 1
