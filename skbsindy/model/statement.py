"""What the user said: the records and the settings, parsed, checked against each other and frozen.

Nothing here is a default or a choice. `derive_problem` adds those.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from pysindy import ConcatLibrary

from skbsindy._typing import Bools, Floats
from skbsindy.data.records import Records
from skbsindy.data.records.reading import check_inputs_vary, followed
from skbsindy.libraries import Terms, Variables, trace, variable
from skbsindy.libraries.auto import sought_kinds
from skbsindy.libraries.base import Extra, with_axes
from skbsindy.libraries.expressions import number
from skbsindy.libraries.reactions import Reaction, reactions_of
from skbsindy.libraries.symbolic import ParsedLibrary
from skbsindy.libraries.terms import TIME
from skbsindy.model.coefficients import MOST_DENSE_COEFFICIENTS
from skbsindy.model.distributions import Distribution, by_name, read_distribution, read_parameters
from skbsindy.model.known import Knowledge, read_known, sought_factors, written_parts
from skbsindy.model.noise import AUTO, check_values, gross_outliers, read_noise, stated_observation
from skbsindy.model.observations import Observation
from skbsindy.model.outputs import OutputMap, read_outputs, read_variables
from skbsindy.model.problem import Problem
from skbsindy.model.rough_paths import rough_rows
from skbsindy.model.starts import (
    StartFormula,
    StatedStart,
    first_values,
    read_starts,
    repeated_starts,
    starts_in,
    without_values,
)
from skbsindy.model.ties import balance, check_reactions, read_conserved
from skbsindy.model.timing import check_delays, check_origins, linear_in_boluses
from skbsindy.model.transients import cut_at_jumps
from skbsindy.model.variation import read_varying
from skbsindy.numerics.solvers import SOLVERS, Solver
from skbsindy.priors import Prior

MAX_COEFFICIENTS = 3000  # in play at once
_TERMS_IN_PLAY = 4  # in a screened equation, at the least
MAX_WORKING_NUMBERS = 250_000_000
_CHECKED_ROWS, _MANY_COLUMNS = 200, 30


@dataclass(frozen=True, eq=False)
class Statement:
    """Records, and all that is stated about them. A field that `Problem` has too means the same.

    Attributes
    ----------
    observations : tuple of Observation
        The stated noise, which is normal where it is left open.
    open_columns : tuple of int
        The columns whose proportional part and outliers are left to the fit.
    gross_outliers : ndarray of bool of shape (n_rows, n_columns)
        The values in those columns that lie far from all others.
    noise_priors : list of Distribution or None
        The prior on each column's σ, where one is given.
    starts : ndarray of Distribution or None, of shape (n_trajectories, n_states)
        Those that `x0_prior` gives, or a column that has values only at the starts.
    parameter_priors : list of Distribution
        Those of the named parameters that are inferred.
    knowledge, reactions
        What is known of the coefficients of `terms`, and which of them make up reactions.
    scales : ndarray of shape (n_states, n_terms)
        The prior's, for each coefficient.
    sought_factors, sought_kinds
        Where forms could join the equations, and the kinds that the library asks for.
    solver : Solver or None
        None leaves it open, as it does for `process_noise`.
    varying : tuple of str
        The parameters that differ between trajectories, and perhaps "..." for the sought terms.
    x_dot, differentiation_method
        Derivatives at the rows, or a way to take them. They only give starting values.
    """

    records: Records
    variables: Variables
    outputs: OutputMap
    observations: tuple[Observation, ...]
    open_columns: tuple[int, ...]
    gross_outliers: Bools
    noise_priors: list[Distribution | None]
    stated_starts: tuple[StatedStart, ...]
    starts: np.ndarray
    parameter_priors: list[Distribution]
    terms: Terms
    n_library_terms: int
    knowledge: Knowledge
    conserved: Floats
    reactions: list[Reaction]
    prior: Prior
    scales: Floats
    sought_factors: list[list[sympy.Expr]]
    sought_kinds: frozenset[str]
    normalize: bool
    stabilizer: float
    process_noise: bool | None
    solver: Solver | None
    x_dot: Floats | None
    differentiation_method: Any
    written: Mapping[int, str]
    varying: tuple[str, ...]
    rarities: Mapping[int, float] = field(default_factory=dict)

    @cached_property
    def screenable(self) -> Bools:
        """The coefficients of a network that may be left out of β, once they prove improbable.

        A regression must be able to judge them: each alone, and by its own state's values.
        """
        if self.scales.size <= MOST_DENSE_COEFFICIENTS or self.prior.spike_variance() != 0:
            return np.zeros(self.scales.shape, bool)
        measured = self.outputs.by_state(~np.isnan(self.records.y).all(axis=0), False)
        plain = ~self.terms.holding(self.variables.counts.parameter_places)
        plain[list(self.rarities)] = False
        is_free = self.knowledge.selectable & (self.knowledge.signs == 0)
        return is_free & np.outer(measured & ~self.tied_states, plain)

    @property
    def tied_states(self) -> Bools:
        """Which states are in a conserved sum or in a reaction."""
        reacting = [state for reaction in self.reactions for state in reaction.changes]
        return self.conserved.any(axis=0) | np.isin(range(self.conserved.shape[1]), reacting)


def read_statement(
    records: Records,
    library: Any,
    prior: Prior,
    *,
    noise: Any = "normal",
    noise_prior: Any = None,
    x0_prior: Any = None,
    process_noise: bool | str = AUTO,
    known: Any = None,
    parameters: Any = None,
    hidden: Any = None,
    observables: Any = None,
    conserved: Any = None,
    definitions: Any = None,
    t0: Any = None,
    varying: Any = None,
    normalize: bool = True,
    stabilizer: float | str = AUTO,
    solver: str = AUTO,
    differentiation_method: Any = None,
    x_dot: Floats | None = None,
) -> Statement:
    """Check the settings, which mean what they do in `BayesianSINDy`, against the records."""
    prior.check()
    _check_orientation(records)
    priors, constants = read_parameters(parameters)
    variables = read_variables(records, hidden, observables, list(priors), constants, definitions)
    outputs = read_outputs(observables, records, variables)
    if x_dot is not None and not outputs.is_identity:
        raise ValueError("x_dot cannot be used with hidden= or observables=. Leave it out.")
    varying = read_varying(varying, variables, len(records.trajectories))
    # Restarts need every state measured, and serve only a stiff and exact ODE.
    if (
        outputs.is_identity
        and not varying
        and solver != "explicit"
        and process_noise in (AUTO, False)
    ):
        records = cut_at_jumps(records)
    noises = read_noise(noise, records.column_names)
    observations = tuple(stated_observation(each, j, records) for j, each in enumerate(noises))
    check_values(observations, records)
    noise_priors = _noise_priors(noise_prior, records.column_names, outputs.axis)

    positive = [link.positive for link in outputs.links(observations)]
    stated_starts = read_starts(x0_prior, variables, positive)
    starts, measured = starts_in(stated_starts, records, variables.states), followed(records)
    check_origins(records, starts, t0)
    _check_measured(measured, records, list(outputs.observables))
    tabled = outputs.by_state(np.where(measured, np.nan, first_values(records)), np.nan)
    for index, state in np.argwhere(~np.isnan(tabled)):
        starts[index, state] = Distribution.fixed(tabled[index, state])
    records = without_values(records, ~measured)

    is_open = np.array([each.family == AUTO for each in noises]) & measured
    open_columns = np.flatnonzero(is_open & (normalize and noise_prior is None)).tolist()
    suspects = np.zeros(records.y.shape, bool)
    for column in open_columns:
        values = observations[column].rough_states(records.y[:, column])
        suspects[:, column] = gross_outliers(values, records)

    rows = rough_rows(records, variables, outputs, observations, suspects, priors.values())[0]
    is_repeated = repeated_starts(records, outputs, starts, rows)
    records = without_values(records, is_repeated & np.isin(range(len(noises)), open_columns))
    fitted, own_terms = trace_library(library, variables, rows)
    terms, knowledge = read_known(known, variables, own_terms)
    factors = sought_factors(known, variables, own_terms)
    written = written_parts(known, variables, own_terms)
    formulas = _formulas_beside(outputs, stated_starts)
    check_delays(terms, formulas, records, variables, rows[0])
    knowledge = linear_in_boluses(knowledge, terms, records, variables)
    sums, reactions = read_conserved(conserved, variables), reactions_of(fitted)
    balance(knowledge, sums, terms, variables)
    check_reactions(reactions, knowledge, sums, len(own_terms.names))

    variables = _with_time_if_used(variables, [*formulas, *terms.expressions])
    stated = [*formulas, *terms.selected(np.flatnonzero(knowledge.fixed.any(axis=0))).expressions]
    inputs = [variables.symbols[name] for name in variables.inputs]
    check_inputs_vary(records, [any(each.has(symbol) for each in stated) for symbol in inputs])
    statement = Statement(
        records=records,
        variables=variables,
        outputs=outputs,
        observations=observations,
        open_columns=tuple(open_columns),
        gross_outliers=suspects,
        noise_priors=noise_priors,
        stated_starts=stated_starts,
        starts=starts,
        parameter_priors=list(priors.values()),
        terms=replace(terms, n_variables=variables.counts.size),
        n_library_terms=len(own_terms.names),
        knowledge=knowledge,
        conserved=sums,
        reactions=reactions,
        prior=prior.for_natural_sizes() if normalize else prior,
        scales=prior.scales(variables.states, terms.names),
        sought_factors=factors,
        sought_kinds=sought_kinds(library),
        normalize=bool(normalize),
        stabilizer=0.0 if stabilizer == AUTO else float(stabilizer),
        process_noise=None if process_noise == AUTO else bool(process_noise),
        solver=None if solver == AUTO else SOLVERS[solver](),
        x_dot=x_dot,
        differentiation_method=differentiation_method,
        written=written,
        varying=varying,
    )
    check_size(statement, statement.screenable)
    return statement


def fitted_library(library: Any, problem: Problem, parameters: Floats) -> Any:
    """A fitted copy of a library, with any forms that were added to it, at these parameters."""
    variables = problem.variables
    rows = variables.with_parameters(problem.rough_paths, parameters)
    fitted, own_terms = trace_library(library, variables, rows)
    if added := range(len(own_terms.names), problem.n_library_terms):
        labels = [*variables.states, *variables.inputs]
        others = zip(variables.names[len(labels) :], [*parameters, np.nan], strict=False)
        extras = {name: Extra(variables.symbols[name], float(value)) for name, value in others}
        columns = {name: place for place, name in enumerate(labels)}
        forms = ParsedLibrary(problem.terms.selected(added), columns, labels, extras)
        plain = ConcatLibrary([getattr(fitted, "library_", fitted), forms])
        plain.fit([with_axes(rows[:, : len(labels)])])
        return fitted._adopt(plain) if hasattr(fitted, "library_") else plain
    return fitted


def trace_library(library: Any, variables: Variables, rows: Floats) -> tuple[Any, Terms]:
    """A fitted copy of a library, which takes the parameters that `rows` have, and its terms."""
    sample = rows[:: max(1, len(rows) // _CHECKED_ROWS)]
    sample = np.where(np.isnan(sample), np.linspace(0.5, 1.5, len(sample))[:, None], sample)
    values = dict(zip(variables.parameters, rows[0, variables.counts.parameters], strict=True))
    values |= variables.constants
    # A formula may name the time and not depend on it, as c*t does with c fixed at 0.
    symbols = {TIME: number(0)} | variables.symbols
    if TIME not in (*values, *variables.states, *variables.inputs):
        values[TIME] = np.nan if variables.timed else 0.0
    extras = {name: Extra(symbols[name], float(value)) for name, value in values.items()}
    extras |= {name: Extra(number(0), 0.0, text) for name, text in variables.definitions.items()}
    return trace(library, variables.states + variables.inputs, sample, extras)


def _formulas_beside(outputs: OutputMap, stated_starts: Any) -> sympy.Tuple:
    """The formulas of the observables and of the starts."""
    entries = (each.values() if isinstance(each, Mapping) else [each] for each in stated_starts)
    starts = [e.expression for entry in entries for e in entry if isinstance(e, StartFormula)]
    return sympy.Tuple(*outputs.observables.values(), *starts)


def _noise_priors(given: Any, names: Sequence[str], kind: str) -> list[Distribution | None]:
    return [
        None if each is None else read_distribution(each, f"noise_prior of {name!r}", positive=True)
        for name, each in zip(names, by_name(given, names, "noise_prior", kind), strict=True)
    ]


def _with_time_if_used(variables: Variables, expressions: Sequence[Any]) -> Variables:
    time = variable(variables.counts.size - 1)
    return replace(variables, timed=variables.timed and any(e.has(time) for e in expressions))


def _check_orientation(records: Records) -> None:
    n_rows, n_columns = records.y.shape
    if n_columns > max(n_rows, _MANY_COLUMNS):
        raise ValueError(
            f"X has {n_columns} columns and only {n_rows} rows. Rows must be times: if yours are "
            "the columns, pass the transpose, X.T."
        )


def _check_measured(measured: Bools, records: Records, observables: Sequence[int]) -> None:
    for column in (each for each in observables if not measured[each]):
        raise ValueError(
            f"The observable {records.column_names[column]!r} has no value after the start, so it "
            "shows no dynamics. Drop the column, and its entry in observables=."
        )


def check_size(statement: Statement, screened: Bools) -> None:
    """Refuse a problem that would be too large even without the `screened` coefficients."""
    (n_states, n_terms), n_rows = screened.shape, len(statement.records.t)
    n_in_play = np.count_nonzero(statement.knowledge.values[~screened])
    if n_in_play > MAX_COEFFICIENTS:
        raise ValueError(
            f"{n_states} states and {n_terms} terms leave {n_in_play:,} coefficients to be fitted "
            f"at once, and the limit is {MAX_COEFFICIENTS:,}. Use a smaller feature_library. More "
            "can be sought only under SpikeAndSlab(), in the equations of measured states that no "
            "sum or reaction ties."
        )
    n_in_play += _TERMS_IN_PLAY * np.count_nonzero(screened.any(axis=1))
    most_rows = MAX_WORKING_NUMBERS // max(n_states * (n_in_play + 20 * n_states), 5 * n_terms)
    if n_rows > most_rows:
        raise ValueError(
            f"X has {n_rows:,} rows, and the limit with {n_states} states and {n_terms} terms is "
            f"{most_rows:,}. Thin the rows, use a smaller feature_library, or use "
            "BayesianSINDyOptimizer, which suits long and clean records."
        )
