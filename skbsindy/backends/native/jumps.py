"""Sheared jumps: new prior variances for a few coefficients, while the others compensate.

Let b be those, r the other active coefficients, and A the precision of β, with the prior of r.
In straightened coordinates, a jump to b′ takes r to r − A_rr⁻¹ A_rb (b′ − b), and the nuisance
parameters follow by their regression on β. That is a shear, so its Jacobian is 1. Along it, the
log density without the prior of b is modelled as

    Q(b) = g·b − ½ bᵀ S b,    S = A_bb − A_br A_rr⁻¹ A_rb,

where the linear term g is such that Q has the true gradient at the present point. For variances
v′, the proposal is b′ ~ exp Q(b′) N(b′ | 0, v′) / Z(v′), and Z(v′) is the model's evidence. A
variance of 0 removes a term, so this is a reversible jump (Green, 1995, Biometrika 82:711).

Acceptance is delayed (Christen and Fox, 2005, doi:10.1198/106186005X76983). With R the prior and
proposal ratio of the variances, the first stage needs no solve, and passes with probability

    a = min(1, R Z(v′) / Z(v)).

The second evaluates the density, builds the reverse jump's Q′, Z′ and a′ at the proposal, and
accepts with probability

    min(1, R · exp(F′ − F) · Z(v′) exp(−Q(b′)) / (Z′(v) exp(−Q′(b))) · a′ / a),

where F is f plus the log prior of r and the factors of any signs.
"""

import math
from typing import Self, cast

import numpy as np

from skbsindy._chains import STOP
from skbsindy.backends.native.alternatives import propose_support
from skbsindy.backends.native.frames import (
    Frame,
    add_quadratics,
    find_quadratics,
    hold,
    release,
    set_up,
    straighten_gradient,
)
from skbsindy.backends.native.state import Chain, Metric, evaluate, log_sign_factor, move_to, shift
from skbsindy.numerics.compilation import Indices, Matrix, Struct, Vector, inlined, subroutine
from skbsindy.numerics.compilation.linalg import (
    bisect,
    copy,
    dot,
    factorize,
    fill,
    solve_lower,
    solve_upper,
)
from skbsindy.priors.base import log_swap_ratio, propose_variance

# Swapping like variances changes little, and costs a solve. This ratio is heuristic. It is below
# the 400 between a weak term and an ordinary one, so those do swap.
_SWAP_RATIO = 100.0
_MOST_MEMBERS = 10
# As plain literals, each would have `_jump` compiled once more.
_ALONE, _PAIR = cast(int, np.int64(1)), cast(int, np.int64(2))


class JumpBuffers(Struct):
    """Memory for a proposal. The leading parts are in use, with an entry for each member of b."""

    members: Indices
    current: Vector  # v
    proposed: Vector
    old: Vector  # b
    new: Vector
    linear: Vector  # g
    curvature: Matrix  # S
    factor: Matrix  # the Cholesky factor of the precision of b/√v
    regressions: Matrix  # the columns of A_rr⁻¹ A_rb
    # For each coefficient, its slope through the nuisance parameters, or NaN until that is needed.
    slopes_here: Vector
    slopes_there: Vector
    position: Vector
    gradient: Vector

    @classmethod
    def of(cls, n_beta: int, n_position: int) -> Self:
        """Room for any jump."""
        small = *np.empty((5, _MOST_MEMBERS)), *np.empty((2, _MOST_MEMBERS, _MOST_MEMBERS))
        large = (
            np.empty((_MOST_MEMBERS, n_beta)),
            *np.empty((2, n_beta)),
            *np.empty((2, n_position)),
        )
        return cls(np.empty(_MOST_MEMBERS, np.int64), *small, *large)


