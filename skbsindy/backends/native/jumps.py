"""Sheared jumps: new variances for one or two coefficients, with the others making up for them.

The pair moves in the plane along which the rest stay at their best, a shear with unit Jacobian.
In that plane the density is taken as quadratic, with its true slope and the metric's curvature.
That gives the pair's proposal, and a screen that turns hopeless jumps away before any solve.
The second stage of this delayed acceptance makes the move exact. One coefficient jumps alone as
a pair with NOBODY.
"""

import math

import numpy as np

from skbsindy._chains import STOP
from skbsindy.backends.native.frames import (
    N_ACTIVE,
    NOBODY,
    Frame,
    add_rises,
    measure_rises,
    set_up,
    straighten_gradient,
)
from skbsindy.backends.native.state import (
    LOG_DENSITY,
    Chain,
    Metric,
    evaluate,
    move_to,
    pick,
    sheared_slope,
    shift,
)
from skbsindy.compilation import Indices, Matrix, Vector, subroutine
from skbsindy.compilation.linalg import copy, solve_lower, solve_upper
from skbsindy.priors.base import log_swap_ratio, propose_variance

Pair = tuple[float, float]
Symmetric = tuple[float, float, float]  # the entries (0, 0), (0, 1) and (1, 1)

# Swapping is worth a solve only between a coefficient that matters and one that does not.
_SWAP_RATIO = 100.0


@subroutine
def _conditional(pull: Pair, curvature: Symmetric, variances: Pair) -> tuple[Symmetric, Pair]:
    """The Cholesky factor of the precision of β/√v, and that factor's transpose times the mean."""
    first_width, second_width = math.sqrt(variances[0]), math.sqrt(variances[1])
    top = math.sqrt(1 + variances[0] * curvature[0])
    corner = first_width * second_width * curvature[1] / top
    bottom = math.sqrt(1 + max(0.0, variances[1] * curvature[2] - corner**2))
    first = first_width * pull[0] / top
    return (top, corner, bottom), (first, (second_width * pull[1] - corner * first) / bottom)


@subroutine
def _log_evidence(pull: Pair, curvature: Symmetric, variances: Pair) -> float:
    """The quadratic model, integrated over the pair's prior."""
    (top, _, bottom), (first, second) = _conditional(pull, curvature, variances)
    return 0.5 * (first**2 + second**2) - math.log(top * bottom)


@subroutine
def _draw(pull: Pair, curvature: Symmetric, variances: Pair, rng: np.random.Generator) -> Pair:
    (top, corner, bottom), (first, second) = _conditional(pull, curvature, variances)
    second = (second + rng.standard_normal()) / bottom
    first = (first + rng.standard_normal() - corner * second) / top
    return first * math.sqrt(variances[0]), second * math.sqrt(variances[1])


@subroutine
def _quadratic(pull: Pair, curvature: Symmetric, values: Pair) -> float:
    first, second = values
    bend = curvature[0] * first**2 + 2 * curvature[1] * first * second + curvature[2] * second**2
    return pull[0] * first + pull[1] * second - 0.5 * bend


@subroutine
def _of_pair(vector: Vector, pair: tuple[int, int]) -> Pair:
    return vector[pair[0]], 0.0 if pair[1] == NOBODY else vector[pair[1]]


@subroutine
def _plane(precision: Matrix, pair: tuple[int, int], frame: Frame, stand_ins: Matrix) -> Symmetric:
    """Find the stand-ins, and return the curvature that remains in their plane."""
    first, second, n_others = stand_ins[0], stand_ins[1], frame.counts[N_ACTIVE]
    for slot in range(n_others):
        first[slot], second[slot] = _of_pair(precision[frame.active[slot]], pair)
    solve_lower(frame.factor, n_others, first)
    solve_lower(frame.factor, n_others, second)
    top, corner = _of_pair(precision[pair[0]], pair)
    bottom = _of_pair(precision[pair[1]], pair)[1]
    for slot in range(n_others):
        top -= first[slot] ** 2
        corner -= first[slot] * second[slot]
        bottom -= second[slot] ** 2
    solve_upper(frame.factor, n_others, first)
    solve_upper(frame.factor, n_others, second)
    top, bottom = max(top, 0.0), max(bottom, 0.0)
    limit = math.sqrt(top * bottom)
    return top, min(limit, max(-limit, corner)), bottom


