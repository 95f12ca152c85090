"""The arguments of `score`, and the derivatives that a pysindy-style metric compares."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pysindy import FiniteDifference

from skbsindy._typing import Floats
from skbsindy.forecasts.slopes import slopes_at
from skbsindy.problem import Problem, parameters_in
from skbsindy.problem.derivatives import differentiate
from skbsindy.problem.rough_paths import interpolated_columns
from skbsindy.records import Records, read_like_x, read_records


def check_arguments(metric: Any, metric_kws: Mapping[str, Any], sample_weight: Any) -> None:
    """Refuse the arguments that would have no effect."""
    if sample_weight is not None:
        raise ValueError("sample_weight must be None: a joint density cannot weigh its rows.")
    if metric is None and metric_kws:
        raise TypeError(f"The arguments {sorted(metric_kws)} go with metric=.")


def read_held_out(
    problem: Problem, X: Any, t: Any, u: Any, trajectory: Any, errors: Any, interpolation: str
) -> Records:
    """The record to score."""
    return read_records(
        X,
        t,
        u,
        trajectory=trajectory,
        interpolation=interpolation,
        errors=errors,
        like=problem.records,
        keep_first_rows=any(problem.stated_starts),
    )


def observed_and_predicted_slopes(
    problem: Problem,
    model: Mapping[str, Floats],
    held_out: Records,
    X: Any,
    x_dot: Any,
    method: Any,
) -> tuple[Floats, Floats]:
    """dx/dt from `x_dot` or else by the differentiator `method`, and dx/dt by the equations."""
    states = interpolated_columns(held_out)
    if not problem.outputs.is_identity or np.isnan(states).any():
        raise ValueError("metric= needs every state to be measured. Leave it at None.")
    if x_dot is None:
        observed = differentiate(method or FiniteDifference(), states, held_out)
    else:
        observed = read_like_x(x_dot, "x_dot", X, held_out)
    # As in pysindy, rows that a differentiator leaves without a value are not scored.
    kept = ~np.isnan(observed).any(axis=1)
    rows = problem.variables.rows(states, held_out.u, parameters_in(model), held_out.t)
    return observed[kept], slopes_at(problem, model, rows[kept])
