"""Figures, and the Axes on them."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from ..._core.errors import TrimlikError
from .lettering import write


def single(ax: Any, size: tuple[float, float] = (5.6, 4.0)) -> Axes:
    """The caller's Axes, or one on a new figure."""
    if ax is None:
        return grid(1, 1, size)[0, 0]
    if isinstance(ax, np.ndarray) and ax.size == 1:
        ax = ax.item()
    if not isinstance(ax, Axes):
        raise TrimlikError(
            f"This plot needs one matplotlib Axes as ax, not {type(ax).__name__}. "
            "Pass one, or leave ax out for a new figure."
        )
    return ax


def grid(rows: int, columns: int, size: tuple[float, float], **options: Any) -> np.ndarray:
    """A 2-D array of Axes on a new figure of `size` inches."""
    _, axes = plt.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=9)
    return axes


def multiples(count: int, columns: int, panel: tuple[float, float]) -> np.ndarray:
    """A flat array of `count` Axes on a new figure, each about `panel` inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    axes = grid(rows, columns, (columns * panel[0], rows * panel[1] + 0.4)).ravel()
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def page(count: int, title: str) -> np.ndarray:
    """Give a flat array of `count` Axes, in two columns on one new figure."""
    axes = multiples(count, 2, (5.0, 3.6))
    heading(axes[0], title)
    return axes


def heading(ax: Axes, title: str) -> None:
    """Put a title over the figure that holds `ax`."""
    if title:
        write(ax.figure.suptitle(""), title, int(ax.figure.bbox.width / ax.figure.dpi * 10))


def points_size(ax: Axes) -> tuple[float, float]:
    """The width and height of the Axes in points, before any layout."""
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def slant_long_ticks(ax: Axes, share: float = 1.0) -> None:
    """Slant the x ticks' labels if they would collide in this `share` of the Axes' width."""
    ticks = np.asarray(ax.get_xticks())
    letters = max(map(len, ax.xaxis.get_major_formatter().format_ticks(list(ticks))), default=0)
    places = ax.get_xaxis_transform().transform(np.column_stack([ticks, 0 * ticks]))[:, 0]
    if share * np.diff(places).min(initial=np.inf) * 72 / ax.figure.dpi < 5.5 * letters + 2:
        plt.setp(ax.get_xticklabels(), rotation=50, ha="right", rotation_mode="anchor")
