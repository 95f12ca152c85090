"""Where each parameter stands in the vector that is searched and sampled.

A *position* is β, followed by the unconstrained coordinates of each block: first the blocks that
all trajectories share, then those that each has to itself. Nothing else knows this order.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skbsindy._typing import Floats
from skbsindy.problem.coefficients import Coefficients
from skbsindy.problem.distributions import Distribution
from skbsindy.problem.transforms import Transform

COEF, SIGMA, PROCESS_NOISE, X0 = "coef", "sigma", "process_noise", "x0"


@dataclass(frozen=True, eq=False)
class Block:
    """A named array of parameters, with a prior on each element.

    Attributes
    ----------
    name : str
        As in the posterior.
    priors : ndarray of Distribution
        Of shape (n_states,) if the block is shared, and (n_trajectories, n_states) if not.
    positive : ndarray of bool
        Where a prior is cut at 0. It broadcasts to the shape of `priors`.
    """

    name: str
    priors: np.ndarray
    positive: np.ndarray

    @classmethod
    def of(
        cls, name: str, priors: Sequence[object] | np.ndarray, positive: bool | Sequence[bool]
    ) -> Self:
        """A block from a list of priors, or from one such list for each trajectory."""
        array = np.array(priors, dtype=object)
        return cls(name, array, np.broadcast_to(positive, array.shape))

    @property
    def shared(self) -> bool:
        """Whether all trajectories have the same values."""
        return self.priors.ndim == 1

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the axes."""
        return ("state",) if self.shared else ("trajectory", "state")

    @property
    def elements(self) -> list[tuple[Distribution, bool]]:
        """Each element's prior and whether it is cut at 0, flattened."""
        return list(zip(self.priors.flat, self.positive.ravel().tolist(), strict=True))

    def draw(self, n_draws: int, rng: np.random.Generator) -> Floats:
        """Independent draws from the priors, along a new first axis."""
        columns = [prior.draw(n_draws, rng, positive=cut) for prior, cut in self.elements]
        return np.column_stack(columns).reshape(n_draws, *self.priors.shape)

    def rescaled(self, units: Floats) -> Self:
        """The block of these parameters times `units`."""
        stretched = np.frompyfunc(Distribution.rescaled, 2, 1)(self.priors, units)
        return replace(self, priors=stretched)


class Layout:
    """The map between positions and named arrays of parameters.

    Attributes
    ----------
    n_beta, n_shared, size : int
        The lengths of β, of the shared blocks together, and of a position.
    slices : dict of slice
        The place of each block in a position.
    transform : Transform
        Between the blocks' values and their coordinates, which are all that follows β.
    """

    def __init__(self, coefficients: Coefficients, blocks: Sequence[Block]) -> None:
        self.coefficients = coefficients
        self.blocks = {each.name: each for each in sorted(blocks, key=lambda b: not b.shared)}
        self.n_beta = self.size = coefficients.n_free
        self.slices: dict[str, slice] = {}
        for name, block in self.blocks.items():
            self.slices[name] = slice(self.size, self.size + block.priors.size)
            self.size += block.priors.size
        self.n_shared = sum(block.priors.size for block in blocks if block.shared)
        self.transform = Transform([e for block in self.blocks.values() for e in block.elements])

    @property
    def noise_levels(self) -> slice:
        """The place of σ and any q, whose coordinates are about their logarithms."""
        return slice(self.n_beta, self.n_beta + self.n_shared)

    def position(self, beta: Floats, values: Mapping[str, Floats]) -> Floats:
        """Assemble positions from (..., n_beta) values of β and the blocks' values by name."""
        flat = [np.reshape(values[name], (*beta.shape[:-1], -1)) for name in self.blocks]
        return np.concatenate([beta, self.transform.free(np.concatenate(flat, -1))], axis=-1)

    def position_of(self, values: Mapping[str, Floats]) -> Floats:
        """The inverse of `values`."""
        return self.position(self.coefficients.beta(values[COEF]), values)

    def values(self, position: Floats) -> dict[str, Floats]:
        """The whole of Ξ as "coef", and each block, at (..., size) positions."""
        constrained = np.array(position)
        constrained[..., self.n_beta :] = self.transform.values(position[..., self.n_beta :])
        coef = self.coefficients.matrix(position[..., : self.n_beta])
        return {COEF: coef} | self.split(constrained)

    def split(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """Cut the blocks out of anything that is laid out like a position."""
        leading = vector.shape[:-1]
        return {
            name: np.ascontiguousarray(vector[..., self.slices[name]]).reshape(
                *leading, *block.priors.shape
            )
            for name, block in self.blocks.items()
        }
