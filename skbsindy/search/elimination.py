"""Backward elimination of the coefficients that a Gaussian cannot tell from zero."""

from skbsindy.compilation import Matrix, Vector, kernel

# A term is negligible when the others can stand in for it to within four standard errors. Four
# and not three, since a draw of an absent term scatters about zero by up to √2 standard errors.
NEGLIGIBLE_CHI_SQUARE = 16.0


@kernel
def eliminate(beta: Vector, covariance: Matrix, n_selectable: int, threshold: float) -> None:
    """Backward elimination in place: condition a Gaussian on one zero after another."""
    while True:
        cheapest, lowest_cost = -1, threshold
        for index in range(n_selectable):
            variance = covariance[index, index]
            if variance > 0 and beta[index] ** 2 < lowest_cost * variance:
                cheapest, lowest_cost = index, beta[index] ** 2 / variance
        if cheapest < 0:
            return
        for row in range(len(beta)):
            slope = covariance[row, cheapest] / covariance[cheapest, cheapest]
            if row != cheapest and slope != 0:
                beta[row] -= slope * beta[cheapest]
                for column in range(len(beta)):
                    covariance[row, column] -= slope * covariance[cheapest, column]
        beta[cheapest] = 0.0
        for index in range(len(beta)):
            covariance[cheapest, index] = 0.0
            covariance[index, cheapest] = 0.0
