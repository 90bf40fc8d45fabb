"""Each group's random effects with their intervals, in order of size."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError
from ..._core.linalg import Array
from .callouts import call_out
from .canvas import heading, multiples
from .legends import Keys, footer, swatch
from .lettering import label_ticks, labels_at, write
from .palette import ALERT, GUIDE, SMALL, colour
from .scales import fit_scale

_MOST_LABELS, _MOST_NAMED = 40, 5


def effects(
    values: pd.DataFrame, margins: Array, flagged: Array, terms: Sequence[str], title: str, ax: Any
) -> Any:
    """`values` is groups by terms. All panels have the order of the first."""
    (m, q), named = values.shape, len(values) <= _MOST_LABELS
    height = 1.2 + 0.16 * m if named else 4.0
    axes = multiples(q, 3, (5.0 if q == 1 else 3.6, height)) if ax is None else np.ravel(ax)
    if len(axes) != q:
        raise TrimlikError(f"This plot needs {q} Axes, one for each random effect.")
    order = np.argsort(values.iloc[:, 0].to_numpy(), kind="stable")
    labels, bad, heights = values.index[order], flagged[order], np.arange(m)
    for own, x, margin, term in zip(
        axes, values.to_numpy()[order].T, margins[order].T, terms, strict=True
    ):
        scale = fit_scale([x - margin, x + margin], [0.0, (x - margin)[~bad], (x + margin)[~bad]])
        scale.apply(own, "x", ticks=5)
        own.axvline(0, color=GUIDE, linestyle="--", linewidth=0.8, zorder=1)
        for rows, shade, shape in (~bad, colour(0), "o"), (bad, ALERT, "D"):
            ends = (x - margin)[rows], (x + margin)[rows]
            own.hlines(
                heights[rows],
                *ends,
                color=shade,
                linewidth=1.2 if named else 0.5,
                alpha=1 if named else 0.5,
            )
            own.plot(
                x[rows],
                heights[rows],
                shape,
                color=shade,
                markersize=4 if named or shape == "D" else 1.5,
            )
        write(own.set_xlabel(""), scale.title(term), 36)
        own.set_ylim(-1 - m / 50, m + m / 50)
        own.tick_params(axis="y", length=0, labelsize=SMALL)
        shown = heights if named and own is axes[0] else heights[:0]
        label_ticks(own.yaxis, shown, labels_at(labels, shown), 20)
        if not named:
            places, worst = (
                np.column_stack([x, heights]),
                np.flatnonzero(bad)[np.argsort(-np.abs(x[bad]))[:_MOST_NAMED]],
            )
            call_out(own, labels_at(labels, worst), places[worst], places)
    write(axes[0].set_ylabel(""), values.index.name, 36)
    if ax is None:
        keys: Keys = [(swatch(marker="D", color=ALERT), f"flagged ({bad.sum():,})")]
        heading(axes[0], title)
        footer(axes[0], keys * bool(bad.any()), "")
    return axes[0] if q == 1 else axes
