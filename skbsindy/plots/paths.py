"""Pictures of the states: forecasts, phase portraits and residuals."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from skbsindy._typing import Bools, Floats
from skbsindy.forecasts import Forecast
from skbsindy.plots.canvas import (
    BLACK,
    BLUE,
    GREY,
    LITERAL,
    PALETTE,
    VERMILION,
    axes_grid,
    label_time_axis,
    plotted_times,
    view_limits,
    wrapped,
)
from skbsindy.records import Records, by_trajectory

_WIDTH = 7.5
_NAME_WIDTH = 18
# A median this many times the data's range away from the data is on its way to blowing up.
_MEDIAN_REACH = 10.0


class Measurements(NamedTuple):
    """A trajectory's values, in a forecast's columns, and which were taken for outliers."""

    label: str
    t: Floats
    y: Floats
    outliers: Bools

    @property
    def sound(self) -> Floats:
        """The values, with NaN for the outliers."""
        return np.where(self.outliers, np.nan, self.y)


def plot_forecast(
    forecast: Forecast, records: Records, data: Measurements | None, ax: Any = None
) -> Any:
    """A panel for each state, with the median, the band, and the `data` that it follows."""
    clock, axes = records.clock, _panels(forecast.feature_names, ax)
    times = clock.to_numbers(forecast.t)
    order = np.argsort(times, kind="stable")
    x = plotted_times(clock, times[order])
    for state, panel in enumerate(axes):
        lower, median, upper = (
            each[order, state] for each in (forecast.lower, forecast.median, forecast.upper)
        )
        band = f"{100 * forecast.level:g}% band"
        panel.fill_between(x, lower, upper, color=BLUE, alpha=0.25, linewidth=0, label=band)
        panel.plot(x, median, color=BLUE, label="median")
        core = median
        if data is not None:
            values, at = data.sound[:, state], plotted_times(clock, data.t)
            panel.plot(at, values, **_dots(len(values)), label="data")
            if times.max() > data.t[-1]:
                panel.axvline(at[-1], color=GREY, linestyle=":", linewidth=1)
            sane = view_limits(values, median, _MEDIAN_REACH) or (-np.inf, np.inf)
            core = np.append(values, np.clip(median, *sane))
        if limits := view_limits(core, np.concatenate([lower, median, upper]), reach=2.0):
            panel.set_ylim(limits)
        if data is not None and data.outliers.any():
            own = data.outliers[:, state]
            _mark_outliers(panel, at[own], data.y[own, state])
    _legend(axes[0], _caveats(forecast, records, data))
    label_time_axis(axes[-1], clock)
    return axes


def plot_phase(
    forecast: Forecast,
    records: Records,
    data: Measurements | None,
    states: tuple[int, int],
    ax: Any = None,
) -> Any:
    """One state against another, with a line for each of the forecast's draws."""
    (panel,) = axes_grid(ax, (1,), (5.5, 5.0))
    order = np.argsort(records.clock.to_numbers(forecast.t), kind="stable")
    paths = forecast.samples[:, order][..., states]
    opacity = np.clip(8 / len(paths), 0.03, 0.8)
    lines = panel.plot(*paths.T, color=BLUE, alpha=opacity, linewidth=0.8)
    lines[0].set_label("posterior draws")
    core = forecast.median[:, states]
    if data is not None:
        values = data.sound[:, states]
        panel.plot(*values.T, **_dots(len(values)), label="data")
        # A state that is never measured has only its median to go by.
        core = np.vstack([values, np.where(np.isnan(values).all(axis=0), core, np.nan)])
    for column, set_limits in enumerate((panel.set_xlim, panel.set_ylim)):
        if limits := view_limits(core[:, column], paths[..., column], reach=1.0):
            set_limits(limits)
    if data is not None and (own := data.outliers[:, states].any(axis=1)).any():
        x, y = data.y[own][:, states].T
        _mark_outliers(panel, np.clip(x, *panel.get_xlim()), y)
    for state, set_label in zip(states, (panel.set_xlabel, panel.set_ylabel), strict=True):
        set_label(wrapped(forecast.feature_names[state], 3 * _NAME_WIDTH), **LITERAL)
    _legend(panel, _caveats(forecast, records, data)).get_lines()[0].set_alpha(0.8)
    return panel


def plot_residuals(residuals: Floats, outliers: Bools, records: Records, ax: Any = None) -> Any:
    """A panel for each column, with the standardized `residuals` of the stacked records."""
    axes, trajectories = _panels(records.column_names, ax), records.trajectories
    named = 1 < len(trajectories) <= len(PALETTE)
    times = plotted_times(records.clock, records.t)
    for panel, values, own in zip(axes, residuals.T, outliers.T, strict=True):
        column = np.where(own, np.nan, values)
        panel.axhspan(-2, 2, color=GREY, alpha=0.15, linewidth=0, label="±2 standard deviations")
        panel.axhline(0, color=GREY, linewidth=0.8)
        parts = by_trajectory(column, records)
        series = zip(trajectories, records.part_labels, parts, cycle(PALETTE))
        for trajectory, name, part, colour in series:
            label = f"trajectory {name}" if named else None
            style = _dots(len(column)) | {"color": colour, "label": label}
            panel.plot(plotted_times(records.clock, trajectory.t), part, **style)
        reach = 1.1 * np.fmax.reduce(np.abs(column), initial=2.7)
        panel.set_ylim(-reach, reach)
        if outliers.any():
            _mark_outliers(panel, times[own], values[own])
        if np.isnan(column).all():
            panel.text(0.5, 0.6, "not measured", ha="center", transform=panel.transAxes)
    _legend(axes[0], "Standardized residuals")
    label_time_axis(axes[-1], records.clock)
    return axes


def _panels(names: Sequence[str], ax: Any) -> Any:
    axes = axes_grid(ax, (len(names),), (_WIDTH, 1.6 + 1.5 * len(names)), sharex=True)
    for panel, name in zip(axes, names, strict=True):
        panel.set_ylabel(wrapped(name, _NAME_WIDTH), **LITERAL)
    if ax is None:
        axes[0].figure.align_ylabels()
    return axes


def _dots(count: int) -> dict[str, Any]:
    size = np.clip(40 / np.sqrt(count), 1.0, 4.0)
    return {"linestyle": "none", "marker": "o", "markersize": size, "color": BLACK}


def _mark_outliers(panel: Any, x: Any, y: Floats) -> None:
    """A cross on each, or on the edge for one that lies beyond it, so that none sets the scale."""
    style = {"linestyle": "none", "marker": "x", "markeredgewidth": 1.5, "color": VERMILION}
    y = np.clip(y, *panel.get_ylim())
    panel.plot(x, y, **style, clip_on=False, scalex=False, scaley=False, label="outlier")


def _caveats(forecast: Forecast, records: Records, data: Measurements | None) -> str:
    """Which trajectory is shown, if there are several, and how many draws are missing."""
    n_wholes = len(records.trajectories) - records.n_restarts
    parts = [f"trajectory {data.label}"] if data and n_wholes > 1 else []
    if forecast.diverged:
        parts.append(f"{100 * forecast.diverged:.3g}% of the draws diverged")
    return "; ".join(parts)


def _legend(panel: Any, title: str) -> Any:
    """A legend above the panel, where it hides nothing."""
    legend = panel.legend(
        title=title or None, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False
    )
    legend.set_alignment("left")
    for text in legend.get_title(), *legend.get_texts():
        text.set(**LITERAL)
    return legend