@subroutine
def _log_evidence(buffers: JumpBuffers, size: int, variances: Vector, whitened: Vector) -> float:
    """The log of Z, or NaN. `whitened` gets the transposed factor times the mean of b/√v."""
    factor = buffers.factor
    for row in range(size):
        for column in range(row + 1):
            width = math.sqrt(variances[row] * variances[column])
            factor[row, column] = width * buffers.curvature[row, column] + (row == column)
        whitened[row] = math.sqrt(variances[row]) * buffers.linear[row]
    if not factorize(factor, size, 0.0):
        return math.nan
    solve_lower(factor, size, whitened)
    total = 0.0
    for row in range(size):
        total += 0.5 * whitened[row] ** 2 - math.log(factor[row, row])
    return total


@inlined
def _quadratic(buffers: JumpBuffers, size: int, values: Vector) -> float:
    total = 0.0
    for row in range(size):
        total += values[row] * (
            buffers.linear[row] - dot(values[:size], buffers.curvature[row]) / 2
        )
    return total


@subroutine
def _schur_complement(precision: Matrix, size: int, frame: Frame, buffers: JumpBuffers) -> None:
    """Fill in S and the regressions."""
    members, regressions, n_others = buffers.members, buffers.regressions, frame.n_active[0]
    for row in range(size):
        own = regressions[row, :n_others]
        for slot in range(n_others):
            own[slot] = precision[members[row], frame.active[slot]]
        solve_lower(frame.factor, n_others, own)
        for column in range(row + 1):
            entry = precision[members[row], members[column]] - dot(own, regressions[column])
            buffers.curvature[row, column] = buffers.curvature[column, row] = entry
    for row in range(size):
        solve_upper(frame.factor, n_others, regressions[row])


@inlined
def _sheared_slope(gradient: Vector, shear: Matrix, index: int, known: Vector) -> float:
    if math.isnan(known[index]):
        known[index] = dot(shear[index], gradient[len(shear) :])
    return gradient[index] + known[index]


@subroutine
def _linear_term(
    values: Vector, shear: Matrix, size: int, frame: Frame, buffers: JumpBuffers, known: Vector
) -> None:
    """The g of the model made where b has these values, after `straighten_gradient` there."""
    gradient = frame.straight_gradient
    for row in range(size):
        slope = _sheared_slope(gradient, shear, buffers.members[row], known)
        for slot in range(frame.n_active[0]):
            other = _sheared_slope(gradient, shear, frame.active[slot], known)
            slope -= buffers.regressions[row, slot] * other
        buffers.linear[row] = slope + dot(values[:size], buffers.curvature[row])


@subroutine
def _move_members(
    chain: Chain, metric: Metric, size: int, frame: Frame, buffers: JumpBuffers
) -> None:
    """Make the position at which b is `new`."""
    there, old, new = buffers.position, buffers.old, buffers.new
    copy(chain.position, there)
    add_quadratics(there, 1.0, frame)
    for slot in range(frame.n_active[0]):
        change = 0.0
        for row in range(size):
            change += buffers.regressions[row, slot] * (old[row] - new[row])
        shift(there, metric.shear, frame.active[slot], change)
    for row in range(size):
        shift(there, metric.shear, buffers.members[row], new[row] - old[row])
        there[buffers.members[row]] = new[row]  # exactly, since it may be a spike's 0
    find_quadratics(there, metric, frame)
    add_quadratics(there, -1.0, frame)


