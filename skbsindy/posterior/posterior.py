"""What every backend returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from skbsindy._budget import Budget
from skbsindy._typing import Floats
from skbsindy.likelihoods import FILTER, SHOOTING, Density, Likelihood
from skbsindy.model import COEF, PROCESS_NOISE, Problem
from skbsindy.numerics.solvers import Solver
from skbsindy.posterior.convergence import Convergence

# Statistics that are the same in every draw: the effective share of an approximation's draws,
# the tail of their weights, whether they were resampled, and whether the search ran out of work.
EFFICIENCY, PARETO_K = "importance_efficiency", "importance_pareto_k"
WEIGHTED, SEARCH_CUT = "importance_weighted", "search_was_cut"


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws in the user's units. Every array of draws starts with the axes (chain, draw).

    Attributes
    ----------
    variables : dict of ndarray
        "coef", which is Ξ and may be packed; each block of the layout that was sampled; the prior's
        own parameters; and the `CONTRIBUTIONS` of tied coefficients to `sparse_coef`.
    sparse_coef : ndarray of shape (chain, draw, state, term)
        The draws of "coef", with exact zeros for the terms that each leaves out.
    solver : Solver
        With the tolerance and the limit on steps that these draws need.
    diagnostics : dict of Convergence
        For the variables that were diagnosed, each in the shape of one draw.
    statistics : dict of ndarray of shape (chain, draw)
        What the sampler recorded.
    trace : object or None
        What the native sampler needs to go on with chains that have not converged. It is not saved.
    """

    variables: Mapping[str, Floats]
    sparse_coef: Floats
    solver: Solver
    diagnostics: Mapping[str, Convergence] = field(default_factory=dict)
    statistics: Mapping[str, np.ndarray] = field(default_factory=dict)
    trace: Any = None

    @property
    def coef(self) -> Floats:
        """The draws of Ξ, of shape (chain, draw, state, term)."""
        return self.variables[COEF]

    @property
    def likelihood(self) -> Likelihood:
        """The one under which the draws were made."""
        return FILTER if PROCESS_NOISE in self.variables else SHOOTING

    def density(self, problem: Problem, budget: Budget | None = None) -> Density:
        """The one that was sampled, given the problem."""
        return Density(problem, self.likelihood, self.solver, budget)

    @property
    def convergence(self) -> Convergence:
        """All diagnostics, flattened and joined in order."""
        return Convergence.joined(self.diagnostics.values())

    @property
    def n_draws(self) -> int:
        """The number of draws of all chains together."""
        return self.coef.shape[0] * self.coef.shape[1]

    def overall(self, statistic: str) -> float:
        """The value of a statistic that is the same in every draw, or 0 if there is none."""
        return float(np.mean(self.statistics.get(statistic, 0.0)))

    def draw(self, index: int) -> dict[str, Floats]:
        """The variables in one of the pooled draws."""
        place = divmod(index, self.coef.shape[1])
        return {name: values[place] for name, values in self.variables.items()}

    def spaced_draws(self, most: int) -> np.ndarray:
        """The indices of at most so many pooled draws, spread evenly over the chains."""
        return np.linspace(0, self.n_draws, min(most, self.n_draws), endpoint=False).astype(int)

    def thinned(self, step: int) -> Self:
        """Every `step`-th draw of each chain, in arrays of its own."""

        def thin(draws: np.ndarray) -> np.ndarray:
            return draws[:, ::step].copy()

        return replace(
            self,
            variables={name: thin(values) for name, values in self.variables.items()},
            sparse_coef=thin(self.sparse_coef),
            statistics={name: thin(values) for name, values in self.statistics.items()},
        )


def pooled(draws: np.ndarray) -> np.ndarray:
    """Merge the axes (chain, draw) into one."""
    return draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])
