"""Relaxation oscillations: slow motion, and jumps that are sampled densely.

An exact solution would have to time each jump to within its tiny duration, which leaves a posterior
too thin to find or to sample. The filter's linearisation fails as a jump nears. So the trajectory
gets a new start at each jump. This is multiple shooting without its constraints (Bock, 1981,
doi:10.1007/978-3-642-68220-9_8), and it gives up only what the times of the jumps would tell.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from skbsindy._typing import Floats
from skbsindy.problem.transients import interval_deciles, spans_decades
from skbsindy.records import Records, Trajectory

# Of a part, and of the dense rows of a jump.
_FEWEST_ROWS = 8


def cut_at_jumps(records: Records) -> Records:
    """The records with a new part wherever a jump begins. Inputs would set its time themselves."""
    if records.input_names or not spans_decades(records):
        return records
    dense = float(np.sqrt(np.prod(interval_deciles(records))))
    spreads, parts = np.ma.masked_invalid(records.y).std(axis=0).filled(np.nan), []
    for whole in records.trajectories:
        cuts = pairwise([0, *_first_rows_of_jumps(whole, dense, spreads), len(whole.t)])
        parts += [replace(whole[first:end], resumes=first > 0) for first, end in cuts]
    return replace(records, trajectories=tuple(parts))


def _first_rows_of_jumps(trajectory: Trajectory, dense: float, spreads: Floats) -> list[int]:
    """Those of the runs of short intervals in which all is measured, and some column moves far."""
    is_dense = np.diff(trajectory.t) < dense
    edges = np.flatnonzero(np.diff(is_dense, prepend=False, append=False)).tolist()
    firsts = [0]
    for first, last in zip(edges[::2], edges[1::2], strict=True):
        values = trajectory.y[first : last + 1]
        is_long = min(first - firsts[-1], len(np.unique(trajectory.t[first:last]))) >= _FEWEST_ROWS
        if is_long and not np.isnan(values).all(axis=0).any():
            # Medians of its thirds, since noise alone has a wide range.
            thirds = np.array_split(np.ma.masked_invalid(values), 3)
            levels = np.ma.vstack([np.ma.median(each, axis=0) for each in thirds])
            if np.ma.any(levels.ptp(axis=0) > spreads):
                firsts.append(first)
    return firsts[1:]
