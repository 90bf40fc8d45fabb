"""Plots with one marker for each row, and its distance on one axis."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..._core.linalg import Array
from ..labels import width
from .canvas import points_size, single
from .legends import MOST_NAMED_GROUPS, Keys, swatch, top_legend
from .lettering import ROW_LETTERS, label_ticks, labels_at, write
from .palette import GUIDE, SMALL, colour, ink
from .points import Coordinate, distance_axis, draw_rows, row_keys, set_axis, thinning_note, worst
from .records import RowMarks
from .scales import Scale, add_room, fit_scale

_DISTANCE = "Robust distance"
_MOST_STEPS = 40
_MOST_JOINED = 300
# The distance that flags a row: one for all the rows, or one for each.
Cutoff = float | Array | None


def distances(marks: RowMarks, cutoff: Cutoff, *, ax: Axes | None = None) -> Axes:
    """Draw each row's distance against its date or position, with the distance that flags a row."""
    ax = single(ax)
    dates = _dates(marks.labels)
    _in_order(ax, marks, cutoff, "cutoff", dates)
    if dates is None:
        ax.set_xlabel("Row position")
    else:
        write(ax.set_xlabel(""), marks.labels.name or "Date", 44)
    return ax


def control_chart(marks: RowMarks, cutoff: float | Array, *, ax: Axes | None = None) -> Axes:
    """Draw screened rows in their order, with the control limit."""
    ax = single(ax, (6.4, 3.6))
    scale = _in_order(ax, marks, cutoff, "limit")
    count = len(marks.distances)
    if count <= _MOST_JOINED:
        ax.plot(scale.clip(marks.distances), color=GUIDE, linewidth=0.6, alpha=0.6, zorder=1)
    ticks = [int(tick) for tick in ax.get_xticks() if 0 <= tick < count]
    # Fewer ticks are better than labels with their middle cut out.
    names = labels_at(marks.labels, ticks)
    letters = min(max(map(width, names), default=0), ROW_LETTERS)
    step = math.ceil(5.5 * (letters + 1) * len(ticks) / points_size(ax)[0]) or 1
    label_ticks(ax.xaxis, ticks[::step], names[::step], ROW_LETTERS)
    ax.set_xlabel("Screened row")
    return ax


def residuals(
    marks: RowMarks, fitted: Array, scores: Array, response: str, *, ax: Axes | None = None
) -> Axes:
    """Draw each row's signed residual, in standard units, against its fitted value."""
    ax, good = single(ax), ~marks.flagged
    x = set_axis(ax, "x", fitted, fit_scale([fitted], [fitted[good]]))
    write(ax.set_xlabel(""), x.scale.title(f"Fitted {response}"), 44)
    scale = fit_scale([scores], [np.array([-3.0, 3.0]), scores[good]])
    y = set_axis(ax, "y", scores, scale, "Standardised residual")
    ax.axhline(0, color=GUIDE, linewidth=0.8, zorder=1)
    _finish(ax, marks, x, y, np.abs(scores), [])
    return ax


