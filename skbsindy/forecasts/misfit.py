"""Warnings that the fitted equations themselves are not to be trusted."""

import numpy as np
from scipy.stats import chi2

from skbsindy import _warnings
from skbsindy._typing import Floats
from skbsindy.exceptions import MisfitWarning, StiffnessWarning
from skbsindy.forecasts.replay import standardized_residuals
from skbsindy.posterior import Posterior
from skbsindy.priors import Normal, SpikeAndSlab
from skbsindy.problem import Problem
from skbsindy.problem.stiffness import local_eigenvalues

_FALSE_ALARM_RATE = 1e-4
_MOST_LAGS = 8
# A long record makes any correlation significant; below this one it does little harm.
_HARMFUL_CORRELATION = 0.2
_CONFLICT_DEVIATIONS = 4.0
_STIFF_RATIO = 100.0


def warn_of_misfit(problem: Problem, posterior: Posterior) -> None:
    """Warn of each state whose residuals are far from independent."""
    residuals = standardized_residuals(problem, posterior)
    correlations = [_strongest_correlation(column[~np.isnan(column)]) for column in residuals.T]
    named = zip(problem.records.state_names, correlations, strict=True)
    listed = [f"{name!r} (autocorrelation {value:.2f})" for name, value in named if value]
    if not listed:
        return
    cure = "Add terms or inputs, or check for a state that was not measured"
    if not posterior.filtered:
        cure += ", or set process_noise=True"
    _warnings.warn(
        f"No model in the library fits {' or '.join(listed)}: the residuals follow a pattern. "
        f"The equations are an approximation, and their probabilities may mislead. {cure}.",
        MisfitWarning,
    )


def warn_of_narrow_prior(problem: Problem, posterior: Posterior) -> None:
    """Warn if a coefficient is pressing against a prior with light tails."""
    if not isinstance(problem.prior, SpikeAndSlab | Normal) or not problem.coefficients.n_free:
        return
    beta = problem.coefficients.beta(posterior.coef.mean(axis=(0, 1)))
    sizes = np.abs(beta) / np.sqrt(problem.support_prior.slab_variance)
    if sizes.max() > _CONFLICT_DEVIATIONS:
        cell = problem.coefficients.leading_cells[sizes.argmax()]
        state, term = divmod(cell, len(problem.terms.names))
        _warnings.warn(
            f"The coefficient of {problem.terms.names[term]!r} in the equation of "
            f"{problem.records.state_names[state]!r} lies {sizes.max():.0f} prior standard "
            "deviations from zero. The prior holds it back, and false terms may be making up "
            "for that. Raise the prior's scale.",
            MisfitWarning,
        )


def warn_of_stiffness(problem: Problem, posterior: Posterior) -> None:
    """Warn if the fitted equations relax far faster than their states move."""
    decay = np.quantile(-local_eigenvalues(problem, posterior.coef).real.min(axis=1), 0.9)
    if (ratio := decay * problem.sizes.time_scale.max()) > _STIFF_RATIO:
        _warnings.warn(
            f"The system looks too stiff for the explicit solver: it relaxes {ratio:,.0f} times "
            "faster than its slowest state moves, so the search may have missed the right "
            'equations. Use backend=PyMCBackend(solver="sunode") with a prior of larger scale, '
            "or leave out the fastest state.",
            StiffnessWarning,
        )


def _strongest_correlation(residuals: Floats) -> float:
    """The largest autocorrelation, if the Ljung–Box test and its size both say so; else 0."""
    n = len(residuals)
    lags = np.arange(1, min(_MOST_LAGS, n // 4) + 1)
    if len(lags) == 0:
        return 0.0
    # Residuals far below σ mean that σ rests on its floor, and their pattern is the solver's.
    squares = max(float(residuals @ residuals), 0.5 * n)
    correlations = np.array([residuals[lag:] @ residuals[:-lag] for lag in lags]) / squares
    statistic = n * (n + 2) * np.sum(correlations**2 / (n - lags))
    strongest = correlations[np.argmax(np.abs(correlations))]
    significant = chi2.sf(statistic, len(lags)) < _FALSE_ALARM_RATE
    return float(strongest) if significant and abs(strongest) > _HARMFUL_CORRELATION else 0.0
