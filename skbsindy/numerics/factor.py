"""A regression's posterior given its prior variances: a Cholesky factor that terms join or leave.

With k terms in the factor each operation costs O(k²). Updating the factor, and not its inverse,
stays accurate when terms are collinear and the noise is near zero.
"""

import math
from typing import NamedTuple

import numpy as np

from skbsindy.numerics.compilation import Indices, Matrix, Vector, inlined, subroutine
from skbsindy.numerics.compilation.linalg import solve_lower


class Factor(NamedTuple):
    """L Lᵀ = gram + diag(1 / variance) over the first `size[0]` of `members`.

    Variances here are relative to the error variance.
    """

    lower: Matrix
    whitened: Vector  # L⁻¹ Θᵀy
    members: Indices
    size: Indices

    @classmethod
    def empty(cls, n_terms: int) -> "Factor":
        """Room for `n_terms` members."""
        members, size = np.zeros(n_terms, dtype=np.int64), np.zeros(1, dtype=np.int64)
        return cls(np.zeros((n_terms, n_terms)), np.zeros(n_terms), members, size)


@inlined
def condition(factor: Factor, gram: Matrix, moments: Vector, term: int) -> tuple[float, float]:
    """What the data say of an outside term once the members are integrated out.

    The log likelihood of its coefficient c is (shift c − precision c² / 2) / error variance.
    Returns (precision, shift), and leaves the term's row ready for `join`.
    """
    size = factor.size[0]
    row = factor.lower[size]
    for position in range(size):
        row[position] = gram[term, factor.members[position]]
    solve_lower(factor.lower, size, row)
    precision, shift = gram[term, term], moments[term]
    for position in range(size):
        precision -= row[position] ** 2
        shift -= row[position] * factor.whitened[position]
    return max(precision, 0.0), shift


@inlined
def log_evidence(precision: float, shift: float, variance: float, error_variance: float) -> float:
    """The log Bayes factor of a term with this variance against its absence."""
    growth = variance * precision
    return 0.5 * (variance * shift**2 / ((1 + growth) * error_variance) - math.log1p(growth))


@subroutine
def join(factor: Factor, term: int, precision: float, shift: float, variance: float) -> None:
    """Add the term last given to `condition`, unless its variance is zero."""
    if variance > 0:
        size = factor.size[0]
        pivot = math.sqrt(precision + 1 / variance)
        factor.lower[size, size] = pivot
        factor.whitened[size] = shift / pivot
        factor.members[size] = term
        factor.size[0] = size + 1


@subroutine
def leave(factor: Factor, term: int) -> None:
    """Remove a term if it is a member, and restore the triangle by Givens rotations."""
    lower, whitened, members = factor.lower, factor.whitened, factor.members
    size = factor.size[0] - 1
    gap = 0
    while gap <= size and members[gap] != term:
        gap += 1
    if gap > size:
        return
    for row in range(gap, size):
        members[row] = members[row + 1]
        for column in range(row + 2):
            lower[row, column] = lower[row + 1, column]
    for column in range(gap, size):
        radius = math.sqrt(lower[column, column] ** 2 + lower[column, column + 1] ** 2)
        cosine, sine = lower[column, column] / radius, lower[column, column + 1] / radius
        for row in range(column, size):
            left, right = lower[row, column], lower[row, column + 1]
            lower[row, column] = cosine * left + sine * right
            lower[row, column + 1] = cosine * right - sine * left
        left, right = whitened[column], whitened[column + 1]
        whitened[column] = cosine * left + sine * right
        whitened[column + 1] = cosine * right - sine * left
    factor.size[0] = size
