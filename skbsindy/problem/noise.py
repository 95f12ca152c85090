"""The argument `noise`, and the observations that it states."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skbsindy._names import index_of
from skbsindy._typing import Bools
from skbsindy.observations import (
    NOISE_FAMILIES,
    Censored,
    Contaminated,
    KnownErrors,
    NormalNoise,
    Observation,
)
from skbsindy.records import Records

AUTO = "auto"


class Noise(BaseEstimator):
    """A family of noise, with limits of detection. Pass it as ``noise=``, or in a dict by column.

    Parameters
    ----------
    family : {"auto", "normal", "lognormal", "counts"}, default="auto"
        As for ``noise=``. Counts have no limits.
    lower, upper : float, optional
        The limits, in the units of the column. A value at a limit, or past it, means "that or
        beyond".

    Examples
    --------
    >>> noise = {"virus": Noise("lognormal", lower=50), "level": Noise(upper=10)}
    """

    def __init__(
        self, family: str = AUTO, lower: float | None = None, upper: float | None = None
    ) -> None:
        self.family = family
        self.lower = lower
        self.upper = upper


def read_noise(given: Any, names: tuple[str, ...]) -> list[Noise]:
    """A valid `Noise` for each column, with infinite limits where there are none."""
    if not isinstance(given, Mapping):
        return [_read(given, "noise")] * len(names)
    each = [_read(AUTO, "noise")] * len(names)
    for name, noise in given.items():
        column = index_of(name, names, kind="column", argument="noise")
        each[column] = _read(noise, f"noise[{name!r}]")
    return each


def _read(given: Any, place: str) -> Noise:
    noise, families = given if isinstance(given, Noise) else Noise(given), [AUTO, *NOISE_FAMILIES]
    if not (isinstance(noise.family, str) and noise.family in families):
        raise ValueError(
            f"{place} must be one of {families}, a Noise of one of them, or a dict of those by "
            f"column, not {given!r}."
        )
    lower = -np.inf if noise.lower is None else noise.lower
    upper = np.inf if noise.upper is None else noise.upper
    if not (isinstance(lower, Real) and isinstance(upper, Real) and float(lower) < float(upper)):
        raise ValueError(f"The limits in {place}={given!r} must be numbers, with lower < upper.")
    return Noise(noise.family, float(lower), float(upper))


def stated_observation(noise: Noise, column: int, records: Records) -> Observation:
    """The observation of a column before anything is inferred. "auto" starts as normal noise."""
    kind = NormalNoise if noise.family == AUTO else NOISE_FAMILIES[noise.family]
    name, values = records.column_names[column], records.y[:, column]
    limits = float(noise.lower or 0.0), float(noise.upper or 0.0)  # neither is None by now
    observation = wrapped(kind.for_column(column, values), limits, records)
    if observation.family is not observation and not issubclass(kind, NormalNoise):
        raise ValueError(
            f'noise="{kind.name}" takes neither limits nor errors, which {name!r} has. Use '
            'noise="auto" for that column.'
        )
    measured = values[~np.isnan(values)]
    if len(measured) > 1 and np.ptp(measured) > np.ptp(np.clip(measured, *limits)) == 0:
        raise ValueError(
            f"Every value of {name!r} is at or beyond a limit of {noise!r}, so it shows no "
            "dynamics. Check the limit and its unit."
        )
    return observation


def wrapped(family: Observation, limits: tuple[float, float], records: Records) -> Observation:
    """The family with the known errors of its column, and these limits."""
    values, errors = records.y[:, family.column], records.errors[:, family.column]
    observation = family
    if np.any(errors > 0):
        observation = KnownErrors.fitted_to(observation, np.clip(values, *limits), errors)
    if np.isfinite(limits).any():
        observation = Censored.around(observation, lower=limits[0], upper=limits[1])
    return observation


def with_outliers(
    observations: Sequence[Observation], records: Records, suspects: Bools
) -> tuple[Observation, ...]:
    """Allow for outliers in each column that has `suspects`, at the rate of those."""

    def allowing(observation: Observation, values: np.ndarray, suspect: Bools) -> Observation:
        if not suspect.any():
            return observation
        measured = ~np.isnan(values)
        sound = np.clip(values[measured & ~suspect], *observation.limits)
        return Contaminated.fitted_to(observation, sound, suspect.sum() / measured.sum())

    return tuple(map(allowing, observations, records.y.T, suspects.T))


def check_values(observations: Sequence[Observation], records: Records) -> None:
    """Refuse a value that its column's noise cannot produce."""
    for name, each, column in zip(records.column_names, observations, records.y.T, strict=True):
        for row in np.flatnonzero(each.impossible(column))[:1]:
            raise ValueError(
                f"Column {name!r} is {column[row]:g} in {records.locate(row)}, but "
                f'noise="{each.family.name}" needs {each.family.requirement}.'
            )
