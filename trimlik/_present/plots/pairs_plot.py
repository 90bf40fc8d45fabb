"""The data two columns at a time, with the robust and the classical ellipses."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..._core.errors import TrimlikError
from ..._core.linalg import Array
from .canvas import grid, points_size, single, slant_long_ticks
from .legends import MOST_NAMED_GROUPS, Keys, legend, swatch, top_legend
from .lettering import label_ticks, write
from .palette import GUIDE, colour, ink
from .points import Coordinate, draw_rows, row_keys, set_axis, thinning_note, worst
from .records import Outline, RowMarks
from .scales import Scale, fit_scale

# Outlines leave out this share of the model, and a plot has room for this many of them.
OUTLINE_TRIM, MOST_OUTLINES = 0.025, 12
_MOST_COLUMNS = 6
_SAMPLE = 20_000
_ROUNDING = 1e-14
_ROBUST: dict[str, Any] = {"linestyle": "-", "linewidth": 1.3}
_CLASSICAL: dict[str, Any] = {"linestyle": "--", "linewidth": 0.9}
_Outlines = Sequence[Outline]
_Styled = Sequence[tuple[Outline, dict[str, Any]]]


def pairs(
    marks: RowMarks,
    values: pd.DataFrame,
    robust: _Outlines,
    classical: _Outlines,
    *,
    ax: Axes | Array | None = None,
) -> Array:
    """Draw each pair of the first six columns, with their outlines.

    Gives a square array of Axes with one row fewer than the columns shown, filled on and
    below its diagonal. A single column is drawn as a histogram with intervals.
    """
    names = list(values.columns[:_MOST_COLUMNS])
    data = values.iloc[:, : len(names)].to_numpy(dtype=float)
    axes = _square(ax, len(names))
    scales = [_scale(data[:, j], j, marks, robust, classical) for j in range(len(names))]
    outlines = [(item, _ROBUST) for item in robust] + [(item, _CLASSICAL) for item in classical]
    if len(names) == 1:
        thinned = _lanes(axes[0, 0], marks, data[:, 0], scales[0], outlines)
        write(axes[0, 0].set_xlabel(""), names[0])
    else:
        thinned = _panels(axes, marks, data, names, scales, outlines)

    keys: Keys = row_keys(marks)
    for name, given, style in ("robust", robust, _ROBUST), ("classical", classical, _CLASSICAL):
        if given:
            keys.append((swatch(color=ink(), **style), f"{name} {1 - OUTLINE_TRIM:.1%}"))
    notes = [thinning_note(marks, thinned)]
    if values.shape[1] > len(names):
        notes.append(f"The first {len(names)} of {values.shape[1]} columns.")
    if any(scale.slope is not None for scale in scales):
        notes.append("Axes are logarithmic where shaded.")
        if classical and len(names) > 1:
            notes.append("Ellipses are not drawn there.")
    note = " ".join(filter(None, notes))
    if axes.size == 1:
        top_legend(axes[0, 0], keys, note)
    else:
        room = points_size(axes[0, -1])[0] * (len(axes) // 2)
        legend(axes[0, -1], keys, note, room, loc="upper right").set_in_layout(False)
    return axes


def _square(ax: Any, columns: int) -> Array:
    side = columns - 1
    if side <= 1:
        return np.array([[single(ax, (5.6, 4.6 if side else 4.0))]], dtype=object)
    if ax is None:
        return grid(side, side, (3.6 + 1.2 * side, 3.2 + 1.2 * side))
    if np.shape(ax) != (side, side):
        raise TrimlikError(
            f"The pairs of {columns} columns need a {side} by {side} array of Axes. Pass "
            f"plt.subplots({side}, {side})[1] as ax, or leave ax out for a new figure."
        )
    return np.asarray(ax, dtype=object)


def _extent(outline: Outline, column: int) -> Array:
    """The two ends of an outline's shadow on one column; NaN if its scatter overflowed."""
    reach = outline.radius * np.sqrt(outline.scatter[column, column])
    return outline.center[column] + np.array([-1, 1]) * (reach if np.isfinite(reach) else np.nan)


def _scale(
    values: Array, column: int, marks: RowMarks, robust: _Outlines, classical: _Outlines
) -> Scale:
    bulk = [_extent(outline, column) for outline in robust] or [values[~marks.flagged]]
    whole = fit_scale([values, *(_extent(outline, column) for outline in classical)], bulk, reach=8)
    has_ellipses = any(len(outline.center) > 1 for outline in classical)
    if has_ellipses and whole.slope is not None:  # They need no room where they are not drawn.
        return fit_scale([values], bulk, reach=8)
    return whole


def _outline_colour(outline: Outline, marks: RowMarks) -> Any:
    levels = marks.levels
    return colour(levels.index(outline.group)) if outline.group in levels else ink()


