"""The summary: what was fitted, what was found, and what needs the analyst's eye."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._input.wording import literal, quoted
from ..._present.blocks import Note, Section, Table
from ..._present.numbers import Interval, Number, Percent, PValue
from ..._present.tables import Report, frame_table
from ..._results import naming, ranges, rowwise
from ...families import Gaussian
from ..effects import tables as effects
from .checks import next_step
from .checks.diagnostics import DEFAULT_RULE
from .facts import contamination_text, df_text, head
from .groups import Group, Groups, crossed
from .inference import intervals as _intervals
from .tables import estimates, testing

_MOST_ROWS, _MOST_NAMED, _MOST_NOTES = 24, 6, 3
_LONG_TAIL = (
    "The rows have a longer tail than the Gaussian. The estimates describe their core, and the "
    "contamination includes that tail. Single rows are judged by fit.tail, which describes it."
)
_SHRUNK = (
    "The correlations are shrunk towards zero, so Σ is biased and has no intervals. Each mean has "
    "its own. The law of the rows' distances is measured from the rows, so no family is checked."
)
_INFLATED = (
    "The censored method counts the rows outside the region as good, and here that inflates the "
    'scatter. method="smart" does not.'
)


def brief(groups: Groups) -> Report:
    table = groups.stack(_coefficients_alone)
    name = "Location" if groups.first.plain else "Coefficients"
    shown = _estimates(table, name, 0.05, "tidy()", note="summary() has the rest.")
    return Report(_title(groups), [head(groups, 0.05), shown, *next_step.verdict(groups)])


def _coefficients_alone(group: Group) -> pd.DataFrame:
    terms, index = (
        pd.Index(naming.terms(group.recipe.design), name="term"),
        estimates.responses(group),
    )
    found = _intervals.linear(group.fit, np.eye(len(terms)), 0.05)
    return estimates.as_table(found, index if group.plain else crossed(terms, index)).iloc[:, :4]


def summary(groups: Groups, alpha: float) -> Report:
    first, blocks = groups.first, list[Section]([head(groups, alpha)])
    if groups.by is not None:
        blocks.append(_groups(groups, alpha))
    if any(not math.isnan(each.estimate) for each in groups.recipe.powers):
        blocks.append(_transforms(groups))
    if first.plain:
        table = groups.stack(lambda group: estimates.means(group, alpha))
        blocks.append(_estimates(table, "Location", alpha, "tidy()"))
    else:
        table = groups.stack(lambda group: estimates.coefficients(group, alpha))
        blocks.append(_estimates(table, "Coefficients", alpha, "tidy()"))
    if groups.recipe.spread:
        table = groups.stack(lambda group: estimates.spread_ratios(group, alpha))
        note = "A ratio multiplies the scale, for a unit more or against the first level."
        blocks.append(_estimates(table, "Spread, as ratios", alpha, "tidy()", note))
    whole = first.estimate.elliptical
    if whole and (not first.plain or len(groups.by_level) > 1 or groups.recipe.spread):
        options: dict[str, Any] = {"max_rows": _MOST_ROWS, "full": "anova()"}
        tests = testing.anova(groups, 3)
        blocks.append(frame_table(tests, "Tests of terms", pvalues=["pvalue"], **options))

    gaussian = isinstance(first.estimate.family, Gaussian)
    title = "standard deviation" if gaussian else "scale"
    title = title.capitalize() if first.plain else f"Residual {title}"
    note = "" if gaussian else "The classical column is the standard deviation, not the scale."
    if groups.recipe.spread:
        note = f"It is for covariates at their medians, and levels averaged. {note}".strip()
    table = groups.stack(lambda group: estimates.scales(group, alpha))
    blocks.append(
        _components(groups, alpha)
        if groups.recipe.effects
        else _estimates(table, title, alpha, "scales()", note)
    )
    if first.estimate.p > 1 and whole:
        table = groups.stack(lambda group: estimates.correlations(group, alpha, False, "none"))
        title = "Correlation" if first.plain else "Residual correlation"
        blocks.append(_estimates(table, title, alpha, "correlations()"))
    if groups.source is not None:
        blocks.append(_outlying(groups))
    if groups.recipe.effects:
        worst = effects.judged(groups, DEFAULT_RULE[1])
        shown = min(max((worst["adjusted"] <= DEFAULT_RULE[0]).sum(), 3), 10)
        blocks.append(
            _worst(
                worst.iloc[:shown],
                "group",
                f"outlier_table(level={literal(groups.recipe.effects.group)})",
            )
        )
    return Report(_title(groups), blocks + _notes(groups))


def _notes(groups: Groups) -> list[Note]:
    """The model check's verdict, and then the most pressing of the others."""
    first, fits = groups.first, groups.by_level.values()
    texts = [text for group in fits for text in group.warnings] + _remarks(groups)
    if first.estimate.spec.method == "censored" and any(
        estimates.contamination(group, 0.05)[0] > 0 for group in fits
    ):
        texts.append(_INFLATED)
    notes = [Note(text, warning=True) for text in texts]
    if not first.estimate.elliptical:
        notes.append(Note(_SHRUNK))
    if groups.judges is not groups:
        notes.append(Note(_LONG_TAIL))
    verdict = next_step.verdict(groups)
    room = _MOST_NOTES - bool(verdict)
    if len(texts) > room:
        last = notes[room - 1]
        notes[room - 1] = replace(last, text=f"{last.text} fit.warnings has more.")
    return verdict + notes[:room]