def distance_distance(
    marks: RowMarks,
    classical: Array,
    cutoff: Cutoff,
    classical_cutoff: float,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw robust against classical distances. Masked outliers are at the upper left."""
    ax = single(ax)
    x = distance_axis(ax, "x", "Classical distance", classical, classical_cutoff)
    y = distance_axis(ax, "y", _DISTANCE, marks.distances, cutoff)
    ax.axvline(classical_cutoff, color=ink(), linestyle="--", linewidth=0.9)
    keys = _cutoff_lines(ax, marks, cutoff, "cutoffs") + _diagonal(ax, x, y, "equal")
    _finish(ax, marks, x, y, marks.distances, keys)
    return ax


def qq(
    marks: RowMarks,
    order: Array,
    expected: Array,
    lower: Array,
    upper: Array,
    *,
    unranked: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the distance of row ``order[i]`` at ``expected[i]``, within an envelope.

    The first `unranked` rows share the place of the farthest one that is ranked.
    """
    ax = single(ax)
    shown = marks.take(order)
    x = distance_axis(ax, "x", "Distance expected under the model", expected, expected)
    y = distance_axis(ax, "y", _DISTANCE, shown.distances, upper)
    # The envelope bends most at its ends, so that is where its vertices are kept.
    inward = np.unique(np.geomspace(1, max(len(order), 1), 300).round().astype(int))[: len(order)]
    kept = np.argsort(expected, kind="stable")[np.union1d(inward - 1, len(order) - inward)]
    limits = y.scale.clip(lower[kept]), y.scale.clip(upper[kept])
    ax.fill_between(expected[kept], *limits, color=GUIDE, alpha=0.25, linewidth=0, zorder=1)
    keys = _diagonal(ax, x, y, "model")
    keys.append((Patch(color=GUIDE, alpha=0.25, linewidth=0), "envelope"))
    named = worst(shown.distances, shown.most_named)
    note = thinning_note(shown, draw_rows(ax, shown, x, y, named))
    if unranked:
        note = f"The {unranked:,} farthest stand at the right, unranked. {note}".strip()
    top_legend(ax, row_keys(marks) + keys, note)
    return ax


def influence(
    marks: RowMarks, size: Array, inside: Array, parameter: str, *, ax: Axes | None = None
) -> Axes:
    """Draw each row's influence on a parameter against its distance."""
    ax = single(ax)
    edge = marks.distances[inside].max() if inside.any() else None
    x = distance_axis(ax, "x", _DISTANCE, marks.distances, edge)
    y = set_axis(ax, "y", size, fit_scale([size], [0.0, size[inside]]))
    write(ax.set_ylabel(""), y.scale.title(f"Influence on {parameter}"), 44)
    ax.axhline(0, color=GUIDE, linewidth=0.5, zorder=1)
    keys: Keys = []
    if edge is not None:
        line = ax.axvline(edge, color=ink(), linestyle="--", linewidth=0.9)
        keys.append((line, "farthest row in the region"))
    note = "Influence is constant outside the region."
    _finish(ax, marks, x, y, marks.distances, keys, note)
    return ax


def outlier_map(
    marks: RowMarks,
    leverage: Array,
    cutoff: Cutoff,
    leverage_cutoff: float,
    *,
    ax: Axes | None = None,
    words: tuple[str, str, str] = ("Robust leverage", "Residual distance", "vertical outliers"),
) -> Axes:
    """Draw distance against leverage, and name the four quadrants.

    `words` are for the x axis, the y axis and the upper left.
    """
    ax, (across, up, upper_left) = single(ax), words
    # Every quadrant is given room for its name, even when it holds no row.
    limit = np.inf if cutoff is None else np.asarray(cutoff)
    x = distance_axis(ax, "x", across, leverage, 1.5 * leverage_cutoff, reach=6)
    y = distance_axis(ax, "y", up, marks.distances, 1.2 * limit)
    add_room(ax.yaxis, *[min(12 / points_size(ax)[1], 0.15)] * 2)
    ax.axvline(leverage_cutoff, color=ink(), linestyle="--", linewidth=0.9)
    keys = _cutoff_lines(ax, marks, cutoff, "cutoffs")
    with np.errstate(invalid="ignore", divide="ignore"):
        severity = np.fmax(marks.distances / limit, leverage / leverage_cutoff)
    # Flagged rows come first: good leverage does no harm, however far out it is.
    severity = np.arctan(np.log1p(severity)) + 2 * marks.flagged
    top = 0.99 - _finish(ax, marks, x, y, severity, keys)
    for name, side, edge in (
        ("regular", "left", "bottom"),
        ("good leverage", "right", "bottom"),
        (upper_left, "left", "top"),
        ("bad leverage", "right", "top"),
    ):
        place = 0.015 if side == "left" else 0.99, 0.01 if edge == "bottom" else top
        ax.text(*place, name, ha=side, va=edge, transform=ax.transAxes, size=SMALL, style="italic")
    return ax


def _finish(
    ax: Axes,
    marks: RowMarks,
    x: Coordinate,
    y: Coordinate,
    severity: Array,
    keys: Keys,
    note: str = "",
) -> float:
    thinned = draw_rows(ax, marks, x, y, worst(severity, marks.most_named))
    notes = [note, thinning_note(marks, thinned)]
    if np.isinf(marks.distances).any():
        notes.append("Infinite distances are at the edge.")
    return top_legend(ax, row_keys(marks) + keys, " ".join(filter(None, notes)))


def _dates(labels: pd.Index) -> Array | None:
    """The labels as matplotlib's days, at their own local time, if all are dates."""
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    elif labels.inferred_type == "date":
        labels = pd.DatetimeIndex(labels)
    if not isinstance(labels, pd.DatetimeIndex) or labels.hasnans or labels.nunique() < 2:
        return None
    return date2num(labels.tz_localize(None).to_numpy())


def _in_order(
    ax: Axes, marks: RowMarks, cutoff: Cutoff, name: str, dates: Array | None = None
) -> Scale:
    count = len(marks.distances)
    if dates is None:
        x = set_axis(ax, "x", np.arange(count), Scale(0, max(count - 1, 1)))
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    else:
        x = set_axis(ax, "x", dates, Scale(dates.min(), dates.max()))
        locator = AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    y = distance_axis(ax, "y", _DISTANCE, marks.distances, cutoff)
    limits = np.ravel(np.nan if cutoff is None else cutoff)
    starts = np.flatnonzero(np.r_[True, limits[1:] != limits[:-1]])
    if dates is None and 1 < len(starts) <= _MOST_STEPS:
        edges, heights = np.r_[starts, count] - 0.5, np.r_[limits[starts], limits[-1]]
        (line,) = ax.step(edges, heights, "--", where="post", color=ink(), linewidth=0.9, zorder=4)
        keys: Keys = [(line, name)]
    else:
        keys = _cutoff_lines(ax, marks, cutoff, name)
    _finish(ax, marks, x, y, marks.distances, keys)
    return y.scale


def _cutoff_lines(ax: Axes, marks: RowMarks, cutoff: Cutoff, name: str) -> Keys:
    """A line for each distinct cutoff, in its group's colour; a band when there are many."""
    limits = np.ravel(np.nan if cutoff is None else cutoff)
    levels = np.unique(limits[np.isfinite(limits)])
    if len(levels) > MOST_NAMED_GROUPS:
        band = ax.axhspan(levels[0], levels[-1], color=GUIDE, alpha=0.3, linewidth=0, zorder=1)
        return [(band, f"{name} (range)")]
    for level in levels:
        owners = np.unique(marks.codes[limits == level]) if len(levels) > 1 else np.empty(0)
        shade = colour(owners[0]) if len(owners) == 1 and owners[0] >= 0 else ink()
        ax.axhline(level, color=shade, linestyle="--", linewidth=0.9, zorder=4)
    return [(swatch(color=ink(), linestyle="--", linewidth=0.9), name)] if len(levels) else []


def _diagonal(ax: Axes, x: Coordinate, y: Coordinate, name: str) -> Keys:
    # Many vertices, because the line bends on an axis that turns logarithmic.
    end = min(x.scale.high, y.scale.high)
    path = np.union1d(*(s.inverse(np.linspace(0, s.forward(end), 100)) for s in (x.scale, y.scale)))
    (line,) = ax.plot(path, path, color=GUIDE, linewidth=0.8, zorder=1.5)
    return [(line, name)]
