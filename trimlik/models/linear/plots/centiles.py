"""From a fit to its reference chart."""

from typing import Any

import numpy as np
import pandas as pd

from ...._core.errors import TrimlikError
from ...._core.options import checked_share
from ...._input.formula.grammar import symbols_in
from ...._input.frames.columns import kind_of, to_levels, to_numbers
from ...._input.frames.tables import Columns
from ...._input.grid import checked_values
from ...._input.wording import listing, quoted
from ...._present.labels import label_text
from ...._present.plots import centile_plot
from ...._results import naming, ranges, rowwise
from ...._results.groups import in_memory
from ...._results.rowwise import Batch
from ..groups import LinearGroups

_POINTS, _MOST_PANELS = 200, 12
_LEVELS = (0.025, 0.1, 0.5, 0.9, 0.975)


def centiles(
    groups: LinearGroups,
    ax: Any,
    x: Any = None,
    by: Any = None,
    q: Any = _LEVELS,
    at: Any = None,
    response: Any = None,
    alpha: float = 0.05,
    labels: Any = None,
) -> Any:
    recipe, rows = groups.recipe, in_memory(groups.source, "plot()")
    levels, alpha = ranges.checked_levels(q), checked_share("alpha", alpha)
    j = 0 if response is None else recipe.response_position(response)
    frame = rows.frame()[rows.used]
    columns = Columns(frame)
    numeric, factors = _covariates(groups, columns)
    x = columns.label(x) if x is not None else numeric[0] if len(numeric) == 1 else None
    if x not in numeric:
        raise TrimlikError(
            f"A chart of centiles needs x=, one of the numeric covariates: {listing(numeric, 12)}."
            if numeric
            else "A chart of centiles needs a numeric covariate. Use quantiles() for groups."
        )
    given = {columns.label(name): values[0] for name, values in checked_values(recipe, at).items()}
    free = [name for name in factors if name not in given]
    by = [
        *recipe.by_columns,
        *(free[:1] if by is None else map(columns.label, np.atleast_1d(by).tolist())),
    ]
    unknown = [name for name in by if name not in [*factors, *recipe.by_columns]]
    if unknown:
        raise TrimlikError(f"by= takes a factor of the fit, and {quoted(unknown[0])} is none.")
    held = {name: _typical(columns.series(name), name in factors) for name in numeric + factors}
    held = {name: value for name, value in (held | given).items() if name != x and name not in by}

    values, names = ranges.in_original_units(recipe, rows.responses)
    sides = (
        np.zeros(len(frame)) if rows.limits is None else np.isinf(rows.limits[:, :, j]) @ [-1, 1]
    )
    sides = sides * np.sign(recipe.scale(j).unit)
    along, flagged = (
        to_numbers(columns.series(x), x),
        rowwise.column(groups.judges, "outlier", "plot()").to_numpy()[rows.used],
    )
    members = (
        frame.groupby(by := list(dict.fromkeys(by)), observed=True).indices
        if by
        else {"": np.arange(len(frame))}
    )
    if len(members) > _MOST_PANELS:
        raise TrimlikError(
            f"{listing(by)} would make {len(members):,} panels. Choose a level with at=."
        )
    # On a scale such as -log10(y), the column's low centiles are the response's high ones.
    fitted = levels if recipe.scale(j).unit > 0 else [1 - level for level in levels]
    panels = []
    for own in members.values():
        grid, cell = (
            np.linspace(along[own].min(), along[own].max(), _POINTS),
            frame[by].iloc[own[0]],
        )
        new = pd.DataFrame({x: grid} | held | cell.to_dict())
        batch = Batch.new(groups.judges, new, "", False, weighing=False, spread=True)
        curves = ranges.undone(recipe, ranges.limits_at(groups, batch, fitted, alpha)[:, j], j)
        title = ", ".join(_named(name, level, labels) for name, level in cell.items())
        parts = along[own], values[own, j], flagged[own], sides[own]
        panels.append(centile_plot.Panel(title, *parts, grid, curves))
    note = f"The band around each centile is its {100 * (1 - alpha):g}% interval."
    if held:
        note += f" The curves are for {', '.join(_named(*pair, labels) for pair in held.items())}."
    titles = naming.relabelled(x, labels), naming.relabelled(names[j], labels)
    return centile_plot.centiles(panels, levels, titles, note, ax)


def _covariates(groups: LinearGroups, columns: Columns) -> tuple[list[Any], list[Any]]:
    """The columns behind the designs: those that are numbers to the fit, and the others."""
    recipe, numeric = groups.recipe, dict[Any, bool]()
    for factor in (factor for design in recipe.designs for factor in design.factors.values()):
        for label in map(recipe.symbols.get, symbols_in(factor.code)):
            column = columns.series(label)
            varied = kind_of(column) == "number" and column.nunique() > 2
            numeric[label] = numeric.get(label, False) or (varied and factor.levels is None)
    return [n for n in numeric if numeric[n]], [n for n in numeric if not numeric[n]]


def _typical(column: pd.Series, is_factor: bool) -> Any:
    if not is_factor:
        return float(np.median(to_numbers(column, column.name)))
    codes, levels = to_levels(column)
    return levels[np.bincount(codes).argmax()]


def _named(name: Any, value: Any, labels: Any) -> str:
    text = f"{value:.6g}" if isinstance(value, float) else label_text(value)
    return f"{naming.relabelled(name, labels)} = {naming.relabelled(text, labels)}"