def _title(groups: Groups) -> str:
    if groups.recipe.effects:
        return "Robust linear mixed model"
    return "Robust location and scatter" if groups.first.plain else "Robust linear model"


def _transforms(groups: Groups) -> Table:
    found, rows = ranges.transforms(groups.recipe), []
    for label, (name, power, best, low, high) in zip(
        groups.recipe.names, found.itertuples(), strict=True
    ):
        error = (high - low) / 4
        cells = (
            [None, None] if math.isnan(best) else [Number(best, error), Interval(low, high, error)]
        )
        rows.append([name, "as it is" if power == 1 else label, *cells])
    header = ["", "fitted as", "best power", _level(0.05)]
    note = "The tables below are on these scales. quantiles() is in the original units."
    return Table("Transforms", header, rows, 1, note, "transforms", _MOST_ROWS)


def _remarks(groups: Groups) -> list[str]:
    texts = []
    for level, group in groups.by_level.items():
        where = "" if groups.by is None else f"In {quoted(level)}: "
        if group.diagnostics.understated is not None:
            position, ratio = group.diagnostics.understated
            texts.append(
                f"{where}The standard errors trust the model, and the rows say that they are too "
                f"small: for {group.labels[position]}, the sandwich's is {ratio:.1f} times as "
                'large. Add cov_type="sandwich" to use those.'
            )
    return texts


def _groups(groups: Groups, alpha: float) -> Table:
    header = [str(groups.by), "rows", "missing", "trimmed", "outliers", "trim"]
    rows = []
    for level, group in groups.by_level.items():
        estimate = group.estimate
        far, flagged = estimate.n - estimate.inside, group.flagged
        counts = estimate.n, group.total - estimate.n, far, flagged
        choices = Percent(estimate.trim), f"{group.fit.efficiency[0]:.0%}"
        rows.append([level, *counts, *choices, contamination_text(group, alpha)])
        rows[-1] += [df_text(group, alpha)] if group.fit.tails else []
    header += ["efficiency", "contamination"] + ["df"] * (groups.first.fit.tails is not None)
    note = f"Efficiency is that of the means. In brackets: {_level(alpha)}."
    return Table("Groups", header, rows, note=note, full="groups", max_rows=_MOST_ROWS)


def _level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}% interval"


def _stubs(index: pd.Index) -> tuple[list[str], list[list[Any]]]:
    nested = isinstance(index, pd.MultiIndex)
    hidden = (None, "response", "first", "second")
    names = ["" if name in hidden else str(name) for name in index.names]
    return names, [list(label) if nested else [label] for label in index]


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows that are shown. `to_dict` would take a tenth of a small summary's time."""
    names = table.columns.tolist()
    return [dict(zip(names, row, strict=True)) for row in table.to_numpy()[:_MOST_ROWS].tolist()]


def _estimates(table: pd.DataFrame, title: str, alpha: float, full: str, note: str = "") -> Table:
    (header, rows), shown = _stubs(table.index[:_MOST_ROWS]), _records(table)
    stubs = len(header)
    bare = all(math.isnan(found["std_error"]) for found in shown) and "dof" not in table
    header += ["estimate", "std error", _level(alpha)][: 1 if bare else 3]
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
    return Table(title, header, rows, stubs, note, full, _MOST_ROWS, len(table))


def _outlying(groups: Groups) -> Table:
    most = 10 if groups.by is None else 4

    def worst(group: Group) -> pd.DataFrame:
        return rowwise.most_outlying(group, min(max(group.flagged, most // 2), most))

    table = _worst(groups.judges.stack(worst), "row", "outlier_table()")
    return replace(table, note=table.note + rowwise.of_tail(groups))


def _components(groups: Groups, alpha: float) -> Table:
    table, rows = effects.components(groups, alpha), []
    for name, value, low, high in table.itertuples():
        rows.append([name, Number(value, (high - low) / 4), Interval(low, high, (high - low) / 4)])
    note = effects.boundaries(table).strip()
    return Table("Variance components", ["", "estimate", _level(alpha)], rows, 1, note)


def _worst(table: pd.DataFrame, kind: str, full: str) -> Table:
    header, rows = _stubs(table.index[:_MOST_ROWS])
    stubs = len(header)
    for row, found in zip(rows, _records(table), strict=True):
        flagged = "yes" if found["adjusted"] <= DEFAULT_RULE[0] else "no"
        distance = Number(found["distance"], max(found["distance"] / 100, 0.1))
        row += [distance, PValue(found["adjusted"]), flagged, found["responsible"]]
    header += ["distance", "adjusted p", "flagged", "responsible"]
    note = f"Flagged at a false discovery rate of 5%; {full} lists every flagged {kind}."
    return Table(f"Most outlying {kind}s", header, rows, stubs, note, max_rows=_MOST_ROWS)
