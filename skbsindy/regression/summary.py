"""The one pass over the rows. Nothing after it depends on how many there are."""

from dataclasses import dataclass

import numpy as np

from skbsindy._typing import Bools, Floats

_BLOCK_VALUES = 2**19  # the values in a block of rows: few enough to stay in the cache
# Eigenvalues and sums of squares below this share of a column's own are rounding error.
ROUNDING = 1e-13


@dataclass(frozen=True)
class Summary:
    """Sufficient statistics of the terms and targets that are not all zero, at unit length.

    For each target, ‖y − Θc‖² = ‖projection − root c‖² + unexplained.
    """

    n_rows: float  # the sum of the weights
    term_lengths: Floats  # (n_terms,), zeros included
    target_lengths: Floats  # (n_targets,), zeros included
    root: Floats  # (rank, n_live_terms)
    projections: Floats  # (n_live_targets, rank)
    unexplained: Floats  # (n_live_targets,)

    @classmethod
    def of(cls, terms: Floats, targets: Floats, weights: Floats) -> "Summary":
        """Summarise the rows that have a positive weight and no NaN."""
        products, n_rows = _cross_products(terms, targets, weights)
        if n_rows == 0:
            raise ValueError(
                "No row is left to fit: each has a NaN in X or y, or a sample_weight of zero. "
                "Remove any column that is NaN throughout."
            )
        if not np.isfinite(products).all():
            raise ValueError("X or y is too large to be squared. Express it in larger units.")
        n_terms = terms.shape[1]
        lengths = np.sqrt(np.diag(products))
        live = lengths > 0
        cosines = products[np.ix_(live, live)] / np.outer(lengths[live], lengths[live])
        split = np.count_nonzero(live[:n_terms])

        eigenvalues, directions = np.linalg.eigh(cosines[:split, :split])
        resolved = eigenvalues > ROUNDING * eigenvalues.max(initial=0.0)
        singular_values, directions = np.sqrt(eigenvalues[resolved]), directions[:, resolved]
        projections = cosines[split:, :split] @ directions / singular_values
        return cls(
            n_rows=n_rows,
            term_lengths=lengths[:n_terms],
            target_lengths=lengths[n_terms:],
            root=np.ascontiguousarray((directions * singular_values).T),
            projections=projections,
            unexplained=np.maximum(1 - (projections**2).sum(axis=1), ROUNDING),
        )

    @property
    def live(self) -> Bools:
        """Which of the (n_targets, n_terms) coefficients are inferred. The others are zero."""
        return np.outer(self.target_lengths > 0, self.term_lengths > 0)


def _cross_products(terms: Floats, targets: Floats, weights: Floats) -> tuple[Floats, float]:
    """The weighted Gram matrix of [terms, targets], and the sum of the weights in it."""
    width = terms.shape[1] + targets.shape[1]
    products, n_rows = np.zeros((width, width)), 0.0
    step = max(width, _BLOCK_VALUES // width)
    for start in range(0, len(terms), step):
        rows = slice(start, start + step)
        block = np.concatenate([terms[rows], targets[rows]], axis=1, dtype=np.float64)
        block_weights = np.where(np.isnan(block).any(axis=1), 0.0, weights[rows])
        block[block_weights == 0] = 0.0
        with np.errstate(over="ignore", invalid="ignore"):  # the caller says what went wrong
            block *= np.sqrt(block_weights)[:, None]
            products += block.T @ block
        n_rows += block_weights.sum()
    return products, float(n_rows)
