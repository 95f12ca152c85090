"""The two vector fields that get integrated, each with its vector-Jacobian product.

Both read one vector of parameters: the coefficients Ξ row by row, the named parameters p, the
process noise q of each state, and each state's row of `link_table`. Their sizes are constants of
the generated code, so that the compiler unrolls the loops and keeps the buffers in registers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from skbsindy._typing import Floats, Ints
from skbsindy.compilation import Pointer, advanced_by, inlined, stack_buffer, subroutine
from skbsindy.dynamics.codegen import GeneratedFunction
from skbsindy.dynamics.diffusion import diffusion_code
from skbsindy.dynamics.links import LINK_WIDTH, PROPORTIONAL, diffusion_factor
from skbsindy.libraries import Counts

# A solver calls a field at each of its stages. Copies of a larger one are no faster, and with 280
# coefficients they take five times as long to compile.
_MOST_INLINED_COEFFICIENTS = 64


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


class TermSlopes(NamedTuple):
    """The entries of ∂θ/∂x that do not vanish, in the order of the states."""

    code: GeneratedFunction
    terms: Ints  # of each entry
    first_entries: Ints  # of each state, and then the number of entries


def _part_for(n_coefficients: int) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return inlined if n_coefficients <= _MOST_INLINED_COEFFICIENTS else subroutine


def _variable_gatherer(counts: Counts, n_coefficients: int) -> Callable[..., None]:
    n_states, n_inputs, n_named, _ = counts
    n_channels, first_named = len(counts.driven), counts.first_parameter

    @inlined
    def gather_variables(
        point: Pointer, piece: Pointer, time: float, parameters: Pointer, variables: Pointer
    ) -> None:
        for state in range(n_states):
            variables[state] = point[state]
        for channel in range(n_channels):
            value = 0.0
            for power in range(3, -1, -1):
                value = value * time + piece[1 + power * n_channels + channel]
            variables[n_states + channel + (0 if channel < n_inputs else n_named)] = value
        for index in range(n_named):
            variables[first_named + index] = parameters[n_coefficients + index]

    return gather_variables


def state_field(terms: GeneratedFunction, counts: Counts, n_unused: int) -> Field:
    """The field of dx/dt = Ξ θ(x, u, p, t), where `terms` are all of θ but the first `n_unused`."""
    n_states, n_named, n_variables = counts.n_states, counts.n_parameters, counts.size
    n_used, n_terms, n_slopes = terms.length, n_unused + terms.length, n_states + n_named
    evaluate_terms, pull_back_terms = terms.evaluate, terms.pull_back
    n_coefficients = n_states * n_terms
    gather_variables = _variable_gatherer(counts, n_coefficients)

    @_part_for(n_coefficients)
    def evaluate(
        point: Pointer, piece: Pointer, time: float, parameters: Pointer, slope: Pointer
    ) -> None:
        variables, values = stack_buffer(n_variables), stack_buffer(n_used)
        gather_variables(point, piece, time, parameters, variables)
        evaluate_terms(variables, values)
        for state in range(n_states):
            total, first = 0.0, state * n_terms + n_unused
            for term in range(n_used):
                total += parameters[first + term] * values[term]
            slope[state] = total

    @_part_for(n_coefficients)
    def pull_back(
        point: Pointer,
        piece: Pointer,
        time: float,
        parameters: Pointer,
        slope_adjoint: Pointer,
        point_adjoint: Pointer,
        gradient: Pointer,
    ) -> None:
        variables, pulled = stack_buffer(n_variables), stack_buffer(n_slopes)
        values, weights = stack_buffer(n_used), stack_buffer(n_used)
        gather_variables(point, piece, time, parameters, variables)
        evaluate_terms(variables, values)
        for term in range(n_used):
            weights[term] = 0.0
        for state in range(n_states):
            adjoint, first = slope_adjoint[state], state * n_terms + n_unused
            for term in range(n_used):
                weights[term] += adjoint * parameters[first + term]
            for term in range(n_used):
                gradient[first + term] += adjoint * values[term]
        pull_back_terms(variables, weights, pulled)
        for state in range(n_states):
            point_adjoint[state] = pulled[state]
        for index in range(n_named):
            gradient[n_coefficients + index] += pulled[n_states + index]

    return Field(n_states, n_coefficients + n_named, evaluate, pull_back)


def moment_field(mean: Field, slopes: TermSlopes, counts: Counts, conserved: Floats) -> Field:
    """The field of a mean x, followed by its covariance P.

    dP/dt = J P + P Jᵀ + diag(q² (a + b x²)), with the Jacobian J and each state's link (a, b). The
    last part is conditioned on the `conserved` sums, if there are any.
    """
    n_states, n_named, n_variables = counts.n_states, counts.n_parameters, counts.size
    first_noise, n_slopes, n_pulled = mean.n_parameters, slopes.code.length, n_states + n_named
    first_named, first_link = first_noise - n_named, first_noise + n_states
    n_terms, n_cells = first_named // n_states, n_states**2
    evaluate_mean, pull_back_mean = mean.evaluate, mean.pull_back
    evaluate_slopes, pull_back_slopes = slopes.code.evaluate, slopes.code.pull_back
    slope_terms, first_entries = slopes.terms, slopes.first_entries
    gather_variables = _variable_gatherer(counts, first_named)
    add_noise, pull_back_noise = diffusion_code(conserved)

    @inlined
    def find_variances(point: Pointer, parameters: Pointer, variances: Pointer) -> None:
        for state in range(n_states):
            factor = diffusion_factor(
                advanced_by(parameters, first_link + LINK_WIDTH * state), point[state]
            )
            variances[state] = parameters[first_noise + state] ** 2 * factor

    @inlined
    def assemble_jacobian(term_slopes: Pointer, parameters: Pointer, jacobian: Pointer) -> None:
        # One column at a time, so that its sums stay in registers.
        totals = stack_buffer(n_states)
        for column in range(n_states):
            for row in range(n_states):
                totals[row] = 0.0
            for entry in range(first_entries[column], first_entries[column + 1]):
                coefficients = advanced_by(parameters, slope_terms[entry])
                for row in range(n_states):
                    totals[row] += coefficients[row * n_terms] * term_slopes[entry]
            for row in range(n_states):
                jacobian[row * n_states + column] = totals[row]

    @_part_for(first_named)
    def evaluate(
        point: Pointer, piece: Pointer, time: float, parameters: Pointer, slope: Pointer
    ) -> None:
        variables, term_slopes = stack_buffer(n_variables), stack_buffer(n_slopes)
        jacobian, product = stack_buffer(n_cells), stack_buffer(n_cells)
        covariance, covariance_slope = advanced_by(point, n_states), advanced_by(slope, n_states)
        gather_variables(point, piece, time, parameters, variables)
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
        variances = stack_buffer(n_states)
        find_variances(point, parameters, variances)
        add_noise(variances, covariance_slope)

    @_part_for(first_named)
    def pull_back(
        point: Pointer,
        piece: Pointer,
        time: float,
        parameters: Pointer,
        slope_adjoint: Pointer,
        point_adjoint: Pointer,
        gradient: Pointer,
    ) -> None:
        variables, through_jacobian = stack_buffer(n_variables), stack_buffer(n_pulled)
        term_slopes, weights = stack_buffer(n_slopes), stack_buffer(n_slopes)
        jacobian, jacobian_adjoint = stack_buffer(n_cells), stack_buffer(n_cells)
        covariance, incoming = advanced_by(point, n_states), advanced_by(slope_adjoint, n_states)
        outgoing = advanced_by(point_adjoint, n_states)
        gather_variables(point, piece, time, parameters, variables)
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
        for column in range(n_states):
            for entry in range(first_entries[column], first_entries[column + 1]):
                total, term = 0.0, slope_terms[entry]
                for row in range(n_states):
                    weight = jacobian_adjoint[row * n_states + column]
                    total += weight * parameters[row * n_terms + term]
                    gradient[row * n_terms + term] += weight * term_slopes[entry]
                weights[entry] = total
        pull_back_slopes(variables, weights, through_jacobian)
        pull_back_mean(point, piece, time, parameters, slope_adjoint, point_adjoint, gradient)
        for index in range(n_named):
            gradient[first_named + index] += through_jacobian[n_states + index]
        variances, by_variance = stack_buffer(n_states), stack_buffer(n_states)
        find_variances(point, parameters, variances)
        pull_back_noise(variances, incoming, by_variance)
        for row in range(n_states):
            link = advanced_by(parameters, first_link + LINK_WIDTH * row)
            noise = parameters[first_noise + row]
            weight = 2 * noise * by_variance[row]
            gradient[first_noise + row] += weight * diffusion_factor(link, point[row])
            through_noise = weight * noise * link[PROPORTIONAL] * point[row]
            point_adjoint[row] += through_jacobian[row] + through_noise

    return Field(n_states + n_cells, first_noise + n_states, evaluate, pull_back)
