"""The summary: what was fitted, what was found, and what needs the analyst's eye."""

import math
from typing import Any, cast

import numpy as np
import pandas as pd

from ..._equations.shrunk import Shrunk
from ..._fitting.tails import MOST_DF
from ..._input.wording import literal, quoted
from ..._present.blocks import Facts, Note, Section, Table
from ..._present.numbers import Interval, Number, Percent, PValue
from ..._present.tables import Report, frame_table
from ...families import Gaussian
from ...inference import _intervals
from ...inference._diagnostics import DEFAULT_RULE
from ...inference._mixed import MixedFit
from ..screening import flags
from . import checking, effects, estimates, naming, next_step, ranges, regression, rowwise, testing
from .groups import Group, Groups, crossed

_MOST_ROWS, _MOST_NAMED = 24, 6
_METHODS = {
    "smart": "estimates how many rows are bad",
    "censored": "counts the far rows as good",
    "truncated": "ignores the far rows",
    "restricted": "ignores the far rows, within a bound",
}
_EDGES = {"hard": "are left out", "soft": "get less weight, down to none"}
_SHRUNK = (
    "The correlations are shrunk towards zero, so Σ is biased and has no intervals. Each mean has "
    "its own. The law of the rows' distances is measured from the rows, so no family is checked."
)
_INFLATED = (
    "There are bad rows, and the censored method counts them as good, which inflates the "
    'scatter. method="smart" does not.'
)


def brief(groups: Groups) -> Report:
    by_level = groups.by_level.values()
    used = sum(group.estimate.n for group in by_level)
    shares = ", ".join(
        f"{Percent(group.fit.contamination)}" + f" ({level})" * (len(by_level) > 1)
        for level, group in list(groups.by_level.items())[:8]
    )
    facts = [*_choices(groups), ("Rows used", used), ("Contamination", shares)]
    table = groups.stack(_coefficients_alone)
    name = "Location" if groups.first.plain else "Coefficients"
    shown = _estimates(table, name, 0.05, "tidy()", note="summary() has the rest.")
    return Report(_title(groups), [*next_step.verdict(groups), Facts(facts), shown])


def _coefficients_alone(group: Group) -> pd.DataFrame:
    terms, index = (
        pd.Index(naming.terms(group.recipe.design), name="term"),
        estimates.responses(group),
    )
    found = _intervals.linear(group.fit, np.eye(len(terms)), 0.05)
    return estimates.as_table(found, index if group.plain else crossed(terms, index)).iloc[:, :4]


def summary(groups: Groups, alpha: float) -> Report:
    first, blocks = groups.first, list[Section](next_step.verdict(groups))
    if groups.by is None:
        blocks.append(Facts(_choices(groups) + _findings(first, alpha) + _cells(groups)))
    else:
        used = sum(group.estimate.n for group in groups.by_level.values())
        rows = ("Rows", f"{used:,} used, {groups.total - used:,} dropped as missing")
        blocks += [Facts([*_choices(groups), rows, *_cells(groups)]), _groups(groups, alpha)]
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
    warnings = [text for group in groups.by_level.values() for text in group.warnings]
    blocks += [Note(_SHRUNK)] * (not whole)
    if first.estimate.spec.method == "censored" and any(
        estimates.contamination(group, 0.05)[0] > 0 for group in groups.by_level.values()
    ):
        warnings.append(_INFLATED)
    blocks += [
        Note(text, warning=True) for text in warnings + checking.advice(groups) + _remarks(groups)
    ]
    return Report(_title(groups), blocks)


def _title(groups: Groups) -> str:
    if groups.recipe.effects:
        return "Robust linear mixed model"
    return "Robust location and scatter" if groups.first.plain else "Robust linear model"


def family_text(groups: Groups) -> str:
    first = groups.first
    if first.fit.tails is None:
        return repr(first.estimate.family).removesuffix("()")
    if groups.by is not None:
        return "StudentT, with df estimated in each group"
    return f"StudentT, with df estimated as {_df_text(first.fit.tails.df)}"


def _df_text(df: float) -> str:
    return f"{df:.3g}" if df < MOST_DF else f"{MOST_DF:g} or more"


def _df(group: Group, alpha: float, level: str = "") -> str:
    assert group.fit.tails is not None
    df, (low, high) = group.fit.tails.df, group.fit.tails.limits(alpha)
    return (
        f"{_df_text(df)} ({level}{low:.3g} to {'infinity' if math.isinf(high) else f'{high:.3g}'})"
    )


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


