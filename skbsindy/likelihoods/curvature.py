"""The Fisher information of a position, in the arrow shape that keeps it linear in trajectories."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag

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
        weights = np.ones(len(curvatures))
        for _ in range(_REWEIGHTINGS):
            parts = zip(*((each.gram, each.cross, each.blocks) for each in curvatures), strict=True)
            mean = cls(*(np.average(part, axis=0, weights=weights) for part in parts))
            covariance = np.linalg.inv(mean.precision + _SOFTEST * np.eye(len(mean.gram)))
            sizes = np.array(
                [1 + np.sum(covariance * each._along(mean.shear)) for each in curvatures]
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
        return np.block([[self.gram, self.cross.T], [self.cross, block_diag(*self.blocks)]])

    def _along(self, shear: Floats) -> Floats:
        """The information on β when the nuisance parameters follow it by `shear`."""
        stacked = shear.reshape(*self.blocks.shape[:2], len(self.gram))
        pulled = (self.blocks @ stacked).reshape(shear.shape)
        return self.gram + shear.T @ (pulled + self.cross) + self.cross.T @ shear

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
