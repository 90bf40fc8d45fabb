"""The plots that every fit has, and the fitted rows as plots take them."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.linalg import Array
from .._core.options import checked_choice, checked_share
from .._core.rows import Block
from .._input.grid import Reference
from .._present.frames import Frame
from .._present.labels import label_text
from .._present.plots import (
    diagnostics,
    forest_plot,
)
from .._present.plots.records import RowMarks
from ..inference._pvalues import DEFAULT_RULE
from . import margins, naming, parameters, rowwise
from .groups import Groups, in_memory

PerGroup = Callable[[Any, Block], Array]


class FittedRows:
    """The used rows, in the caller's order. Their distances are put on a complete row's scale."""

    def __init__(self, groups: Groups, most_named: int = 0) -> None:
        self.groups, self.batch = groups, rowwise.Batch.fitted(groups, "plot()")
        self.rows, self.most_named = in_memory(groups.source, "plot()"), most_named

    def values(self, values: PerGroup, fill: Any = np.nan, *width: int) -> Array:
        return self.batch.gather(values, fill, *width)[self.rows.used]

    def by_response(self, values: PerGroup, fill: Any = np.nan) -> Array:
        return self.values(values, fill, len(self.groups.recipe.names))

    def column(self, name: str) -> Array:
        return self.values(partial(rowwise.used_values, name), rowwise.COLUMNS[name][1])

    @cached_property
    def judged(self) -> "FittedRows":
        """The same rows in the fit that judges them, whose distances go with the flags."""
        return self if self.groups.judges is self.groups else FittedRows(self.groups.judges)

    @cached_property
    def marks(self) -> RowMarks:
        rows, levels_of_rows = self.rows, None
        if self.groups.by is not None and rows.by_codes is not None:
            levels_of_rows = pd.Categorical.from_codes(rows.by_codes[rows.used], self.groups.levels)
        elif rows.strata:
            factor, labels = rows.strata[0], rows.strata[0].labels
            if max(map(len, labels)) <= len("yes"):  # Such labels do not say what they are of.
                labels = tuple(f"{factor.name} {label}" for label in labels)
            levels_of_rows = pd.Categorical.from_codes(factor.codes, labels)
        distances, flagged = (
            self.judged.values(lambda group, block: group.comparable_distances(block)),
            self.judged.column("outlier"),
        )
        censored = self.values(lambda _, block: block.censored.sum(axis=1) > 0, False)
        return RowMarks(rows.labels, distances, flagged, levels_of_rows, self.most_named, censored)

    @cached_property
    def cutoff(self) -> Array:
        return self.judged.values(
            lambda group, block: group.fit.row_tests.cutoff(
                group.pvalue_counts.level(*DEFAULT_RULE), block, True, complete=True
            )
        )


def distances(groups: Groups, ax: Any, label: int = 5) -> Any:
    fitted = FittedRows(groups, label)
    return diagnostics.distances(fitted.marks, fitted.cutoff, ax=ax)


def control(groups: Groups, ax: Any, label: int = 5, new: Any = None, alpha: float = 0.05) -> Any:
    if new is None:
        raise TrimlikError('A control chart needs new rows: plot("control", new=batch).')
    if not (isinstance(new, Frame) and "cutoff" in new):
        batch = rowwise.Batch.new(groups.judges, new, "plot()", fewest=1, judging=True)
        new = rowwise.screen(batch, checked_share("alpha", alpha), "none")
    table = new[new["distance"].notna()]
    if table.empty:
        raise TrimlikError("The new rows have no row that can be judged.")
    distances, flagged = table["distance"].to_numpy(), table["outlier"].to_numpy()
    marks = RowMarks(table.index, distances, flagged, most_named=label)
    return diagnostics.control_chart(marks, table["cutoff"].to_numpy(), ax=ax)


def forest(
    more: Mapping[str, Callable[[Any, float], pd.DataFrame]],
    groups: Groups,
    ax: Any,
    of: str | None = None,
    alpha: float = 0.05,
    exponentiate: bool = False,
    labels: Any = None,
) -> Any:
    """`more` has the tables that a model adds to its coefficients and contrasts."""
    alpha = checked_share("alpha", alpha)
    tables = {name: partial(table, alpha=alpha) for name, table in more.items()}  # type: ignore[call-arg]
    tables["coef"] = partial(parameters.coefficients, alpha=alpha, labels=labels)
    numeric = any(factor.levels is None for factor in groups.recipe.design.factors.values())
    default = "coef" if numeric or groups.recipe.regression else "location"
    of = checked_choice("of", of or default, (*tables, "contrasts"))
    table = (
        margins.contrasts(groups, Reference(groups.recipe), None, None, margins.Pairs(alpha))
        if of == "contrasts"
        else groups.stack(tables[of])
    )
    if of == "coef" and not groups.first.plain:
        table = table[table.index.get_level_values(-2) != naming.relabelled("Intercept", labels)]
    if exponentiate and of in ("scales", "correlations"):
        raise TrimlikError(f"exponentiate=True is for means and coefficients, and not for {of}.")
    if exponentiate:
        shown = table.columns.intersection(["estimate", "lower", "upper", "classical"])
        table[shown] = np.exp(
            parameters.natural_logs(groups.recipe, table[shown].to_numpy().T).T.clip(-300, 300)
        )
    levels = [
        [naming.relabelled(label_text(name), labels) for name in table.index.get_level_values(i)]
        for i in range(table.index.nlevels)
    ]
    table = table.reset_index(drop=True)
    if of != "correlations":  # Each response has its own units, and so its own panel.
        table["panel"] = levels.pop()
    if groups.by is not None and of != "contrasts" and len(levels) > 1:
        table["group"] = levels.pop(0)
    if levels:
        table["label"] = [", ".join(parts) for parts in zip(*levels, strict=True)]
    elif table["upper"].max() - table["lower"].min() < 30 * (table["upper"] - table["lower"]).min():
        table = table.rename(columns={"panel": "label"})  # One axis suits them all.
    else:
        table["label"] = ""
    reference = None if of in ("location", "scales") else float(bool(exponentiate))
    kind = "simultaneous intervals" if of == "contrasts" else "intervals"
    title = "Ratios" if reference else of.replace("coef", "coefficients").capitalize()
    title += f", with {100 * (1 - alpha):g}% {kind}"
    return forest_plot.forest(table, ax=ax, reference=reference, title=title)
