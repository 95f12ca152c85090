"""The memory that the likelihood kernels work in."""

import math
from typing import NamedTuple

from skbsindy.compilation import Cube, Matrix, Pointer, Vector, advanced_by, inlined, pointer_to
from skbsindy.dynamics import Schedule
from skbsindy.dynamics.links import LINK_WIDTH
from skbsindy.observations.kernels import (
    MEAN,
    N_KERNELS,
    PREDICTED_VARIANCE,
    REPORT_LENGTH,
    UPDATE,
    Columns,
    update,
)
from skbsindy.solvers import Stepper


class Workspace(NamedTuple):
    """A record, parameters to explain it with, and all that one evaluation leaves behind.

    A *point* is what the solver carries: the state, then under the filter its covariance.
    """

    schedule: Schedule
    stepper: Stepper
    columns: Columns
    # For the filter, the normals that make up each trajectory's prior on its start: a weight, then
    # the means and the variances. (trajectory, component, number)
    starts: Cube
    parameters: Vector  # those of the fields, then σ, then each trajectory's x0
    gradient: Vector
    n_states: int
    first_link: int
    first_sigma: int
    first_x0: int
    point: Vector
    adjoint: Vector
    predicted: Matrix  # the point at each row before its values are seen, on the links' scales
    filtered: Matrix  # and after
    reports: Cube  # (row, column, slot): see `observations.kernels`
    # Under the filter, the covariances of each value with the states. Under shooting, the scores.
    by_value: Vector


@inlined
def link_of(work: Workspace, state: int) -> Pointer:
    """A state's row of `link_table`."""
    return advanced_by(pointer_to(work.parameters), work.first_link + LINK_WIDTH * state)


@inlined
def cell_of(work: Workspace, row: int, column: int) -> Pointer:
    """The constants of one value."""
    _, n_rows, width = work.columns.cells.shape
    return advanced_by(pointer_to(work.columns.cells), (column * n_rows + row) * width)


@inlined
def is_measured(work: Workspace, row: int, column: int) -> bool:
    """Whether the records have this value."""
    return not math.isnan(cell_of(work, row, column)[0])


@inlined
def report_of(work: Workspace, row: int, column: int) -> Pointer:
    """The report on one value."""
    index = row * len(work.columns.states) + column
    return advanced_by(pointer_to(work.reports), index * REPORT_LENGTH)


@inlined
def kernel_of(work: Workspace, column: int, which: int) -> int:
    """The address of one of a column's kernels."""
    return work.columns.kernels[column * N_KERNELS + which]


@inlined
def observe(work: Workspace, row: int, column: int, mean: float, variance: float) -> Pointer:
    """Report on one value, given its prediction."""
    report, sigma = report_of(work, row, column), work.parameters[work.first_sigma + column]
    report[MEAN], report[PREDICTED_VARIANCE] = mean, variance
    update(kernel_of(work, column, UPDATE), cell_of(work, row, column), sigma, report)
    return report


@inlined
def covariances_of(work: Workspace, row: int, column: int) -> Pointer:
    """Under the filter, the covariance of one value's prediction with each state."""
    index = row * len(work.columns.states) + column
    return advanced_by(pointer_to(work.by_value), index * work.n_states)
