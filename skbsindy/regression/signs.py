"""Updates of signed coefficients one at a time, which work however hard the data oppose a sign.

Given the other signed coefficients, and with the unsigned ones integrated out, a coefficient's
posterior is N(m, u²) cut off at zero. Its Bayes factor is the usual one times 2 Φ(s m / u), for
the sign s (Geweke, 1996, "Variable selection and model comparison in regression").
"""

import math

import numpy as np

from skbsindy.compilation import Vector, subroutine
from skbsindy.compilation.linalg import add_multiple, copy, solve_lower
from skbsindy.observations.special import compiled_log_ndtr
from skbsindy.priors.base import Mixture, propose_variance
from skbsindy.regression.factor import Factor, condition, log_evidence
from skbsindy.regression.moves import LOG_TWO, Equation, admit, variance_of


@subroutine
def hold(
    equation: Equation, factor: Factor, mixture: Mixture, moments: Vector, below: float
) -> None:
    """Hold the signed coefficients that are present and `below` a size, and factor the others."""
    copy(moments, equation.moments)
    for term in range(len(moments)):
        value = equation.coefficients[term]
        signed = equation.signs[term] != 0 and variance_of(equation, mixture, term) > 0
        equation.held[term] = signed and abs(value) < below
        if equation.held[term]:
            add_multiple(equation.moments, -value, equation.gram[term])
    factor.size[0] = 0
    for term in range(len(moments)):
        if not equation.held[term]:
            admit(equation, factor, term, variance_of(equation, mixture, term))


@subroutine
def update_signed(
    equation: Equation, factor: Factor, mixture: Mixture, term: int, rng: np.random.Generator
) -> None:
    """Move a signed term's variance and draw its coefficient. All signed terms must be held."""
    _set_held(equation, factor, term, 0.0)
    precision, shift = condition(factor, equation.gram, equation.moments, term)
    sign, slot, error_variance = equation.signs[term], equation.slots[term], equation.error_variance
    unit = equation.widths[term] ** 2 / error_variance
    if slot >= 0:
        old = mixture.variances[slot]
        new, gain = propose_variance(mixture.propose, mixture, slot, rng)
        gain += _log_truncated_evidence(precision, sign * shift, new * unit, error_variance)
        gain -= _log_truncated_evidence(precision, sign * shift, old * unit, error_variance)
        if math.log(rng.random()) < gain:
            mixture.variances[slot] = new
    variance = variance_of(equation, mixture, term) * unit
    if variance > 0:
        spread = math.sqrt(error_variance / (precision + 1 / variance))
        excess = _draw_excess(-sign * shift * spread / error_variance, rng)
        _set_held(equation, factor, term, sign * spread * excess)


@subroutine
def _set_held(equation: Equation, factor: Factor, term: int, value: float) -> None:
    change = value - equation.coefficients[term]
    equation.coefficients[term], equation.held[term] = value, 1
    if change != 0:
        add_multiple(equation.moments, -change, equation.gram[term])
        for position in range(factor.size[0]):
            factor.whitened[position] = equation.moments[factor.members[position]]
        solve_lower(factor.lower, factor.size[0], factor.whitened)


@subroutine
def _log_truncated_evidence(
    precision: float, shift: float, variance: float, error_variance: float
) -> float:
    """Like `log_evidence`, for a coefficient that must be positive."""
    if variance == 0:
        return 0.0
    score = shift / math.sqrt(error_variance * (precision + 1 / variance))
    untruncated = log_evidence(precision, shift, variance, error_variance)
    return untruncated + LOG_TWO + compiled_log_ndtr(score)


@subroutine
def _draw_excess(bound: float, rng: np.random.Generator) -> float:
    """Draw z − bound, for a standard normal z above the bound.

    In the tail this is rejection from an exponential (Robert, 1995, Stat. Comput. 5:121). Either
    way, half the proposals or more are accepted, and a NaN is accepted at once.
    """
    while bound < 0:
        excess = rng.standard_normal() - bound
        if excess > 0:
            return excess
    mean = 2 / (bound + math.hypot(bound, 2.0))
    while True:
        excess = mean * rng.standard_exponential()
        if not (excess - mean) ** 2 > 2 * rng.standard_exponential():
            return excess
