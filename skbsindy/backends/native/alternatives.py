"""Rival supports for each equation, between which a chain jumps in one step.

One set of terms may stand in for another, with no good support on the way between. A hop crosses
that only from the very support of a mode, where the chains of a network hardly ever are. So each
equation has a list of supports with weights w. From the listed support S, a jump proposes S′ with
the probability w(S′), which brings w(S) / w(S′) into its ratio.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from skbsindy._typing import Bools, Floats, Ints
from skbsindy.numerics.compilation import Indices, Matrix, Struct, Vector, subroutine
from skbsindy.numerics.compilation.linalg import bisect
from skbsindy.priors import Mixture
from skbsindy.priors.base import propose_variance
from skbsindy.search import Landscape

# The weights are this power of the evidence, which a quadratic model gets wrong by some nats.
_TEMPERING = 0.6
_WANTED_SLOWNESS, _MOST_TRIES = 4.0, 30


class Listing(NamedTuple):
    """One equation's elements of β, its supports as rows over them, and its tries in a sweep."""

    members: Ints
    supports: Bools
    weights: Floats
    n_tries: int = 1

    def paced(self, included: Bools) -> "Listing":
        """With more tries or fewer, by how slowly its terms have switched in (chain, draw) rows."""
        own = included[..., self.members]
        shares, switches = own.mean(axis=(0, 1)), np.sum(own[:, 1:] != own[:, :-1], axis=(0, 1))
        # Independent draws would switch so much more often.
        slowness = np.max(2 * shares * (1 - shares) * own[:, 1:, 0].size / (1 + switches))
        n_tries = np.clip(round(self.n_tries * slowness / _WANTED_SLOWNESS), 1, _MOST_TRIES)
        return self._replace(n_tries=int(n_tries))

    def with_draws(self, included: Bools) -> "Listing":
        """The list in which the rows of a (draw, element) array have half of the weight."""
        rows = np.vstack([self.supports, included[:, self.members]])
        supports, labels = np.unique(rows, axis=0, return_inverse=True)
        weights = np.append(self.weights, np.full(len(included), 1 / len(included)))
        return self._replace(supports=supports, weights=np.bincount(labels.ravel(), weights) / 2)


class Alternatives(Struct):
    """The listings end to end, for compiled code."""

    first_member: Indices
    members: Indices
    first_row: Indices
    supports: Matrix
    weights: Vector
    cumulative: Vector  # within each listing

    @classmethod
    def of(cls, listings: Sequence[Listing]) -> Self:
        """Lay them out."""
        if not listings:
            return cls.blank()
        tries = (each for each in listings for _ in range(each.n_tries))
        members, supports, weights, _ = zip(*tries, strict=True)
        width = max(map(len, members))
        return cls(
            np.cumsum([0, *map(len, members)]),
            np.concatenate(members),
            np.cumsum([0, *map(len, weights)]),
            np.vstack([np.pad(1.0 * e, ((0, 0), (0, width - e.shape[1]))) for e in supports]),
            np.concatenate(weights),
            np.concatenate([np.cumsum(each) for each in weights]),
        )


def list_alternatives(landscape: Landscape) -> list[Listing]:
    """Those that the best mode's quadratic model finds, for one equation at a time."""
    if not (model := landscape.quadratic(landscape.modes[0])):
        return []
    return [
        Listing(
            part.members,
            np.array([each.support for each in part.solutions]),
            softmax([_TEMPERING * each.log_evidence for each in part.solutions]),
        )
        for part in model.by_equation(landscape.density.budget)
        if part.solutions
    ]


@subroutine
def propose_support(
    table: Alternatives,
    equation: int,
    mixture: Mixture,
    changed: Indices,
    variances: Vector,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """Fill in which elements change, and their variances. Returns their number and the log ratio.

    The number is 0 unless there are several, since one alone has a jump of its own.
    """
    members = table.members[table.first_member[equation] : table.first_member[equation + 1]]
    first, end = table.first_row[equation], table.first_row[equation + 1]
    origin, place = first - 1, 0
    while place < len(members):
        origin, place = origin + 1, 0
        if origin == end:
            return 0, 0.0
        row = table.supports[origin]
        while place < len(members) and row[place] == (mixture.variances[members[place]] > 0):
            place += 1
    destination = first + bisect(table.cumulative[first:end], rng.random())
    size, log_ratio = 0, math.log(table.weights[origin] / table.weights[destination])
    for place, index in enumerate(members):
        if table.supports[origin, place] != table.supports[destination, place]:
            if size == len(changed):
                return 0, 0.0
            variances[size], log_odds = propose_variance(mixture.propose, mixture, index, rng)
            changed[size], size, log_ratio = index, size + 1, log_ratio + log_odds
    return size * (size > 1), log_ratio
