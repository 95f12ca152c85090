"""The natural sizes and default priors that follow from the records and how they are observed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skbsindy._typing import Bools, Floats
from skbsindy.observations import Observation
from skbsindy.problem.distributions import Distribution
from skbsindy.problem.known_starts import without_values
from skbsindy.problem.layout import PROCESS_NOISE, SIGMA, X0, Block
from skbsindy.problem.noise import wrapped
from skbsindy.problem.problem import Problem
from skbsindy.problem.rough_paths import interpolated_rows
from skbsindy.problem.sizes import Sizes, natural_coefficients, typical_rate
from skbsindy.problem.start_priors import default_start
from skbsindy.records import Records, by_trajectory

# Below this share of a state's spread, residuals are the errors of solvers, ours or the user's.
NOISE_FLOOR = 1e-4
# Of the q that would move a state as fast as it moves. With more, white noise would pass for a
# state that relaxes between one sample and the next.
_PROCESS_NOISE_SHARE = 0.5
# With more, a random walk would pass for a population's cycles, and forecast far too wide a band.
_POPULATION_NOISE_SHARE = 0.35
# Within a narrower ratio of its largest value to its least, growth per capita is like any other.
_POPULATION_RANGE = 2.0


def rough_records(
    records: Records, observations: Sequence[Observation], suspects: Bools
) -> Records:
    """The records with the state that each value suggests in its place, and none for `suspects`."""
    columns = zip(observations, without_values(records, suspects).y.T, strict=True)
    return records.with_stacked(y=np.column_stack([each.rough_states(y) for each, y in columns]))


def natural_sizes(observations: Sequence[Observation], rough: Records, states: Floats) -> Sizes:
    """The sizes of the rough paths `states`, which were made from the records `rough`."""
    # Bridged gaps would look slower than the state is, so they serve for hidden states only.
    values = np.where(np.isnan(rough.y).all(axis=0), states, rough.y)
    times = [trajectory.t for trajectory in rough.trajectories]
    rates = np.array([typical_rate(times, by_trajectory(column, rough)) for column in values.T])
    spreads = [
        each.link.forward(path[(path != 0) | (not each.link.absorbing)]).std()
        for each, path in zip(observations, states.T, strict=True)
    ]
    return Sizes(np.abs(states).max(axis=0), np.array(spreads), states.std(axis=0) / rates)


def populations(observations: Sequence[Observation], states: Floats) -> Bools:
    """Which states look like populations: those whose noise grows with them, over some range.

    None does if any state is ever negative.
    """
    scales = np.array([each.link.proportional > 0 for each in observations])
    spans = states.max(axis=0) >= _POPULATION_RANGE * states.min(axis=0)
    return scales & spans & (states.min() >= 0)


def noise_blocks(
    observations: Sequence[Observation],
    sizes: Sizes,
    given: Sequence[Distribution | None],
    is_population: Bools,
) -> dict[str, Block]:
    """The blocks of σ, with the default wherever no prior is `given`, and of q."""
    largest = [each.largest_sigma(sizes.spread[each.state]) for each in observations]
    sigma = [
        prior or Distribution("halfnorm", loc=NOISE_FLOOR * scale, scale=scale)
        for prior, scale in zip(given, largest, strict=True)
    ]
    shares = np.where(is_population, _POPULATION_NOISE_SHARE, _PROCESS_NOISE_SHARE)
    scales = shares * sizes.spread / np.sqrt(sizes.time_scale)
    q = [Distribution("halfnorm", scale=scale) for scale in scales]
    return {name: Block.of(name, each, True) for name, each in [(SIGMA, sigma), (PROCESS_NOISE, q)]}


def start_block(
    observations: Sequence[Observation],
    sizes: Sizes,
    given: np.ndarray,
    records: Records,
    states: Floats,
    suspects: Bools,
) -> Block:
    """The block of x0, with the default wherever the (trajectory, state) prior `given` is None."""
    priors, nonnegative = given.copy(), states.min(axis=0) >= 0
    paths, values, flags = (by_trajectory(each, records) for each in (states, records.y, suspects))
    for index, state in np.argwhere(np.equal(given, None)):  # type: ignore[call-overload]
        column = values[index][:, state]
        priors[index, state] = default_start(
            paths[index][0, state],
            sizes.spread[state],
            observations[state].link,
            nonnegative[state],
            column,
            suspect=flags[index][np.argmax(~np.isnan(column)), state],
        )
    return Block.of(X0, priors, [each.link.positive for each in observations])


def observed_as(problem: Problem, observations: Sequence[Observation], suspects: Bools) -> Problem:
    """The problem with other observations, and with the defaults that go with them.

    It must have natural sizes and the default priors on σ, as it has under noise="auto".
    """
    records, n_states, terms = problem.records, problem.n_states, problem.terms
    rough = rough_records(records, observations, suspects)
    rough_paths, interpolated = problem.rough_paths.copy(), interpolated_rows(rough)
    parts = (by_trajectory(each, records) for each in (rough_paths, interpolated, rough.y))
    for path, new_path, values in zip(*parts, strict=True):
        measured = np.flatnonzero(~np.isnan(values).all(axis=0))
        path[:, measured] = new_path[:, measured]
    states = rough_paths[:, :n_states]
    sizes = natural_sizes(observations, rough, states)

    factors = natural_coefficients(terms, rough_paths, sizes)
    factors /= natural_coefficients(terms, problem.rough_paths, problem.sizes)
    weights = problem.coefficients.rescaled(factors).weights
    starts = problem.blocks[X0].priors
    kept = problem.x0_given | np.vectorize(lambda prior: prior.is_fixed)(starts)
    x0 = start_block(observations, sizes, np.where(kept, starts, None), records, states, suspects)  # type: ignore[call-overload]
    is_population = populations(observations, states)
    levels = noise_blocks(observations, sizes, [None] * len(observations), is_population)
    return replace(
        problem,
        observations=tuple(observations),
        coefficients=replace(problem.coefficients, weights=weights),
        blocks=levels | {X0: x0},
        sizes=sizes,
        rough_paths=rough_paths,
        populations=is_population,
    )


def with_stated_noise(problem: Problem) -> Problem:
    """The problem with plain normal noise in the columns that were left open."""
    if not problem.open_noise:
        return problem
    observations = [wrapped(e.family, e.limits, problem.records) for e in problem.observations]
    no_suspects = np.zeros(problem.records.y.shape, bool)
    return replace(observed_as(problem, observations, no_suspects), open_noise=())
