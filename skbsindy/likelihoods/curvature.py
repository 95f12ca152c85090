"""The Fisher information of a position, in the arrow shape that keeps it linear in trajectories."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from skbsindy._typing import Floats

# Keeps a matrix definite through rounding, when terms are collinear and the data nearly exact.
_RIDGE = 1e-12
_REWEIGHTINGS, _MOST_INFLUENCE = 5, 1.5
# Stands in for the prior, in directions of β that the data leave open.
_SOFTEST = 4.0


@dataclass(frozen=True, eq=False)
class Curvature:
    """The matrix [[gram, crossᵀ], [cross, diag(blocks)]], over β and the nuisance parameters.

    It includes the priors on the nuisance parameters, but not that on β.
    """

    gram: Floats  # (n_beta, n_beta)
    cross: Floats  # (n_nuisance, n_beta)
    blocks: Floats  # (n_blocks, size, size)

    @classmethod
    def typical(cls, curvatures: Sequence[Self]) -> Self:
        """An average in which no member counts for much more than the median one.

        A few points in the tails are stiffer by orders of magnitude, and would own a plain mean.
        """
        members = ((each.gram, each.cross, each.blocks) for each in curvatures)
        parts = [np.array(part) for part in zip(*members, strict=True)]
        weights = np.ones(len(curvatures))
        for _ in range(_REWEIGHTINGS):
            mean = cls(*(np.tensordot(weights / weights.sum(), part, 1) for part in parts))
            sizes = 1 + sum(
                np.tensordot(part, spread, spread.ndim)
                for part, spread in zip(parts, mean._spreads(), strict=True)
            )
            weights = np.minimum(1, _MOST_INFLUENCE * np.median(sizes) / sizes)
        return mean

    @classmethod
    def from_dense(cls, matrix: Floats, n_beta: int) -> Self:
        """The whole matrix, with one block for all the nuisance parameters."""
        return cls(
            matrix[:n_beta, :n_beta], matrix[n_beta:, :n_beta], matrix[None, n_beta:, n_beta:]
        )

    def dense(self) -> Floats:
        """The whole matrix."""
        (n_blocks, size, _), n_beta = self.blocks.shape, len(self.gram)
        matrix = np.zeros((n_beta + n_blocks * size,) * 2)
        matrix[:n_beta, :n_beta] = self.gram
        matrix[n_beta:, :n_beta], matrix[:n_beta, n_beta:] = self.cross, self.cross.T
        indices = n_beta + np.arange(n_blocks * size).reshape(n_blocks, size)
        matrix[indices[:, :, None], indices[:, None, :]] = self.blocks
        return matrix

    def _spreads(self) -> tuple[Floats, Floats, Floats]:
        """What to weigh another curvature's parts by, to get its mean χ² over our draws of β.

        In those draws the nuisance parameters follow β by `shear`.
        """
        covariance = np.linalg.inv(self.precision + _SOFTEST * np.eye(len(self.gram)))
        shears = self.shear.reshape(*self.blocks.shape[:2], len(self.gram))
        return covariance, 2 * self.shear @ covariance, shears @ covariance @ shears.swapaxes(1, 2)

    @cached_property
    def nuisance_roots(self) -> Floats:
        """Blocks R with R Rᵀ the covariance of the nuisance parameters given β."""
        definite = self.blocks * (1 + _RIDGE * np.eye(self.blocks.shape[1]))
        return np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(definite)).swapaxes(1, 2))

    @cached_property
    def shear(self) -> Floats:
        """How the best nuisance parameters move with β, of shape (n_nuisance, n_beta)."""
        return -self.solve_nuisance(self.cross)

    @cached_property
    def precision(self) -> Floats:
        """The information on β, with the nuisance parameters integrated out."""
        reduced = self.gram + self.cross.T @ self.shear
        return (reduced + reduced.T) / 2 + _RIDGE * np.diag(np.diag(self.gram))

    @property
    def nuisance_log_volume(self) -> float:
        """The log of the Gaussian integral over the nuisance parameters."""
        widths = np.diagonal(self.nuisance_roots, axis1=1, axis2=2)
        return float(np.log(np.sqrt(2 * np.pi) * widths).sum())

    def solve_nuisance(self, right_side: Floats) -> Floats:
        """Apply the inverse of the blocks to a vector, or to each column of a matrix."""
        roots = self.nuisance_roots
        stacked = right_side.reshape(*roots.shape[:2], right_side[0].size)
        return (roots @ (roots.swapaxes(1, 2) @ stacked)).reshape(right_side.shape)
