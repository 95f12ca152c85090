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


def warn_of_bias(targets: Sequence[Target], names: Sequence[str]) -> None:
    """Give a MisfitWarning if the states are too noisy, or else if the samples are too sparse."""
    if noisy := _listed([target.state_noise for target in targets], names, _NOISY):
        _warnings.warn(
            f"Noise in the states is biasing the regression. As a share of the state's spread it "
            f"is at least about {noisy}. The optimizer takes the library's values as exact, so "
            "terms can be missed or false whatever their probabilities. Use BayesianSINDy, which "
            "models this noise.",
            MisfitWarning,
        )
    elif coarse := _listed([target.truncation for target in targets], names, _COARSE):
        _warnings.warn(
            "The samples are too far apart for their differences, whose error is about "
            f"{coarse}. Terms under five times that share can be missed, or replaced by false "
            "ones. Sample more finely, use differences of a higher order, or for an ODE use "
            "BayesianSINDy, which takes no differences.",
            MisfitWarning,
        )


def _listed(shares: Sequence[float], names: Sequence[str], limit: float) -> str:
    worst = sorted(zip(shares, names, strict=True), reverse=True)[:5]
    return ", ".join(f"{share:.1%} for {name}" for share, name in worst if share > limit)
