"""What the pictures of trajectories share: the data beside a forecast, and how both are marked."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skbsindy._typing import Bools, Floats
from skbsindy.forecasts import Forecast
from skbsindy.plots.canvas import BLACK, BLUE, PALETTE, VERMILION
from skbsindy.records import Records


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


class Prediction(NamedTuple):
    """A forecast in the order of its clock `times`, and the fitted trajectory that it follows."""

    times: Floats
    forecast: Forecast
    data: Measurements | None


class Style(NamedTuple):
    """The colours of one trajectory's curves and dots, and its name if the legend gives it."""

    curve: str = BLUE
    dots: str = BLACK
    name: str | None = None


def overlay_styles(labels: Sequence[str]) -> list[Style]:
    """For trajectories in one panel: a colour each, unless two would have to share one."""
    if not 1 < len(labels) <= len(PALETTE):
        return [Style()] * len(labels)
    return [Style(c, c, title_of(label)) for label, c in zip(labels, PALETTE, strict=False)]


def labels_of(predictions: Sequence[Prediction]) -> list[str]:
    """Those of the trajectories that are followed."""
    return [each.data.label if each.data else "" for each in predictions]


def title_of(label: str) -> str:
    """A trajectory's label, with a word before one that would not explain itself."""
    is_word = label[:1].isalpha() and not label.startswith("X[")
    return label if is_word else f"trajectory {label}"


def dots(count: int, colour: str, largest: float = 4.0) -> dict[str, Any]:
    """The style of so many measurements."""
    size = np.clip(40 / np.sqrt(max(count, 1)), 1.0, largest)
    return {"linestyle": "none", "marker": "o", "markersize": size, "color": colour}


def mark_outliers(panel: Any, x: Any, y: Floats) -> None:
    """A cross on each, or on the edge for one that lies beyond it, so that none sets the scale."""
    style = {"linestyle": "none", "marker": "x", "markeredgewidth": 1.5, "color": VERMILION}
    y = np.clip(y, *panel.get_ylim())
    aside = {"clip_on": False, "in_layout": False, "scalex": False, "scaley": False}
    panel.plot(x, y, **style, **aside, label="outlier")


def caveats(predictions: Sequence[Prediction], records: Records) -> str:
    """Which trajectories are shown, if not all, and how many draws are missing."""
    n_fitted, first = len(records.trajectories) - records.n_restarts, predictions[0].data
    parts = []
    if first and len(predictions) < n_fitted:
        several = f"{len(predictions)} of {n_fitted} trajectories"
        parts.append(several if len(predictions) > 1 else f"trajectory {first.label}")
    if diverged := np.mean([each.forecast.diverged for each in predictions]):
        parts.append(f"{100 * diverged:.3g}% of the draws diverged")
    return "; ".join(parts)
