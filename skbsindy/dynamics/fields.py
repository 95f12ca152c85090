"""The two vector fields that get integrated, each with its vector-Jacobian product.

Both read one vector of parameters: the coefficients Ξ row by row, the process noise q of each
state, and each state's row of `link_table`. Their sizes are constants of the generated
code, so that the compiler unrolls the loops and keeps the buffers in registers.
"""

from collections.abc import Callable
from dataclasses import dataclass

from skbsindy._typing import Ints
from skbsindy.compilation import Pointer, advanced_by, inlined, stack_buffer
from skbsindy.dynamics.codegen import GeneratedFunction
from skbsindy.dynamics.links import LINK_WIDTH, PROPORTIONAL, diffusion_factor


@dataclass(frozen=True, eq=False)
class Field:
    """A right-hand side, as subroutines."""

    size: int
    n_parameters: int  # those that have a gradient
    # evaluate(point, piece, time, parameters, slope)
    evaluate: Callable[..., None]
    # pull_back(point, piece, time, parameters, slope_adjoint, point_adjoint, gradient)
    # overwrites point_adjoint, and adds to gradient
    pull_back: Callable[..., None]


def _variable_gatherer(n_states: int, n_inputs: int) -> Callable[..., None]:
    @inlined
    def gather_variables(point: Pointer, piece: Pointer, time: float, variables: Pointer) -> None:
        for state in range(n_states):
            variables[state] = point[state]
        for channel in range(n_inputs):
            value = 0.0
            for power in range(3, -1, -1):
                value = value * time + piece[1 + power * n_inputs + channel]
            variables[n_states + channel] = value

    return gather_variables


def state_field(terms: GeneratedFunction, n_states: int, n_inputs: int) -> Field:
    """The field of dx/dt = Ξ θ(x, u)."""
    n_terms, n_variables = terms.length, n_states + n_inputs
    evaluate_terms, pull_back_terms = terms.evaluate, terms.pull_back
    gather_variables = _variable_gatherer(n_states, n_inputs)

    @inlined
    def evaluate(
        point: Pointer, piece: Pointer, time: float, parameters: Pointer, slope: Pointer
    ) -> None:
        variables, values = stack_buffer(n_variables), stack_buffer(n_terms)
        gather_variables(point, piece, time, variables)
        evaluate_terms(variables, values)
        for state in range(n_states):
            total = 0.0
            for term in range(n_terms):
                total += parameters[state * n_terms + term] * values[term]
            slope[state] = total

    @inlined
    def pull_back(
        point: Pointer,
        piece: Pointer,
        time: float,
        parameters: Pointer,
        slope_adjoint: Pointer,
        point_adjoint: Pointer,
        gradient: Pointer,
    ) -> None:
        variables = stack_buffer(n_variables)
        values, weights = stack_buffer(n_terms), stack_buffer(n_terms)
        gather_variables(point, piece, time, variables)
        evaluate_terms(variables, values)
        for term in range(n_terms):
            weights[term] = 0.0
        for state in range(n_states):
            adjoint = slope_adjoint[state]
            for term in range(n_terms):
                weights[term] += adjoint * parameters[state * n_terms + term]
            for term in range(n_terms):
                gradient[state * n_terms + term] += adjoint * values[term]
        pull_back_terms(variables, weights, point_adjoint)

    return Field(n_states, n_states * n_terms, evaluate, pull_back)