def _panels(
    axes: Array,
    marks: RowMarks,
    data: Array,
    names: Sequence[object],
    scales: Sequence[Scale],
    outlines: _Styled,
) -> bool:
    thinned = len(data) > 2 * _SAMPLE and axes.size > 1
    if thinned:
        rows = _shortlist(marks, data)
        marks, data = marks.take(rows), data[rows]
    named = worst(marks.distances, marks.most_named)
    # With many small panels, a row is named only where it stands out most.
    unusual = np.abs(data[named] - np.nanmedian(data, axis=0)) / [s.half_width for s in scales]
    homes = np.sort(np.argsort(-unusual, axis=1)[:, :2], axis=1)
    ticks, letters = (6, 40) if axes.size == 1 else (4, 26 if len(axes) < 4 else 18)

    for across, up in combinations(range(len(names)), 2):
        ax = axes[up - 1, across]
        x, y = (Coordinate(data[:, column], scales[column]) for column in (across, up))
        x.scale.apply(ax, "x", ticks)
        y.scale.apply(ax, "y", ticks)
        here = named if len(axes) <= 2 else named[np.all(homes == (across, up), axis=1)]
        thinned |= draw_rows(ax, marks, x, y, here)
        for outline, style in outlines:
            shade = _outline_colour(outline, marks)
            curve = _ellipse(outline, [across, up], [x.scale, y.scale])
            ax.plot(*curve, color=shade, zorder=4, **style)
        ax.tick_params(labelbottom=up == len(axes), labelleft=across == 0)
        if up == len(axes):
            write(ax.set_xlabel(""), names[across], letters)
            slant_long_ticks(ax)
        if across == 0:
            write(ax.set_ylabel(""), names[up], letters)
    for unused in axes[np.triu_indices(len(axes), 1)]:
        unused.set_axis_off()
    return thinned


def _shortlist(marks: RowMarks, data: Array) -> Array:
    """A sample with the worst rows and the small groups, to save thinning all in each panel."""
    sample = np.random.default_rng(0).choice(len(data), _SAMPLE, replace=False)
    codes = marks.codes + 1
    rare = np.flatnonzero(np.bincount(codes)[codes] <= 200)[:_SAMPLE]
    return np.unique(np.concatenate([sample, rare, worst(marks.distances, _SAMPLE)]))


def _ellipse(outline: Outline, columns: list[int], scales: list[Scale]) -> Array:
    """Its x and y, which are NaN where an axis is logarithmic and would square its corners."""
    radii = outline.radius * np.sqrt(np.diag(outline.scatter)[columns, None])
    if not np.isfinite(radii).all():
        return np.zeros((2, 0))
    centre = outline.center[columns, None]
    ends = np.array([scale.linear_part for scale in scales])
    with np.errstate(invalid="ignore", divide="ignore"):
        # From the correlation, as a product of two variances may overflow.
        correlation = outline.scatter[*columns] / radii[0, 0] / radii[1, 0] * outline.radius**2
        lags = np.array([[0.0], [np.arccos(np.clip(np.nan_to_num(correlation), -1, 1))]])
        bounds = (ends - centre) / radii
        crossings = np.hstack([lags + np.arccos(bounds), lags - np.arccos(bounds)]) % (2 * np.pi)
    angles = np.union1d(np.linspace(0, 2 * np.pi, 721), crossings[np.isfinite(crossings)])
    cosines = np.cos(angles - lags)
    beyond = (cosines < bounds[:, :1] - _ROUNDING) | (cosines > bounds[:, 1:] + _ROUNDING)
    return np.where(beyond.any(axis=0), np.nan, centre + radii * cosines)


def _lanes(ax: Axes, marks: RowMarks, values: Array, scale: Scale, outlines: _Styled) -> bool:
    """One lane for each group: its histogram, its intervals, then its rows."""
    levels = marks.levels if len(marks.levels) <= MOST_NAMED_GROUPS else []
    lanes = np.maximum(marks.codes, 0) if levels else np.zeros(len(values), dtype=int)
    count = max(len(levels), 1)
    jitter = np.random.default_rng(0).uniform(-0.38, -0.2, len(lanes))
    x = set_axis(ax, "x", values, scale)
    y = set_axis(ax, "y", jitter - lanes, Scale(0.6 - count, 0.5))
    label_ticks(ax.yaxis, -np.arange(len(levels)), levels, 20)
    slant_long_ticks(ax)

    positions = scale.forward(scale.clip(values))
    ends = tuple(scale.forward([scale.low, scale.high]))
    bins = int(np.clip(2 * np.sqrt(len(lanes)), 12, 100))
    for lane in range(count):
        heights, edges = np.histogram(positions[lanes == lane], bins, range=ends)
        tops = 0.5 * heights / max(heights.max(), 1) - lane
        shade = colour(lane) if levels or not marks.levels else GUIDE
        ax.stairs(tops, scale.inverse(edges), baseline=-lane, fill=True, color=shade, alpha=0.4)
    for outline, style in outlines:
        lane = levels.index(outline.group) if outline.group in levels else 0
        height = -lane - (0.05 if style is _ROBUST else 0.12)
        shade = _outline_colour(outline, marks)
        ax.plot(_extent(outline, 0), [height] * 2, color=shade, marker="|", **style)
    return draw_rows(ax, marks, x, y, worst(marks.distances, marks.most_named))
