"""Hops between the modes of the search, for supports that no sequence of single jumps connects.

A hop is an independence proposal for β: it picks a mode m with probability w_m, and draws from
the Laplace approximation N_m there. Terms that enter get a variance from the prior. The nuisance
parameters keep their offset from their regression on β, a shift with unit Jacobian. From mode k,
the Metropolis–Hastings ratio is

    exp f(x′) p(β′, support m) w_k N_k(β) / (exp f(x) p(β, support k) w_m N_m(β′)).

Such proposals alone mix poorly in a curved posterior. Beside the local moves, they only have to
get the weights of the modes right.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from skbsindy.backends.native.state import Chain, Metric, evaluate, move_to, pick, shift
from skbsindy.compilation import Cube, Matrix, Vector, subroutine
from skbsindy.compilation.linalg import copy, solve_upper
from skbsindy.priors.base import propose_variance
from skbsindy.search import Mode

# w_m is this power of the mode's Laplace evidence, which may be wrong by a few nats.
_TEMPERING = 0.5


class HopProposals(NamedTuple):
    """The Gaussians at the modes that a chain may hop between."""

    peaks: Matrix  # the modes' positions, in which β is 0 exactly off the support
    factors: Cube  # the Cholesky factors of their precisions, each in its leading block
    cumulative: Vector  # of w
    log_weights: Vector  # of w_m times the normalising constant of N_m


class HopBuffers(NamedTuple):
    """Vectors as long as a position, for a proposal."""

    variances: Vector
    offsets: Vector  # of β from a peak, on its support
    position: Vector
    gradient: Vector


def hop_proposals(modes: Sequence[Mode], n_position: int) -> HopProposals:
    """Lay the modes out for compiled code."""
    largest = max((len(mode.factor) for mode in modes), default=0)
    factors, log_weights = np.zeros((len(modes), largest, largest)), np.zeros(len(modes))
    weights = softmax([_TEMPERING * mode.log_evidence for mode in modes]) if modes else log_weights
    for index, mode in enumerate(modes):
        size = len(mode.factor)
        factors[index, :size, :size] = mode.factor
        log_weights[index] = np.log(weights[index]) + np.log(np.diag(mode.factor)).sum()
    peaks = np.array([mode.position for mode in modes]).reshape(len(modes), n_position)
    return HopProposals(peaks, factors, np.cumsum(weights), log_weights)


@subroutine
def _mode_of(variances: Vector, peaks: Matrix) -> int:
    """The mode that has the support of these variances, or -1."""
    for mode in range(len(peaks)):
        index = 0
        while index < len(variances) and (variances[index] > 0) == (peaks[mode, index] != 0):
            index += 1
        if index == len(variances):
            return mode
    return -1


@subroutine
def _log_importance(
    position: Vector, variances: Vector, modes: HopProposals, mode: int, offsets: Vector
) -> float:
    """The log of the prior on β over the proposal, at a position on the support of `mode`."""
    total, size = -modes.log_weights[mode], 0
    for index in range(len(variances)):
        if variances[index] > 0:
            total -= 0.5 * (position[index] ** 2 / variances[index] + math.log(variances[index]))
            offsets[size] = position[index] - modes.peaks[mode, index]
            size += 1
    for column in range(size):
        whitened = 0.0
        for row in range(column, size):
            whitened += modes.factors[mode, row, column] * offsets[row]
        total += 0.5 * whitened**2
    return total


@subroutine
def hop(
    chain: Chain, metric: Metric, modes: HopProposals, buffers: HopBuffers, rng: np.random.Generator
) -> None:
    """Try one hop, if the chain is on the support of a mode."""
    origin = _mode_of(chain.variances, modes.peaks)
    if origin < 0:
        return
    destination = pick(modes.cumulative, rng.random())
    mixture, n_beta, n_position = chain.mixture, len(chain.variances), len(chain.position)
    old_peak, new_peak = modes.peaks[origin], modes.peaks[destination]
    variances, offsets = buffers.variances[:n_beta], buffers.offsets[:n_beta]
    position, gradient = buffers.position, buffers.gradient

    log_ratio, size = 0.0, 0
    for index in range(n_beta):
        variances[index] = chain.variances[index]
        if (old_peak[index] != 0) != (new_peak[index] != 0):
            variances[index], log_odds = propose_variance(mixture.propose, mixture, index, rng)
            log_ratio += log_odds
        if variances[index] > 0:
            offsets[size] = rng.standard_normal()
            size += 1
    solve_upper(modes.factors[destination], size, offsets)

    for index in range(n_position):
        position[index] = chain.position[index] + (new_peak[index] - old_peak[index])
    slot = 0
    for index in range(n_beta):
        value = 0.0
        if variances[index] > 0:
            value = new_peak[index] + offsets[slot]
            slot += 1
        shift(position, metric.shear, index, value - position[index])
        position[index] = value

    log_density = evaluate(chain.density, position, gradient)
    log_ratio += log_density + _log_importance(position, variances, modes, destination, offsets)
    log_ratio -= chain.log_density[0]
    log_ratio -= _log_importance(chain.position, chain.variances, modes, origin, offsets)
    if math.log(rng.random()) < log_ratio:
        move_to(chain, position, gradient, log_density)
        copy(variances, chain.variances)
