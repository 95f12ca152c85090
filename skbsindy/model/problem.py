"""An inference problem, in which every default has its value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import sympy

from skbsindy._typing import Bools, Floats, Ints
from skbsindy.data.records import Records, Trajectory
from skbsindy.libraries import Terms, Variables, variable
from skbsindy.libraries.terms import evaluate
from skbsindy.model.coefficients import Coefficients
from skbsindy.model.complexity import for_many_equations, selectable_complexities, term_complexities
from skbsindy.model.distributions import Distribution
from skbsindy.model.layout import (
    DEVIATIONS,
    PARAMETERS,
    VARIATION,
    X0,
    Block,
    Layout,
    parameters_in,
)
from skbsindy.model.observations import Observation
from skbsindy.model.outputs import OutputMap
from skbsindy.model.sizes import Sizes
from skbsindy.model.starts import StartFormula, StatedStart
from skbsindy.model.timing import delays_in, mean_terms
from skbsindy.model.variation import Variation
from skbsindy.numerics.dynamics import Dynamics, Link, Schedule, compile_dense, compile_sparse
from skbsindy.numerics.dynamics.lags import Timetable
from skbsindy.numerics.dynamics.links import ADDITIVE, PROPORTIONAL, link_table
from skbsindy.numerics.dynamics.schedule import schedule_of
from skbsindy.numerics.solvers import DormandPrince, Resolution, Solver
from skbsindy.priors import Prior, SupportPrior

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
    variables : Variables
        The names of the states, the inputs and the named parameters.
    outputs : OutputMap
        What each column of the records measures,
    observations : tuple of Observation
        and with what noise.
    terms : Terms
        The library's terms, followed by any that `known` adds, and then by the stabilizer's.
    n_library_terms, n_listed_terms : int
        How many of `terms` are the library's, and how many users see in `coef_`.
    conserved : ndarray of shape (n_sums, n_states)
        The weights of the sums of states that stay constant.
    coefficients : Coefficients
        The map from β to the coefficients.
    prior : Prior
        The prior on β.
    populations : ndarray of bool of shape (n_states,)
        The states whose equations the prior expects to be of growth per capita.
    blocks : dict of Block
        The other unknowns, with their priors: σ, q, x0 and any named parameters.
    stated_starts : tuple of StatedStart
        The user's prior on each state's x0, which holds for other records too.
    process_noise : bool or None
        Whether the states drift off the equations. None leaves that to the evidence.
    sizes : Sizes
        The natural sizes of the states.
    column_spreads : ndarray of shape (n_columns,)
        The standard deviation of each column, on the scale of its link.
    rough_paths : ndarray of shape (n_rows, n_variables)
        Rough values of all variables at every row of the records, for the search to start from.
    derivatives : ndarray of shape (n_rows, n_states), or None
        The user's estimate of the states' derivatives there. It too is only a start.
    solver : Solver
        The method of integration. A fit finds its tolerance, and keeps that with the posterior.
    provisional : tuple of int
        The states whose rough paths are guesses, which a survey of the parameters can replace.
    guesses : tuple of dict
        The variables at the best modes of that survey, as further places to start from.
    is_warm : bool
        Whether guesses or earlier modes make the first climbs needless.
    rarities : dict of float
        For each of `terms` that is a form of the grammar, the prior odds against it.
    written : dict of str
        By state, the known part of its equation as the user wrote it.
    variation : Variation or None
        What differs between the trajectories. It has two further `blocks`.
    """

    records: Records
    variables: Variables
    outputs: OutputMap
    observations: tuple[Observation, ...]
    terms: Terms
    n_library_terms: int
    n_listed_terms: int
    conserved: Floats
    coefficients: Coefficients
    prior: Prior
    populations: Bools
    blocks: Mapping[str, Block]
    stated_starts: tuple[StatedStart, ...]
    process_noise: bool | None
    sizes: Sizes
    column_spreads: Floats
    rough_paths: Floats
    derivatives: Floats | None = None
    solver: Solver = field(default_factory=DormandPrince)
    provisional: tuple[int, ...] = ()
    guesses: tuple[Mapping[str, Floats], ...] = ()
    is_warm: bool = False
    rarities: Mapping[int, float] = field(default_factory=dict)
    written: Mapping[int, str] = field(default_factory=dict)
    variation: Variation | None = None

    @property
    def state_names(self) -> tuple[str, ...]:
        """The columns that are no observables, and then the hidden states."""
        return self.variables.states

    @property
    def output_names(self) -> tuple[str, ...]:
        """What a forecast has a path of: the states, and then the observables."""
        columns = self.records.column_names
        return (*self.state_names, *(columns[column] for column in self.outputs.observables))

    @property
    def column_outputs(self) -> Ints:
        """The place of each column among the `output_names`."""
        states = np.arange(self.n_states)
        return self.outputs.by_column(states, np.arange(self.n_states, len(self.output_names)))

    @property
    def n_states(self) -> int:
        """The number of equations."""
        return len(self.state_names)

    @property
    def term_names(self) -> tuple[str, ...]:
        """The names of the terms that users see."""
        return self.terms.names[: self.n_listed_terms]

    def listed(self, coef: np.ndarray) -> np.ndarray:
        """The part of (..., n_states, n_terms) values that users see. They may be packed."""
        whole = self.coefficients.packing.unpack(coef)
        listed = whole[..., : self.n_listed_terms]
        return np.ascontiguousarray(listed) if whole is coef else listed

    @property
    def measured(self) -> Bools:
        """Which columns have any value in the records."""
        return np.sum(~np.isnan(self.records.y), axis=0) > 0

    @cached_property
    def links(self) -> tuple[Link, ...]:
        """The link of each state."""
        return self.outputs.links(self.observations)

    @cached_property
    def nonnegative(self) -> Bools:
        """The states that are never negative, with noise that shrinks towards 0 but not to it."""
        shrinks = np.array([0 < link.crossover < np.inf for link in self.links])
        return shrinks & (self.rough_paths[:, : self.n_states].min(axis=0) >= 0)

    @property
    def largest_sigma(self) -> Floats:
        """For each column, about the σ at which all its variation would be noise."""
        return np.array([e.largest_sigma(self.column_spreads[e.column]) for e in self.observations])

    def support_prior(self, *, drifting: bool) -> SupportPrior:
        """The spike and slab under which the search ranks supports. See `term_complexities`."""
        matrix = self.complexities(drifting=drifting)
        return self.prior.support_prior(selectable_complexities(self.coefficients, matrix))

    def complexities(self, *, drifting: bool) -> Floats:
        """Those of every coefficient, of shape (n_states, n_terms)."""
        matrix = for_many_equations(
            term_complexities(self.terms, self.populations, drifting=drifting)
        )
        # A complexity adds to the odds against a term, so a large one is those odds.
        matrix[:, list(self.rarities)] = list(self.rarities.values())
        return matrix

    @cached_property
    def dynamics(self) -> Dynamics:
        """The compiled vector fields."""
        in_play, parts = self.coefficients.in_play, (self.terms.expressions, self.variables.counts)
        conserved = tuple(map(tuple, self.conserved.tolist()))
        if self.coefficients.is_sparse:
            return compile_sparse(*parts, tuple(np.flatnonzero(in_play).tolist()), conserved)
        # Otherwise the code is that of the library, which other models share.
        is_own = self.n_listed_terms > self.n_library_terms
        n_unused = int(np.argmax(in_play.any(axis=0))) if is_own else 0
        return compile_dense(*parts, n_unused, conserved)

    def able_to_solve(self, coef: Floats) -> Self:
        """The problem, or one whose fields also read the terms of this Ξ that are not in play."""
        if not coef[~self.coefficients.in_play].any():
            return self
        return replace(self, coefficients=replace(self.coefficients, fixed=coef))

    @cached_property
    def schedule(self) -> Schedule:
        """The rows of the records, and the pieces of time between them."""
        times, forcings = zip(*((e.t, e.forcing) for e in self.records.trajectories), strict=True)
        return schedule_of(times, forcings, timed=self.variables.timed)

    @cached_property
    def timetable(self) -> Timetable:
        """The signals that act on the records after a lag."""
        return self.dynamics.lags.timetable([each.forcing for each in self.records.trajectories])

    @cached_property
    def has_delays(self) -> bool:
        """Whether any term holds an earlier value."""
        return bool(delays_in(self.terms.expressions))

    @cached_property
    def has_history(self) -> bool:
        """Whether any term holds an earlier value of a state."""
        states = set(map(variable, range(self.n_states)))
        return any(each.args[0] in states for each in delays_in(self.terms.expressions))

    @property
    def is_told_by_rows(self) -> bool:
        """Whether rows of the variables tell how the states move, as they do not under a bolus."""
        return not (self.has_delays or self.records.dose_names)

    def mean_terms(
        self, parameters: Floats, earlier: Ints, later: Ints, chosen: Ints | None = None
    ) -> Floats:
        """The (..., pair, term) means over pairs of the rough paths' rows."""
        terms = self.terms if chosen is None else self.terms.selected(chosen)
        rows = self.variables.with_parameters(self.rough_paths, parameters)
        return mean_terms(terms, rows, self.records, self.variables, earlier, later)

    @property
    def parameter_priors(self) -> list[Distribution]:
        """Those of the named parameters."""
        return list(self.blocks[PARAMETERS].priors) if PARAMETERS in self.blocks else []

    @property
    def rough_parameters(self) -> Floats:
        """The named parameters of the rough paths."""
        return self.rough_paths[0, self.variables.counts.parameters]

    @cached_property
    def start_formulas(self) -> dict[tuple[int, int], sympy.Expr]:
        """The starts that are formulas, by trajectory and state."""
        starts = np.ndenumerate(self.blocks[X0].priors)
        return {
            (i, j): each.expression for (i, j), each in starts if isinstance(each, StartFormula)
        }

    def rows(self, states: Floats, parameters: Floats) -> Floats:
        """All variables at the rows of the records, given the states there."""
        return self.variables.rows(states, self.records.u, parameters, self.records.t)

    def resolved_starts(self, values: Mapping[str, Floats]) -> Floats:
        """A model's (..., trajectory, state) starts, with those that are formulas filled in."""
        x0, resolved = values[X0], values[X0].copy() if self.start_formulas else values[X0]
        for (index, state), formula in self.start_formulas.items():
            trajectory = self.records.trajectories[index]
            parameters = parameters_in(self.own(values, index))
            rows = self.variables.rows(
                x0[..., index, :], trajectory.u[0], parameters, trajectory.t[0]
            )
            resolved[..., index, state] = evaluate([formula], rows)[..., 0]
        return resolved

    def own(self, values: Mapping[str, Floats], trajectory: int) -> Mapping[str, Floats]:
        """A model's variables, or draws of them, with one trajectory's values of what varies."""
        if not self.variation:
            return values
        return self.variation.applied(values, values[DEVIATIONS][..., trajectory, :])

    def with_variation(self, variation: Variation | None) -> Self:
        """The same problem with other things that vary. None pools the trajectories."""
        if variation is self.variation:
            return self
        blocks = {name: e for name, e in self.blocks.items() if name not in (VARIATION, DEVIATIONS)}
        if variation:
            blocks |= variation.blocks(self.parameter_priors, len(self.records.trajectories))
        return replace(self, blocks=blocks, variation=variation)

    @cached_property
    def parameters_by_term(self) -> Bools:
        """Which named parameters each term holds."""
        return np.array([self.variables.parameters_in(e) for e in self.terms.expressions], bool)

    @property
    def constants_of_forms(self) -> Bools:
        """Which named parameters came with forms of the grammar, and not from the user."""
        return np.asarray(self.parameters_by_term[list(self.rarities)].any(axis=0))

    def parameters_in_use(self, coef: Floats | Bools) -> Bools:
        """Which named parameters matter, under each of (..., n_states, n_terms) coefficients."""
        if not self.variables.parameters:
            return np.zeros((*coef.shape[:-2], 0), bool)
        coef = self.coefficients.packing.unpack(coef != 0)
        formulas = [*self.outputs.observables.values(), *self.start_formulas.values()]
        elsewhere = self.variables.parameters_in(sympy.Tuple(*formulas))
        return (coef.any(axis=-2) @ self.parameters_by_term) | np.array(elsewhere, bool)

    def layout_without(self, omitted: str) -> Layout:
        """That of β and of every block but one. A likelihood says which it has no need of."""
        if omitted not in self._layouts:
            blocks = {name: block for name, block in self.blocks.items() if name != omitted}
            self._layouts[omitted] = Layout(self.coefficients, blocks, self.resolved_starts)
        return self._layouts[omitted]

    def resolution(self, magnitude: Floats | float = 0.0) -> Resolution:
        """What holds a solver's errors to a share of each state's spread, on its link's scale.

        `magnitude` is that of a start outside the records, which has not yet blown up.
        """
        magnitude, spread = np.maximum(self.sizes.magnitude, magnitude), self.sizes.spread
        additive, proportional = np.sqrt(link_table(self.links)[:, [ADDITIVE, PROPORTIONAL]].T)
        escape = np.full(self.outputs.n_columns, _ESCAPE_FACTOR)
        return Resolution(
            absolute=spread * np.maximum(additive, _SMALLEST_RESOLVED * magnitude * proportional),
            relative=spread * np.maximum(proportional, additive / magnitude),
            # The size of a state with no column may rest on parameters that the records leave open.
            bound=magnitude * self.outputs.by_state(escape, _ESCAPE_FACTOR**2),
            time_scale=float(self.sizes.time_scale.min()),
        )

    def with_trajectories(
        self, trajectories: Sequence[Trajectory], x0_priors: Sequence[Sequence[Distribution]]
    ) -> Self:
        """The same model for other trajectories, with a prior on each one's start."""
        starts = Block.of(X0, x0_priors, [link.positive for link in self.links])
        records = replace(self.records, trajectories=tuple(trajectories))
        blocks = {**self.blocks, X0: starts}
        if self.variation:
            blocks[DEVIATIONS] = self.variation.deviation_block(len(trajectories))
        return replace(self, records=records, blocks=blocks)

    def __getstate__(self) -> dict[str, Any]:
        # What is derived need not travel.
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def _layouts(self) -> dict[str, Layout]:
        return {}
