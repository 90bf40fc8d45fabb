"""The tables that every summary has."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from .._present.blocks import Table
from .._present.numbers import Interval, Number, PValue
from .._present.tables import Report, frame_table
from ..inference import _estimates
from ..inference._pvalues import DEFAULT_RULE
from . import naming, parameters, rowwise, testing
from .groups import Group, Groups, crossed

MOST_ROWS, MOST_NOTES, _MOST_LEVELS = 24, 3, 10


class Page(Protocol):
    """A model's summary at one level."""

    def __init__(self, groups: Any, alpha: float) -> None: ...

    def brief(self) -> Report:
        """What the fit shows when it is printed."""

    def full(self) -> Report: ...


def brief_table(groups: Groups) -> Table:
    name = "Location" if groups.first.plain and not groups.recipe.regression else "Coefficients"
    table, folded = _folded(groups, _coefficients_alone)
    return estimates_table(table, name, 0.05, "tidy()", note=f"{folded}summary() has the rest.")


def coefficients_table(groups: Groups, alpha: float, note: str = "") -> Table:
    table, folded = _folded(groups, lambda group: parameters.coefficients(group, alpha))
    table = parameters.without_response(groups, table)
    return estimates_table(table, "Coefficients", alpha, "tidy()", (folded + note).strip())


def _folded(groups: Groups, table: Callable[[Group], pd.DataFrame]) -> tuple[pd.DataFrame, str]:
    """The coefficients in the formula's order, less those of any factor with many levels."""
    recipe, p = groups.recipe, len(groups.recipe.names)
    terms = naming.in_reading_order(recipe)
    widths = {term.name: term.columns.stop - term.columns.start for term in terms}
    many = [
        t for t in terms if widths[t.name] > _MOST_LEVELS and recipe.design.categorical(t.factors)
    ]
    if not any(term.factors and term not in many for term in terms):
        many = []
    shown = [term.columns for term in terms if term not in many]
    rows = np.concatenate([np.arange(own.start * p, own.stop * p) for own in shown])
    named = ", ".join(f"{widths[term.name]:,} of {term.name}" for term in many)
    note = f"tidy() also has the coefficients that are folded away: {named}. " if many else ""
    return groups.stack(lambda group: table(group).iloc[rows]), note


def terms_table(groups: Groups) -> Table:
    tests = testing.anova(groups, 3)
    if groups.by is None:
        first = [term.name for term in naming.in_reading_order(groups.recipe) if term.factors]
        tests = tests.loc[[*first, *tests.index.difference(first, sort=False)]]
    note = testing.at_zero_note(groups)
    return frame_table(
        tests, "Tests of terms", pvalues=["pvalue"], max_rows=MOST_ROWS, full="anova()", note=note
    )


def _coefficients_alone(group: Group) -> pd.DataFrame:
    terms, index = (
        pd.Index(naming.terms(group.recipe.design), name="term"),
        parameters.responses(group),
    )
    found = _estimates.linear(group.fit, np.eye(len(terms)), 0.05)
    if group.recipe.regression:
        index = terms
    elif not group.plain:
        index = crossed(terms, index)
    return parameters.as_table(found, index, pvalue=None)


def interval_header(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}% interval"


def _stubs(index: pd.Index) -> tuple[list[str], list[list[Any]]]:
    nested = isinstance(index, pd.MultiIndex)
    hidden = (None, "response", "first", "second")
    names = ["" if name in hidden else str(name) for name in index.names]
    return names, [list(label) if nested else [label] for label in index]


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows that are shown. `to_dict` would take a tenth of a small summary's time."""
    names = table.columns.tolist()
    return [dict(zip(names, row, strict=True)) for row in table.to_numpy()[:MOST_ROWS].tolist()]


def estimates_table(
    table: pd.DataFrame, title: str, alpha: float, full: str, note: str = ""
) -> Table:
    (header, rows), shown = _stubs(table.index[:MOST_ROWS]), _records(table)
    stubs = len(header)
    bare = all(math.isnan(found["std_error"]) for found in shown) and "dof" not in table
    header += ["estimate", "std error", interval_header(alpha)][: 1 if bare else 3]
    header += ["t", "dof"] * ("dof" in table) + ["p-value"] * ("pvalue" in table)
    header += ["classical"] * ("classical" in table)
    for row, found in zip(rows, shown, strict=True):
        error = abs(found["estimate"]) / 30 if bare else found["std_error"]
        row.append(Number(found["estimate"], error))
        row += (
            [] if bare else [Number(error, error), Interval(found["lower"], found["upper"], error)]
        )
        if "dof" in found:
            row += [Number(found["estimate"] / error, 0.1), Number(found["dof"], 10)]
        row += [PValue(found["pvalue"])] if "pvalue" in found else []
        if "classical" in found:
            # A mean that far outliers have carried off is not known to the robust one's digits.
            apart = abs(found["classical"] - found["estimate"]) / 1e3
            row.append(Number(found["classical"], max(error, apart)))
    return Table(title, header, rows, stubs, note, full, MOST_ROWS, len(table))


def outlying_rows(groups: Groups) -> Table:
    most = 10 if groups.by is None else 4

    def worst(group: Group) -> pd.DataFrame:
        return rowwise.most_outlying(group, min(max(group.flagged, most // 2), most))

    table = worst_table(groups.judges.stack(worst), "row", "outlier_table()")
    return replace(table, note=table.note + rowwise.of_tail(groups))


def worst_table(table: pd.DataFrame, kind: str, full: str) -> Table:
    header, rows = _stubs(table.index[:MOST_ROWS])
    stubs = len(header)
    for row, found in zip(rows, _records(table), strict=True):
        flagged = "yes" if found["adjusted"] <= DEFAULT_RULE[0] else "no"
        distance = Number(found["distance"], max(found["distance"] / 100, 0.1))
        row += [distance, PValue(found["adjusted"]), flagged, found["responsible"]]
    header += ["distance", "adjusted p", "flagged", "responsible"]
    note = f"Flagged at a false discovery rate of 5%; {full} lists every flagged {kind}."
    return Table(f"Most outlying {kind}s", header, rows, stubs, note, max_rows=MOST_ROWS)