@subroutine
def _pull(
    position: Vector,
    straight_gradient: Vector,
    shear: Matrix,
    pair: tuple[int, int],
    frame: Frame,
    stand_ins: Matrix,
    curvature: Symmetric,
) -> Pair:
    """The slope of the quadratic model made at `position`, where the pair is zero."""
    first = sheared_slope(straight_gradient, shear, pair[0])
    second = 0.0 if pair[1] == NOBODY else sheared_slope(straight_gradient, shear, pair[1])
    for slot in range(frame.counts[N_ACTIVE]):
        slope = sheared_slope(straight_gradient, shear, frame.active[slot])
        first -= stand_ins[0, slot] * slope
        second -= stand_ins[1, slot] * slope
    values = _of_pair(position, pair)
    first += curvature[0] * values[0] + curvature[1] * values[1]
    second += curvature[1] * values[0] + curvature[2] * values[1]
    return first, second


@subroutine
def _jump(
    chain: Chain,
    metric: Metric,
    pair: tuple[int, int],
    proposed: Pair,
    log_prior_ratio: float,
    frame: Frame,
    rng: np.random.Generator,
) -> None:
    variances, shear = chain.variances, metric.shear
    stand_ins = frame.spare[:2]  # how far each of the others falls as each of the pair rises
    if not set_up(frame, metric, variances, pair):
        return
    here, there = chain.position, frame.spare[2]
    gradient, straight = frame.spare[3], frame.spare[4]
    current, curvature = _of_pair(variances, pair), _plane(metric.precision, pair, frame, stand_ins)
    measure_rises(here, metric, frame)
    log_prior_here = straighten_gradient(here, chain.gradient, variances, frame, straight)
    pull = _pull(here, straight, shear, pair, frame, stand_ins, curvature)
    forward_evidence = _log_evidence(pull, curvature, proposed)
    screen = forward_evidence - _log_evidence(pull, curvature, current) + log_prior_ratio
    if not math.log(rng.random()) < screen:
        return

    old, new = _of_pair(here, pair), _draw(pull, curvature, proposed, rng)
    copy(here, there)
    add_rises(there, 1.0, frame)
    for slot in range(frame.counts[N_ACTIVE]):
        change = stand_ins[0, slot] * (old[0] - new[0]) + stand_ins[1, slot] * (old[1] - new[1])
        shift(there, shear, frame.active[slot], change)
    for member in range(2):
        if pair[member] != NOBODY:
            shift(there, shear, pair[member], new[member] - old[member])
            there[pair[member]] = new[member]  # to the last bit, since it may be a spike's 0
    measure_rises(there, metric, frame)
    add_rises(there, -1.0, frame)
    log_density = evaluate(chain, there, gradient)

    log_prior_there = straighten_gradient(there, gradient, variances, frame, straight)
    pull_back = _pull(there, straight, shear, pair, frame, stand_ins, curvature)
    backward_evidence = _log_evidence(pull_back, curvature, current)
    screen_back = backward_evidence - _log_evidence(pull_back, curvature, proposed)
    screen_back -= log_prior_ratio
    log_ratio = log_density - chain.scalars[LOG_DENSITY] + log_prior_ratio
    log_ratio += log_prior_there - log_prior_here
    log_ratio += forward_evidence - _quadratic(pull, curvature, new)
    log_ratio -= backward_evidence - _quadratic(pull_back, curvature, old)
    if math.log(rng.random()) < log_ratio + min(0.0, screen_back) - min(0.0, screen):
        move_to(chain, there, gradient, log_density)
        for member in range(2):
            if pair[member] != NOBODY:
                variances[pair[member]] = proposed[member]


@subroutine
def sheared_jumps(
    chain: Chain, metric: Metric, frame: Frame, rng: np.random.Generator, signals: Indices
) -> None:
    """Offer each coefficient a new variance from the prior, and a swap with a likely stand-in."""
    mixture = chain.mixture
    for index in range(len(mixture.variances)):
        if signals[STOP]:
            return
        variance, log_prior_ratio = propose_variance(mixture.propose, mixture, index, rng)
        if variance != chain.variances[index]:
            _jump(chain, metric, (index, NOBODY), (variance, 0.0), log_prior_ratio, frame, rng)
        partner = pick(metric.partners[index], rng.random())
        own, other = chain.variances[index], chain.variances[partner]
        if max(own, other) > _SWAP_RATIO * min(own, other):
            log_prior_ratio = log_swap_ratio(mixture, index, partner)
            _jump(chain, metric, (index, partner), (other, own), log_prior_ratio, frame, rng)
