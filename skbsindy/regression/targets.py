"""From the rows to what they say of each target: its summary, its sizes and its errors."""

import math
from dataclasses import dataclass, replace

import numpy as np

from skbsindy._typing import Floats
from skbsindy.problem.rules import Knowledge
from skbsindy.problem.sizes import coefficient_sizes, term_sizes
from skbsindy.regression.differences import Scheme
from skbsindy.regression.order import find_segments, rank_correlation_scores, sample_rows
from skbsindy.regression.rows import Rows
from skbsindy.regression.series import LEAST_ERROR, Series
from skbsindy.regression.summary import ROUNDING, Summary

_UNMEASURED = 3e-5  # residuals under this share of a target come from computing, not measuring
_SIGNIFICANT = 4.0  # standard errors


@dataclass(frozen=True)
class Target:
    """What the rows say of one target, once its fixed terms are subtracted."""

    summary: Summary
    rms: float  # of the whole target
    length: float  # of the whole target, with the rows weighted as in the summary
    sizes: Floats  # the natural size of each coefficient
    systematic_error: float  # as a share of `length`
    truncation: float = 0.0  # the part of it that is due to differences
    state_noise: float = 0.0  # as a share of the state's standard deviation


def read_targets(rows: Rows, knowledge: Knowledge, systematic_error: float | None) -> list[Target]:
    """Summarise each target. With `systematic_error` None, its errors are estimated."""
    fixed, n_terms, n_rows = knowledge.fixed, rows.n_terms, float(rows.weights.sum())
    remainders = rows.targets - rows.combine(fixed.T) if fixed.any() else rows.targets
    # A target that is zero has no size but that of its fixed terms.
    wholes = np.where(rows.targets.any(axis=0), rows.targets, remainders)
    products = rows.products(np.column_stack([remainders, np.ones(len(rows))]), rows.weights)
    summaries = [
        Summary.of_column(products, n_terms + index, np.isnan(values), n_rows)
        for index, values in enumerate(knowledge.values)
    ]
    residuals = remainders - rows.combine(np.transpose([each.least_squares for each in summaries]))
    segments = find_segments(rows, residuals)

    levels = np.sqrt(np.diag(products)[:n_terms] / n_rows)
    means = products[-1, :n_terms] / n_rows
    variances = levels**2 - means**2
    varies = variances > 10 * ROUNDING * levels**2
    spreads = np.sqrt(variances * varies)
    rates = np.sqrt(rows.weights @ wholes**2 / n_rows)
    # Terms are sized as in `BayesianSINDy` where their means can cancel: against a constant, or in
    # an ODE. Otherwise a term's mean is part of its size.
    about_means = coefficient_sizes(
        rates, term_sizes(spreads, levels, means[varies] / spreads[varies])
    )
    centres = systematic_error is None and np.any(levels[~varies] > 0)
    sizes = about_means if centres else coefficient_sizes(rates, levels)

    def read(index: int) -> Target:
        summary, rms = summaries[index], rates[index]
        error = LEAST_ERROR if systematic_error is None else systematic_error
        target = Target(summary, rms, rms * math.sqrt(n_rows), sizes[index], error)
        if not (summary.target_length and len(summary.root)):
            return target
        if segments is None:
            if systematic_error is None:
                error = max(error, _error_in_terms(rows, summary, residuals[:, index], rms))
            return replace(target, systematic_error=error)

        series = Series.of(rows, segments, wholes[:, index], remainders[:, index], summary)
        target = replace(target, state_noise=series.state_noise)
        if systematic_error is not None:
            return target
        if series.scheme is not Scheme.UNKNOWN:
            target = replace(target, sizes=about_means[index])
        if series.truncation or not series.is_white:
            target = replace(target, summary=series.summary, length=series.length)
        # Noise of a share ν biases a product of states by about ν².
        error = math.hypot(error, series.truncation, min(series.state_noise, 1.0) ** 2)
        return replace(target, systematic_error=error, truncation=series.truncation)

    return [read(index) for index in range(len(summaries))]


def _error_in_terms(rows: Rows, summary: Summary, residuals: Floats, rms: float) -> float:
    """The error of differences within the terms, which rows with no order show only by its trace.

    A weak library still differences u in a term such as u u_x. The error is a series in dx², whose
    first term, u u_xxx, may be in the library. If that is a share ε of the target, the next is
    about ε², and is left in the residuals. Unlike noise, they then grow with the terms.
    """
    share = math.sqrt(np.mean(residuals**2)) / rms
    if not LEAST_ERROR**2 < share < _UNMEASURED or len(rows) < 4 * len(summary.root):
        return 0.0
    sample = sample_rows(len(rows))
    squares = residuals[sample, None] ** 2
    if len(np.unique(squares)) < 0.9 * len(sample):  # an ensemble's resample, with its repeats
        return 0.0
    leverages = np.sum((rows.terms(sample) @ summary.basis) ** 2, axis=1, keepdims=True)
    return (
        math.sqrt(share) if rank_correlation_scores(leverages, squares)[0] > _SIGNIFICANT else 0.0
    )
