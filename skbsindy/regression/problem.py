"""What the optimizer infers.

For each target, y = Θξ + d + e. The noise e is independent, with variance σ² in each row. The
discrepancy d is an error that more rows do not average away, such as that of finite differences.
Only its part within the span of Θ can pass for a term, and there it has an independent normal
component along each direction, with a standard deviation of `systematic_error` times ‖y‖.
Integrating d out leaves one change to the ordinary model: within the span, the variance is
σ² + (`systematic_error` ‖y‖)².
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from skbsindy._typing import Floats
from skbsindy.priors import Prior
from skbsindy.problem.sizes import TERM_TO_DERIVATIVE
from skbsindy.regression.summary import Summary

# A Gram matrix holds half the digits of the data: it cannot tell terms apart more finely.
SMALLEST_ERROR = 1e-6

# Knots for the prior of σ: wherever the data could put it, and wherever the prior has its mass.
_KNOTS = np.geomspace(1e-9, 1e3, 2048)
_QUANTILES = stats.norm.cdf(np.linspace(-6, 6, 256))
_IMPOSSIBLE = -1e100  # finite, so that it can be interpolated


@dataclass(frozen=True)
class RegressionProblem:
    """A summary of the data with its priors, all for terms and targets of unit length."""

    summary: Summary
    prior: Prior
    widths: Floats  # (n_live_targets, n_live_terms): a coefficient is its width times β
    systematic_error: float
    log_sigmas: Floats  # (n_live_targets, n_knots), increasing
    log_densities: Floats  # the prior of log σ at those knots
    target_names: Sequence[str]
    term_names: Sequence[str]

    @classmethod
    def of(
        cls,
        summary: Summary,
        prior: Prior,
        *,
        normalize: bool,
        systematic_error: float,
        noise_prior: Any,
        target_names: Sequence[str],
        term_names: Sequence[str],
    ) -> "RegressionProblem":
        """Express the priors in the summary's units."""
        targets, terms = summary.target_lengths > 0, summary.term_lengths > 0
        lengths = summary.target_lengths[targets]
        scales = prior.scales(target_names, term_names)[np.ix_(targets, terms)]
        units = TERM_TO_DERIVATIVE if normalize else summary.term_lengths[terms] / lengths[:, None]

        laws = _one_per_target(noise_prior, len(targets))
        log_sigmas, log_densities = np.empty((2, len(lengths), len(_KNOTS) + len(_QUANTILES)))
        for row, target in enumerate(np.flatnonzero(targets).tolist()):
            rms = lengths[row] / np.sqrt(summary.n_rows)
            log_sigmas[row], log_densities[row] = _tabulate(laws[target], rms)
            log_sigmas[row] -= np.log(lengths[row])
        return cls(
            summary,
            prior.for_natural_sizes() if normalize else prior,
            np.ascontiguousarray(scales * units),
            max(float(systematic_error), SMALLEST_ERROR),
            log_sigmas,
            log_densities,
            target_names,
            term_names,
        )


def _tabulate(law: Any, rms: float) -> tuple[Floats, Floats]:
    """The log density of log σ as a table, which lets the kernel take any of scipy's families."""
    family, scale = (stats.expon, {"scale": rms}) if law is None else (law, {})
    quantiles = np.maximum(family.ppf(_QUANTILES, **scale), rms * _KNOTS[0])
    sigmas = np.sort(np.concatenate([rms * _KNOTS, quantiles]))
    with np.errstate(all="ignore"):
        log_densities = family.logpdf(sigmas, **scale) + np.log(sigmas)
    return np.log(sigmas), np.where(np.isfinite(log_densities), log_densities, _IMPOSSIBLE)


def _one_per_target(noise_prior: Any, n_targets: int) -> Sequence[Any]:
    laws = noise_prior if isinstance(noise_prior, list | tuple) else [noise_prior] * n_targets
    if len(laws) != n_targets:
        raise ValueError(
            f"noise_prior has {len(laws)} distributions for {n_targets} targets. "
            "Give one for all of them, or one for each."
        )
    for law in laws:
        if law is None:
            continue
        if not isinstance(getattr(law, "dist", None), stats.rv_continuous):
            raise ValueError(
                "noise_prior must be a frozen continuous scipy.stats distribution, such as "
                f"stats.expon(scale=1), or a list of them, not {law!r}."
            )
        lowest = law.support()[0]
        if np.ndim(lowest) > 0 or not lowest >= 0:
            raise ValueError(
                f"noise_prior ({law.dist.name}) must have valid scalar parameters and no mass "
                "below zero, as expon, halfnorm, lognorm and gamma do."
            )
    return laws
