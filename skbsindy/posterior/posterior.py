"""What every backend returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from skbsindy._typing import Floats
from skbsindy.posterior.convergence import Convergence


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws in the user's units. Every array of draws starts with the axes (chain, draw).

    Attributes
    ----------
    coef : ndarray of shape (chain, draw, state, term)
        The coefficients of the library's terms.
    sparse_coef : ndarray of shape (chain, draw, state, term)
        The same draws, with exact zeros for the terms that each leaves out.
    sigma : ndarray of shape (chain, draw, state)
        The observation noise.
    process_noise : ndarray of shape (chain, draw, state), or None
        q, under the filter.
    x0 : ndarray of shape (chain, draw, trajectory, state), or None
        The initial states, under shooting.
    tolerance : float
        The solver's tolerance that suffices for these records.
    convergence : Convergence
        For the flattened `coef`, then `sigma`, then any `process_noise`.
    hyperparameters, statistics : dict of ndarray of shape (chain, draw)
        The prior's own parameters, and what the sampler recorded.
    """

    coef: Floats
    sparse_coef: Floats
    sigma: Floats
    process_noise: Floats | None
    x0: Floats | None
    tolerance: float
    convergence: Convergence
    hyperparameters: Mapping[str, Floats] = field(default_factory=dict)
    statistics: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def n_draws(self) -> int:
        """The number of draws of all chains together."""
        return self.coef.shape[0] * self.coef.shape[1]

    def spaced_draws(self, most: int) -> np.ndarray:
        """The indices of at most so many pooled draws, spread evenly over the chains."""
        return np.linspace(0, self.n_draws, min(most, self.n_draws), endpoint=False).astype(int)


def pooled(draws: np.ndarray) -> np.ndarray:
    """Merge the axes (chain, draw) into one."""
    return draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])
