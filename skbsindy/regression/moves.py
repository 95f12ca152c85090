"""Moves of one target's prior variances v, with its coefficients integrated out.

A coefficient with a sign s has the truncated prior 2 N(ξ; 0, v) 1[s ξ > 0], which cannot be
integrated out. So where there are signs, a move proposes v together with coefficients from the
posterior that ignores them. Its Metropolis-Hastings ratio is then the usual one, times 2 for each
signed term that it adds, times 0 if the proposed coefficients break a sign.
"""

import math
from typing import NamedTuple

import numpy as np

from skbsindy.compilation import Indices, Matrix, Vector, inlined, subroutine
from skbsindy.compilation.linalg import solve_upper
from skbsindy.priors.base import Mixture, propose_variance
from skbsindy.regression.factor import Factor, condition, join, leave, log_evidence

# In place of an index into the prior's variances. A required term has β ~ N(0, 1).
REQUIRED, EXCLUDED = -1, -2
LOG_TWO = math.log(2.0)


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
def admit(equation: Equation, factor: Factor, term: int, variance: float) -> float:
    """Give an outside term this variance of β, and return the gain in log evidence."""
    if variance == 0:
        return 0.0
    relative = variance * equation.widths[term] ** 2 / equation.error_variance
    precision, shift = condition(factor, equation.gram, equation.moments, term)
    join(factor, term, precision, shift, relative)
    gain = log_evidence(precision, shift, relative, equation.error_variance)
    return gain + LOG_TWO * abs(equation.signs[term])


@subroutine
def redraw(equation: Equation, factor: Factor, spread: float, rng: np.random.Generator) -> bool:
    """Draw the coefficients that are not held, and say whether the signs let the draw stand.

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
    gain += LOG_TWO * abs(equation.signs[term]) * (int(new > 0) - int(old > 0))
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
    gain = admit(equation, factor, first, of_first)
    return gain + admit(equation, factor, second, of_second)


@subroutine
def bisect(increasing: Vector, value: float) -> int:
    """The first position whose entry exceeds `value`, or else the last."""
    low, high = 0, len(increasing) - 1
    while low < high:
        middle = (low + high) // 2
        if increasing[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low
