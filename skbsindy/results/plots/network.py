"""A picture of a network's links. A matrix stays readable at sizes where arrows do not."""

from typing import Any

import numpy as np

from skbsindy.results.plots.canvas import BLUE, GREY, LITERAL, VERMILION, axes_grid
from skbsindy.results.reports.network import Links

_SIDE_INCHES, _CELL_INCHES, _LONGEST_NAME = 6.0, (0.11, 0.45), 28
_INCHES_PER_CHARACTER = 0.0085  # for each point of the font's size


def plot_network(links: Links, ax: Any = None) -> Any:
    """A square for each link, whose area is its probability and whose colour is its sign."""
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Patch, Rectangle

    targets, sources = ([_shortened(e) for e in names] for names in links[:2])
    cell = float(np.clip(_SIDE_INCHES / len(sources), *_CELL_INCHES))
    font_size = min(10.0, 55 * cell)
    longest = max(map(len, sources))
    margin = 0.6 + _INCHES_PER_CHARACTER * font_size * longest
    size = max(4.8, margin + cell * len(sources)), 0.5 + margin + cell * len(targets)
    (panel,) = axes_grid(ax, (1,), size)

    kinds = {"raises": BLUE, "lowers": VERMILION, "sign unsure": GREY}
    colours = np.select([links.lower > 0, links.upper < 0], [BLUE, VERMILION], GREY)
    cells = np.argwhere(links.probability > 0)
    sides = 0.9 * np.sqrt(links.probability[*cells.T])
    squares = [
        Rectangle(e[::-1] - side / 2, side, side) for e, side in zip(cells, sides, strict=True)
    ]
    panel.add_collection(PatchCollection(squares, facecolors=colours[*cells.T].tolist(), zorder=2))

    panel.set(xlim=(-0.5, len(sources) - 0.5), ylim=(len(targets) - 0.5, -0.5), aspect="equal")
    panel.set_xticks(
        range(len(sources)), sources, rotation=90 * (longest > 2), fontsize=font_size, **LITERAL
    )
    panel.set_yticks(range(len(targets)), targets, fontsize=font_size, **LITERAL)
    panel.set(xlabel="source", ylabel="acts on the rate of")
    panel.grid(color="0.92", linewidth=0.6)
    panel.tick_params(length=0)
    panel.spines[:].set_visible(False)
    panel.legend(
        [Patch(color=colour) for colour in kinds.values()],
        kinds,
        title="a square's area is the link's probability",
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=len(kinds),
        frameon=False,
        fontsize="small",
        title_fontsize="small",
    )
    return panel


def _shortened(name: str) -> str:
    """Names often differ only at their ends, so the middle goes."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"
