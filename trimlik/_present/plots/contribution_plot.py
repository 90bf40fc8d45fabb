"""For a few rows, the columns that make most of their squared distance."""

from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError
from ..._input.wording import listing
from .canvas import multiples
from .lettering import label_ticks, labels_at, write
from .palette import GUIDE, SMALL, colour

_WORST, _MOST_ROWS, _MOST_BARS = 4, 12, 10


def contributions(parts: pd.DataFrame, rows: Any, ax: Any) -> Any:
    """`parts` is rows by columns. Without `rows`, those with the largest sums are drawn."""
    parts = parts.dropna(how="all")
    if rows is None:
        count = _WORST if ax is None else np.size(ax)
        chosen = parts.iloc[np.argsort(-parts.sum(axis=1).to_numpy(), kind="stable")[:count]]
    else:
        wanted = list(rows) if isinstance(rows, list | pd.Index | np.ndarray | range) else [rows]
        absent = [label for label in wanted if label not in parts.index]
        if absent:
            raise TrimlikError(
                f"rows= takes the labels of rows, such as {listing(parts.index[:2])}, "
                f"not {listing(absent)}."
            )
        chosen = parts.loc[wanted]
    if not len(chosen):
        raise TrimlikError("There are no rows to plot.")
    if len(chosen) > _MOST_ROWS or (ax is not None and np.size(ax) != len(chosen)):
        raise TrimlikError(f"This plot draws from 1 to {_MOST_ROWS} rows, each on its own Axes.")
    height = 1.0 + 0.2 * min(parts.shape[1], _MOST_BARS + 1)
    axes = multiples(len(chosen), 2, (4.4, height)) if ax is None else np.ravel(ax)
    labels = labels_at(chosen.index, slice(None))
    for own, label, (_, row) in zip(axes, labels, chosen.iterrows(), strict=True):
        ordered = row.dropna().sort_values(ascending=False, kind="stable")
        shown, rest = ordered.iloc[:_MOST_BARS], ordered.iloc[_MOST_BARS:]
        values = [*shown, *[rest.sum()] * bool(len(rest))]
        names = [*shown.index, f"{len(rest):,} others"][: len(values)]
        own.barh(-np.arange(len(values)), values, color=[*[colour(0)] * len(shown), GUIDE])
        label_ticks(own.yaxis, -np.arange(len(values)), names, 24)
        own.tick_params(axis="y", length=0, labelsize=SMALL)
        own.set_xlabel("Part of the squared distance")
        write(own.set_title("", size="medium"), f"Row {label}: {ordered.sum():.3g} in all", 48)
    return axes[0] if len(axes) == 1 else axes
