"""What the moves share: the log density, a chain's state, and the metric.

The moves leave invariant the distribution of a position x = (β, u) and of variances v,

    p(x, v) ∝ exp f(x) · Π_j N(β_j | 0, v_j) · p(v),

where f is any compiled log density, u holds the nuisance parameters, and v_j = 0 means β_j = 0.
For a β_j that has to be positive, the normal is cut at 0 and doubled.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skbsindy._typing import Floats
from skbsindy.backends.native.alternatives import Alternatives, Listing
from skbsindy.likelihoods.geometry import Geometry, Straightening
from skbsindy.numerics.compilation import (
    Indices,
    Matrix,
    Struct,
    Vector,
    indirect,
    inlined,
    subroutine,
)
from skbsindy.numerics.compilation.linalg import add_multiple, copy
from skbsindy.priors import Mixture

# Swaps are offered in proportion to this power of the terms' correlation, plus a floor for all,
# so that near duplicates get most of them and no pair is ruled out. Both are heuristic.
_PARTNER_POWER, _PARTNER_FLOOR = 4, 0.01


class LogDensity(NamedTuple):
    """The function f, as a kernel ``(context: int, position: Vector, gradient: Vector) -> float``.

    It fills in the gradient, and returns -inf where the density is 0.
    """

    address: int
    context: int  # passed to the kernel unread: usually the address of a `Struct`


class Chain(Struct):
    """The state of one chain."""

    density: LogDensity
    mixture: Mixture  # its variances are a view of the first of `variances`
    variances: Vector
    positive: Indices  # the elements of β that are never negative
    position: Vector
    gradient: Vector  # of f
    log_density: Vector  # f, in an array of one element so that moves can change it


def new_chain(
    density: LogDensity,
    mixture: Mixture,
    position: Floats,
    n_beta: int,
    positive: Sequence[int] = (),
) -> Chain:
    """A chain at a position. The coefficients after the mixture's have variance 1."""
    n_selectable, variances = len(mixture.variances), np.ones(n_beta)
    variances[:n_selectable] = mixture.variances
    mixture = mixture._replace(variances=variances[:n_selectable])
    state = position.copy(), np.zeros(len(position)), np.zeros(1)
    return Chain(density, mixture, variances, np.array(positive, np.int64), *state)


class Metric(Struct):
    """The shape of f, as the warm-up estimated it. The first three fields are `Curvature`'s."""

    precision: Matrix
    shear: Matrix  # transposed: a row for each coefficient
    nuisance_roots: Matrix  # as an upper band: element (i, i + k) is at (i, k)
    straightening: Straightening
    partners: Matrix  # cumulative probabilities of the coefficient that each one may swap with
    alternatives: Alternatives


def metric_of(
    geometry: Geometry,
    n_selectable: int,
    n_moving: int | None = None,
    listings: Sequence[Listing] = (),
) -> Metric:
    """Lay a geometry out for compiled code. Nuisance parameters after `n_moving` only follow β."""
    curvature = geometry.curvature
    precision, shear = map(np.ascontiguousarray, (curvature.precision, curvature.shear.T))
    selectable = precision[:n_selectable, :n_selectable] + np.eye(n_selectable)
    norms = np.sqrt(np.diag(selectable))
    weights = (selectable / np.outer(norms, norms)) ** _PARTNER_POWER
    weights += _PARTNER_FLOOR / max(1, n_selectable)
    np.fill_diagonal(weights, 1e-12)  # not 0, since a lone coefficient has no other partner
    partners = np.cumsum(weights / weights.sum(axis=1, keepdims=True), axis=1)
    roots = curvature.nuisance_roots.upper_band()[:n_moving]
    return Metric(
        precision, shear, roots, geometry.straightening, partners, Alternatives.of(listings)
    )


@indirect
def _log_density_at(address: int, context: int, position: Vector, gradient: Vector) -> float:
    raise NotImplementedError


@inlined
def evaluate(density: LogDensity, position: Vector, gradient: Vector) -> float:
    """Return f at a position, and fill in its gradient."""
    return _log_density_at(density.address, density.context, position, gradient)


@inlined
def move_to(chain: Chain, position: Vector, gradient: Vector, log_density: float) -> None:
    """Accept a position."""
    copy(position, chain.position)
    copy(gradient, chain.gradient)
    chain.log_density[0] = log_density


@subroutine
def log_sign_factor(positive: Indices, position: Vector) -> float:
    """The log of the signs' factor on the prior: 2 for each kept sign, and 0 for a broken one."""
    total = 0.0
    for index in positive:
        if position[index] != 0:
            total += math.log(2) if position[index] > 0 else -math.inf
    return total


@inlined
def shift(position: Vector, shear: Matrix, index: int, change: float) -> None:
    """Change one coefficient, and the nuisance parameters by their regression on it."""
    position[index] += change
    add_multiple(position[len(shear) :], change, shear[index])
