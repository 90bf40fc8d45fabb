"""How the estimates move as the trim changes."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..._core.errors import TrimlikError
from .canvas import multiples, single
from .legends import Keys, footer, group_keys, swatch, top_legend
from .lettering import write
from .palette import GUIDE, colour, group_codes, ink, marker
from .scales import fit_scale

_MOST_PARAMETERS = 8
_LINESTYLES = ("-", "--", ":", "-.")


def sensitivity(
    table: pd.DataFrame, chosen: float | None, *, ax: Axes | np.ndarray | None = None
) -> np.ndarray:
    """Draw the columns estimate, lower, upper and flagged against trim, by parameter and group.

    Gives a flat array of Axes: one for each of the first eight parameters, and one for the
    flagged counts. A single Axes gets every estimate's change, in half-widths of its interval.
    """
    if table.empty:
        raise TrimlikError("There are no estimates to plot.")
    codes, levels = group_codes(table, "group")
    numbers, parameters = group_codes(table, "parameter")
    notes = []
    if len(parameters) > _MOST_PARAMETERS:
        notes.append(f"The first {_MOST_PARAMETERS} of {len(parameters)} parameters.")
        parameters = parameters[:_MOST_PARAMETERS]
    measures = dict.fromkeys(["trim", "estimate", "lower", "upper", "flagged"], float)
    table = table.astype(measures).assign(code=codes, number=numbers).sort_values("trim")

    if ax is not None and np.size(np.asarray(ax, dtype=object)) == 1:
        axes = np.array([single(ax)], dtype=object)
        keys = _changes(axes[0], table, parameters, levels, chosen)
        top_legend(axes[0], keys + _trim_axes(axes, chosen), " ".join(notes))
        return axes

    count = len(parameters) + 1
    axes = (
        multiples(count, 2 if count == 4 else 3, (3.0, 2.2)) if ax is None else np.array(ax).ravel()
    )
    if len(axes) < count:
        raise TrimlikError(f"This plot needs one Axes or {count} of them, but ax has {len(axes)}.")
    axes = axes[:count]
    for number, name in enumerate(parameters):
        _estimates(axes[number], table[table["number"] == number])
        write(axes[number].set_title("", size="medium"), name, 28)
    _counts(axes[-1], table)
    keys = group_keys(levels) + _trim_axes(axes, chosen)
    if ax is None:
        footer(axes[0], keys, " ".join(notes))
    else:
        top_legend(axes[-1], keys, " ".join(notes))
    return axes


def _trim_axes(axes: np.ndarray, chosen: float | None) -> Keys:
    keys: Keys = []
    for ax in axes:
        ax.set_xlabel("Trim")
        if chosen is not None:
            keys = [(ax.axvline(chosen, color=ink(), linestyle="--", linewidth=0.8), "chosen trim")]
    return keys


def _curve(ax: Axes, trims: pd.Series, values: pd.Series, code: int, linestyle: str = "-") -> None:
    ax.plot(trims, values, color=colour(code), marker=marker(code), ms=3.5, lw=1.1, ls=linestyle)


def _estimates(ax: Axes, table: pd.DataFrame) -> None:
    limits = table[["estimate", "lower", "upper"]]
    # The median limits are the bulk, so that one fit that broke down cannot flatten the rest.
    scale = fit_scale([limits], [limits.groupby(table["code"]).median()])
    scale.apply(ax, "y", ticks=4)
    if scale.slope is not None:
        ax.set_ylabel("log where shaded", size="small")
    for code, rows in table.groupby("code"):
        band = scale.clip(rows["lower"]), scale.clip(rows["upper"])
        ax.fill_between(rows["trim"], *band, color=colour(code), alpha=0.18, linewidth=0)
        _curve(ax, rows["trim"], rows["estimate"], code)


def _counts(ax: Axes, table: pd.DataFrame) -> None:
    for code, rows in table.drop_duplicates(["code", "trim"]).groupby("code"):
        _curve(ax, rows["trim"], rows["flagged"], code)
    most = np.fmax(table["flagged"].max(), 1)
    ax.set_ylim(-0.05 * most, 1.1 * most)
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    ax.set_title("Flagged rows", size="medium")


def _changes(
    ax: Axes,
    table: pd.DataFrame,
    parameters: Sequence[Hashable],
    levels: Sequence[Hashable],
    chosen: float | None,
) -> Keys:
    """Draw each estimate's change from the chosen trim, or else from the smallest."""
    changes = []
    for (number, code), rows in table[table["number"] < len(parameters)].groupby(
        ["number", "code"]
    ):
        half_widths = (rows["upper"] - rows["lower"]) / 2
        usable = ((half_widths > 0) & (half_widths < np.inf)).to_numpy()
        if usable.any():
            base = np.argmin(np.where(usable, np.abs(rows["trim"] - (chosen or 0)), np.inf))
            changes.append(
                (rows["estimate"] - rows["estimate"].iloc[base]) / half_widths.iloc[base]
            )
            _curve(ax, rows["trim"], changes[-1], number, _linestyle(code))
    scale = fit_scale(changes, [-1.5, 1.5])
    scale.apply(ax, "y")
    for edge in -1, 1:
        ax.axhline(edge, color=GUIDE, linewidth=0.6, zorder=1)
    ax.set_ylabel(scale.title("Change / interval half-width"))
    keys = group_keys(parameters)
    if len(levels) <= len(_LINESTYLES):
        keys += [(swatch(color=GUIDE, linestyle=_linestyle(i)), g) for i, g in enumerate(levels)]
    else:
        keys.append((swatch(color=GUIDE, linestyle="-"), f"a line per group ({len(levels)})"))
    return keys


def _linestyle(code: int) -> str:
    return _LINESTYLES[max(code, 0) % len(_LINESTYLES)]
