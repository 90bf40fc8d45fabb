"""The cell map: which cells are missing, too high or too low."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from .canvas import single
from .legends import Keys, legend, swatch
from .lettering import label_ticks, labels_at
from .palette import ALERT, SMALL, colour, ink

ORDINARY, MISSING, HIGH, LOW, CENSORED = range(5)
_COLOURS = ("#F3EBD3", "#8A8A8A", ALERT, colour(0), "#C4C4C4")
_NAMES = ("ordinary", "missing", "too high", "too low", "censored")
_MOST_LABELS = 60


def cell_map(states: pd.DataFrame, flagged: np.ndarray, note: str, *, ax: Axes | None) -> Axes:
    """Draw a state for each cell, and a mark beside each row that is `flagged` as a whole."""
    (n, p), values = states.shape, states.to_numpy()
    width, height = np.clip([2.5 + 0.3 * p, 2.2 + 0.15 * n], [5.0, 3.0], [11.0, 11.0])
    ax = single(ax, (width, height))
    edges = np.arange(p + 1) - 0.5, np.arange(n + 1) - 0.5
    lines = 0.6 * (max(n, p) <= _MOST_LABELS)
    colours = ListedColormap(_COLOURS)
    ax.pcolormesh(*edges, values, cmap=colours, vmin=-0.5, vmax=4.5, ec="white", linewidth=lines)
    ax.set(xlim=(-0.5, p - 0.5), ylim=(n - 0.5, -0.5))
    for axis, labels in (ax.xaxis, states.columns), (ax.yaxis, states.index):
        places = np.arange(0, len(labels), -(-len(labels) // _MOST_LABELS))
        label_ticks(axis, places, labels_at(labels, places), 24)
    ax.tick_params(length=0, labelsize=SMALL)
    ax.tick_params(axis="x", labelrotation=90)
    ax.spines[:].set_visible(False)
    keys: Keys = [
        (Patch(color=_COLOURS[state]), _NAMES[state]) for state in np.unique(values).tolist()
    ]
    if flagged.any():
        rows, beside = np.flatnonzero(flagged), ax.get_yaxis_transform()
        ax.plot(0 * rows + 1.02, rows, "<", c=ink(), ms=4, transform=beside, clip_on=False)
        keys.append((swatch(marker="<", color=ink()), "flagged row"))
    legend(ax, keys, note, 72 * (width - 1.5), loc="lower left", bbox_to_anchor=(0, 1))
    return ax
