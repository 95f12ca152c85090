"""Hops between the modes of the search, for supports that no chain of single jumps connects.

A hop proposes from the Gaussian at another mode. By itself that sticks in a curved posterior;
beside the local moves it only has to get the modes' weights right.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from skbsindy.backends.native.state import (
    LOG_DENSITY,
    Chain,
    Metric,
    evaluate,
    move_to,
    pick,
    shift,
)
from skbsindy.compilation import Cube, Matrix, Vector, subroutine
from skbsindy.compilation.linalg import copy, solve_upper
from skbsindy.priors.base import propose_variance
from skbsindy.search import Mode


class Atlas(NamedTuple):
    """The modes that a chain may hop between. A peak is 0 exactly off its support."""

    peaks: Matrix
    factors: Cube  # each in its leading block
    cumulative: Vector
    log_weights: Vector  # of proposing each mode, with its Gaussian's normalising constant


def atlas_of(modes: Sequence[Mode], n_position: int) -> Atlas:
    """Lay the modes out for compiled code."""
    largest = max((len(mode.factor) for mode in modes), default=0)
    factors, log_weights = np.zeros((len(modes), largest, largest)), np.zeros(len(modes))
    # Tempered, since the Laplace evidence may be wrong by a few nats.
    weights = softmax([0.5 * mode.log_evidence for mode in modes]) if modes else log_weights
    for index, mode in enumerate(modes):
        size = len(mode.factor)
        factors[index, :size, :size] = mode.factor
        log_weights[index] = np.log(weights[index]) + np.log(np.diag(mode.factor)).sum()
    peaks = np.array([mode.position for mode in modes]).reshape(len(modes), n_position)
    return Atlas(peaks, factors, np.cumsum(weights), log_weights)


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
    position: Vector, variances: Vector, atlas: Atlas, mode: int, offsets: Vector
) -> float:
    """The log of the prior on β over the proposal, at a position on the support of `mode`."""
    total, size = -atlas.log_weights[mode], 0
    for index in range(len(variances)):
        if variances[index] > 0:
            total -= 0.5 * (position[index] ** 2 / variances[index] + math.log(variances[index]))
            offsets[size] = position[index] - atlas.peaks[mode, index]
            size += 1
    for column in range(size):
        whitened = 0.0
        for row in range(column, size):
            whitened += atlas.factors[mode, row, column] * offsets[row]
        total += 0.5 * whitened**2
    return total


@subroutine
def hop(chain: Chain, metric: Metric, atlas: Atlas, rows: Matrix, rng: np.random.Generator) -> None:
    """Try one hop in four spare `rows`, if the chain is on the support of a mode."""
    origin = _mode_of(chain.variances, atlas.peaks)
    if origin < 0:
        return
    destination = pick(atlas.cumulative, rng.random())
    mixture, n_beta, n_position = chain.mixture, len(chain.variances), len(chain.position)
    old_peak, new_peak = atlas.peaks[origin], atlas.peaks[destination]
    variances, offsets = rows[0, :n_beta], rows[1, :n_beta]
    position, gradient = rows[2], rows[3]

    log_ratio, size = 0.0, 0
    for index in range(n_beta):
        variances[index] = chain.variances[index]
        if (old_peak[index] != 0) != (new_peak[index] != 0):
            variances[index], log_odds = propose_variance(mixture.propose, mixture, index, rng)
            log_ratio += log_odds
        if variances[index] > 0:
            offsets[size] = rng.standard_normal()
            size += 1
    solve_upper(atlas.factors[destination], size, offsets)

    # The nuisance parameters keep their offset from what suits β best.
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

    log_density = evaluate(chain, position, gradient)
    log_ratio += log_density + _log_importance(position, variances, atlas, destination, offsets)
    log_ratio -= chain.scalars[LOG_DENSITY]
    log_ratio -= _log_importance(chain.position, chain.variances, atlas, origin, offsets)
    if math.log(rng.random()) < log_ratio:
        move_to(chain, position, gradient, log_density)
        copy(variances, chain.variances)
