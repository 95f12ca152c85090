"""Starts that the records state exactly, rather than measure.

- A column with values only at the starts is a hidden state, and those are its starts.
- A state that is exactly 0 throughout a trajectory is *absent* from it, as a species is from
  another's pure culture. Read as measurements, the zeros would understate the noise, and count as
  evidence against any growth that could amplify a trace. What they do say is that the state's
  equation has no term which would move it off 0.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skbsindy._typing import Bools, Floats
from skbsindy.libraries import Terms
from skbsindy.problem.outputs import OutputMap
from skbsindy.problem.rules import Knowledge
from skbsindy.records import Records, by_trajectory

_FEWEST_ZEROS = 3


def first_values(records: Records) -> Floats:
    """The (trajectory, column) values at the start, or their mean if there are several, or NaN."""
    starts = [np.ma.masked_invalid(each.y[each.t == each.t[0]]) for each in records.trajectories]
    return np.array([start.mean(axis=0).filled(np.nan) for start in starts])


def all_zero(records: Records) -> Bools:
    """For each (trajectory, column), whether it has values and all are 0."""
    counts = np.array([np.sum(each.y == 0, axis=0) for each in records.trajectories])
    return (counts >= _FEWEST_ZEROS) & ~_ever_nonzero(records)


def absent_states(
    records: Records,
    outputs: OutputMap,
    rough_paths: Floats,
    terms: Terms,
    knowledge: Knowledge,
    eligible: Bools,
) -> tuple[Bools, Knowledge]:
    """Which `eligible` states are absent from each trajectory, and what that says of the terms."""
    # A state that rises from 0 elsewhere may only have been too small to see.
    rises = (first_values(records) == 0) & _ever_nonzero(records)
    varies = [len(np.unique(column[np.abs(column) > 0])) > 1 for column in records.y.T]
    absent = outputs.by_state(all_zero(records) & varies & ~rises.any(axis=0), False) & eligible
    forbidden = np.zeros(knowledge.values.shape, bool)
    for missing, rows in zip(absent, by_trajectory(rough_paths.copy(), records), strict=True):
        if missing.any():
            rows[:, np.flatnonzero(missing)] = 0.0
            values = terms.evaluate(rows)
            moving = missing[:, None] & np.any(values != 0, axis=0)
            imposed = knowledge.required | (knowledge.fixed != 0)
            missing &= np.isfinite(values).all() and not np.any(moving & imposed)
            forbidden |= moving & missing[:, None]
    return absent, replace(knowledge, values=np.where(forbidden, 0.0, knowledge.values))


def without_values(records: Records, cells: Bools | Sequence[bool]) -> Records:
    """The records with NaN in these cells, or columns."""
    return records.with_stacked(y=np.where(cells, np.nan, records.y)) if np.any(cells) else records


def _ever_nonzero(records: Records) -> Bools:
    return np.array([np.any(np.abs(each.y) > 0, axis=0) for each in records.trajectories])
