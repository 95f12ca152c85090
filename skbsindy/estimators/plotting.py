"""What the plot methods show: which times, trajectories, states, terms, parameters and draws."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skbsindy._names import index_of
from skbsindy._typing import Bools, Floats
from skbsindy.data.records import Records, by_row
from skbsindy.data.records.sheets import entry_for
from skbsindy.model import PARAMETERS, Problem
from skbsindy.model.transients import spans_decades
from skbsindy.posterior import Posterior
from skbsindy.posterior.posterior import pooled
from skbsindy.results.diagnostics import Assessment
from skbsindy.results.forecasts import Forecast
from skbsindy.results.forecasts.forecast import smoothed
from skbsindy.results.forecasts.predictive import add_noise, with_new_subjects
from skbsindy.results.plots.parameters import Parameter
from skbsindy.results.plots.trajectories import Measurements, Prediction
from skbsindy.results.reports.inference_data import check_pointwise_size, replicated_records
from skbsindy.results.reports.tables import roles

_FEWEST_TIMES, _MOST_TIMES = 300, 3000
_TIMES_PER_TIME_SCALE = 8
_MOST_TRAJECTORIES = 24  # about a page of small panels
_MOST_PAIRED, _MOST_COEFFICIENTS, _MOST_PANELS = 12, 3000, 240
# A median is taken over this many draws, however few are shown. Past the record, process noise
# makes the band's edges wander, so more are used if that costs only a few seconds.
MEDIAN_DRAWS, _MOST_DRAWS, _AFFORDABLE_VALUES = 1000, 4000, 5_000_000


def predictions(
    forecast: Callable[..., Forecast],
    fit: Assessment,
    t: Any,
    x0: Any,
    options: dict[str, Any],
    n_paths: int = 0,
) -> list[Prediction]:
    """A smooth forecast for each trajectory to draw, of which `n_paths` samples are kept."""
    problem, posterior, clock = fit.problem, fit.posterior, fit.problem.records.clock
    chosen = _choose_trajectories(problem.records, t, x0, options)
    noise = options.get("noise", True)
    if posterior.likelihood.has_process_noise and t is not None:
        affordable = _AFFORDABLE_VALUES // max(1, np.size(t) * problem.n_states * len(chosen))
        options = {"n_draws": int(np.clip(affordable, MEDIAN_DRAWS, _MOST_DRAWS))} | options
    found = []
    for index in chosen:
        data = _measurements(fit, index)
        own_times = clock.to_user(_time_grid(problem, data.t)) if t is None else t
        plain = forecast(own_times, x0, **(options | {"trajectory": data.label, "noise": False}))
        times = clock.to_numbers(plain.t)
        order = np.argsort(times, kind="stable")
        paths = plain.samples[:, order]
        ordered = replace(plain, t=plain.t[order], mean=plain.mean[order], samples=paths)
        smooth = smoothed(ordered, problem, posterior, noise=noise)
        kept = np.unique(np.linspace(0, len(paths), n_paths, endpoint=False).astype(int))
        shown, draws = paths[kept], posterior.spaced_draws(len(paths))[kept]
        if noise and n_paths:
            add_noise(problem, posterior, shown, draws, np.random.default_rng(index))
        followed = data if x0 is None else None
        found.append(Prediction(times[order], replace(smooth, samples=shown), followed))
    return found


def _choose_trajectories(records: Records, t: Any, x0: Any, options: dict[str, Any]) -> list[int]:
    """Where each trajectory begins: those that are named, or else all that suit the arguments."""
    wanted = options.get("trajectory")
    if wanted is not None:
        listed = list(wanted) if np.ndim(wanted) else [wanted]
        if not listed:
            raise ValueError("trajectory is empty. Give some labels, or leave it at None for all.")
        return [records.index_of(each) for each in listed][: None if x0 is None else 1]
    if any(each is not None for each in (x0, options.get("u"), options.get("doses"))):
        return [0]  # a start or an input is that of one experiment
    others = [index for index, each in enumerate(records.trajectories) if not each.resumes][1:]
    if t is not None and len(times := records.clock.to_numbers(t)):
        others = [index for index in others if _reaches(records, index, times)]
    return [0, *others][: min(_MOST_TRAJECTORIES, _MOST_PANELS // len(records.column_names))]


def _reaches(records: Records, index: int, times: Floats) -> bool:
    """Whether a trajectory has inputs at `times`, and overlaps them or the first trajectory."""
    own, inputs = records.t[_rows_of(records, index)], records.trajectories[index].inputs
    period = np.append(records.t[_rows_of(records, 0)], times)
    if inputs is None or inputs.is_constant:
        return bool(own[0] <= period.max() and period.min() <= own[-1])
    return bool(inputs.knots[0] <= times.min() and times.max() <= inputs.knots[-1])


def _rows_of(records: Records, index: int) -> Bools:
    return np.isin(by_row(range(len(records.trajectories)), records), records.parts_from(index))


def _measurements(fit: Assessment, index: int) -> Measurements:
    problem, records = fit.problem, fit.problem.records
    rows, columns = _rows_of(records, index), problem.column_outputs
    label, shape = records.trajectories[index].label, (rows.sum(), len(problem.output_names))
    data = Measurements(label, records.t[rows], np.full(shape, np.nan), np.zeros(shape, bool))
    data.y[:, columns], data.outliers[:, columns] = records.y[rows], fit.outliers[rows]
    return data


def _time_grid(problem: Problem, times: Floats) -> Floats:
    """The times of the rows, where a band with process noise has its corners, and more between."""
    times, time_scales = np.unique(times), np.ptp(times) / problem.sizes.time_scale.min()
    count = int(np.clip(_TIMES_PER_TIME_SCALE * time_scales, _FEWEST_TIMES, _MOST_TIMES))
    if len(times) > _MOST_TIMES and not spans_decades(problem.records):
        return np.linspace(times[0], times[-1], _MOST_TIMES)
    # Rows that are close together mark fast motion, which an even grid would step over.
    shares = np.maximum(np.diff(times) / np.ptp(times), 0.5 / len(times))
    marks = np.append(0, np.cumsum(np.ceil(count * shares)))
    return np.interp(np.arange(marks[-1] + 1), marks, times)


def simulated_trials(problem: Problem, posterior: Posterior, n_draws: int) -> Floats:
    """The (draw, value) records of new subjects."""
    rng, thinned = np.random.default_rng(0), posterior.thinned(max(1, posterior.n_draws // n_draws))
    check_pointwise_size(problem, thinned.n_draws, "Lower n_draws")
    return pooled(replicated_records(problem, with_new_subjects(problem, thinned, rng), rng))


def read_covariate(records: Records, given: Any) -> tuple[Floats, str]:
    """A number for each trajectory, and their name. An input has its mean."""
    trajectories = records.trajectories
    if isinstance(given, str):
        column = index_of(given, records.input_names, kind="input", argument="covariate")
        return np.array([each.u[:, column].mean() for each in trajectories]), given
    name = getattr(given, "name", None)
    if isinstance(given, Mapping | pd.Series):
        given = [entry_for(dict(given), each.label, "covariate") for each in trajectories]
    values = np.asarray(given)
    if values.shape != (len(trajectories),) or values.dtype.kind not in "biuf":
        raise ValueError(
            f"covariate must be the name of an input, or a number for each of the "
            f"{len(trajectories)} trajectories, not {given!r:.80}."
        )
    return values.astype(float), "covariate" if name is None else str(name)


def choose_states(problem: Problem, states: Sequence[str] | None) -> tuple[int, int]:
    """The positions of the two states of a phase portrait."""
    known = problem.output_names
    names = known[:2] if states is None else states
    if np.shape(names) != (2,):
        raise ValueError(
            f"A phase portrait needs two states, not {names!r}. Give states= a pair of names "
            f"from {list(known)}, or use plot_forecast."
        )
    first, second = (index_of(name, known, kind="state", argument="states") for name in names)
    return first, second


def choose_named(given: Any, known: Sequence[str], kind: str) -> tuple[list[int], list[str]]:
    """The positions and the names of one or several of the `known` names. None is all."""
    wanted = known if given is None else [given] if isinstance(given, str) else list(given)
    if not wanted:
        raise ValueError(f"{kind}s is empty. Name some of {list(known)}, or leave it at None.")
    positions = [index_of(name, known, kind=kind, argument=f"{kind}s") for name in wanted]
    return positions, [known[position] for position in positions]


def choose_terms(problem: Problem, given: Any) -> tuple[list[int], list[str]]:
    """The same for terms, of which a picture has room for only so many in each equation."""
    positions, names = choose_named(given, problem.term_names, "term")
    if problem.n_states * len(names) > _MOST_COEFFICIENTS:
        raise ValueError(
            f"{len(names):,} terms in {problem.n_states} equations are too many to draw. Name a "
            "few in terms=, or use plot_network."
        )
    return positions, names


def choose_parameters(problem: Problem, posterior: Posterior, given: Any) -> list[Parameter]:
    """The named parameters, with their priors and the draws in which they have an effect."""
    if not problem.variables.parameters:
        raise ValueError(
            "This model infers no named parameters: they come from parameters=. For the "
            "coefficients of the terms, use plot_coefficients."
        )
    positions, names = choose_named(given, problem.variables.parameters, "parameter")
    acts = problem.parameters_in_use(pooled(posterior.sparse_coef))
    draws = np.where(acts, pooled(posterior.variables[PARAMETERS]), np.nan)
    priors = problem.blocks[PARAMETERS].priors[positions]
    return list(map(Parameter, names, draws.T[positions], priors))


def check_pairs(parameters: Sequence[Parameter]) -> None:
    """Refuse too few parameters to pair, or too many to read."""
    if not 2 <= len(parameters) <= _MOST_PAIRED:
        raise ValueError(
            f"plot_parameter_pairs draws from 2 to {_MOST_PAIRED} parameters, not "
            f"{[each.name for each in parameters]}. Pass their names, or use plot_parameters."
        )


def role_names(problem: Problem) -> np.ndarray:
    """The word for each coefficient that `known` decides, and "" for the others."""
    selectable, required = roles(problem)
    fixed = problem.listed(problem.coefficients.fixed) != 0
    return np.select([required, selectable, fixed], ["required", "", "fixed"], "forbidden")


def choose_draws(problem: Problem, posterior: Posterior) -> Floats:
    """The coefficients' draws, with those in the prior's spike, if it has one, at exactly 0."""
    has_spike = problem.prior.spike_variance() is not None
    return problem.listed(pooled(posterior.sparse_coef if has_spike else posterior.coef))
