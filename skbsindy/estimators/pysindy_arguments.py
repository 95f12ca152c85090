"""Arguments that only pysindy's users pass: ``x=`` for `X`, and an interpolator of inputs."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from skbsindy._typing import Floats
from skbsindy.records import InputSignal
from skbsindy.records.clock import Clock
from skbsindy.records.inputs import signal_from_function

Method = TypeVar("Method", bound=Callable[..., Any])


def accepts_lowercase_x(method: Method) -> Method:
    """Let `X` be passed as ``x=``. In the signature, scikit-learn would take it for metadata."""

    @wraps(method)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        if "x" in kwargs and not args and "X" not in kwargs:
            kwargs["X"] = kwargs.pop("x")
        return method(self, *args, **kwargs)

    return cast(Method, wrapper)


def check_keywords(keywords: Any, argument: str) -> None:
    """Refuse anything but None or a dict of keyword arguments."""
    if not isinstance(keywords, Mapping | None):
        raise TypeError(f"{argument} must be a dict of keyword arguments, not {keywords!r}.")


def check_interpolator(interpolator: Any, keywords: Any) -> None:
    """Refuse an interpolator that cannot be called, and keywords without one."""
    check_keywords(keywords, "interpolator_kws")
    if interpolator is None and keywords:
        raise TypeError("interpolator_kws goes with interpolator=, such as scipy's interp1d.")
    if interpolator is not None and not callable(interpolator):
        raise TypeError(
            f"interpolator must be a function such as scipy's CubicSpline, not {interpolator!r}. "
            "To choose one by name, set input_interpolation."
        )


def reinterpolated(
    inputs: InputSignal,
    times: Floats,
    u: Any,
    interpolator: Callable[..., Any],
    keywords: Mapping[str, Any] | None,
) -> InputSignal:
    """The signal that `interpolator` draws through the values of `inputs` at the clock `times`."""
    grid = np.unique(times)
    if len(grid) == 1:
        return inputs
    samples = inputs(grid)
    n_inputs = samples.shape[1]
    # As in pysindy, a flat u stays flat: interp1d runs along the last axis unless told otherwise.
    is_flat = n_inputs == 1 and np.ndim(u) < 2
    try:
        function = interpolator(grid, samples[:, 0] if is_flat else samples, **(keywords or {}))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"interpolator(t, u, **interpolator_kws) raised {error!r}. It gets {len(grid)} rising "
            "times, which run along axis 0 of u."
        ) from error
    return signal_from_function(function, grid, Clock(), n_inputs, "interpolator(t, u)")
