"""The summary: what was fitted, what was found, and what needs the analyst's eye."""

from typing import Any

import numpy as np
import pandas as pd

from .._asymptotics import efficiencies
from .._present.tables import (
    Block,
    Facts,
    Interval,
    Note,
    Number,
    Percent,
    PValue,
    Report,
    Table,
    frame_table,
)
from ..families import Gaussian
from ..inference import _intervals
from ..inference._digest import DEFAULT_RULE
from . import checking, estimates, rowwise, testing
from .part import Part, Whole, crossed

_MOST_ROWS = 24
_BRANCHES = {
    "truncated": "rows outside the region are ignored",
    "censored": "rows outside the region are only counted",
    "restricted": "truncated, held at the least probability allowed",
}
_INFLATED = (
    "There are bad rows, and the censored method counts them as good, which inflates the "
    'scatter. method="smart" does not.'
)


def brief(whole: Whole) -> Report:
    """Needs no pass over the rows."""
    parts = whole.parts.values()
    used = sum(part.estimate.n for part in parts)
    shares = ", ".join(str(Percent(part.sampling.contamination)) for part in list(parts)[:8])
    facts = [*_choices(whole)[:-1], ("Rows used", used), ("Contamination", shares)]
    table = whole.stack(_coefficients_alone)
    name = "Location" if whole.first.plain else "Coefficients"
    shown = _estimates(table, name, 0.05, "tidy()", note="summary() has the rest.")
    return Report(_title(whole), [Facts(facts), shown])


def _coefficients_alone(part: Part) -> pd.DataFrame:
    terms, index = estimates.coef(part).index, estimates.responses(part)
    found = _intervals.linear(part.sampling, np.eye(len(terms)), 0.05)
    return estimates.as_table(found, index if part.plain else crossed(terms, index)).iloc[:, :4]


def summary(whole: Whole, alpha: float) -> Report:
    first, blocks = whole.first, list[Block]()
    if whole.by is None:
        blocks.append(Facts(_choices(whole) + _findings(first, alpha)))
    else:
        used = sum(part.estimate.n for part in whole.parts.values())
        rows = ("Rows", f"{used:,} used, {whole.total - used:,} dropped as missing")
        blocks += [Facts([*_choices(whole), rows]), _groups(whole, alpha)]
    if first.plain:
        table = whole.stack(lambda part: estimates.means(part, alpha))
        blocks.append(_estimates(table, "Location", alpha, "tidy()"))
    else:
        table = whole.stack(lambda part: estimates.coefficients(part, alpha))
        blocks.append(_estimates(table, "Coefficients", alpha, "tidy()"))
    if not first.plain or len(whole.parts) > 1:
        options: dict[str, Any] = {"max_rows": _MOST_ROWS, "full": "anova()"}
        tests = testing.anova(whole, 3)
        blocks.append(frame_table(tests, "Tests of terms", pvalues=["pvalue"], **options))

    gaussian = isinstance(first.estimate.spec.family, Gaussian)
    title = "standard deviation" if gaussian else "scale"
    title = title.capitalize() if first.plain else f"Residual {title}"
    note = "" if gaussian else "The classical column is the standard deviation, not the scale."
    table = whole.stack(lambda part: estimates.scales(part, alpha))
    blocks.append(_estimates(table, title, alpha, "scales()", note))
    if first.estimate.p > 1:
        table = whole.stack(lambda part: estimates.correlations(part, alpha, False, "none"))
        title = "Correlation" if first.plain else "Residual correlation"
        blocks.append(_estimates(table, title, alpha, "correlations()"))
    if whole.source is not None:
        blocks.append(_outlying(whole))
    warnings = [text for part in whole.parts.values() for text in part.warnings]
    if first.estimate.spec.method == "censored" and any(
        estimates.contamination(part, 0.05)[0] > 0 for part in whole.parts.values()
    ):
        warnings.append(_INFLATED)
    blocks += [Note(text, warning=True) for text in warnings + checking.advice(whole)]
    return Report(_title(whole), blocks)


def _title(whole: Whole) -> str:
    return "Robust location and scatter" if whole.first.plain else "Robust linear model"


