"""The plots of a generalised linear fit."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ..._core.errors import TrimlikError
from ..._core.rows import evenly
from ..._present.labels import label_text
from ..._present.plots import canvas, diagnostics
from ..._present.plots.legends import top_legend
from ..._present.plots.lettering import write
from ..._present.plots.palette import GUIDE, colour, ink
from ..._results.groups import Groups
from ..._results.plots import FittedRows, distances
from .checks import quantile_residuals
from .equations import NegativeBinomialModel, trials_of
from .groups import GLMGroup

_BINS, _MOST_BARS, _MOST_ROWS = 10, 40, 5000


def residuals(groups: Groups, ax: Any, label: int = 5) -> Any:
    fitted = FittedRows(groups, label)
    means, name = fitted.by_response(GLMGroup.means)[:, 0], label_text(groups.recipe.names[0])
    ax = diagnostics.residuals(fitted.marks, means, fitted.values(quantile_residuals), name, ax=ax)
    ax.set_ylabel(ax.get_ylabel().replace("Standardised", "Quantile"))
    return ax


def calibration(groups: Groups, ax: Any) -> Any:
    """The mean response against the mean fitted one, in tenths of the rows that are not flagged."""
    fitted = FittedRows(groups)
    good = ~fitted.marks.flagged
    means, values = fitted.by_response(GLMGroup.means)[good, 0], fitted.rows.responses[good, 0]
    trials = (trials_of(fitted.rows.block) + np.zeros(len(good)))[good]
    variances = fitted.values(lambda g, block: g.estimate.variance(block, g.means(block)[:, 0]))
    cuts = np.unique(np.quantile(means, np.arange(1, _BINS) / _BINS))
    bins = np.unique(np.searchsorted(cuts, means), return_inverse=True)[1]
    sizes = np.bincount(bins, trials)
    expected, seen = (np.bincount(bins, trials * each) / sizes for each in (means, values))
    margins = (
        -special.ndtri(0.025) * np.sqrt(np.bincount(bins, trials**2 * variances[good])) / sizes
    )
    ax, name = canvas.single(ax), label_text(groups.recipe.names[0])
    (line,) = ax.plot(expected, expected, color=GUIDE, linewidth=0.8)
    bars = ax.vlines(
        expected, expected - margins, expected + margins, color=GUIDE, alpha=0.4, linewidth=4
    )
    (points,) = ax.plot(expected, seen, "o", color=colour(0), markersize=5)
    write(ax.set_xlabel(""), f"Fitted {name}", 44)
    write(ax.set_ylabel(""), f"Mean {name}", 44)
    top_legend(ax, [(points, "rows not flagged"), (line, "model"), (bars, "95% range")], "")
    return ax


def rootogram(groups: Groups, ax: Any) -> Any:
    """Each count's bar hangs from its expected frequency, and so should end near zero."""
    if not isinstance(groups.first.estimate, NegativeBinomialModel):
        raise TrimlikError('A rootogram is for counts. Use plot("calibration").')
    fitted = FittedRows(groups)
    values = fitted.rows.responses[~fitted.marks.flagged, 0]
    top = np.quantile(values, 0.99) + 1
    width = int(np.ceil(top / _MOST_BARS))
    edges = np.arange(0, top + width, width)
    expected = np.zeros(len(edges) - 1)
    for group, _, block in fitted.batch.pieces:
        rows, model = block.take(evenly(len(block), _MOST_ROWS)), group.estimate
        own = model.distribution(rows, model.predictor(rows), model.logs).counts
        shares = -np.diff(own.at_least(edges[:, None]).mean(axis=1))
        expected += shares * (len(block) - group.flagged)
    seen, roots = np.sqrt(np.histogram(values, edges - 0.5)[0]), np.sqrt(expected)
    ax, middles = canvas.single(ax), edges[:-1] + (width - 1) / 2
    bars = ax.bar(middles, seen, 0.9 * width, roots - seen, color=colour(0), alpha=0.5)
    (line,) = ax.plot(middles, roots, "o-", color=ink(), markersize=3, linewidth=0.9)
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    ax.xaxis.get_major_locator().set_params(integer=True)
    write(ax.set_xlabel(""), label_text(groups.recipe.names[0]), 44)
    ax.set_ylabel("Square root of the frequency")
    top_legend(ax, [(bars[0], "rows not flagged"), (line, "expected")], "")
    return ax


def page(groups: Groups, ax: Any, label: int = 5) -> Any:
    kinds: list[Callable[..., Any]] = [distances, residuals, calibration]
    if isinstance(groups.first.estimate, NegativeBinomialModel):
        kinds.append(rootogram)
    if ax is not None and np.size(ax) < len(kinds):
        raise TrimlikError(f"The page needs {len(kinds)} Axes. For one, name a kind of plot.")
    axes = canvas.page(len(kinds), groups.recipe.formula or "") if ax is None else np.ravel(ax)
    for draw, own in zip(kinds, axes, strict=False):
        draw(groups, own, *([label] if draw in (distances, residuals) else []))
    return axes


KINDS: dict[str | None, Callable[..., Any]] = {
    None: page,
    "residuals": residuals,
    "calibration": calibration,
    "rootogram": rootogram,
}
