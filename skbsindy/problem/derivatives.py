"""Numerical derivatives of the records: for starting values and metrics, never the posterior."""

from typing import Any

import numpy as np

from skbsindy._typing import Floats
from skbsindy.libraries import copy_unfitted
from skbsindy.problem.sizes import merge_replicates
from skbsindy.records import Records, by_trajectory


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
