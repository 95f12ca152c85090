"""The statement of an inference problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from skbsindy._typing import Bools, Floats
from skbsindy.dynamics import Link, Schedule
from skbsindy.dynamics.links import ADDITIVE, PROPORTIONAL, link_table
from skbsindy.dynamics.schedule import schedule_of
from skbsindy.libraries import Terms
from skbsindy.observations import Observation
from skbsindy.priors import Prior, SupportPrior
from skbsindy.problem.coefficients import Coefficients
from skbsindy.problem.complexity import term_complexities
from skbsindy.problem.distributions import Distribution
from skbsindy.problem.layout import PROCESS_NOISE, X0, Block, Layout
from skbsindy.problem.sizes import Sizes
from skbsindy.records import Records, Trajectory
from skbsindy.solvers import DormandPrince, Resolution, Solver

# A solution this many times larger than any value in the records counts as blown up.
_ESCAPE_FACTOR = 1e6
# Of a positive state's magnitude: below it, the state's relative error is left unchecked.
_SMALLEST_RESOLVED = 1e-12


@dataclass(frozen=True, eq=False)
class Problem:
    """Records, a family of equations to explain them, and the priors. All in the user's units.

    Attributes
    ----------
    records : Records
        The measurements.
    observations : tuple of Observation
        How each column of the records measures its state.
    terms : Terms
        The library's terms, followed by any that only the known part of the equations has.
    n_listed_terms : int
        How many of `terms` users see in `coef_`. The others are the stabilizer's.
    coefficients : Coefficients
        The map from β to the coefficients.
    prior : Prior
        The prior on β.
    populations : ndarray of bool of shape (n_states,)
        The states whose equations the prior expects to be of growth per capita.
    blocks : dict of Block
        The other parameters, with their priors: σ, q and x0.
    x0_given : ndarray of bool of shape (n_states,)
        Whose prior on x0 is the user's, and so holds for other records too.
    process_noise : bool or None
        Whether the states drift off the equations. None leaves that to the evidence.
    sizes : Sizes
        The natural sizes of the states.
    rough_paths : ndarray of shape (n_rows, n_states + n_inputs)
        Rough states, then the inputs, at every row of the records, for the search to start from.
    derivatives : ndarray of shape (n_rows, n_states), or None
        The user's estimate of the states' derivatives there. It too is only a start.
    solver : Solver
        The method of integration. A fit finds its tolerance, and keeps that with the posterior.
    open_noise : tuple of int
        The columns whose proportional part and outliers are left for the search to find.
    """

    records: Records
    observations: tuple[Observation, ...]
    terms: Terms
    n_listed_terms: int
    coefficients: Coefficients
    prior: Prior
    populations: Bools
    blocks: Mapping[str, Block]
    x0_given: Bools
    process_noise: bool | None
    sizes: Sizes
    rough_paths: Floats
    derivatives: Floats | None = None
    solver: Solver = field(default_factory=DormandPrince)
    open_noise: tuple[int, ...] = ()

    @property
    def n_states(self) -> int:
        """The number of equations."""
        return len(self.records.state_names)

    @property
    def term_names(self) -> tuple[str, ...]:
        """The names of the terms that users see."""
        return self.terms.names[: self.n_listed_terms]

    def listed(self, coef: np.ndarray) -> np.ndarray:
        """The part of (..., n_states, n_terms) values that users see."""
        return np.ascontiguousarray(coef[..., : self.n_listed_terms])

    @property
    def measured(self) -> Bools:
        """Which states have any value in the records."""
        return np.sum(~np.isnan(self.records.y), axis=0) > 0

    @cached_property
    def links(self) -> tuple[Link, ...]:
        """The link of each state: that of the observation which measures it."""
        by_state = {observation.state: observation.link for observation in self.observations}
        return tuple(by_state[state] for state in range(self.n_states))

    @cached_property
    def nonnegative(self) -> Bools:
        """The states that are never negative, with noise that shrinks towards 0 but not to it."""
        shrinks = np.array([0 < link.crossover < np.inf for link in self.links])
        return shrinks & (self.rough_paths[:, : self.n_states].min(axis=0) >= 0)

    @property
    def largest_sigma(self) -> Floats:
        """For each column, about the σ at which all its variation would be noise."""
        return np.array([e.largest_sigma(self.sizes.spread[e.state]) for e in self.observations])

    def support_prior(self, *, filtered: bool) -> SupportPrior:
        """The spike and slab under which the search ranks supports."""
        matrix = term_complexities(self.terms, self.populations, drifting=filtered)
        cells = self.coefficients.leading_cells[: self.coefficients.n_selectable]
        return self.prior.support_prior(matrix.ravel()[cells])

    @cached_property
    def schedule(self) -> Schedule:
        """The rows of the records, and the pieces of time between them."""
        trajectories = self.records.trajectories
        return schedule_of([each.t for each in trajectories], [e.inputs for e in trajectories])

    def layout(self, *, filtered: bool) -> Layout:
        """The parameters that are sampled. The filter integrates x0 out, and shooting has no q."""
        return self._filter_layout if filtered else self._shooting_layout

    def resolution(self, magnitude: Floats | float = 0.0) -> Resolution:
        """What holds a solver's errors to a share of each state's spread, on its link's scale.

        `magnitude` is that of a start outside the records, which has not yet blown up.
        """
        magnitude, spread = np.maximum(self.sizes.magnitude, magnitude), self.sizes.spread
        additive, proportional = np.sqrt(link_table(self.links)[:, [ADDITIVE, PROPORTIONAL]].T)
        return Resolution(
            absolute=spread * np.maximum(additive, _SMALLEST_RESOLVED * magnitude * proportional),
            relative=spread * np.maximum(proportional, additive / magnitude),
            bound=_ESCAPE_FACTOR * magnitude,
            time_scale=float(self.sizes.time_scale.min()),
        )

    def with_trajectories(
        self, trajectories: Sequence[Trajectory], x0_priors: Sequence[Sequence[Distribution]]
    ) -> Self:
        """The same model for other trajectories, with a prior on each one's start."""
        starts = Block.of(X0, x0_priors, [link.positive for link in self.links])
        records = replace(self.records, trajectories=tuple(trajectories))
        return replace(self, records=records, blocks={**self.blocks, X0: starts})

    def __getstate__(self) -> dict[str, Any]:
        # What is derived need not travel.
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def _filter_layout(self) -> Layout:
        return self._layout_without(X0)

    @cached_property
    def _shooting_layout(self) -> Layout:
        return self._layout_without(PROCESS_NOISE)

    def _layout_without(self, name: str) -> Layout:
        return Layout(self.coefficients, [b for b in self.blocks.values() if b.name != name])
