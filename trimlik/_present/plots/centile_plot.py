"""A reference chart: the rows, and the fitted quantiles against a covariate."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..._core.errors import TrimlikError
from ..._core.linalg import Array
from .canvas import multiples
from .legends import Keys, footer, swatch, top_legend
from .lettering import write
from .palette import ALERT, GUIDE, SMALL, colour, ink
from .points import MOST_POINTS
from .scales import fit_scale

# A chart is for its curves, so the axis turns logarithmic as soon as rows reach twice as far.
_REACH = 4.0
# Of the axis: the room for the curves' names, and the least gap between two.
_NAMES_WIDTH, _NAMES_GAP = 0.13, 0.04


class Panel(NamedTuple):
    title: str
    x: Array
    y: Array
    flagged: Array
    sides: Array
    """−1 or 1 for a row that is known only to be below or above its value, and otherwise 0."""
    grid: Array
    curves: Array
    """The grid by levels by the estimate and its limits."""


def centiles(
    panels: Sequence[Panel], levels: Sequence[float], names: tuple[str, str], note: str, ax: Any
) -> Axes | np.ndarray:
    """`names` are those of the two axes."""
    size = (5.6, 3.8) if len(panels) == 1 else (4.2, 3.5)
    axes = (
        multiples(len(panels), 2 if len(panels) <= 4 else 3, size) if ax is None else np.ravel(ax)
    )
    if len(axes) != len(panels):
        raise TrimlikError(f"This chart needs {len(panels)} Axes, one for each group.")
    bulk = [part for p in panels for part in (p.curves[..., 0], p.y[~p.flagged])]
    scale = fit_scale([panel.y for panel in panels], bulk, _REACH)
    low, high = min(p.grid[0] for p in panels), max(p.grid[-1] for p in panels)
    keys: dict[str, Any] = {}
    for own, panel in zip(axes, panels, strict=True):
        scale.apply(own, "y")
        own.set_xlim(low - 0.03 * (high - low), high + _NAMES_WIDTH * (high - low))
        keys |= _rows(own, panel)
        _curves(own, panel, levels, scale)
        write(own.set_xlabel(""), names[0], 44)
        write(own.set_ylabel(""), scale.title(names[1]), 52)
        write(own.set_title("", size="medium"), panel.title, 40)
    named: Keys = [(handle, name) for name, handle in keys.items()]
    footer(axes[0], named, note) if ax is None else top_legend(axes[0], named, note)
    return axes[0] if len(axes) == 1 else axes


def _rows(ax: Axes, panel: Panel) -> dict[str, Any]:
    area = float(np.interp(np.log10(max(len(panel.x), 1)), [1.5, 2.5, 4], [16, 9, 3]))
    kinds = {
        "": ((panel.sides == 0) & ~panel.flagged, "o", GUIDE, "none"),
        "below a limit": ((panel.sides < 0) & ~panel.flagged, "v", "none", GUIDE),
        "above a limit": ((panel.sides > 0) & ~panel.flagged, "^", "none", GUIDE),
        "flagged": (panel.flagged, "D", ALERT, "none"),
    }
    keys = {}
    for name, (rows, shape, fill, edge) in kinds.items():
        style = {"facecolors": fill, "edgecolors": edge, "alpha": 0.8 if name else 0.35}
        many = len(rows) > MOST_POINTS
        ax.scatter(
            panel.x[rows],
            panel.y[rows],
            area,
            marker=shape,
            linewidths=0.6,
            rasterized=many,
            **style,  # type: ignore[arg-type]
        )
        if name and rows.any():
            keys[name] = swatch(
                marker=shape, markerfacecolor=fill, markeredgecolor=edge, markersize=4
            )
    return keys


def _curves(ax: Axes, panel: Panel, levels: Sequence[float], scale: Any) -> None:
    shade, last = colour(0), -np.inf
    ends = scale.forward([scale.low, scale.high])
    length = float(np.ptp(ends))
    # A band runs off the chart, since a flat top would look like a limit.
    gap, beyond = _NAMES_GAP * length, scale.inverse(ends + length * np.array([-1, 1]))
    for k in np.argsort(levels):
        estimate, lower, upper = panel.curves[:, k].clip(*beyond).T
        ax.fill_between(panel.grid, lower, upper, color=shade, alpha=0.18, linewidth=0, zorder=3)
        ax.plot(
            panel.grid, estimate, color=shade, linewidth=1.9 if levels[k] == 0.5 else 1.0, zorder=4
        )
        last = max(float(scale.forward(scale.clip(estimate[-1]))), last + gap)
        place = panel.grid[-1], float(scale.inverse(last))
        style = {"textcoords": "offset points", "va": "center", "size": SMALL, "color": ink()}
        ax.annotate(f"{100 * levels[k]:g}%", place, (3, 0), **style)  # type: ignore[arg-type]