def moment_field(
    mean: Field, slopes: GeneratedFunction, slope_terms: Ints, slope_states: Ints, n_inputs: int
) -> Field:
    """The field of a mean x, followed by its covariance P.

    dP/dt = J P + P Jᵀ + diag(q² (a + b x²)), with the Jacobian J and each state's link (a, b).
    """
    n_states, first_noise, n_slopes = mean.size, mean.n_parameters, slopes.length
    n_terms, n_variables, n_cells = first_noise // n_states, n_states + n_inputs, n_states**2
    first_link = first_noise + n_states
    evaluate_mean, pull_back_mean = mean.evaluate, mean.pull_back
    evaluate_slopes, pull_back_slopes = slopes.evaluate, slopes.pull_back
    gather_variables = _variable_gatherer(n_states, n_inputs)

    @inlined
    def assemble_jacobian(term_slopes: Pointer, parameters: Pointer, jacobian: Pointer) -> None:
        for cell in range(n_cells):
            jacobian[cell] = 0.0
        for row in range(n_states):
            for entry in range(n_slopes):
                coefficient = parameters[row * n_terms + slope_terms[entry]]
                jacobian[row * n_states + slope_states[entry]] += coefficient * term_slopes[entry]

    @inlined
    def evaluate(
        point: Pointer, piece: Pointer, time: float, parameters: Pointer, slope: Pointer
    ) -> None:
        variables, term_slopes = stack_buffer(n_variables), stack_buffer(n_slopes)
        jacobian, product = stack_buffer(n_cells), stack_buffer(n_cells)
        covariance, covariance_slope = advanced_by(point, n_states), advanced_by(slope, n_states)
        gather_variables(point, piece, time, variables)
        evaluate_slopes(variables, term_slopes)
        assemble_jacobian(term_slopes, parameters, jacobian)
        for row in range(n_states):
            for column in range(n_states):
                total = 0.0
                for inner in range(n_states):
                    total += (
                        jacobian[row * n_states + inner] * covariance[column * n_states + inner]
                    )
                product[row * n_states + column] = total
        evaluate_mean(point, piece, time, parameters, slope)
        for row in range(n_states):
            for column in range(n_states):
                cell, mirrored = row * n_states + column, column * n_states + row
                covariance_slope[cell] = product[cell] + product[mirrored]
            link, noise = (
                advanced_by(parameters, first_link + LINK_WIDTH * row),
                parameters[first_noise + row],
            )
            covariance_slope[row * n_states + row] += noise**2 * diffusion_factor(link, point[row])

    @inlined
    def pull_back(
        point: Pointer,
        piece: Pointer,
        time: float,
        parameters: Pointer,
        slope_adjoint: Pointer,
        point_adjoint: Pointer,
        gradient: Pointer,
    ) -> None:
        variables, through_jacobian = stack_buffer(n_variables), stack_buffer(n_states)
        term_slopes, weights = stack_buffer(n_slopes), stack_buffer(n_slopes)
        jacobian, jacobian_adjoint = stack_buffer(n_cells), stack_buffer(n_cells)
        covariance, incoming = advanced_by(point, n_states), advanced_by(slope_adjoint, n_states)
        outgoing = advanced_by(point_adjoint, n_states)
        gather_variables(point, piece, time, variables)
        evaluate_slopes(variables, term_slopes)
        assemble_jacobian(term_slopes, parameters, jacobian)
        for cell in range(n_cells):
            jacobian_adjoint[cell] = 0.0
            outgoing[cell] = 0.0
        for row in range(n_states):
            for column in range(n_states):
                weight = incoming[row * n_states + column] + incoming[column * n_states + row]
                for inner in range(n_states):
                    left, right = row * n_states + inner, column * n_states + inner
                    jacobian_adjoint[left] += weight * covariance[right]
                    outgoing[right] += weight * jacobian[left]
        for entry in range(n_slopes):
            weights[entry] = 0.0
        for row in range(n_states):
            for entry in range(n_slopes):
                weight = jacobian_adjoint[row * n_states + slope_states[entry]]
                weights[entry] += weight * parameters[row * n_terms + slope_terms[entry]]
                gradient[row * n_terms + slope_terms[entry]] += weight * term_slopes[entry]
        pull_back_slopes(variables, weights, through_jacobian)
        pull_back_mean(point, piece, time, parameters, slope_adjoint, point_adjoint, gradient)
        for row in range(n_states):
            link, noise = (
                advanced_by(parameters, first_link + LINK_WIDTH * row),
                parameters[first_noise + row],
            )
            weight = 2 * noise * incoming[row * n_states + row]
            gradient[first_noise + row] += weight * diffusion_factor(link, point[row])
            through_noise = weight * noise * link[PROPORTIONAL] * point[row]
            point_adjoint[row] += through_jacobian[row] + through_noise

    return Field(n_states + n_cells, first_noise + n_states, evaluate, pull_back)
