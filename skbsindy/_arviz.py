"""The one place that knows how ArviZ 0.x and 1.x differ. ArviZ is imported on first use."""

import warnings
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from skbsindy._typing import Floats

if TYPE_CHECKING:
    import xarray


@cache
def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        import arviz
    return arviz


def container(groups: Mapping[str, "xarray.Dataset"]) -> Any:
    """ArviZ's container of these groups: `InferenceData` on 0.x, a `DataTree` on 1.x."""
    import xarray

    if _arviz().__version__.startswith("0."):
        return _arviz().InferenceData(**groups)
    return xarray.DataTree.from_dict(dict(groups))


def rhat(draws: Floats) -> float:
    """The rank-normalised split R-hat of (chain, draw) values."""
    if len(draws) == 1:  # ArviZ wants two chains, and halves serve
        half = draws.shape[1] // 2
        draws = draws[0, : 2 * half].reshape(2, half)
    return _statistic("rhat", draws)


def bulk_ess(draws: Floats) -> float:
    """The bulk effective sample size of (chain, draw) values."""
    return _statistic("ess", draws, method="bulk")


def mean_mcse(draws: Floats) -> float:
    """The Monte Carlo standard error of the mean of (chain, draw) values."""
    return _statistic("mcse", draws, method="mean")


def _statistic(name: str, draws: Floats, **options: str) -> float:
    if draws.shape[1] < 4 or np.ptp(draws) == 0:
        return np.nan
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.asarray(getattr(_arviz(), name)(draws, **options)).item()
