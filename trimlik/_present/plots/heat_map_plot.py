"""A matrix as colours, with its numbers where they fit."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..._core.rows import evenly
from .canvas import points_size, single, slant_long_ticks
from .lettering import label_ticks, write
from .palette import SMALL

# In points: the side of a cell that can hold a number, and the room that a tick's label needs.
_CELL, _LINE = 23, 9.5


def heat_map(
    values: pd.DataFrame,
    texts: np.ndarray,
    name: str,
    *,
    signed: bool,
    note: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Draw values from 0 to 1, or from −1 if they are `signed`. `name` titles their scale."""
    count = len(values)
    side = float(np.clip(2.6 + 0.4 * count, 4.0, 9.0))
    ax = single(ax, (side + 1.1, side))
    colours, lowest = ("RdBu_r", -1) if signed else ("Blues", 0)
    image = ax.imshow(values.to_numpy(), colours, vmin=lowest, vmax=1, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label=name).outline.set_visible(False)
    # The labels take about a fifth of what the Axes have before the layout.
    room = 0.8 * min(points_size(ax))
    ticks = evenly(count, max(int(room / _LINE), 2))
    for axis, labels in (ax.xaxis, values.columns), (ax.yaxis, values.index):
        label_ticks(axis, ticks, labels[ticks], 22)
        write(axis.label, "" if labels.name is None else labels.name)
    slant_long_ticks(ax, 0.8)
    ax.tick_params(length=0, labelsize=SMALL if count > 12 else 9)
    ax.spines[:].set_visible(False)
    if room / count >= _CELL:
        size = min(SMALL, room / count / 4.2)
        for (row, column), text in np.ndenumerate(texts):
            shade = "white" if abs(values.iat[row, column]) > 0.6 else "black"
            ax.text(column, row, text, ha="center", va="center", size=size, color=shade)
        ax.set_title(note, size=SMALL, loc="left")
    return ax
