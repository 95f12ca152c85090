"""From records and an estimator's settings to a problem, with every default taken from the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skbsindy._typing import Floats
from skbsindy.dynamics import Link
from skbsindy.dynamics.links import on_link_scales
from skbsindy.libraries import Terms, trace, variable
from skbsindy.observations import NOISE_FAMILIES, Observation
from skbsindy.priors import Prior
from skbsindy.problem.coefficients import Coefficients
from skbsindy.problem.distributions import Distribution, read_distributions
from skbsindy.problem.known import read_known, with_stabilizer
from skbsindy.problem.layout import PROCESS_NOISE, SIGMA, X0, Block
from skbsindy.problem.problem import Problem
from skbsindy.problem.rough_paths import interpolated_rows, with_hidden_states
from skbsindy.problem.sizes import Sizes, natural_coefficients, typical_rate
from skbsindy.problem.start_priors import default_start
from skbsindy.records import Records, by_trajectory

MAX_COEFFICIENTS = 3000
MAX_WORKING_NUMBERS = 250_000_000
# Below this share of a state's spread, residuals are the errors of solvers, ours or the user's.
NOISE_FLOOR = 1e-4
# Of the q that would move a state as fast as it moves. With more, white noise would pass for a
# state that relaxes between one sample and the next.
_PROCESS_NOISE_SHARE = 0.5


def build_problem(
    records: Records,
    library: Any,
    prior: Prior,
    *,
    noise: str = "normal",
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
    names = records.state_names
    family = NOISE_FAMILIES[noise]
    observations = tuple(family.for_column(*pair) for pair in enumerate(records.y.T))
    check_values(observations, records)
    links = [observation.link for observation in observations]
    positive = [link.positive for link in links]
    given_noise = read_distributions(
        noise_prior, names, "noise_prior", positive=[True] * len(names)
    )
    given_x0 = read_distributions(x0_prior, names, "x0_prior", positive=positive)

    rough_paths = interpolated_rows(records)
    fitted_library, terms = trace(library, names + records.input_names, _sample_of(rough_paths))
    _check_size(len(rough_paths), len(names), len(terms.names))
    knowledge = read_known(known, records, terms)
    rough_paths = with_hidden_states(rough_paths, records, terms, knowledge, given_x0)
    states = rough_paths[:, : len(names)]
    _check_defined(terms.evaluate(rough_paths), rough_paths, records, terms)
    _check_positive(states[:, positive], np.array(names)[positive].tolist())

    rates, spread = _rates(states, records), on_link_scales(links, states).std(axis=0)
    sizes = Sizes(np.abs(states).max(axis=0), spread, states.std(axis=0) / rates)
    scales = prior.scales(names, terms.names)
    if normalize:
        scales = scales * natural_coefficients(terms, rough_paths, rates)
    n_listed_terms = len(terms.names)
    if stabilizer:
        terms, knowledge = with_stabilizer(terms, knowledge, names, stabilizer)
        scales = np.pad(scales, ((0, 0), (0, len(names))))
    blocks = [
        _noise_block(given_noise, observations, sizes),
        _process_noise_block(sizes),
        _start_block(given_x0, links, sizes, states, records),
    ]
    problem = Problem(
        records=records,
        observations=observations,
        terms=terms,
        n_listed_terms=n_listed_terms,
        coefficients=Coefficients.untied(
            knowledge.fixed, knowledge.selectable, knowledge.required, scales
        ),
        prior=prior.for_natural_sizes() if normalize else prior,
        blocks={block.name: block for block in blocks},
        x0_given=np.array([given is not None for given in given_x0]),
        process_noise=process_noise,
        sizes=sizes,
        rough_paths=rough_paths,
    )
    return problem, fitted_library


def check_values(observations: Sequence[Observation], records: Records) -> None:
    """Refuse a value that its column's noise cannot produce."""
    for name, observation, column in zip(
        records.state_names, observations, records.y.T, strict=True
    ):
        for row in np.flatnonzero(observation.impossible(column))[:1]:
            raise ValueError(
                f"Column {name!r} is {column[row]:g} in {records.locate(row)}, but "
                f'noise="{observation.name}" needs {observation.requirement}.'
            )


def _noise_block(
    given: Sequence[Distribution | None], observations: Sequence[Observation], sizes: Sizes
) -> Block:
    scales = [each.largest_sigma(sizes.spread[each.state]) for each in observations]
    priors = [
        prior or Distribution("halfnorm", loc=NOISE_FLOOR * scale, scale=scale)
        for prior, scale in zip(given, scales, strict=True)
    ]
    return Block.of(SIGMA, priors, positive=True)


def _process_noise_block(sizes: Sizes) -> Block:
    scales = _PROCESS_NOISE_SHARE * sizes.spread / np.sqrt(sizes.time_scale)
    priors = [Distribution("halfnorm", scale=scale) for scale in scales]
    return Block.of(PROCESS_NOISE, priors, positive=True)


def _start_block(
    given: Sequence[Distribution | None],
    links: Sequence[Link],
    sizes: Sizes,
    states: Floats,
    records: Records,
) -> Block:
    priors = [
        [
            given[state] or default_start(path[0, state], sizes.spread[state], link, y[:, state])
            for state, link in enumerate(links)
        ]
        for path, y in zip(
            by_trajectory(states, records), by_trajectory(records.y, records), strict=True
        )
    ]
    return Block.of(X0, priors, [link.positive for link in links])


def _sample_of(rough_paths: Floats) -> Floats:
    sample = rough_paths[:: max(1, len(rough_paths) // 200)]
    return np.where(np.isnan(sample), np.linspace(0.5, 1.5, len(sample))[:, None], sample)


def _rates(states: Floats, records: Records) -> Floats:
    y = records.y
    # Bridged gaps would look slower than the state is, so they serve for hidden states only.
    values = np.where(np.isnan(y).all(axis=0), states, y)
    times = [trajectory.t for trajectory in records.trajectories]
    return np.array([typical_rate(times, by_trajectory(column, records)) for column in values.T])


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