def _choices(groups: Groups) -> list[tuple[str, Any]]:
    group, recipe = groups.first, groups.recipe
    estimate, spec, alone = group.estimate, group.estimate.spec, groups.by is None
    trim = f"{100 * estimate.trim:.3g}% of good rows are lost that way, which the fit allows for"
    if spec.trim == "auto":
        trim = f'{trim} (trim="auto")' if alone else 'chosen in each group by trim="auto"'
    elif not spec.enlarge:
        trim = f"{trim} (enlarge=False)" if alone else "each group's start, with enlarge=False"
    errors = group.fit.covariance.description.replace("model's information", "model")
    if not alone and "clusters" in errors:
        errors = "the sandwich, over each group's clusters"
    errors = errors.replace("the sandwich", "the rows' own spread, by the sandwich")
    weights = "given" if recipe.weighted and recipe.weights is None else recipe.weights
    spread = recipe.spread and "~ " + " + ".join(term.name for term in recipe.spread.terms[1:])
    facts = [
        ("Formula", recipe.formula),
        ("Spread", spread),
        ("Fitted apart by", groups.by),
        ("Weights", weights),
    ]
    return [(name, value) for name, value in facts if value is not None] + [
        ("Good rows", family_text(groups)),
        ("Far rows", f'{_EDGES[spec.edge]} (edge="{spec.edge}")'),
        ("Trim", trim),
        ("Method", f'{_METHODS[spec.method]} (method="{spec.method}")'),
        ("Errors from", errors),
    ]


def _findings(group: Group, alpha: float) -> list[tuple[str, Any]]:
    estimate, (of_means, of_variances) = group.estimate, group.fit.efficiency
    rows = f"{estimate.n:,} used, {group.total - estimate.n:,} dropped as missing, "
    rows += f"{estimate.n - estimate.inside:,} far, {group.diagnostics.flagged:,} flagged as bad"
    share = f"{Percent(group.fit.contamination)} of rows are bad"
    if not estimate.elliptical:
        return [("Shrinkage", _intensity(group)), ("Rows", rows), ("Contamination", share)]
    share += _limits(group, alpha, f"{_level(alpha)} ")
    efficiency = f"{of_means:.0%} for means and {of_variances:.0%} for variances, of a classical "
    efficiency += "fit's on clean data"
    facts = [("Efficiency", efficiency), ("Rows", rows), ("Contamination", share)]
    if group.recipe.effects:
        flagged = flags(cast(MixedFit, group.fit).group_pvalues)
        facts.insert(
            2,
            (
                "Groups",
                f"{len(flagged):,} used, {flagged.sum():,} flagged as bad",
            ),
        )
    if group.fit.tails is not None:
        facts.append(("Degrees of freedom", _df(group, alpha, f"{_level(alpha)} ")))
    if not group.plain and group.diagnostics.explained is not None:
        shares, names = regression.rsquared(group)[:_MOST_NAMED], group.recipe.names
        named = [f"{share:.3f} ({name})" for share, name in zip(shares, names, strict=False)]
        facts.append(("Robust R²", ", ".join(named) if len(names) > 1 else f"{shares[0]:.3f}"))
    return facts


def _intensity(group: Group) -> str:
    chosen = ', chosen by shrinkage="auto"' * (group.estimate.spec.shrinkage == "auto")
    return f"{cast(Shrunk, group.estimate).intensity:.3g}{chosen}"


def _limits(group: Group, alpha: float, level: str = "") -> str:
    return " ({}{} to {})".format(level, *map(Percent, estimates.contamination(group, alpha)))


def _cells(groups: Groups) -> list[tuple[str, Any]]:
    fits = [group.estimate for group in groups.by_level.values()]
    counts: dict[str, Any] = {}
    for kind, found in (pair for each in fits for pair in each.cell_counts.items()):
        counts[kind] = counts.get(kind, 0) + found
    used = f"{sum(each.n * each.p for each in fits):,} in the rows used"
    facts = [("Cells", used + "".join(f", {n.sum():,} {kind}" for kind, n in counts.items()))]
    if "censored" in counts:
        named = zip(counts["censored"], groups.recipe.own_names, strict=True)
        facts.append(("Censored", ", ".join(f"{n:,} in {name}" for n, name in named if n)))
    elif groups.recipe.censoring:
        facts.append(("Censored", 'none; give a floor or ceiling as censored={"y": (0.05, None)}'))
    return facts * bool(counts or groups.recipe.censoring)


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
    header = [str(groups.by), "used", "dropped", "far", "flagged", "trim"]
    rows = []
    for level, group in groups.by_level.items():
        estimate = group.estimate
        far, flagged = estimate.n - estimate.inside, group.diagnostics.flagged
        counts = estimate.n, group.total - estimate.n, far, flagged
        limits = _limits(group, alpha) if estimate.elliptical else ""
        share, efficiency = Percent(group.fit.contamination), group.fit.efficiency[0]
        choices = Percent(estimate.trim), f"{efficiency:.0%}"
        rows.append([level, *counts, *choices, f"{share}{limits}"])
        rows[-1] += [_df(group, alpha)] if group.fit.tails else []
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
        return rowwise.most_outlying(group, min(max(group.diagnostics.flagged, most // 2), most))

    return _worst(groups.stack(worst), "row", "outlier_table()")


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
