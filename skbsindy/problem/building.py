"""From records and an estimator's settings to a problem, with every default taken from the data."""

import math
from typing import Any

import numpy as np

from skbsindy._typing import Floats
from skbsindy.libraries import Terms, trace, variable
from skbsindy.priors import Prior
from skbsindy.problem.coefficients import Coefficients
from skbsindy.problem.distributions import Distribution, read_distributions
from skbsindy.problem.known import Knowledge, read_known
from skbsindy.problem.problem import Problem
from skbsindy.problem.sizes import Sizes, natural_coefficients, typical_rate
from skbsindy.problem.sketch import by_trajectory, sketch_hidden, sketch_measured
from skbsindy.records import Records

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
    lognormal: bool = False,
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
    given_noise = read_distributions(noise_prior, names, "noise_prior", positive=True)
    given_x0 = read_distributions(x0_prior, names, "x0_prior", positive=lognormal)

    sketch = sketch_measured(records)
    fitted_library, terms = trace(library, names + records.input_names, _sample_of(sketch))
    _check_size(len(sketch), len(names), len(terms.names))
    knowledge = read_known(known, records, terms)
    sketch = sketch_hidden(sketch, records, terms, knowledge, given_x0)
    states, term_values = sketch[:, : len(names)], terms.evaluate(sketch)
    _check_defined(term_values, sketch, records, terms)
    if lognormal:
        _check_positive(states, records)

    rates = _rates(states, records)
    spread = (np.log(states) if lognormal else states).std(axis=0)
    sizes = Sizes(np.abs(states).max(axis=0), spread, states.std(axis=0) / rates)
    scales = prior.scales(names, terms.names)
    if normalize:
        scales = scales * natural_coefficients(terms, sketch, rates)
    all_terms, stabilizer_matrix = _stabilized(terms, names, stabilizer)
    problem = Problem(
        records=records,
        terms=all_terms,
        n_library_terms=len(terms.names),
        coefficients=_coefficients(knowledge, scales, stabilizer_matrix),
        prior=prior.for_natural_sizes() if normalize else prior,
        lognormal=lognormal,
        process_noise=process_noise,
        noise_priors=tuple(
            given or Distribution("halfnorm", loc=NOISE_FLOOR * size, scale=size)
            for given, size in zip(given_noise, spread, strict=True)
        ),
        process_noise_priors=tuple(
            Distribution("halfnorm", scale=_PROCESS_NOISE_SHARE * size)
            for size in spread / np.sqrt(sizes.time_scale)
        ),
        x0_priors=tuple(
            tuple(
                given or vague_start(first, size, lognormal)
                for given, first, size in zip(given_x0, path[0], spread, strict=True)
            )
            for path in by_trajectory(states, records)
        ),
        sizes=sizes,
        sketch=sketch,
    )
    return problem, fitted_library


def vague_start(centre: float, spread: float, lognormal: bool) -> Distribution:
    """The default prior on a start: wide enough to leave it to the first rows."""
    width = 2 * float(spread)
    if lognormal:
        return Distribution("lognorm", (width,), scale=float(centre))
    return Distribution("norm", loc=float(centre), scale=width)


def _sample_of(sketch: Floats) -> Floats:
    sample = sketch[:: max(1, len(sketch) // 200)]
    return np.where(np.isnan(sample), np.linspace(0.5, 1.5, len(sample))[:, None], sample)


def _rates(states: Floats, records: Records) -> Floats:
    y = records.y
    # Bridged gaps would look slower than the state is, so the sketch serves for hidden ones only.
    values = np.where(np.isnan(y).all(axis=0), states, y)
    times = [trajectory.t for trajectory in records.trajectories]
    return np.array([typical_rate(times, by_trajectory(column, records)) for column in values.T])


def _stabilized(terms: Terms, names: tuple[str, ...], epsilon: float) -> tuple[Terms, Floats]:
    """Append x_j^m for each state, m the smallest odd number above the library's degree."""
    if epsilon == 0:
        return terms, np.empty((len(names), 0))
    states = [variable(index) for index in range(len(names))]
    polynomials = [term.as_poly(*states) for term in terms.expressions]
    degree = max((poly.total_degree() for poly in polynomials if poly is not None), default=0)
    power = 2 * math.ceil(max(degree, 1) / 2) + 1
    extended = Terms(
        terms.expressions + tuple(state**power for state in states),
        terms.names + tuple(f"{name}^{power}" for name in names),
        terms.n_variables,
    )
    return extended, np.diag(np.full(len(names), -epsilon))


def _coefficients(knowledge: Knowledge, scales: Floats, stabilizer: Floats) -> Coefficients:
    fixed = np.hstack([knowledge.fixed, stabilizer])
    selectable = np.isnan(knowledge.values) & ~knowledge.required
    states, terms = np.hstack([np.nonzero(selectable), np.nonzero(knowledge.required)])
    slots = np.ravel_multi_index((states, terms), fixed.shape).astype(np.int64)
    return Coefficients(fixed, slots, scales[states, terms], int(selectable.sum()))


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


def _check_defined(term_values: Floats, sketch: Floats, records: Records, terms: Terms) -> None:
    for row, term in np.argwhere(~np.isfinite(term_values))[:1]:
        names = records.state_names + records.input_names
        values = ", ".join(
            f"{name} = {sketch[row, column]:g}"
            for column, name in enumerate(names)
            if terms.expressions[term].has(variable(column))
        )
        raise ValueError(
            f"The term {terms.names[term]!r} of feature_library is undefined at "
            f"{records.locate(row)}, where {values}. Leave the term out, or shift the state."
        )


def _check_positive(states: Floats, records: Records) -> None:
    for state in np.flatnonzero((states <= 0).any(axis=0))[:1]:
        raise ValueError(
            f"By known=, the unmeasured state {records.state_names[state]!r} is not always "
            'positive, as noise="lognormal" needs. Use noise="normal", or give it an x0_prior.'
        )
