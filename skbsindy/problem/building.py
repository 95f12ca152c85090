"""From records and an estimator's settings to a problem, with every default taken from the data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skbsindy._typing import Bools, Floats
from skbsindy.libraries import Terms, trace, variable
from skbsindy.observations import Resolved
from skbsindy.priors import Prior
from skbsindy.problem import defaults
from skbsindy.problem.coefficients import Coefficients
from skbsindy.problem.distributions import Distribution, read_distributions
from skbsindy.problem.gross_outliers import gross_outliers
from skbsindy.problem.known import read_known, with_stabilizer
from skbsindy.problem.known_starts import absent_states, by_row, first_values, without_values
from skbsindy.problem.layout import X0
from skbsindy.problem.noise import (
    AUTO,
    check_values,
    read_noise,
    stated_observation,
    with_outliers,
    wrapped,
)
from skbsindy.problem.problem import Problem
from skbsindy.problem.rough_paths import interpolated_rows, with_hidden_states
from skbsindy.problem.sizes import natural_coefficients
from skbsindy.records import Records
from skbsindy.records.checks import followed

MAX_COEFFICIENTS = 3000
MAX_WORKING_NUMBERS = 250_000_000


def build_problem(
    records: Records,
    library: Any,
    prior: Prior,
    *,
    noise: Any = "normal",
    process_noise: bool | None = None,
    noise_prior: Any = None,
    x0_prior: Any = None,
    known: Any = None,
    normalize: bool = True,
    stabilizer: float = 0.0,
) -> tuple[Problem, Any]:
    """Check the settings, which mean what they do in `BayesianSINDy`, against the records.

    Returns the problem and a fitted copy of the library.
    """
    prior.check()
    names, n_states = records.state_names, len(records.state_names)
    noises = read_noise(noise, names)
    observations = [stated_observation(each, j, records) for j, each in enumerate(noises)]
    check_values(observations, records)
    positive = [observation.link.positive for observation in observations]
    given_noise = read_distributions(noise_prior, names, "noise_prior", positive=[True] * n_states)
    given_x0 = read_distributions(x0_prior, names, "x0_prior", positive=positive)
    x0_given, measured = np.array([each is not None for each in given_x0]), followed(records)
    starts = _stated_starts(given_x0, records, measured)
    records = without_values(records, ~measured)

    is_open = np.array([each.family == AUTO for each in noises]) & measured
    is_open &= normalize and noise_prior is None
    suspects = np.zeros(records.y.shape, bool)
    for column in np.flatnonzero(is_open).tolist():
        values = observations[column].rough_states(records.y[:, column])
        suspects[:, column] = gross_outliers(values, records)

    rough_paths = interpolated_rows(defaults.rough_records(records, observations, suspects))
    fitted_library, terms = trace(library, names + records.input_names, _sample_of(rough_paths))
    _check_size(len(rough_paths), n_states, len(terms.names))
    knowledge = read_known(known, records, terms)
    any_start = [next(filter(None, column), None) for column in starts.T]
    rough_paths = with_hidden_states(rough_paths, records, terms, knowledge, any_start)
    states = rough_paths[:, :n_states]
    _check_defined(terms.evaluate(rough_paths), rough_paths, records, terms)
    _check_positive(states[:, positive], np.array(names)[positive].tolist())

    sees_zero = np.array([observation.limits[0] < 0 for observation in observations])
    absent, knowledge = absent_states(records, rough_paths, terms, knowledge, sees_zero & ~x0_given)
    starts[absent], states[by_row(absent, records)] = Distribution.fixed(0.0), 0.0
    records = without_values(records, by_row(absent, records))
    for column, observation in enumerate(observations):
        link = replace(observation.link, absorbing=bool(absent[:, column].any()))
        family, values = replace(observation.family, link=link), records.y[:, column]
        if is_open[column]:
            sound = values[~(np.isnan(values) | suspects[:, column])]
            family = Resolved.if_needed(family, observation.rough_states(sound))
        observations[column] = wrapped(family, observation.limits, records)

    rough = defaults.rough_records(records, observations, suspects)
    sizes = defaults.natural_sizes(observations, rough, states)
    scales = prior.scales(names, terms.names)
    if normalize:
        scales = scales * natural_coefficients(terms, rough_paths, sizes)
    n_listed_terms = len(terms.names)
    if stabilizer:
        terms, knowledge = with_stabilizer(terms, knowledge, names, stabilizer)
        scales = np.pad(scales, ((0, 0), (0, n_states)))
    x0 = defaults.start_block(observations, sizes, starts, records, states, suspects)
    populations = defaults.populations(observations, states) & normalize
    problem = Problem(
        records=records,
        observations=with_outliers(observations, records, suspects),
        terms=terms,
        n_listed_terms=n_listed_terms,
        coefficients=Coefficients.untied(
            knowledge.fixed, knowledge.selectable, knowledge.required, scales
        ),
        prior=prior.for_natural_sizes() if normalize else prior,
        populations=populations,
        blocks=defaults.noise_blocks(observations, sizes, given_noise, populations) | {X0: x0},
        x0_given=x0_given,
        process_noise=process_noise,
        sizes=sizes,
        rough_paths=rough_paths,
        open_noise=tuple(np.flatnonzero(is_open).tolist()),
    )
    return problem, fitted_library


def _stated_starts(
    given: Sequence[Distribution | None], records: Records, measured: Bools
) -> np.ndarray:
    """The (trajectory, state) priors that the table or else `given` states, and otherwise None."""
    starts, values = np.array([given] * len(records.trajectories), object), first_values(records)
    for index, state in np.argwhere(~np.isnan(values) & ~measured):
        starts[index, state] = Distribution.fixed(values[index, state])
    return starts


def _sample_of(rough_paths: Floats) -> Floats:
    sample = rough_paths[:: max(1, len(rough_paths) // 200)]
    return np.where(np.isnan(sample), np.linspace(0.5, 1.5, len(sample))[:, None], sample)


def _check_size(n_rows: int, n_states: int, n_terms: int) -> None:
    n_coefficients = n_states * n_terms
    if n_coefficients > MAX_COEFFICIENTS:
        raise ValueError(
            f"{n_states} states and {n_terms} terms make {n_coefficients:,} coefficients, and the "
            f"limit is {MAX_COEFFICIENTS:,}. Use a smaller feature_library."
        )
    most_rows = MAX_WORKING_NUMBERS // (n_states * (n_coefficients + 20 * n_states))
    if n_rows > most_rows:
        raise ValueError(
            f"X has {n_rows:,} rows, and the limit with {n_states} states and {n_terms} terms is "
            f"{most_rows:,}. Thin the rows, use a smaller feature_library, or use "
            "BayesianSINDyOptimizer, which suits long and clean records."
        )


def _check_defined(
    term_values: Floats, rough_paths: Floats, records: Records, terms: Terms
) -> None:
    for row, term in np.argwhere(~np.isfinite(term_values))[:1]:
        names = records.state_names + records.input_names
        values = ", ".join(
            f"{name} = {rough_paths[row, column]:g}"
            for column, name in enumerate(names)
            if terms.expressions[term].has(variable(column))
        )
        raise ValueError(
            f"The term {terms.names[term]!r} of feature_library is undefined at "
            f"{records.locate(row)}, where {values}. Leave the term out, or shift the state."
        )


def _check_positive(states: Floats, names: Sequence[str]) -> None:
    for state in np.flatnonzero((states <= 0).any(axis=0))[:1]:
        raise ValueError(
            f"By known=, the unmeasured state {names[state]!r} is not always positive, as "
            'noise="lognormal" needs. Use noise="normal", or give it an x0_prior.'
        )