@subroutine
def _try_jump(
    chain: Chain,
    metric: Metric,
    size: int,
    log_prior_ratio: float,
    frame: Frame,
    buffers: JumpBuffers,
    rng: np.random.Generator,
) -> None:
    variances, here, there = chain.variances, chain.position, buffers.position
    current, proposed, old, new = buffers.current, buffers.proposed, buffers.old, buffers.new
    for row in range(size):
        current[row], old[row] = variances[buffers.members[row]], here[buffers.members[row]]
    _schur_complement(metric.precision, size, frame, buffers)
    find_quadratics(here, metric, frame)
    log_prior_here = straighten_gradient(here, chain.gradient, variances, frame)
    if len(frame.duals):  # the straightened gradient then depends on which are held
        fill(buffers.slopes_here, math.nan)
    _linear_term(old, metric.shear, size, frame, buffers, buffers.slopes_here)
    first_stage = log_prior_ratio - _log_evidence(buffers, size, current, new)
    forward_evidence = _log_evidence(buffers, size, proposed, new)
    first_stage += forward_evidence
    if not math.log(rng.random()) < first_stage:
        return

    for row in range(size):
        new[row] += rng.standard_normal()
    solve_upper(buffers.factor, size, new)
    for row in range(size):
        new[row] *= math.sqrt(proposed[row])
    log_ratio = log_prior_ratio + forward_evidence - _quadratic(buffers, size, new)
    _move_members(chain, metric, size, frame, buffers)
    log_ratio += log_sign_factor(chain.positive, there) - log_sign_factor(chain.positive, here)
    if log_ratio == -math.inf:
        return
    log_density = evaluate(chain.density, there, buffers.gradient)
    log_ratio += log_density - chain.log_density[0] - log_prior_here
    log_ratio += straighten_gradient(there, buffers.gradient, variances, frame)

    fill(buffers.slopes_there, math.nan)
    _linear_term(new, metric.shear, size, frame, buffers, buffers.slopes_there)
    backward_evidence = _log_evidence(buffers, size, current, new)
    first_stage_back = backward_evidence - _log_evidence(buffers, size, proposed, new)
    log_ratio -= backward_evidence - _quadratic(buffers, size, old)
    log_ratio += min(0.0, first_stage_back - log_prior_ratio) - min(0.0, first_stage)
    if math.log(rng.random()) < log_ratio:
        move_to(chain, there, buffers.gradient, log_density)
        copy(buffers.slopes_there, buffers.slopes_here)
        for row in range(size):
            variances[buffers.members[row]] = proposed[row]


@subroutine
def _jump(
    chain: Chain,
    metric: Metric,
    size: int,
    log_prior_ratio: float,
    frame: Frame,
    buffers: JumpBuffers,
    rng: np.random.Generator,
) -> None:
    """Offer the first `size` of the buffers' members their `proposed` variances."""
    hold(frame, metric, buffers.members[:size])
    _try_jump(chain, metric, size, log_prior_ratio, frame, buffers, rng)
    release(frame, metric, chain.variances, buffers.members[:size])


@subroutine
def sheared_jumps(
    chain: Chain,
    metric: Metric,
    frame: Frame,
    buffers: JumpBuffers,
    rng: np.random.Generator,
    signals: Indices,
) -> None:
    """Offer each coefficient a new variance and a swap, and each equation another support."""
    mixture, members, proposed = chain.mixture, buffers.members, buffers.proposed
    if not set_up(frame, metric, chain.variances):
        return
    fill(buffers.slopes_here, math.nan)
    for index in range(len(mixture.variances)):
        if signals[STOP]:
            return
        members[0], members[1] = index, bisect(metric.partners[index], rng.random())
        proposed[0], log_prior_ratio = propose_variance(mixture.propose, mixture, index, rng)
        if proposed[0] != chain.variances[index]:
            _jump(chain, metric, _ALONE, log_prior_ratio, frame, buffers, rng)
        proposed[0], proposed[1] = chain.variances[members[1]], chain.variances[index]
        if max(proposed[0], proposed[1]) > _SWAP_RATIO * min(proposed[0], proposed[1]):
            log_prior_ratio = log_swap_ratio(mixture, index, members[1])
            _jump(chain, metric, _PAIR, log_prior_ratio, frame, buffers, rng)
    table = metric.alternatives
    for equation in range(len(table.first_row) - 1):
        size, log_prior_ratio = propose_support(table, equation, mixture, members, proposed, rng)
        if size and not signals[STOP]:
            _jump(chain, metric, size, log_prior_ratio, frame, buffers, rng)
