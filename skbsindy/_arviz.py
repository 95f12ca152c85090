"""The one place that knows how ArviZ 0.x and 1.x differ. ArviZ is imported on first use."""

import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import platformdirs

from skbsindy._typing import Floats

if TYPE_CHECKING:
    import xarray

_importing = threading.Lock()


@cache
def imported() -> Any:
    """The package ``arviz``."""
    # On import, 0.23 announces 1.0 and notes the day in the user's cache folder. That fails if the
    # folder cannot be written, or if another process is writing the same note.
    with _importing, warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        try:
            return import_module("arviz")
        except OSError:
            with _temporary_cache_folder():
                return import_module("arviz")


@contextmanager
def _temporary_cache_folder() -> Iterator[None]:
    """Give one to ArviZ alone. No environment variable would do so on every system."""
    usual = platformdirs.user_cache_dir

    def user_cache_dir(appname: str | None = None, *args: Any, **kwargs: Any) -> str:
        return folder if appname == "arviz" else usual(appname, *args, **kwargs)

    with tempfile.TemporaryDirectory() as folder:
        platformdirs.user_cache_dir = user_cache_dir
        try:
            yield
        finally:
            platformdirs.user_cache_dir = usual


def container(groups: Mapping[str, "xarray.Dataset"]) -> Any:
    """ArviZ's container of these groups: `InferenceData` on 0.x, a `DataTree` on 1.x."""
    import xarray

    if imported().__version__.startswith("0."):
        return imported().InferenceData(**groups)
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
    with np.errstate(all="ignore"):  # a chain that never moved has no variance to divide by
        return np.asarray(getattr(imported(), name)(draws, **options)).item()
