"""Checks of the estimators' parameters, made when they are fitted, and of counts."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from skbsindy.priors import Prior

# 1.6 GB of floats, of which a sampler holds several copies at its peak.
MAX_STORED_NUMBERS = 200_000_000
# Each chain has its own solver, generator and warm-up, however few its draws.
MAX_CHAINS = 10_000
_AUTO_DRAWS = 1000  # the most that draws="auto" starts with
_WARM_UP_DRAWS = 300  # about the longest stretch of a warm-up that is kept in memory


def is_count(value: Any) -> bool:
    """Whether a value is an integer of at least 1."""
    return isinstance(value, Integral) and int(value) >= 1


def check_count(value: Any, argument: str) -> None:
    """Refuse a method's argument unless it is an integer of at least 1."""
    if not is_count(value):
        raise ValueError(f"{argument} must be an integer ≥ 1, not {value!r}.")


def is_one_of(value: Any, *choices: Any) -> bool:
    """Like ``in``, but safe for arrays."""
    return isinstance(value, str | bool | np.bool_) and value in choices


def check_parameters(estimator: Any, own: Mapping[str, tuple[bool, str]]) -> None:
    """Check the parameters that both estimators have, and `own`: {name: (holds, requirement)}."""
    draws, chains, jobs = estimator.draws, estimator.chains, estimator.n_jobs
    requirements = {
        "prior": (isinstance(estimator.prior, Prior | None), "a prior, such as SpikeAndSlab()"),
        "normalize": (is_one_of(estimator.normalize, True, False), "True or False"),
        "draws": (is_one_of(draws, "auto") or is_count(draws), '"auto" or an integer ≥ 1'),
        "chains": (
            is_count(chains) and chains <= MAX_CHAINS,
            f"an integer ≥ 1 and ≤ {MAX_CHAINS:,}",
        ),
        "n_jobs": (isinstance(jobs, Integral | None) and jobs != 0, "None or an integer ≠ 0"),
        "verbose": (
            is_one_of(estimator.verbose, "auto") or _is_flag(estimator.verbose),
            '"auto", True or False',
        ),
        **own,
    }
    for name, (holds, requirement) in requirements.items():
        if not holds:
            raise ValueError(f"{name} must be {requirement}, not {getattr(estimator, name)!r}.")


def check_sample_size(draws: int | None, chains: int, numbers_per_draw: int) -> None:
    """Refuse chains that would exhaust the memory. `draws` is None for "auto"."""
    length = max(draws or _AUTO_DRAWS, _WARM_UP_DRAWS)
    most_draws = MAX_STORED_NUMBERS // (int(chains) * numbers_per_draw)
    if length > most_draws:
        cure = (
            f"Lower draws to {most_draws:,} or less, or use fewer chains"
            if most_draws >= _WARM_UP_DRAWS
            else f"A warm-up alone holds {_WARM_UP_DRAWS} draws, so use fewer chains or terms"
        )
        raise ValueError(
            f"{chains:,} chain(s) of {length:,} draws, with {numbers_per_draw:,} numbers in each "
            f"draw, are more than the limit of {MAX_STORED_NUMBERS:,} numbers. {cure}."
        )


def _is_flag(value: Any) -> bool:
    return isinstance(value, Integral | np.bool_)