def _choices(whole: Whole) -> list[tuple[str, Any]]:
    part = whole.first
    estimate, spec = part.estimate, part.estimate.spec
    method, branch = spec.method, estimate.solution.branch
    if whole.by is None:
        method += f", here {branch}" * (branch != method) + f": {_BRANCHES[branch]}"
    region = f"leaves out {100 * estimate.trim:.3g}% of the model"
    if not spec.enlarge:
        region = "the start's own ellipsoid" + f", which {region}" * (whole.by is None)
    elif spec.trim == "auto":
        region = f'{region}, chosen by trim="auto"' if whole.by is None else 'by trim="auto"'
    steps = "" if whole.by is not None and spec.trim == "auto" else f", {estimate.steps} step"
    steps += "s" * (bool(steps) and estimate.steps > 1)
    errors = part.sampling.description + ", calibrated for the sample size" * (
        spec.small_sample and spec.enlarge
    )
    facts = [("Formula", whole.recipe.formula), ("Fitted apart by", whole.by)]
    return [(name, value) for name, value in facts if value is not None] + [
        ("Method", method),
        ("Family", repr(spec.family).removesuffix("()")),
        ("Region", f"{region} ({part.start_name} start{steps})"),
        ("Errors from", errors),
    ]


def _efficiency(part: Part) -> dict[str, float]:
    sampling = part.sampling
    return efficiencies(part.estimate.spec.family, sampling.constants, sampling.censored)


def _findings(part: Part, alpha: float) -> list[tuple[str, Any]]:
    estimate, found = part.estimate, _efficiency(part)
    rows = f"{estimate.n:,} used, {part.total - estimate.n:,} dropped as missing, "
    rows += f"{estimate.count:,} inside the region, {part.digest.flagged:,} flagged"
    low, high = map(Percent, estimates.contamination(part, alpha))
    share = f"{Percent(part.sampling.contamination)} ({_level(alpha)} {low} to {high})"
    efficiency = (
        f"{found['mean']:.0%} for means, {found['diagonal']:.0%} for variances, on clean data"
    )
    return [("Efficiency", efficiency), ("Rows", rows), ("Contamination", share)]


def _groups(whole: Whole, alpha: float) -> Table:
    header = [str(whole.by), "used", "dropped", "inside", "flagged", "trim", "branch"]
    rows = []
    for level, part in whole.parts.items():
        estimate = part.estimate
        counts = estimate.n, part.total - estimate.n, estimate.count, part.digest.flagged
        limits = "{} to {}".format(*map(Percent, estimates.contamination(part, alpha)))
        share, efficiency = Percent(part.sampling.contamination), _efficiency(part)["mean"]
        choices = Percent(estimate.trim), estimate.solution.branch, f"{efficiency:.0%}"
        rows.append([level, *counts, *choices, f"{share} ({limits})"])
    header += ["efficiency", "contamination"]
    note = f"Efficiency is that of the means. In brackets: {_level(alpha)}."
    return Table("Groups", header, rows, note=note, full="groups", max_rows=_MOST_ROWS)


def _level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}% interval"


def _stubs(index: pd.Index) -> tuple[list[str], list[list[Any]]]:
    nested = isinstance(index, pd.MultiIndex)
    hidden = (None, "response", "first", "second")
    names = ["" if name in hidden else str(name) for name in index.names]
    return names, [list(label) if nested else [label] for label in index]


def _estimates(table: pd.DataFrame, title: str, alpha: float, full: str, note: str = "") -> Table:
    shown = table.iloc[:_MOST_ROWS]
    header, rows = _stubs(shown.index)
    stubs = len(header)
    header += ["estimate", "std error", _level(alpha)]
    header += ["p-value"] * ("pvalue" in table) + ["classical"] * ("classical" in table)
    for row, found in zip(rows, shown.to_dict("records"), strict=True):
        error = found["std_error"]
        row += [Number(found["estimate"], error), Number(error, error)]
        row.append(Interval(found["lower"], found["upper"], error))
        row += [PValue(found["pvalue"])] if "pvalue" in found else []
        if "classical" in found:
            # A mean that far outliers have carried off is not known to the robust one's digits.
            row.append(
                Number(
                    found["classical"],
                    max(error, abs(found["classical"] - found["estimate"]) / 1e3),
                )
            )
    return Table(title, header, rows, stubs, note, full, _MOST_ROWS, len(table))


def _outlying(whole: Whole) -> Table:
    most = 10 if whole.by is None else 4

    def worst(part: Part) -> pd.DataFrame:
        return rowwise.most_outlying(part, min(max(part.digest.flagged, most // 2), most))

    table = whole.stack(worst)
    header, rows = _stubs(table.index[:_MOST_ROWS])
    stubs = len(header)
    for row, found in zip(rows, table.to_dict("records"), strict=False):
        flagged = "yes" if found["adjusted"] <= DEFAULT_RULE[0] else "no"
        distance = Number(found["distance"], max(found["distance"] / 100, 0.1))
        row += [distance, PValue(found["adjusted"]), flagged, found["responsible"]]
    header += ["distance", "adjusted p", "flagged", "responsible"]
    note = "Flagged at a false discovery rate of 5%; outlier_table() lists every flagged row."
    return Table("Most outlying rows", header, rows, stubs, note, max_rows=_MOST_ROWS)
