"""The linear systems of an implicit Runge–Kutta step, for a state or for a mean and a covariance.

Stages that are coupled by a small matrix C, with the Jacobians Jᵢ, have the matrix

    C / h ⊗ I - diag(J₁, J₂, ...).

The filter's field is block triangular, as the mean does not depend on the covariance, so each has
a system of its own. The covariance's Jacobian is the map P ↦ J P + P Jᵀ, which follows from the
mean's. P is symmetric, so only its lower triangle is solved for.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skbsindy._typing import Floats, Ints
from skbsindy.compilation import Pointer, advanced_by, inlined, stack_buffer, subroutine
from skbsindy.compilation.linalg import factorize_lu, solve_lu
from skbsindy.dynamics import Field


@dataclass(frozen=True, eq=False)
class Unknowns:
    """A field in terms of its states, followed by the lower triangle of any covariance."""

    n_states: int
    size: int
    components: Ints  # where each unknown stands in the field's own point
    pack: Callable[..., None]  # (point, unknowns)
    unpack: Callable[..., None]  # (unknowns, point)
    evaluate: Callable[..., None]  # as in `Field`
    pull_back: Callable[..., None]  # as in `Field`
    # differentiate(point, piece, time, parameters, jacobian, row_stride, column_stride)
    # gives the states' Jacobian, or its transpose
    differentiate: Callable[..., None]


@dataclass(frozen=True, eq=False)
class StageSystem:
    """The system of some coupled stages, for one block of the unknowns."""

    length: int  # of its factors
    # factorize(jacobians, stride, step, factors) says whether the determinant is positive;
    # the states' Jacobians are `stride` apart
    factorize: Callable[..., bool]
    # solve(factors, stages) overwrites the block's part of each stage's unknowns
    solve: Callable[..., None]


def unknowns_of(field: Field, n_states: int) -> Unknowns:
    """The unknowns of a field of `n_states` states, with or without their covariance."""
    full_size, n_parameters = field.size, field.n_parameters
    evaluate_field, pull_back_field = field.evaluate, field.pull_back
    rows, columns = np.tril_indices(n_states if full_size > n_states else 0)
    components = np.append(np.arange(n_states), n_states + rows * n_states + columns)
    mirrored = np.append(np.arange(n_states), n_states + columns * n_states + rows)
    size = len(components)

    @inlined
    def pack(point: Pointer, unknowns: Pointer) -> None:
        # Only the symmetric part of a covariance's adjoint has any effect.
        for index in range(size):
            unknowns[index] = 0.5 * (point[components[index]] + point[mirrored[index]])

    @inlined
    def unpack(unknowns: Pointer, point: Pointer) -> None:
        for index in range(size):
            point[components[index]] = point[mirrored[index]] = unknowns[index]

    @subroutine
    def evaluate(
        unknowns: Pointer, piece: Pointer, time: float, parameters: Pointer, slope: Pointer
    ) -> None:
        point, full_slope = stack_buffer(full_size), stack_buffer(full_size)
        unpack(unknowns, point)
        evaluate_field(point, piece, time, parameters, full_slope)
        pack(full_slope, slope)

    @subroutine
    def pull_back(
        unknowns: Pointer,
        piece: Pointer,
        time: float,
        parameters: Pointer,
        slope_adjoint: Pointer,
        point_adjoint: Pointer,
        gradient: Pointer,
    ) -> None:
        point = stack_buffer(full_size)
        incoming, outgoing = stack_buffer(full_size), stack_buffer(full_size)
        unpack(unknowns, point)
        unpack(slope_adjoint, incoming)
        pull_back_field(point, piece, time, parameters, incoming, outgoing, gradient)
        pack(outgoing, point_adjoint)

    @subroutine
    def differentiate(
        unknowns: Pointer,
        piece: Pointer,
        time: float,
        parameters: Pointer,
        jacobian: Pointer,
        row_stride: int,
        column_stride: int,
    ) -> None:
        point, unused = stack_buffer(full_size), stack_buffer(n_parameters)
        incoming, outgoing = stack_buffer(full_size), stack_buffer(full_size)
        unpack(unknowns, point)
        for index in range(n_parameters):
            unused[index] = 0.0
        for row in range(n_states):
            for index in range(full_size):
                incoming[index] = 1.0 if index == row else 0.0
            pull_back_field(point, piece, time, parameters, incoming, outgoing, unused)
            for column in range(n_states):
                jacobian[row * row_stride + column * column_stride] = outgoing[column]

    return Unknowns(n_states, size, components, pack, unpack, evaluate, pull_back, differentiate)


def stage_system(unknowns: Unknowns, coupling: Floats, *, of_covariance: bool) -> StageSystem:
    """The system of the states, or of their covariance, in stages with this coupling."""
    n_states, n_unknowns, n_stages = unknowns.n_states, unknowns.size, len(coupling)
    first, size = (n_states, n_unknowns - n_states) if of_covariance else (0, n_states)
    width, coupling = n_stages * size, np.ascontiguousarray(coupling)
    rows, columns = np.tril_indices(n_states)
    slots = np.zeros((n_states, n_states), np.int64)
    slots[rows, columns] = slots[columns, rows] = np.arange(len(rows))

    @subroutine
    def factorize(jacobians: Pointer, stride: int, step: float, factors: Pointer) -> bool:
        for cell in range(width * width):
            factors[cell] = 0.0
        for stage in range(n_stages):
            jacobian = advanced_by(jacobians, stage * stride)
            for row in range(size):
                equation = advanced_by(factors, (stage * size + row) * width)
                for other in range(n_stages):
                    equation[other * size + row] = coupling[stage, other] / step
                own = advanced_by(equation, stage * size)
                for inner in range(n_states):
                    if of_covariance:
                        left, right = rows[row], columns[row]
                        own[slots[inner, right]] -= jacobian[left * n_states + inner]
                        own[slots[left, inner]] -= jacobian[right * n_states + inner]
                    else:
                        own[inner] -= jacobian[row * n_states + inner]
        return factorize_lu(factors, width)

    @subroutine
    def solve(factors: Pointer, stages: Pointer) -> None:
        vector = stack_buffer(width)
        for stage in range(n_stages):
            for row in range(size):
                vector[stage * size + row] = stages[stage * n_unknowns + first + row]
        solve_lu(factors, width, vector)
        for stage in range(n_stages):
            for row in range(size):
                stages[stage * n_unknowns + first + row] = vector[stage * size + row]

    return StageSystem(width * (width + 1), factorize, solve)
