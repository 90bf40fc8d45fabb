"""Legends, placed where they hide no data."""

import textwrap
from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from ..labels import label_text, width
from .canvas import points_size
from .lettering import write
from .palette import SMALL, colour, marker
from .scales import add_room

MOST_NAMED_GROUPS = 10

Keys: TypeAlias = list[tuple[Artist, object]]


def swatch(**style: Any) -> Line2D:
    """A marker or a line for a legend."""
    plain: dict[str, Any] = {"linestyle": "none", "markersize": 5}
    return Line2D([], [], **plain | style)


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
