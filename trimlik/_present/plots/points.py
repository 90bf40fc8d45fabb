"""Rows as markers: grouped, flagged, thinned when many, and the worst of them named."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from matplotlib.axes import Axes

from ..._core.errors import TrimlikError
from ..._core.linalg import Array
from .callouts import call_out
from .canvas import points_size
from .legends import Keys, group_keys, swatch
from .lettering import labels_at
from .palette import ALERT, GUIDE, STYLES, colour, ink, marker
from .records import RowMarks
from .scales import Scale, distance_scale

MOST_POINTS = 5000
_ALWAYS_KEPT = 100
_MOST_BOLD = 300
_CELL_POINTS = 2.5


@dataclass(frozen=True)
class Coordinate:
    """Where each row goes along one axis."""

    values: Array
    scale: Scale


def set_axis(ax: Axes, direction: str, values: Array, scale: Scale, name: str = "") -> Coordinate:
    """Give the "x" or "y" axis its scale and title. A user's name must go through `write`."""
    scale.apply(ax, direction)
    if name:
        ax.set(**{f"{direction}label": scale.title(name)})
    return Coordinate(values, scale)


def distance_axis(
    ax: Axes, direction: str, name: str, values: Array, landmark: object, reach: float = 12
) -> Coordinate:
    return set_axis(ax, direction, values, distance_scale(values, landmark, reach=reach), name)


def worst(severity: Array, count: int) -> Array:
    """The positions of the `count` largest values, largest first."""
    if not isinstance(count, Integral) or count < 0:
        raise TrimlikError(f"label is the number of rows to name, such as 5 or 0, not {count!r}.")
    count = min(int(count), int(np.sum(~np.isnan(severity))))
    if count == 0:
        return np.empty(0, dtype=int)
    rows = np.sort(np.argpartition(-severity, count - 1)[:count])
    return rows[np.argsort(-severity[rows], kind="stable")]


def draw_rows(ax: Axes, marks: RowMarks, x: Coordinate, y: Coordinate, named: Array) -> bool:
    """Draw the rows, name those at the positions `named`, and tell whether they were thinned."""
    places = np.column_stack([x.scale.clip(x.values), y.scale.clip(y.values)])
    drawable = ~(np.isnan(places[:, 0]) | np.isnan(places[:, 1]))
    rows, named = np.flatnonzero(drawable), named[drawable[named]]
    count = len(rows)
    codes = marks.codes
    styles = np.where(codes < 0, -1, codes % STYLES)
    flagged = np.asarray(marks.flagged, dtype=bool)
    if count > MOST_POINTS:
        kinds = 2 * (styles + 1) + flagged
        spread = _one_per_cell(ax, places, rows, kinds, (x.scale, y.scale), len(marks.levels))
        extreme = rows[worst(marks.distances[rows], _ALWAYS_KEPT)]
        rows = np.unique(np.concatenate([spread, extreme, named]))

    area = float(np.interp(np.log10(max(count, 1)), [1.5, 2.5, 4], [22, 13, 5]))
    area *= min(1.0, max(points_size(ax)[0] / 220, 0.45))
    for style in np.unique(styles[rows]):
        for alert in False, True:
            chosen = rows[(styles[rows] == style) & (flagged[rows] == alert)]
            alone = alert and marks.groups is None
            # A crowd of bold markers would look like most of the data.
            bold = alert and chosen.size < _MOST_BOLD
            if chosen.size:
                ax.scatter(
                    places[chosen, 0],
                    places[chosen, 1],
                    s=area * (2 if bold else 1),
                    marker="D" if alone else marker(style),
                    facecolors=ALERT if alone else colour(style),
                    edgecolors=ink() if alert else "none",
                    linewidths=0.9 if bold else 0.3 * alert,
                    alpha=1 if bold else 0.6,
                    zorder=3 if alert else 2,
                    rasterized=count > MOST_POINTS,
                    gid="flagged rows" if alert else "rows",
                )
    if marks.censored is not None and (chosen := rows[marks.censored[rows]]).size:
        style = {"facecolors": "none", "edgecolors": GUIDE, "linewidths": 0.5, "zorder": 2.5}
        ax.scatter(*places[chosen].T, s=3 * area, gid="censored rows", **style)  # type: ignore[arg-type, misc]
    call_out(ax, labels_at(marks.labels, named), places[named], places[rows])
    return len(rows) < count


def _one_per_cell(
    ax: Axes, places: Array, rows: Array, kinds: Array, scales: tuple[Scale, Scale], groups: int
) -> Array:
    """Keep one row of each kind in each marker-sized cell, so that isolated rows all stay."""
    # Shuffled, or the survivors would line up along the cells' edges.
    rows = np.random.default_rng(0).permutation(rows)
    cells = kinds[rows]
    # Coarser with groups, so that those drawn first show through.
    side = _CELL_POINTS * np.sqrt(np.clip(groups, 1, STYLES))
    for values, scale, length in zip(places.T, scales, points_size(ax), strict=True):
        count = int(np.clip(length / side, 8, 300))
        start, stop = scale.forward([scale.low, scale.high])
        share = (scale.forward(values[rows]) - start) / (stop - start)
        cells = cells * (count + 1) + (share * count).astype(int)
    survivors = np.full(cells.max() + 1, -1)
    survivors[cells] = rows
    return survivors[survivors >= 0]


def row_keys(marks: RowMarks) -> Keys:
    """Legend entries for the groups and the flag."""
    codes = marks.codes
    keys = group_keys(marks.levels, np.flatnonzero(np.bincount(codes[codes >= 0])).tolist())
    count = int(np.sum(marks.flagged))
    if count:
        shape, fill = ("D", ALERT) if marks.groups is None else ("o", "none")
        handle = swatch(marker=shape, markerfacecolor=fill, markeredgecolor=ink(), markersize=5.5)
        keys.append((handle, f"flagged ({count:,})"))
    if marks.censored is not None and (count := int(marks.censored.sum())):
        handle = swatch(marker="o", markerfacecolor="none", markeredgecolor=GUIDE, markersize=6)
        keys.append((handle, f"censored ({count:,})"))
    return keys


def thinning_note(marks: RowMarks, thinned: bool) -> str:
    """What a plot says when it leaves rows out."""
    return f"{len(marks.distances):,} rows, thinned where crowded." if thinned else ""
