"""Numerical derivatives of the records: for starting values and metrics, never the posterior."""

from typing import Any

import numpy as np

from skbsindy._typing import Floats
from skbsindy.libraries import copy_unfitted
from skbsindy.problem.sizes import merge_replicates
from skbsindy.problem.sketch import by_trajectory
from skbsindy.records import Records, is_trajectory_list


def differentiate(method: Any, states: Floats, records: Records) -> Floats:
    """Apply a pysindy differentiator to complete (n_rows, n_states) values of the records."""
    method, slopes = copy_unfitted(method), []
    for trajectory, path in zip(records.trajectories, by_trajectory(states, records), strict=True):
        times, rows = np.unique(trajectory.t, return_inverse=True)
        merged = np.column_stack([merge_replicates(trajectory.t, each)[1] for each in path.T])
        try:
            slopes.append(
                np.asarray(method(merged, times - times[0]), float).reshape(merged.shape)[rows]
            )
        except Exception as error:
            raise ValueError(
                f"differentiation_method={method!r} failed on {trajectory.label}, which has "
                f"{len(times)} distinct times: {error}. It must be one of pysindy's "
                "differentiators. Leave it at None to do without one."
            ) from error
    return np.vstack(slopes)


def read_derivatives(x_dot: Any, X: Any, records: Records) -> Floats:
    """The user's `x_dot`, in the order of the rows of the records that were read from `X`."""
    tables, originals = (list(each) if is_trajectory_list(X) else [each] for each in (x_dot, X))
    shapes = [(len(table), len(records.state_names)) for table in originals]
    try:
        arrays = [np.asarray(table, float).reshape(len(table), -1) for table in tables]
    except (TypeError, ValueError) as error:
        raise ValueError(f"x_dot must be a table of numbers, like X: {error}.") from None
    if [array.shape for array in arrays] != shapes:
        raise ValueError(
            f"x_dot has the shapes {[array.shape for array in arrays]} and X has {shapes}. "
            "Give a derivative for each cell of X, or leave x_dot out."
        )
    sources = {"X": arrays[0]} | {f"X[{index}]": array for index, array in enumerate(arrays)}
    return np.vstack([sources[each.source][each.rows] for each in records.trajectories])
