"""The picture of candidate reactions: how probable each is, and how fast if it is present."""

from typing import Any

import numpy as np
import pandas as pd

from skbsindy.plots.canvas import BLUE, GREY, LITERAL, PAGE_WIDTH, axes_grid, plain_ticks, wrapped

_NAME_WIDTH = 36


def plot_reactions(table: pd.DataFrame, n_candidates: int, level: float, ax: Any = None) -> Any:
    """Two panels for rows of `reaction_table`. Those more probable than not are in colour."""
    names = [wrapped(name.replace("->", "→").strip(), _NAME_WIDTH) for name in table.index]
    n_lines = max(name.count("\n") for name in names) + 1
    size = PAGE_WIDTH, 1.1 + len(table) * (0.1 + 0.18 * n_lines)
    axes = left, right = axes_grid(ax, (1, 2), size)[0]
    rows, colours = np.arange(len(table)), np.where(table.probability > 0.5, BLUE, GREY).tolist()
    bars = left.barh(rows, table.probability, height=0.6, color=colours)
    left.bar_label(bars, fmt="%.2f", padding=3, fontsize="small")
    left.set(xlim=(0, 1.15), xticks=[0, 0.5, 1], xlabel="probability of being present")
    left.set_yticks(rows, names, **LITERAL)
    if len(table) < n_candidates:
        title = f"The {len(table)} most probable of {n_candidates} reactions"
        left.set_title(title, fontsize="medium", loc="left")
    right.hlines(rows, table.lower, table.upper, color=colours)
    right.scatter(table.rate, rows, s=16, color=colours, zorder=3)
    right.set_xlabel(f"rate if present: mean and {100 * level:g}% interval")
    if table.lower.min() > 0 and table.upper.max() > 15 * table.lower.min():
        right.set_xscale("log")
    plain_ticks(right.xaxis, most_ticks=6)
    right.set_yticks(rows, [""] * len(rows))
    right.grid(axis="y", color="0.92")
    right.set_axisbelow(True)
    for panel in axes:
        panel.set_ylim(len(table) - 0.5, -0.5)
        panel.tick_params(axis="y", length=0)
    return axes
