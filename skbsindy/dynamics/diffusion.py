"""The covariance of process noise, which leaves any conserved sums of states as they are.

Independent noise with the variances D is conditioned on cᵀe = 0, for each sum c in turn. That is a
linear map M of the noise, so the covariance becomes M D Mᵀ. Among the maps that keep the sums, M
changes the noise least, so a small change in D changes the covariance by M δD Mᵀ alone.
"""

from collections.abc import Callable

from skbsindy._typing import Floats
from skbsindy.compilation import Matrix, Pointer, inlined, stack_buffer, subroutine

# Of a sum's variance before any conditioning. Less is rounding: other sums already fix this one.
_IMPLIED = 1e-12


@subroutine
def find_projection(
    variances: Pointer, sums: Matrix, projection: Pointer, scratch: Pointer
) -> None:
    """Fill in M, row by row. `scratch` has room for one row."""
    n_sums, n_states = sums.shape
    for cell in range(n_states * n_states):
        projection[cell] = 1.0 if cell % (n_states + 1) == 0 else 0.0
    for index in range(n_sums):
        variance, unconditioned = 0.0, 0.0
        for source in range(n_states):
            scratch[source] = 0.0  # Mᵀc
            for state in range(n_states):
                scratch[source] += sums[index, state] * projection[state * n_states + source]
            variance += variances[source] * scratch[source] ** 2
            unconditioned += variances[source] * sums[index, source] ** 2
        for state in range(n_states if variance > _IMPLIED * unconditioned else 0):
            row, covariance = state * n_states, 0.0
            for source in range(n_states):
                covariance += projection[row + source] * variances[source] * scratch[source]
            for source in range(n_states):
                projection[row + source] -= covariance / variance * scratch[source]


def diffusion_code(conserved: Floats) -> tuple[Callable[..., None], Callable[..., None]]:
    """Subroutines that add the noise's covariance to a matrix, and pull a matrix's adjoint back."""
    n_states = conserved.shape[1]
    n_cells = n_states**2

    @inlined
    def add_independent(variances: Pointer, matrix: Pointer) -> None:
        for state in range(n_states):
            matrix[state * n_states + state] += variances[state]

    @inlined
    def pull_back_independent(variances: Pointer, adjoint: Pointer, by_variance: Pointer) -> None:
        for state in range(n_states):
            by_variance[state] = adjoint[state * n_states + state]

    @inlined
    def add_conserving(variances: Pointer, matrix: Pointer) -> None:
        projection = stack_buffer(n_cells)
        find_projection(variances, conserved, projection, stack_buffer(n_states))
        for cell in range(n_cells):
            row, column = cell // n_states * n_states, cell % n_states * n_states
            for source in range(n_states):
                shares = projection[row + source] * projection[column + source]
                matrix[cell] += shares * variances[source]

    @inlined
    def pull_back_conserving(variances: Pointer, adjoint: Pointer, by_variance: Pointer) -> None:
        projection = stack_buffer(n_cells)
        find_projection(variances, conserved, projection, by_variance)
        for source in range(n_states):
            by_variance[source] = 0.0
            for cell in range(n_cells):
                row, column = cell // n_states * n_states, cell % n_states * n_states
                shares = projection[row + source] * projection[column + source]
                by_variance[source] += shares * adjoint[cell]

    if len(conserved):
        return add_conserving, pull_back_conserving
    return add_independent, pull_back_independent
