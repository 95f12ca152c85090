"""Moves of one target's prior variances v, with its coefficients integrated out.

A coefficient with a sign s has the truncated prior 2 N(ξ; 0, v) 1[s ξ > 0], which cannot be
integrated out. So where there are signs, a move proposes v together with coefficients from the
posterior that ignores them. Its Metropolis-Hastings ratio is then the usual one, times 2 for each
signed term that it adds, times 0 if the proposed coefficients break a sign.

Such moves stall where the data oppose a sign, so signed coefficients are also updated one at a
time. Given the other signed ones, and with the unsigned ones integrated out, a coefficient's
posterior is N(m, u²) cut off at zero. Its Bayes factor is the usual one times 2 Φ(s m / u), for
the sign s (Geweke, 1996, "Variable selection and model comparison in regression").
"""

import math
from typing import NamedTuple

import numpy as np

from skbsindy.model.observations.special import compiled_log_ndtr
from skbsindy.numerics.compilation import Indices, Matrix, Vector, inlined, subroutine
from skbsindy.numerics.compilation.linalg import (
    add_multiple,
    bisect,
    copy,
    solve_lower,
    solve_upper,
)
from skbsindy.numerics.factor import Factor, condition, join, leave, log_evidence
from skbsindy.priors.base import Mixture, propose_variance

# In place of an index into the prior's variances. A required term has β ~ N(0, 1).
REQUIRED, EXCLUDED = -1, -2
_LOG_TWO = math.log(2.0)


class Equation(NamedTuple):
    """One target's regression during one sweep. The vectors are by term."""

    gram: Matrix
    moments: Vector  # Θᵀy, less the part of the terms that are held
    widths: Vector
    slots: Indices  # into `Mixture.variances`, or REQUIRED or EXCLUDED
    signs: Vector
    coefficients: Vector
    held: Indices  # 1 where a coefficient stays as it is, outside the factor
    scratch: Vector
    error_variance: float
    margin: float  # how far from zero a signed coefficient must land; 0 if there are no signs


@inlined
def variance_of(equation: Equation, mixture: Mixture, term: int) -> float:
    """The prior variance of a term's β."""
    slot = equation.slots[term]
    if slot >= 0:
        return mixture.variances[slot]
    return 1.0 if slot == REQUIRED else 0.0


@inlined
def _admit(equation: Equation, factor: Factor, term: int, variance: float) -> float:
    """Give an outside term this variance of β, and return the gain in log evidence."""
    if variance == 0:
        return 0.0
    relative = variance * equation.widths[term] ** 2 / equation.error_variance
    precision, shift = condition(factor, equation.gram, equation.moments, term)
    join(factor, term, precision, shift, relative)
    gain = log_evidence(precision, shift, relative, equation.error_variance)
    return gain + _LOG_TWO * abs(equation.signs[term])


@subroutine
def redraw(equation: Equation, factor: Factor, spread: float, rng: np.random.Generator) -> bool:
    """Draw the coefficients that are not held, and say whether the draw keeps the signs.

    `spread` is the error's sd. With 0, the draw is their mean.
    """
    size, proposal = factor.size[0], equation.scratch
    for position in range(size):
        deviation = spread * rng.standard_normal() if spread > 0 else 0.0
        proposal[position] = factor.whitened[position] + deviation
    solve_upper(factor.lower, size, proposal)
    for position in range(size):
        sign = equation.signs[factor.members[position]]
        if sign != 0 and sign * proposal[position] < equation.margin:
            return False
    for term in range(len(equation.held)):
        if not equation.held[term]:
            equation.coefficients[term] = 0.0
    for position in range(size):
        equation.coefficients[factor.members[position]] = proposal[position]
    return True


@subroutine
def _signs_allow(equation: Equation, factor: Factor, rng: np.random.Generator) -> bool:
    return equation.margin == 0 or redraw(equation, factor, math.sqrt(equation.error_variance), rng)


@inlined
def _is_movable(equation: Equation, term: int) -> bool:
    return equation.slots[term] >= 0 and equation.held[term] == 0


@subroutine
def jump(
    equation: Equation, factor: Factor, mixture: Mixture, term: int, rng: np.random.Generator
) -> None:
    """A Metropolis-Hastings step to the variance that the prior proposes for one term."""
    if not _is_movable(equation, term):
        return
    slot, error_variance = equation.slots[term], equation.error_variance
    old = mixture.variances[slot]
    new, gain = propose_variance(mixture.propose, mixture, slot, rng)
    if new == old:
        return
    leave(factor, term)
    others = factor.size[0]
    precision, shift = condition(factor, equation.gram, equation.moments, term)
    unit = equation.widths[term] ** 2 / error_variance
    gain += log_evidence(precision, shift, new * unit, error_variance)
    gain -= log_evidence(precision, shift, old * unit, error_variance)
    gain += _LOG_TWO * abs(equation.signs[term]) * (int(new > 0) - int(old > 0))
    if math.log(rng.random()) < gain:
        join(factor, term, precision, shift, new * unit)
        if _signs_allow(equation, factor, rng):
            mixture.variances[slot] = new
            return
        factor.size[0] = others
    join(factor, term, precision, shift, old * unit)


@subroutine
def swap(
    equation: Equation, factor: Factor, mixture: Mixture, partners: Matrix,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    """A Metropolis step that exchanges two variances: how one term replaces a similar one."""
    first = int(rng.random() * len(partners))
    second = bisect(partners[first], rng.random())
    if not (_is_movable(equation, first) and _is_movable(equation, second)):
        return
    variances, slots = mixture.variances, equation.slots
    of_first, of_second = variances[slots[first]], variances[slots[second]]
    if of_first == of_second:
        return
    leave(factor, first)
    leave(factor, second)
    others = factor.size[0]
    gain = _admit_pair(equation, factor, others, first, of_second, second, of_first)
    gain -= _admit_pair(equation, factor, others, first, of_first, second, of_second)
    if math.log(rng.random()) < gain:
        _admit_pair(equation, factor, others, first, of_second, second, of_first)
        if _signs_allow(equation, factor, rng):
            variances[slots[first]], variances[slots[second]] = of_second, of_first
        else:
            _admit_pair(equation, factor, others, first, of_first, second, of_second)


@subroutine
def _admit_pair(
    equation: Equation, factor: Factor, others: int, first: int, of_first: float, second: int,
    of_second: float,
) -> float:  # fmt: skip
    factor.size[0] = others
    gain = _admit(equation, factor, first, of_first)
    return gain + _admit(equation, factor, second, of_second)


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
            _admit(equation, factor, term, variance_of(equation, mixture, term))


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
    return untruncated + _LOG_TWO + compiled_log_ndtr(score)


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
