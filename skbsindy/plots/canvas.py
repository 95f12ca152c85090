"""What the plots share: colours, axes, names and times. matplotlib is imported on first use."""

import textwrap
from typing import Any

import numpy as np

from skbsindy._typing import Floats
from skbsindy.records import Clock

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, BLACK = "#0072B2", "#D55E00", "#000000"
PALETTE = BLUE, VERMILION, "#009E73", "#E69F00", "#CC79A7", "#56B4E9", BLACK
GREY = "0.45"

# For any text that holds a user's name, in which "$" and "_" must not start mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes_grid(ax: Any, shape: tuple[int, ...], size: tuple[float, float], **options: Any) -> Any:
    """The user's axes as an array of `shape`, or those of a new figure of `size` inches."""
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes

    if ax is None:
        ax = plt.subplots(*shape, figsize=size, layout="constrained", **options)[1]
    axes = np.asarray(ax, dtype=object)
    if axes.size != np.prod(shape) or not all(isinstance(each, Axes) for each in axes.flat):
        count = ", ".join(map(str, shape))
        raise ValueError(
            f"ax must be {np.prod(shape)} matplotlib axes, such as plt.subplots({count})[1], "
            f"not {ax!r:.80}."
        )
    return axes.reshape(shape)


def wrapped(name: str, width: int) -> str:
    """A long name on several lines."""
    return textwrap.fill(name, width) if len(name) > width else name


def plotted_times(clock: Clock, times: Floats) -> Any:
    """Dates as dates. matplotlib has no axis for durations, so they stay numbers."""
    return clock.to_user(times) if clock.kind == "dates" else times


def label_time_axis(ax: Any, clock: Clock) -> None:
    """Label an axis that shows `plotted_times`."""
    if clock.kind == "dates":
        from matplotlib.dates import ConciseDateFormatter

        zone = clock.to_user(0.0).tz
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator(), tz=zone))
    elif clock.unit:
        ax.set_xlabel(f"time ({clock.unit})")
    else:
        ax.set_xlabel(f"time since {clock.origin}" if clock.origin else "time")


def view_limits(core: Floats, extremes: Floats, reach: float) -> tuple[float, float] | None:
    """Limits that follow `extremes` only to `reach` times the range of `core` beyond it.

    They keep a draw that blows up from flattening the picture. None means that all fits.
    """
    core, extremes = core[np.isfinite(core)], extremes[np.isfinite(extremes)]
    if len(core) == 0 or np.ptp(core) == 0:
        return None
    everything, margin = np.append(core, extremes), reach * np.ptp(core)
    ends = np.array([everything.min(), everything.max()])
    low, high = clipped = np.clip(ends, core.min() - margin, core.max() + margin)
    padding = 0.05 * (high - low)
    return None if np.all(clipped == ends) else (low - padding, high + padding)
