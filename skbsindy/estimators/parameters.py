"""Checks of the estimators' parameters, made when they are fitted, and of counts."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from skbsindy.priors import Prior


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
    draws, jobs = estimator.draws, estimator.n_jobs
    requirements = {
        "prior": (isinstance(estimator.prior, Prior | None), "a prior, such as SpikeAndSlab()"),
        "normalize": (is_one_of(estimator.normalize, True, False), "True or False"),
        "draws": (is_one_of(draws, "auto") or is_count(draws), '"auto" or an integer ≥ 1'),
        "chains": (is_count(estimator.chains), "an integer ≥ 1"),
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


def _is_flag(value: Any) -> bool:
    return isinstance(value, Integral | np.bool_)
