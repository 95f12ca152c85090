"""Sufficient statistics. Nothing after them depends on how many rows there are."""

from dataclasses import dataclass

import numpy as np

from skbsindy._typing import Bools, Floats

# Eigenvalues and sums of squares below this share of a column's own are rounding error.
ROUNDING = 1e-13


@dataclass(frozen=True)
class Summary:
    """Sufficient statistics of one target, with it and the terms scaled to unit length.

    ‖y − Θc‖² = ‖projection − root c‖² + unexplained.
    """

    n_rows: float
    term_lengths: Floats  # (n_terms,), 0 for a term that is left out
    target_length: float
    root: Floats  # (rank, n_terms), with orthogonal rows
    projection: Floats  # (rank,)
    unexplained: float

    @classmethod
    def of(cls, products: Floats, n_rows: float) -> "Summary":
        """Summarise the Gram matrix of [terms, target]."""
        lengths = np.sqrt(np.diag(products))
        divisors = np.where(lengths > 0, lengths, 1.0)
        cosines = products / np.outer(divisors, divisors)
        eigenvalues, directions = np.linalg.eigh(cosines[:-1, :-1])
        resolved = eigenvalues > ROUNDING * eigenvalues.max()
        singular_values, directions = np.sqrt(eigenvalues[resolved]), directions[:, resolved]
        projection = cosines[-1, :-1] @ directions / singular_values
        return cls(
            n_rows=n_rows,
            term_lengths=lengths[:-1],
            target_length=lengths[-1],
            root=(directions * singular_values).T * (lengths[:-1] > 0),
            projection=projection,
            unexplained=max(1 - projection @ projection, ROUNDING),
        )

    @classmethod
    def of_column(cls, products: Floats, column: int, inferred: Bools, n_rows: float) -> "Summary":
        """Summarise one column of a Gram matrix of [terms, columns], on the `inferred` terms."""
        chosen, used = np.append(np.arange(len(inferred)), column), np.append(inferred, True)
        return cls.of(products[np.ix_(chosen, chosen)] * np.outer(used, used), n_rows)

    @property
    def units(self) -> Floats:
        """For each term, the user's coefficient that is 1 here."""
        return self.target_length / np.where(self.term_lengths > 0, self.term_lengths, 1.0)

    @property
    def basis(self) -> Floats:
        """The (n_terms, rank) matrix B for which the columns of Θ B are orthonormal."""
        inverse = self.root.T / np.sum(self.root**2, axis=1)
        return inverse / np.where(self.term_lengths > 0, self.term_lengths, 1.0)[:, None]

    @property
    def least_squares(self) -> Floats:
        """The coefficients that fit best, in the user's units."""
        return self.basis @ self.projection * self.target_length
