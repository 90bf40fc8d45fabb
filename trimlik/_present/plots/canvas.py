"""Figures, colours and legends."""

import math
import textwrap
from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from ..._core.errors import TrimlikError
from ..labels import label_text, width
from .lettering import write
from .scales import add_room

# Okabe and Ito's palette for colour-blind readers, without its faint yellow. Seven colours
# and eight shapes give 56 groups a different pair each.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#777777")
_MARKERS = "os^DvPX*"
STYLES = len(_COLOURS) * len(_MARKERS)
ALERT = "#D55E00"
GUIDE = "0.45"
SMALL = 8.0
MOST_NAMED_GROUPS = 10

Keys: TypeAlias = list[tuple[Artist, object]]


def colour(code: int) -> str:
    """The colour of the group with this code; -1 stands for no group."""
    return _COLOURS[max(code, 0) % len(_COLOURS)]


def marker(code: int) -> str:
    """The marker of the group with this code; -1 stands for no group."""
    return _MARKERS[max(code, 0) % len(_MARKERS)]


def ink() -> Any:
    """The colour of text in the current style, which shows on its background."""
    return plt.rcParams["text.color"]


def swatch(**style: Any) -> Line2D:
    """A marker or a line for a legend."""
    plain: dict[str, Any] = {"linestyle": "none", "markersize": 5}
    return Line2D([], [], **plain | style)


def group_codes(table: pd.DataFrame, column: str) -> tuple[np.ndarray, list[Hashable]]:
    """Number the values of an optional column, giving the codes and the levels.

    Categories keep their order, so that a group has one colour in every plot.
    """
    if column not in table:
        return np.full(len(table), -1), []
    values = table[column]
    codes, levels = pd.factorize(values, sort=isinstance(values.dtype, pd.CategoricalDtype))
    return codes, list(levels)


def group_keys(levels: Sequence[Hashable], codes: Sequence[int] | None = None) -> Keys:
    """Legend entries for the groups, or for those with the given codes."""
    codes = range(len(levels)) if codes is None else codes
    keys: Keys = [
        (swatch(marker=marker(code), color=colour(code)), levels[code])
        for code in codes[:MOST_NAMED_GROUPS]
    ]
    if len(codes) > MOST_NAMED_GROUPS:
        keys.append((swatch(), f"and {len(codes) - MOST_NAMED_GROUPS:,} more"))
    return keys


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


def legend(owner: Any, keys: Keys, note: str, room: float, **options: Any) -> Legend:
    """A legend on an Axes or a figure, in as many columns as fit in `room` points."""
    widths = [30 + 4.6 * min(width(label_text(name)), 28) for _, name in keys] or [0.0]
    columns = max(
        count
        for count in range(1, len(widths) + 1)
        if count == 1 or sum(part.max() for part in np.array_split(widths, count)) <= room
    )
    result = owner.legend(
        [handle for handle, _ in keys] or [swatch()],
        ["key"] * len(widths),
        title=textwrap.fill(note, max(int(room / 4.5), 16)),
        title_fontsize=SMALL,
        fontsize=SMALL,
        ncols=columns,
        alignment="left",
        frameon=False,
        handlelength=1.8,
        handletextpad=0.4,
        columnspacing=1.0,
        labelspacing=0.3,
        borderaxespad=0.2,
        **options,
    )
    for text, name in zip(result.get_texts(), [name for _, name in keys] or [""], strict=True):
        write(text, name, 28)
    return result


def top_legend(ax: Axes, keys: Keys, note: str = "") -> float:
    """Put a legend in a band above the data, and give the band's share of the height.

    Inside the Axes, it neither hides a point nor collides with a title added later.
    """
    if not keys and not note:
        return 0.0
    result = legend(ax, keys, note, points_size(ax)[0], loc="upper left")
    result.set_in_layout(False)
    share = min(1.1 * result.get_window_extent().height / ax.bbox.height, 0.5)
    add_room(ax.yaxis, share)
    # Vertical guides and shading stop under the band.
    upright = ax.get_xaxis_transform()
    lines = [line for line in ax.lines if line.get_transform() is upright]
    for guide in [*lines, *(band for band in ax.patches if band.get_data_transform() is upright)]:
        guide.set_clip_path(Rectangle((0, 0), 1, 1 - share, transform=ax.transAxes))
    return share


def footer(ax: Axes, keys: Keys, note: str) -> None:
    """Put one legend under the whole of the figure that holds `ax`."""
    if keys or note:
        room = 0.9 * ax.figure.bbox.width * 72 / ax.figure.dpi
        legend(ax.figure, keys, note, room, loc="outside lower center")


def slant_long_ticks(ax: Axes, share: float = 1.0) -> None:
    """Slant the x ticks' labels if they would collide in this `share` of the Axes' width."""
    ticks = np.asarray(ax.get_xticks())
    letters = max(map(len, ax.xaxis.get_major_formatter().format_ticks(list(ticks))), default=0)
    places = ax.get_xaxis_transform().transform(np.column_stack([ticks, 0 * ticks]))[:, 0]
    if share * np.diff(places).min(initial=np.inf) * 72 / ax.figure.dpi < 5.5 * letters + 2:
        plt.setp(ax.get_xticklabels(), rotation=50, ha="right", rotation_mode="anchor")
