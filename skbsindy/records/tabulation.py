"""A function of time, tabulated as a piecewise cubic whose knots include its jumps."""

from collections.abc import Callable

import numpy as np

from skbsindy._typing import Floats, Ints
from skbsindy.records.signals import InputSignal, interpolate

TOLERANCE = 1e-7  # of each input's range
LOOSEST_TOLERANCE = 1e-4  # what is settled for once MAX_PIECES have been tried
MAX_PIECES = 40_000
N_PROBES = 2048

# A piece is sampled at seven Chebyshev points: four define its cubic, and three check it.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 7))) / 2
_POWERS = np.vander(_NODES, 4, increasing=True)
_FIT = np.linalg.inv(_POWERS[::2])

Sampler = Callable[[Floats], Floats]


def tabulate(sample: Sampler, times: Floats, resolution: float, argument: str) -> InputSignal:
    """Approximate `sample`, a map from (n,) times to (n, n_inputs), over the span of `times`.

    A piece that misses the tolerance is split, at a jump if it has one. Nothing is resolved
    more finely than `resolution`.
    """
    times = np.unique(times)
    start, end = times[0], times[-1]
    if start == end:
        return interpolate(times, sample(times), "hold")
    resolution = max(resolution, 1e-13 * (end - start), 2 * np.spacing(np.abs(times).max()))
    # Inputs tend to switch at the times of measurement, so the first pieces end there.
    knots = times if len(times) <= MAX_PIECES // 4 else times[[0, -1]]
    left, right = knots[:-1], knots[1:]
    # The probes catch a pulse that falls between the nodes of a piece.
    probes = start + (end - start) * (np.arange(N_PROBES) + 0.5) / N_PROBES
    probed = sample(probes)
    low, high = probed.min(axis=0), probed.max(axis=0)

    finished, tried = [], 0
    while len(left):
        # Nodes stay just inside the ends, where the value may belong to the neighbour.
        width = right - left
        margin = np.minimum(resolution, width / 2)
        nodes = (left + margin)[:, None] + (width - 2 * margin)[:, None] * _NODES
        values = sample(nodes.ravel()).reshape(len(left), len(_NODES), -1)
        low, high = np.minimum(low, values.min((0, 1))), np.maximum(high, values.max((0, 1)))
        cubics = _FIT @ (values[:, ::2] - values[:, :1])
        cubics[:, 0] = values[:, 0]

        error = np.abs(_POWERS @ cubics - values).max(axis=1)
        piece = np.searchsorted(nodes[:, 0], probes) - 1
        inside = (piece >= 0) & (probes < nodes[piece, -1])
        piece = piece[inside]
        powers = np.vander((probes[inside] - left[piece]) / width[piece], 4, increasing=True)
        missed = np.einsum("np,npk->nk", powers, cubics[piece]) - probed[inside]
        np.maximum.at(error, piece, np.abs(missed))
        error -= _rounding_error(values, resolution / width)

        # Too narrow to split: a level, lest a jump inside it pass for a steep slope.
        narrow = width < 8 * resolution
        cubics[narrow, 1:], error[narrow] = 0.0, 0.0
        failed = (error > TOLERANCE * (high - low)).any(axis=1)
        tried += len(left)
        if tried + 2 * failed.sum() > MAX_PIECES:
            if (error > LOOSEST_TOLERANCE * (high - low)).any():
                raise ValueError(
                    f"{argument} is random, or varies too quickly to be tabulated in "
                    f"{MAX_PIECES:,} pieces. Pass its samples, one row per time, instead."
                )
            failed[:] = False
        cubics /= width[:, None, None] ** np.arange(4)[:, None]
        finished.append((left[~failed], cubics[~failed]))

        scale = np.where(high > low, high - low, 1.0)
        jumps = _find_jumps(sample, nodes[failed], values[failed], scale, resolution)
        cuts = np.where(np.isnan(jumps), (left + width / 2)[failed], jumps)
        left = np.column_stack([left[failed], cuts]).ravel()
        right = np.column_stack([cuts, right[failed]]).ravel()

    starts, coefficients = map(np.concatenate, zip(*finished, strict=True))
    order = np.argsort(starts)
    return InputSignal(np.append(starts[order], end), coefficients[order])


def _rounding_error(values: Floats, relative_resolution: Floats) -> Floats:
    """The error of each piece that comes from rounded times and values, which no split cures."""
    slopes = np.abs(np.diff(values, axis=1)) / np.diff(_NODES)[:, None]
    from_times = np.median(slopes, axis=1) * relative_resolution[:, None]
    return 4 * from_times + 16 * np.spacing(np.abs(values).max(axis=1))


def _find_jumps(
    sample: Sampler, nodes: Floats, values: Floats, scale: Floats, resolution: float
) -> Floats:
    """The time of a jump in each piece, or NaN, by bisection of its largest change."""

    def size(change: Floats) -> Floats:
        return np.abs(change / scale).max(axis=-1)

    jumps = np.full(len(nodes), np.nan)
    active: Ints = np.arange(len(nodes))
    gap = size(np.diff(values, axis=1)).argmax(axis=1)
    a, b = nodes[active, gap], nodes[active, gap + 1]
    at_a, at_b = values[active, gap], values[active, gap + 1]
    while len(active):
        middle = a + (b - a) / 2
        at_middle = sample(middle)
        first, second = size(at_middle - at_a), size(at_b - at_middle)
        # Halving the bracket halves a smooth change, but leaves a jump whole.
        whole = np.maximum(first, second) > 0.75 * np.maximum(size(at_b - at_a), TOLERANCE)
        early = first > second
        a, at_a = np.where(early, a, middle), np.where(early[:, None], at_a, at_middle)
        b, at_b = np.where(early, middle, b), np.where(early[:, None], at_middle, at_b)
        found = whole & (b - a <= resolution / 2)
        jumps[active[found]] = b[found]
        going = whole & ~found
        active, a, b, at_a, at_b = active[going], a[going], b[going], at_a[going], at_b[going]
    return jumps
