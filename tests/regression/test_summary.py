import numpy as np
import pytest

from skbsindy.regression import Summary


@pytest.mark.parametrize(("n_rows", "rank"), [(3, 3), (50, 5), (150_000, 5)])
def test_summary_gives_the_weighted_sum_of_squares_of_any_coefficients(n_rows, rank):
    rng = np.random.default_rng(0)
    terms = rng.standard_normal((n_rows, 6)) * np.geomspace(1e-6, 1e6, 6)
    terms[:, 5] = 3 * terms[:, 0]
    targets, weights = rng.standard_normal((n_rows, 2)), rng.random(n_rows)
    summary = Summary.of(terms, targets, weights)

    unit_coef = rng.standard_normal((2, 6))
    coef = unit_coef * summary.target_lengths[:, None] / summary.term_lengths
    within = ((summary.projections - unit_coef @ summary.root.T) ** 2).sum(axis=1)
    np.testing.assert_allclose(
        (within + summary.unexplained) * summary.target_lengths**2,
        weights @ (targets - terms @ coef.T) ** 2,
    )
    assert len(summary.root) == rank
    assert summary.n_rows == pytest.approx(weights.sum())


def test_values_too_large_to_square_are_refused():
    with pytest.raises(ValueError, match="too large"):
        Summary.of(np.full((3, 1), 1e200), np.ones((3, 1)), np.ones(3))
