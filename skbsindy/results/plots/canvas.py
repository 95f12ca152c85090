"""What the plots share: colours, axes, names and times. matplotlib is imported on first use."""

import textwrap
from typing import Any

import numpy as np

from skbsindy._typing import Floats
from skbsindy.data.records import Clock, Records
from skbsindy.model.transients import spans_decades

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, BLACK = "#0072B2", "#D55E00", "#000000"
PALETTE = BLUE, VERMILION, "#009E73", "#E69F00", "#CC79A7", "#56B4E9", BLACK
GREY = "0.45"
PAGE_WIDTH = 7.2  # inches: two columns of a journal
# Times that span this ratio, with rows spaced to match, get a logarithmic axis.
_LOG_TIME_RATIO = 1000
_SHORT_DECADES = 3  # either side of 1: the ticks whose labels are short

# For any text that holds a user's name, in which "$" and "_" must not start mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes_grid(ax: Any, shape: tuple[int, ...], size: tuple[float, float], **options: Any) -> Any:
    """The user's axes as an array of `shape`, or those of a new figure of `size` inches."""
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes

    if ax is None:
        ax = plt.subplots(*shape, figsize=size, layout="constrained", **options)[1]
        for panel in np.ravel(ax):
            panel.spines[["right", "top"]].set_visible(False)
    axes = np.asarray(ax, dtype=object)
    if axes.size != np.prod(shape) or not all(isinstance(each, Axes) for each in axes.flat):
        count = ", ".join(map(str, shape))
        raise ValueError(
            f"ax must be {np.prod(shape)} matplotlib axes, such as plt.subplots({count})[1], "
            f"not {ax!r:.80}."
        )
    return axes.reshape(shape)


def grid_shape(count: int, most_columns: int = 4) -> tuple[int, int]:
    """The fewest rows that hold so many panels, and then the fewest columns."""
    n_rows = -(-count // most_columns)
    return n_rows, -(-count // n_rows)


def add_legend(owner: Any, axes: Any, title: str) -> Any:
    """One legend for all `axes`, above a panel or a figure, where it hides nothing."""
    entries: dict[str, Any] = {}
    for panel in np.ravel(axes):
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    above_panel = {"loc": "lower left", "bbox_to_anchor": (0, 1)}
    place = {"loc": "outside upper center"} if owner is owner.figure else above_panel
    legend = owner.legend(
        entries.values(),
        entries.keys(),
        title=title or None,
        ncols=4,
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        columnspacing=1.2,
        alignment="left",
        **place,
    )
    for text in legend.get_title(), *legend.get_texts():
        text.set(**LITERAL)
    return legend


def plain_ticks(axis: Any, most_ticks: int = 4) -> None:
    """A few ticks, each with its full value: an offset or a power has no room in a small panel."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    if axis.get_scale() == "log":
        exponents = np.log10(axis.get_view_interval())
        within = (1.0, 3.0) if 2 * np.ptp(exponents) < most_ticks + 1 else (1.0,)
        # Far from 1 the labels are long, and fewer have room.
        spare = 2 * int(np.abs(exponents).max() <= _SHORT_DECADES)
        axis.set_major_locator(LogLocator(subs=within, numticks=most_ticks + spare))
        axis.set_minor_formatter(NullFormatter())
    else:
        axis.set_major_locator(MaxNLocator(most_ticks, steps=[1, 2, 2.5, 4, 5, 10]))
    axis.set_major_formatter(lambda value, _: f"{value:.8g}".replace("-", "−"))
    axis.set_tick_params(labelsize="small")


def wrapped(name: str, width: int) -> str:
    """A long name on several lines."""
    return textwrap.fill(name, width) if len(name) > width else name


def plotted_times(clock: Clock, times: Floats) -> Any:
    """Dates as dates. matplotlib has no axis for durations, so they stay numbers."""
    return clock.to_user(times) if clock.kind == "dates" else times


def label_time_axis(ax: Any, records: Records, most_ticks: int = 10) -> None:
    """Label an axis that shows `plotted_times`, after the records' own column of times."""
    clock, name = records.clock, records.clock.name or "time"
    if clock.kind == "dates":
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        zone, name = clock.to_user(0.0).tz, clock.name or "date"
        locator = AutoDateLocator(zone, minticks=most_ticks // 3, maxticks=most_ticks)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=zone))
    else:
        _scale_time_axis(ax, records, most_ticks)
        if clock.unit:
            name = f"{name} ({clock.unit})"
        elif clock.origin:
            name = f"{name} since {clock.origin}"
    ax.set_xlabel(name, **LITERAL)


def _scale_time_axis(ax: Any, records: Records, most_ticks: int) -> None:
    from matplotlib.ticker import MaxNLocator

    t = records.t
    earliest = t.min(where=t > 0, initial=np.inf)
    if t.min() >= 0 and t.max() > _LOG_TIME_RATIO * earliest and spans_decades(records):
        # It is linear up to the first time after 0, so that the start has a place.
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(earliest)), linscale=0.5)
        ax.xaxis.get_major_locator().set_params(numticks=most_ticks)
    else:  # with no step of 2.5, which would give years such as 1902.5
        ax.xaxis.set_major_locator(MaxNLocator(most_ticks, steps=[1, 2, 5, 10]))


def view_limits(core: Floats, extremes: Floats, reach: float) -> tuple[float, float] | None:
    """Limits that follow `extremes` only to `reach` times the range of `core` beyond it.

    They keep a wide band or a draw that blows up from flattening the picture. None means that all
    fits, or so nearly that a cut would gain little.
    """
    core, extremes = core[np.isfinite(core)], extremes[np.isfinite(extremes)]
    if len(core) == 0 or np.ptp(core) == 0:
        return None
    everything, margin = np.append(core, extremes), reach * np.ptp(core)
    if np.ptp(everything) <= np.ptp(core) + 2 * margin:
        return None
    widest = core.min() - margin, core.max() + margin
    low, high = np.clip([everything.min(), everything.max()], *widest)
    padding = 0.05 * (high - low)
    return low - padding, high + padding
