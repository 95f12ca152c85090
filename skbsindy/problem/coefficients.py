"""The map between the matrix Ξ and the vector β that is inferred."""

from dataclasses import dataclass

import numpy as np

from skbsindy._typing import Floats, Ints


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Ξ = `fixed`, with `scales` · β written into `slots`.

    Attributes
    ----------
    fixed : ndarray of shape (n_states, n_terms)
        The known values, and 0 where a coefficient is forbidden or inferred.
    slots : ndarray of shape (n_free,)
        Where each inferred coefficient stands in the flattened matrix.
    scales : ndarray of shape (n_free,)
        The prior's unit for each.
    n_selectable : int
        So many come first and follow the prior. The rest are required: β ~ N(0, 1).
    """

    fixed: Floats
    slots: Ints
    scales: Floats
    n_selectable: int

    @property
    def n_free(self) -> int:
        """The length of β."""
        return len(self.slots)

    def matrix(self, beta: Floats) -> Floats:
        """Map (..., n_free) to (..., n_states, n_terms)."""
        flat = np.tile(self.fixed.ravel(), (*beta.shape[:-1], 1))
        flat[..., self.slots] = beta * self.scales
        return flat.reshape(*beta.shape[:-1], *self.fixed.shape)

    def beta(self, matrix: Floats) -> Floats:
        """Map (..., n_states, n_terms) to (..., n_free)."""
        return matrix.reshape(*matrix.shape[:-2], self.fixed.size)[..., self.slots] / self.scales
