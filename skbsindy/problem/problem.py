"""The statement of an inference problem."""

from dataclasses import dataclass

import numpy as np

from skbsindy._typing import Bools, Floats
from skbsindy.libraries import Terms, variable
from skbsindy.priors import Prior, SupportPrior
from skbsindy.problem.coefficients import Coefficients
from skbsindy.problem.distributions import Distribution
from skbsindy.problem.sizes import Sizes
from skbsindy.records import Records


@dataclass(frozen=True, eq=False)
class Problem:
    """Records, a family of equations to explain them, and the priors. All in the user's units.

    Attributes
    ----------
    records : Records
        The observations.
    terms : Terms
        The library's terms, followed by those of the stabilizer, if there is one.
    n_library_terms : int
        How many of `terms` are the library's.
    coefficients : Coefficients
        Which coefficients are inferred, their scales, and the values of the others.
    prior : Prior
        The prior on the inferred coefficients, divided by their scales.
    lognormal : bool
        Whether the noise is normal in the logarithms, rather than in the values.
    process_noise : bool or None
        Whether the states drift off the equations. None leaves that to the evidence.
    noise_priors, process_noise_priors : tuple of Distribution
        The priors on σ and on q, for each state.
    x0_priors : tuple of tuple of Distribution
        For each trajectory, the prior on each state at its first time.
    sizes : Sizes
        The natural sizes of the states.
    sketch : ndarray of shape (n_rows, n_states + n_inputs)
        Rough states, then the inputs, at every row of the records, for the search to start from.
    derivatives : ndarray of shape (n_rows, n_states), or None
        The user's estimate of the states' derivatives there. It too is only a start.
    stiffness : float
        The fastest rate in the equations, once that is known. It sets how many steps a solve gets.
    """

    records: Records
    terms: Terms
    n_library_terms: int
    coefficients: Coefficients
    prior: Prior
    lognormal: bool
    process_noise: bool | None
    noise_priors: tuple[Distribution, ...]
    process_noise_priors: tuple[Distribution, ...]
    x0_priors: tuple[tuple[Distribution, ...], ...]
    sizes: Sizes
    sketch: Floats
    derivatives: Floats | None = None
    stiffness: float = 0.0

    @property
    def n_states(self) -> int:
        """The number of equations."""
        return len(self.records.state_names)

    @property
    def term_names(self) -> tuple[str, ...]:
        """The names of the library's terms."""
        return self.terms.names[: self.n_library_terms]

    @property
    def measured(self) -> Bools:
        """Which states have any value in the records."""
        return np.sum(~np.isnan(self.records.y), axis=0) > 0

    @property
    def complexities(self) -> Floats:
        """For each coefficient that the prior governs, the degree of its term.

        A state's own linear term, its plain growth or decay, counts as half a degree.
        """
        matrix = np.tile(self.terms.degrees.astype(float), (self.n_states, 1))
        for state, row in enumerate(matrix):
            row[[term == variable(state) for term in self.terms.expressions]] = 0.5
        return matrix.ravel()[self.coefficients.slots[: self.coefficients.n_selectable]]

    @property
    def support_prior(self) -> SupportPrior:
        """The prior's stand-in for those coefficients."""
        return self.prior.support_prior(self.complexities)

    def with_stabilizer(self, coef: Floats) -> Floats:
        """Extend (..., n_states, n_library_terms) coefficients to all of `terms`."""
        stabilizer = self.coefficients.fixed[:, self.n_library_terms :]
        repeated = np.broadcast_to(stabilizer, (*coef.shape[:-1], stabilizer.shape[1]))
        return np.concatenate([coef, repeated], axis=-1)
