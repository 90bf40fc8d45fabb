"""Plots of principal components, and of rows among classes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ..._core.linalg import Array
from ..._core.rows import evenly
from .callouts import call_out
from .canvas import points_size, single
from .legends import Keys, swatch, top_legend
from .lettering import label_ticks, labels_at
from .palette import GUIDE, colour, ink, marker
from .points import distance_axis, draw_rows, row_keys, set_axis, thinning_note, worst
from .records import RowMarks
from .scales import Scale, fit_scale

MOST_NAMED_COLUMNS = 30
_MOST_ARROWS = 15


def scree(shares: pd.DataFrame, kept: int, note: str, *, ax: Axes | None = None) -> Axes:
    """Draw each component's ``estimate`` as a bar, from ``lower`` to ``upper``, and their sum."""
    ax, places = single(ax), np.arange(1, len(shares) + 1)
    keys: Keys = []
    parts = (slice(kept), colour(0), "kept"), (slice(kept, None), GUIDE, "left out")
    for part, shade, name in parts:
        if len(places[part]):
            bars = ax.bar(places[part], shares["estimate"].iloc[part], color=shade, alpha=0.65)
            keys.append((bars[0], name))
    ax.vlines(places, shares["lower"], shares["upper"], color=ink(), linewidth=1.2)
    (line,) = ax.plot(places, shares["estimate"].cumsum(), "o-", color=colour(1), markersize=3.5)
    ax.xaxis.set_major_locator(MaxNLocator(15, integer=True, min_n_ticks=1))
    ax.set(xlabel="Component", ylabel="Share of the variance", xlim=(0.4, len(shares) + 0.6))
    ax.set_yticks(np.linspace(0, 1, 6))
    ax.set_ylim(0, 1.04)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    top_legend(ax, [*keys, (line, "cumulative")], note)
    return ax


def biplot(
    marks: RowMarks, scores: Array, arrows: pd.DataFrame, reach: Array, *, ax: Axes | None = None
) -> Axes:
    """Draw two columns of scores, whose good rows are within `reach`, and the longest arrows."""
    ax, note = single(ax, (6.0, 5.0)), ""
    lengths = np.hypot(*arrows.to_numpy().T)
    if len(arrows) > _MOST_ARROWS:
        note = f"The {_MOST_ARROWS} longest of {len(arrows):,} arrows."
    arrows = arrows.iloc[worst(lengths, _MOST_ARROWS)]
    tips = arrows.to_numpy() / (np.abs(arrows.to_numpy()) / reach).max() * 0.9
    x, y = (
        set_axis(ax, direction, values, fit_scale([values], [[-size, size]], reach=4), name)
        for direction, values, size, name in zip("xy", scores.T, reach, arrows.columns, strict=True)
    )
    style = {"arrowstyle": "-|>", "color": ink(), "lw": 0.8, "shrinkA": 0, "shrinkB": 0}
    for tip in tips:
        # As a patch: the labels keep clear of every text's box, and an arrow's is large.
        ax.add_patch(FancyArrowPatch((0, 0), tip, mutation_scale=8, zorder=4, alpha=0.7, **style))
    thinned = draw_rows(ax, marks, x, y, np.empty(0, dtype=int))
    named, places = worst(marks.distances, marks.most_named), np.column_stack([x.values, y.values])
    shafts = np.linspace(0, tips, 12).reshape(-1, 2)
    names = [*arrows.index, *labels_at(marks.labels, named)]
    call_out(ax, names, np.vstack([tips, places[named]]), np.vstack([shafts] * 4 + [places[:500]]))
    for text in ax.texts[len(ax.texts) - len(names) :][: len(tips)]:
        text.set(fontweight="bold", gid="column label")
    top_legend(ax, row_keys(marks), f"{note} {thinning_note(marks, thinned)}".strip())
    return ax


def loadings(
    tables: Sequence[tuple[str, pd.DataFrame]], note: str, *, ax: Axes | None = None
) -> Axes:
    """Draw each component's ``estimate``, ``lower`` and ``upper``; for many columns, curves."""
    names = tables[0][1].index
    places, few = np.arange(len(names)), len(names) <= MOST_NAMED_COLUMNS
    ax, keys = single(ax, (5.6, max(1.4 + 0.3 * len(names), 3.0)) if few else (6.4, 3.8)), Keys()
    for code, (name, table) in enumerate(tables):
        shade, limits = colour(code), (table["lower"], table["upper"])
        if few:
            heights = -places - 0.6 * (code - (len(tables) - 1) / 2) / len(tables)
            ax.hlines(heights, *limits, color=shade, linewidth=1.1)
            ax.plot(table["estimate"], heights, marker(code), color=shade, markersize=4)
        else:
            ax.fill_between(places, *limits, color=shade, alpha=0.2, linewidth=0)
            ax.plot(places, table["estimate"], color=shade, linewidth=0.9)
        keys.append((swatch(color=shade, linestyle="-", marker=marker(code) if few else ""), name))
    if few:
        ax.axvline(0, color=GUIDE, linewidth=0.6, zorder=1)
        label_ticks(ax.yaxis, -places, names, 24)
        ax.set(xlabel="Loading", ylim=(0.5 - len(names), 0.5))
    else:
        ax.axhline(0, color=GUIDE, linewidth=0.6, zorder=1)
        ticks = evenly(len(names), 5)
        label_ticks(ax.xaxis, ticks, names[ticks], max(int(points_size(ax)[0] / 30), 7))
        ax.set(xlabel="Column", ylabel="Loading")
    top_legend(ax, keys, note)
    return ax


def class_map(marks: RowMarks, other: Array, cutoff: float, *, ax: Axes | None = None) -> Axes:
    """Draw the probability that a row is of another class, against its distance in its own."""
    ax = single(ax)
    x = distance_axis(ax, "x", "Distance in the given class", marks.distances, cutoff)
    y = set_axis(ax, "y", other, Scale(0.0, 1.0), "Probability of another class")
    ax.axhline(0.5, color=GUIDE, linewidth=0.6, zorder=1)
    line = ax.axvline(cutoff, color=ink(), linestyle="--", linewidth=0.9)
    severity = (other > 0.5) * 2.0 + np.arctan(np.log1p(marks.distances))
    note = thinning_note(marks, draw_rows(ax, marks, x, y, worst(severity, marks.most_named)))
    top_legend(ax, [*row_keys(marks), (line, "2.5% cutoff")], note)
    return ax
