"""From a statement and the choices so far to a problem. Every default is derived here."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from skbsindy._typing import Bools, Floats
from skbsindy.data.records import Records, by_row
from skbsindy.libraries import variable
from skbsindy.model import defaults
from skbsindy.model.coefficients import TermSizes
from skbsindy.model.distributions import Distribution
from skbsindy.model.known import with_stabilizer
from skbsindy.model.layout import PARAMETERS, X0, Block
from skbsindy.model.noise import with_outliers, wrapped
from skbsindy.model.observations import Observation, Resolved
from skbsindy.model.problem import Problem
from skbsindy.model.rough_paths import HiddenPaths, differentiate, rough_records, rough_rows
from skbsindy.model.starts import absent_states, without_values
from skbsindy.model.statement import Statement
from skbsindy.model.ties import tied_coefficients
from skbsindy.model.timing import known_jumps, with_typical_doses
from skbsindy.model.variation import Variation
from skbsindy.numerics.solvers import DormandPrince, Solver


@dataclass(frozen=True, eq=False)
class Choices:
    """What a fit has settled of all that a statement leaves open.

    Attributes
    ----------
    solver : Solver
        Unless one is stated.
    families : dict of Observation
        The noise of each open column. One that is missing has normal noise.
    suspects : ndarray of bool of shape (n_rows, n_columns), or None
        The values that may be outliers. None stands for the statement's gross outliers.
    noise_cost : float
        Minus the log prior probability of the links among those families.
    surveyed_paths : ndarray of shape (n_rows, n_variables), or None
        What a survey found of the hidden states and the parameters, in place of guesses.
    guesses : tuple of dict
        The variables at the best modes of that survey, or of a screen or a search for forms.
    restated : Statement or None
        The statement with the forms that were added to it, and the slabs that were widened.
    widening_cost : float
        Minus the log prior probability of those widths.
    working_set : ndarray of bool of shape (n_states, n_terms), or None
        Which of the statement's `screenable` coefficients β holds. None stands for none of them.
    is_warm : bool
        Whether the guesses are a screen's or an earlier fit's, and so replace the first climbs.
    """

    solver: Solver = field(default_factory=DormandPrince)
    families: Mapping[int, Observation] = field(default_factory=dict)
    suspects: Bools | None = None
    noise_cost: float = 0.0
    surveyed_paths: Floats | None = None
    guesses: tuple[Mapping[str, Floats], ...] = ()
    restated: Statement | None = None
    widening_cost: float = 0.0
    working_set: Bools | None = None
    is_warm: bool = False


def derive_problem(statement: Statement, choices: Choices) -> Problem:
    """The problem that the statement poses under these choices."""
    screened = _screened(statement, choices)
    statement = choices.restated or statement
    records, variables, outputs = statement.records, statement.variables, statement.outputs
    terms, names, n_states = statement.terms, variables.states, outputs.n_states
    suspects = statement.gross_outliers if choices.suspects is None else choices.suspects
    rows, provisional = _rough_paths(statement, suspects, choices.surveyed_paths)

    sees_zero = outputs.by_state([each.limits[0] < 0 for each in statement.observations], False)
    eligible = sees_zero & ~statement.starts.astype(bool).any(axis=0)
    absent, knowledge = absent_states(records, outputs, rows, terms, statement.knowledge, eligible)
    states, starts = rows[:, :n_states], statement.starts.copy()
    starts[absent], states[by_row(absent, records)] = Distribution.fixed(0.0), 0.0
    absent_columns = outputs.by_column(absent, False)
    records = without_values(records, by_row(absent_columns, records))

    observations = []
    for column, stated in enumerate(statement.observations):
        link = replace(stated.link, absorbing=bool(absent_columns[:, column].any()))
        family = replace(stated.family, link=link)
        if column in statement.open_columns:
            family = choices.families.get(column) or _resolved(family, stated, records, suspects)
        observations.append(wrapped(family, stated.limits, records))
    rough, links = rough_records(records, observations, suspects), outputs.links(observations)
    # A hidden state may have passed each dose on by the next row.
    jumps = known_jumps(rows, records, variables, terms, knowledge.fixed)
    jumps[:, : len(outputs.state_columns)] = 0.0
    sizes = defaults.natural_sizes(links, rough, outputs, states + jumps)
    spreads = defaults.column_spreads(observations, rough, outputs, sizes)

    scales, screened = statement.scales, screened & knowledge.selectable
    knowledge = replace(knowledge, values=np.where(screened, 0.0, knowledge.values))
    if statement.stabilizer:
        terms, knowledge = with_stabilizer(
            terms, knowledge, names, statement.stabilizer, statement.conserved
        )
        padding = (0, 0), (0, n_states)
        scales, screened = np.pad(scales, padding), np.pad(screened, padding)
    coefficients = tied_coefficients(
        knowledge, statement.conserved, statement.reactions, terms, names
    )
    if statement.normalize:
        sized = coefficients.inferred.any(axis=0) & terms.holding(variables.counts.parameter_places)
        typical = with_typical_doses(rows, records, variables, float(sizes.time_scale.min()))
        term_sizes = TermSizes.over(typical, terms, variables, sized) if sized.any() else None
        coefficients = replace(coefficients, term_sizes=term_sizes)
        scales = scales * defaults.coefficient_scales(records, terms, typical, sizes, term_sizes)
    coefficients = coefficients.resized(scales)
    if statement.screenable.any():
        coefficients = replace(coefficients, screened=scales * screened)

    populations = defaults.populations(links, states) & statement.normalize
    blocks = defaults.noise_blocks(
        observations, outputs, sizes, spreads, statement.noise_priors, populations
    )
    blocks[X0] = defaults.start_block(links, sizes, starts, records, outputs, states, suspects)
    if statement.parameter_priors:
        blocks[PARAMETERS] = Block.of(PARAMETERS, statement.parameter_priors, False, "parameter")
    derivatives = statement.x_dot
    if derivatives is None and statement.differentiation_method is not None:
        derivatives = differentiate(statement.differentiation_method, states, records)
    problem = Problem(
        records=records,
        variables=variables,
        outputs=outputs,
        observations=with_outliers(observations, records, suspects),
        terms=terms,
        n_library_terms=statement.n_library_terms,
        n_listed_terms=len(statement.terms.names),
        conserved=statement.conserved,
        coefficients=coefficients,
        prior=statement.prior,
        populations=populations,
        blocks=blocks,
        stated_starts=statement.stated_starts,
        process_noise=statement.process_noise,
        sizes=sizes,
        column_spreads=spreads,
        rough_paths=rows,
        derivatives=derivatives,
        solver=statement.solver or choices.solver,
        provisional=provisional if choices.surveyed_paths is None else (),
        guesses=choices.guesses,
        is_warm=choices.is_warm,
        rarities=statement.rarities,
        written=statement.written,
    )
    if not statement.varying:
        return problem
    parts = statement.varying, variables, statement.parameter_priors, problem.coefficients
    return problem.with_variation(Variation.of(*parts))


def _screened(statement: Statement, choices: Choices) -> Bools:
    """The coefficients outside the working set, among the terms of any restatement."""
    screened = statement.screenable & (
        True if choices.working_set is None else ~choices.working_set
    )
    n_added = (choices.restated or statement).n_library_terms - statement.n_library_terms
    return np.insert(screened, [statement.n_library_terms] * n_added, False, axis=1)


def _rough_paths(
    statement: Statement, suspects: Bools, surveyed: Floats | None
) -> tuple[Floats, tuple[int, ...]]:
    """All variables at every row, and the states whose paths only a survey can tell."""
    parts = statement.records, statement.variables, statement.outputs
    terms, observations = statement.terms, statement.observations
    rows, columns = rough_rows(*parts, observations, suspects, statement.parameter_priors)
    positive = np.array([link.positive for link in statement.outputs.links(observations)])
    known = *parts, terms, statement.knowledge, statement.starts, positive, statement.tied_states
    provisional = HiddenPaths(rows, columns, *known).fill()
    uncertain = [*provisional, *statement.variables.counts.parameter_places]
    if surveyed is not None:
        rows[:, uncertain] = surveyed[:, uncertain]
    _check_defined(statement, rows, ~terms.holding(uncertain))
    return rows, provisional


def _resolved(
    family: Observation, stated: Observation, records: Records, suspects: Bools
) -> Observation:
    """The family, with a limited resolution if the sound values of its column show one."""
    values = without_values(records, suspects).y[:, family.column]
    return Resolved.if_needed(family, stated.rough_states(values[~np.isnan(values)]))


def _check_defined(statement: Statement, rows: Floats, checked: Bools) -> None:
    terms, records, variables = statement.terms, statement.records, statement.variables
    for row, term in np.argwhere(~np.isfinite(terms.evaluate(rows)) & checked)[:1]:
        values = ", ".join(
            f"{name} = {rows[row, place]:g}"
            for place, name in enumerate(variables.names)
            if terms.expressions[term].has(variable(place))
        )
        argument = "feature_library" if term < statement.n_library_terms else "known"
        raise ValueError(
            f"The term {terms.names[term]!r} of {argument} is undefined at "
            f"{records.locate(row)}, where {values}. Leave the term out, shift the state, or "
            "bound it, as in sqrt(max(x, 0))."
        )
