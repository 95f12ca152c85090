"""Numerical derivatives of the records: for starting values and metrics, never the posterior."""

from typing import Any

import numpy as np

from skbsindy._typing import Floats
from skbsindy.libraries import copy_unfitted
from skbsindy.problem.sizes import merge_replicates
from skbsindy.problem.sketch import by_trajectory
from skbsindy.records import Records, read_like_x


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
    return read_like_x(x_dot, "x_dot", X, records)
