"""Estimates with their intervals, one to a line."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..._core.errors import TrimlikError
from ..labels import label_text, shorten
from .canvas import heading, multiples, points_size, single, slant_long_ticks
from .legends import MOST_NAMED_GROUPS, Keys, footer, group_keys, swatch, top_legend
from .lettering import label_ticks, write
from .palette import GUIDE, SMALL, colour, group_codes, ink, marker
from .scales import fit_scale, ratio_axis

_MOST_ROWS = 40
_MOST_PANELS = 12
_LINE_INCHES = 0.22


def forest(
    table: pd.DataFrame, *, ax: Axes | None = None, reference: float | None = None, title: str = ""
) -> Axes | np.ndarray:
    """Draw the columns label, estimate, lower and upper, and perhaps classical and group.

    With `ax` left out, each of several values in a column `panel` gets its own Axes, and
    the result is a flat array of them.
    """
    if table.empty:
        raise TrimlikError("There are no estimates to plot.")
    codes, levels = group_codes(table, "group")
    panel_codes, panels = group_codes(table, "panel")
    names = [label_text(name) for name in table["label"]]
    if len(levels) > MOST_NAMED_GROUPS:
        names = _prefixed(names, table["group"])
    if len(panels) > 1 and ax is not None:
        names = _prefixed(names, table["panel"])
    table = table.assign(label=names, code=codes)
    keys: Keys = group_keys(levels) if len(levels) <= MOST_NAMED_GROUPS else []
    if "classical" in table and table["classical"].notna().any():
        keys = keys or [(swatch(marker="o", color=colour(0), linestyle="-"), "robust")]
        keys.append((swatch(marker="x", color=ink()), "classical"))

    if len(panels) > 1 and ax is None:
        parts = [table[panel_codes == code] for code in range(min(len(panels), _MOST_PANELS))]
        return _panels(parts, panels, keys, reference, title)
    most = _MOST_ROWS
    if ax is not None:
        most = int(np.clip(points_size(single(ax))[1] / 11 - 3, 3, most))
    ax = single(ax, (6.0, 1.3 + _LINE_INCHES * min(len(table), most)))
    notes = _draw(ax, table, reference, most, letters=34)
    write(ax.set_title("", size="medium"), title, 60)
    top_legend(ax, keys, notes)
    return ax


def _prefixed(names: Sequence[str], prefixes: pd.Series) -> list[str]:
    return [f"{label_text(prefix)}: {name}" for prefix, name in zip(prefixes, names, strict=True)]


def _panels(
    parts: Sequence[pd.DataFrame],
    panels: Sequence[Hashable],
    keys: Keys,
    reference: float | None,
    title: str,
) -> np.ndarray:
    lines = min(max(map(len, parts)), _MOST_ROWS)
    axes = multiples(len(parts), 2 if len(parts) <= 4 else 3, (3.8, 0.9 + 0.2 * lines))
    for ax, part, name in zip(axes, parts, panels, strict=False):
        note = _draw(ax, part, reference, _MOST_ROWS, letters=24)
        if note:
            ax.set_xlabel(note.replace(". ", ".\n"), size=SMALL)
        write(ax.set_title("", size="medium"), name, 26)
    heading(axes[0], title)
    abridged = len(panels) > len(parts)
    footer(axes[0], keys, f"The first {len(parts)} of {len(panels)} panels." if abridged else "")
    return axes


def _draw(ax: Axes, table: pd.DataFrame, reference: float | None, most: int, letters: int) -> str:
    """Draw the first `most` rows, and give what the reader must be told about them."""
    notes = [f"The first {most} of {len(table):,} rows."] if len(table) > most else []
    # The groups' rows for one label are drawn together, and share its tick.
    grouped = not table.duplicated(["label", "code"]).any()
    blocks = pd.factorize(table["label"])[0] if grouped else np.arange(len(table))
    order = np.argsort(blocks, kind="stable")[:most]
    table, blocks = table.iloc[order], blocks[order]
    heights = -(np.arange(len(table)) + 0.6 * blocks)
    estimate, lower, upper, classical = (
        table.reindex(columns=["estimate", "lower", "upper", "classical"])
        .to_numpy(dtype=float, na_value=np.nan)
        .T
    )
    if reference == 1:
        ratio_axis(ax, [estimate, lower, upper, classical])
    else:
        scale = fit_scale([classical], [estimate, lower, upper, reference])
        scale.apply(ax, "x", ticks=5)
        notes += ["Logarithmic where shaded."] * (scale.slope is not None)
        classical = scale.clip(classical)
    if reference is not None:
        ax.axvline(reference, color=GUIDE, linestyle="--", linewidth=0.8, zorder=1)
    codes = table["code"].to_numpy()
    # An unbounded interval runs off the edge.
    lower, upper = np.clip([lower, upper], *ax.get_xlim())
    for code in np.unique(codes):
        rows = codes == code
        ax.hlines(heights[rows], lower[rows], upper[rows], color=colour(code), linewidth=1.4)
        ax.plot(estimate[rows], heights[rows], marker(code), color=colour(code), markersize=5)
    ax.plot(classical, heights, "x", color=ink(), markersize=4.5, markeredgewidth=0.9)

    ticks = pd.Series(heights).groupby(blocks).mean()
    names = list(table["label"].groupby(blocks).first())
    if len({shorten(name, letters) for name in names}) < len(set(names)):
        letters += 12
    label_ticks(ax.yaxis, ticks, names, letters)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(heights[-1] - 1, 1)
    slant_long_ticks(ax, share=0.7)
    return " ".join(notes)
