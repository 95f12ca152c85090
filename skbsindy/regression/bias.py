"""Warnings that the derivatives cannot be trusted, which the chains' convergence does not show."""

import math
from collections.abc import Sequence

from skbsindy import _warnings
from skbsindy.exceptions import MisfitWarning
from skbsindy.regression.series import LEAST_ERROR
from skbsindy.regression.targets import Target

# Noise of a share ν biases a product of states by about ν². Here that passes the least error.
_NOISY = math.sqrt(LEAST_ERROR)
# Beyond this a term must explain 5% of a derivative to be found, and many real ones do not.
_COARSE = 0.01


# For each share in a `Target`, the most that passes and the message for more.
_FAULTS = {
    "state_noise": (
        _NOISY,
        "Noise in the states is biasing the regression. As a share of the state's spread it is at "
        "least about {}. The optimizer takes the library's values as exact, so terms can be missed "
        "or false whatever their probabilities. Use BayesianSINDy, which models this noise.",
    ),
    "window_noise": (
        _NOISY,
        "Noise in the states may be biasing the regression. The rows seem to overlap, as the weak "
        "form's windows do, and their errors are {}. Terms can be missed or false whatever their "
        "probabilities. Widen the windows, or for an ODE use BayesianSINDy, which models this "
        "noise.",
    ),
    "truncation": (
        _COARSE,
        "The samples are too far apart for their differences, whose error is about {}. Terms under "
        "five times that share can be missed, or replaced by false ones. Sample more finely, use "
        "differences of a higher order, or for an ODE use BayesianSINDy, which takes no "
        "differences.",
    ),
    "unresolved": (
        0.0,
        "The residuals are small, but they are not noise: they follow the terms. Either the "
        "library lacks a term, or a weak library's grid is too coarse. In that case its error is "
        "about {}, and can pass for a term. Refine the grid, or set systematic_error to that "
        "share.",
    ),
}


def warn_of_bias(targets: Sequence[Target], names: Sequence[str]) -> None:
    """Give a MisfitWarning of the first fault that any target has."""
    for fault, (limit, message) in _FAULTS.items():
        if listed := _listed([getattr(target, fault) for target in targets], names, limit):
            _warnings.warn(message.format(listed), MisfitWarning)
            return


def _listed(shares: Sequence[float], names: Sequence[str], limit: float) -> str:
    worst = sorted(zip(shares, names, strict=True), reverse=True)[:5]
    return ", ".join(f"{share:.1%} for {name}" for share, name in worst if share > limit)
