"""The collapsed Gibbs sampler, for any prior.

For each target, a sweep moves the prior variances with the coefficients integrated out, draws the
coefficients, and then σ. The prior refreshes its own state once all targets are done.
"""

import math
from typing import NamedTuple

import numpy as np

from skbsindy._chains import DONE, STOP
from skbsindy.numerics.compilation import Cube, Indices, Matrix, Vector, kernel, subroutine
from skbsindy.numerics.compilation.linalg import bisect, copy, dot
from skbsindy.numerics.factor import Factor
from skbsindy.priors.base import Mixture, refresh_mixture
from skbsindy.regression.moves import Equation, hold, jump, redraw, swap, update_signed, variance_of

_SLICE_WIDTH = 4.0  # in log σ
# The range of log(margin / the error's sd). Any is valid. This one runs from well within the
# standard error of an orthogonal term to that of a nearly collinear one.
_LOG_MARGINS = (-4.0, 6.0)


class Model(NamedTuple):
    """A `RegressionProblem` as the kernel reads it. Targets are always on the first axis."""

    grams: Cube
    moments: Matrix  # Θᵀy
    roots: Cube  # of which a target has the first `ranks` rows
    projections: Matrix
    ranks: Indices
    unexplained: Vector
    n_rows: Vector
    widths: Matrix
    slots: Indices  # those of `Equation`, target after target
    signs: Matrix
    log_sigmas: Matrix
    log_densities: Matrix
    partners: Matrix  # for each term, the cumulative probabilities of its partners in a swap
    n_swaps: int  # per target and sweep


class Chain(NamedTuple):
    """One chain's state and workspace."""

    mixture: Mixture
    beta: Vector
    coefficients: Matrix
    log_sigma: Vector
    factor: Factor
    moments: Vector
    held: Indices
    scratch: Vector


class Trace(NamedTuple):
    """What each sweep leaves, by (sweep, target, term) or (sweep, target)."""

    coefficients: Cube
    means: Cube  # of the coefficients, given the variances, σ and the signed coefficients
    variances: Cube
    sigmas: Matrix


@subroutine
def _equation(
    model: Model, chain: Chain, target: int, error_variance: float, rng: np.random.Generator
) -> Equation:
    signs, margin = model.signs[target], 0.0
    if dot(signs, signs) > 0:
        low, high = _LOG_MARGINS
        margin = math.sqrt(error_variance) * math.exp(low + (high - low) * rng.random())
    return Equation(
        model.grams[target],
        chain.moments,
        model.widths[target],
        model.slots[target * len(signs) : (target + 1) * len(signs)],
        signs,
        chain.coefficients[target],
        chain.held,
        chain.scratch,
        error_variance,
        margin,
    )


@subroutine
def _move_variances(
    model: Model, chain: Chain, target: int, equation: Equation, rng: np.random.Generator
) -> None:
    """Afterwards the signed coefficients are drawn and held, and the others are in the factor."""
    mixture, factor, n_terms = chain.mixture, chain.factor, len(equation.signs)
    # A coefficient that is pressed against zero would veto every joint move, so those within the
    # margin sit out. No other may land there, which keeps the moves reversible.
    # σ has moved, so the factor starts afresh. That also sheds rounding error.
    hold(equation, factor, mixture, model.moments[target], equation.margin)
    for term in range(n_terms - 1, -1, -1):  # the last to join leave most cheaply
        jump(equation, factor, mixture, term, rng)
    for _ in range(model.n_swaps):
        swap(equation, factor, mixture, model.partners, rng)
    if equation.margin > 0:
        redraw(equation, factor, math.sqrt(equation.error_variance), rng)
        hold(equation, factor, mixture, model.moments[target], math.inf)
        for term in range(n_terms):
            if equation.signs[term] != 0:
                update_signed(equation, factor, mixture, term, rng)


@subroutine
def _misfit(model: Model, target: int, coefficients: Vector) -> float:
    """The sum of squared residuals within the span of the terms."""
    total = 0.0
    for direction in range(model.ranks[target]):
        fitted = dot(model.roots[target, direction], coefficients)
        total += (model.projections[target, direction] - fitted) ** 2
    return total


@subroutine
def _log_sigma_density(
    model: Model, target: int, log_sigma: float, misfit: float, systematic_variance: float
) -> float:
    knots, densities = model.log_sigmas[target], model.log_densities[target]
    if not knots[0] <= log_sigma < knots[-1]:
        return -math.inf
    above = bisect(knots, log_sigma)
    share = (log_sigma - knots[above - 1]) / (knots[above] - knots[above - 1])
    log_prior = (1 - share) * densities[above - 1] + share * densities[above]

    rank, noise_variance = model.ranks[target], math.exp(2 * log_sigma)
    error_variance = noise_variance + systematic_variance
    within = rank * math.log(error_variance) + misfit / error_variance
    outside = 2 * (model.n_rows[target] - rank) * log_sigma
    outside += model.unexplained[target] / noise_variance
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
    model: Model, chain: Chain, systematic_errors: Matrix, trace: Trace, rng: np.random.Generator,
    signals: Indices,
) -> None:  # fmt: skip
    """Make one sweep at each row of `systematic_errors`, and record it."""
    mixture = chain.mixture
    n_targets, n_terms = model.widths.shape
    for sweep in range(len(systematic_errors)):
        for target in range(n_targets):
            if signals[STOP]:
                return
            systematic_variance = systematic_errors[sweep, target] ** 2
            error_variance = math.exp(2 * chain.log_sigma[target]) + systematic_variance
            equation = _equation(model, chain, target, error_variance, rng)
            _move_variances(model, chain, target, equation, rng)

            coefficients = equation.coefficients
            redraw(equation, chain.factor, 0.0, rng)
            copy(coefficients, trace.means[sweep, target])
            redraw(equation, chain.factor, math.sqrt(error_variance), rng)
            copy(coefficients, trace.coefficients[sweep, target])
            for term in range(n_terms):
                trace.variances[sweep, target, term] = variance_of(equation, mixture, term)
                if equation.slots[term] >= 0:
                    chain.beta[equation.slots[term]] = coefficients[term] / equation.widths[term]

            misfit = _misfit(model, target, coefficients)
            chain.log_sigma[target] = _draw_log_sigma(
                model, target, chain.log_sigma[target], misfit, systematic_variance, rng
            )
            trace.sigmas[sweep, target] = math.exp(chain.log_sigma[target])
        refresh_mixture(mixture.refresh, mixture, chain.beta, rng)
        signals[DONE] += 1
