"""What the optimizer infers.

For each target, y = Θξ + d + e. The noise e is independent, with variance σ² in each row. The
discrepancy d is an error that more rows do not average away, such as that of finite differences.
Only its part within the span of Θ can pass for a term, and there it has an independent normal
component along each direction, with a standard deviation of `systematic_error` times ‖y‖.
Integrating d out leaves one change to the ordinary model: within the span, the variance is
σ² + (`systematic_error` ‖y‖)².

Where the noise is correlated, this is the model of the rows once `Series` has whitened them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from scipy import stats

from skbsindy._typing import Bools, Floats
from skbsindy.priors import Prior
from skbsindy.problem.rules import Knowledge
from skbsindy.regression.summary import Summary
from skbsindy.regression.targets import Target

# A Gram matrix holds half the digits of the data: it cannot tell terms apart more finely.
SMALLEST_ERROR = 1e-6

# Knots for the prior of σ: wherever the data could put it, and wherever the prior has its mass.
_KNOTS = np.geomspace(1e-9, 1e3, 2048)
_QUANTILES = stats.norm.cdf(np.linspace(-6, 6, 256))
_IMPOSSIBLE = -1e100  # finite, so that it can be interpolated


@dataclass(frozen=True)
class RegressionProblem:
    """Summaries of the data with their priors, all for terms and targets of unit length.

    A target is *live* unless it is zero in every row. Arrays have a row for each live one.
    """

    summaries: Sequence[Summary]
    live: Bools  # (n_targets,)
    knowledge: Knowledge  # of all targets, in the user's units
    prior: Prior
    widths: Floats  # a coefficient is its width times β
    systematic_errors: Floats
    log_sigmas: Floats  # (n_live, n_knots), increasing
    log_densities: Floats  # the prior of log σ at those knots
    target_names: Sequence[str]
    term_names: Sequence[str]

    @classmethod
    def of(
        cls,
        targets: Sequence[Target],
        prior: Prior,
        knowledge: Knowledge,
        *,
        normalize: bool,
        noise_prior: Any,
        target_names: Sequence[str],
        term_names: Sequence[str],
    ) -> "RegressionProblem":
        """Express the priors in the summaries' units."""
        live = np.array([target.summary.target_length > 0 for target in targets])
        _check_required(targets, knowledge, target_names, term_names)
        widths = prior.scales(target_names, term_names)[live]
        laws = _one_per_target(noise_prior, len(targets))
        errors = np.empty(len(widths))
        log_sigmas, log_densities = np.empty((2, len(widths), len(_KNOTS) + len(_QUANTILES)))
        for row, (target, law) in enumerate(compress(zip(targets, laws, strict=True), live)):
            length = target.summary.target_length
            widths[row] *= (target.sizes if normalize else 1.0) / target.summary.units
            errors[row] = max(target.systematic_error, SMALLEST_ERROR) * target.length / length
            log_sigmas[row], log_densities[row] = _tabulate(law, target.rms)
            log_sigmas[row] -= np.log(length)
        return cls(
            [target.summary for target in compress(targets, live)],
            live,
            knowledge,
            prior.for_natural_sizes() if normalize else prior,
            widths,
            errors,
            log_sigmas,
            log_densities,
            target_names,
            term_names,
        )

    @property
    def inferred(self) -> Bools:
        """Which coefficients are sampled. The others are fixed, or their terms are all zero."""
        lengths = [summary.term_lengths for summary in self.summaries]
        return np.reshape(lengths, self.widths.shape) > 0

    @property
    def selectable(self) -> Bools:
        """Which coefficients follow the prior."""
        return self.inferred & ~self.knowledge.required[self.live]

    @property
    def signs(self) -> Floats:
        """The signs that the sampled coefficients must have, and otherwise 0."""
        return self.knowledge.signs[self.live] * self.inferred


def _check_required(
    targets: Sequence[Target],
    knowledge: Knowledge,
    target_names: Sequence[str],
    term_names: Sequence[str],
) -> None:
    for target, term in np.argwhere(knowledge.required):
        if targets[target].summary.term_lengths[term] == 0:
            raise ValueError(
                f"known requires {term_names[term]!r} for {target_names[target]!r}, but that term "
                "is zero in every row, so its coefficient cannot be inferred. Fix it or forbid it."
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
