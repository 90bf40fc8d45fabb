"""The summary: what was fitted, what was found, and what needs the analyst's eye."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ..._input.wording import quoted
from ..._present.blocks import Note, Section, Table
from ..._present.numbers import Interval, Number, Percent
from ..._present.tables import Report
from ..._results import parameters, ranges
from ..._results.facts import Fact, head
from ..._results.summary import (
    MOST_NOTES,
    MOST_ROWS,
    brief_table,
    coefficients_table,
    estimates_table,
    interval_header,
    outlying_rows,
    terms_table,
)
from ...families import Gaussian
from . import facts
from .checks import next_step
from .facts import contamination_text, df_text
from .groups import LinearGroups
from .tables import estimates

_LONG_TAIL = (
    "The rows have a longer tail than the Gaussian. The estimates describe their core, and the "
    "contamination includes that tail. Single rows are judged by fit.tail, which describes it."
)
_INFLATED = (
    "The censored method counts the rows outside the region as good, and here that inflates the "
    'scatter. method="smart" does not.'
)


class Summary:
    """A model that rests on this one overrides the parts in which it differs."""

    def __init__(self, groups: LinearGroups, alpha: float) -> None:
        self.groups, self.alpha = groups, alpha

    def brief(self) -> Report:
        blocks = [self.head(), brief_table(self.groups), *next_step.verdict(self.groups)]
        return Report(self.title, blocks)

    def full(self) -> Report:
        blocks = [self.head(), *self.estimates(), *self.tests(), *self.scatter(), *self.outlying()]
        return Report(self.title, [*blocks, *_notes(self.groups, self.explanations())])

    @property
    def title(self) -> str:
        if self.groups.recipe.regression:
            return "Robust regression"
        return "Robust location and scatter" if self.groups.first.plain else "Robust linear model"

    def head(self) -> Section:
        return head(self.groups, self.chosen(), self.found(), facts.remarks(self.groups))

    def chosen(self) -> list[Fact]:
        return list(facts.chosen(self.groups))

    def found(self) -> list[Fact]:
        return list(facts.found(self.groups, self.alpha))

    def estimates(self) -> Iterator[Section]:
        groups, alpha = self.groups, self.alpha
        if groups.by is not None:
            yield _groups(groups, alpha)
        if any(not math.isnan(each.estimate) for each in groups.recipe.powers):
            yield _transforms(groups)
        if groups.first.plain and not groups.recipe.regression:
            table = groups.stack(lambda group: estimates.means(group, alpha))
            yield estimates_table(table, "Location", alpha, "tidy()")
        else:
            yield coefficients_table(groups, alpha)
        if groups.recipe.spread:
            table = groups.stack(lambda group: estimates.spread_ratios(group, alpha))
            table = parameters.without_response(groups, table)
            note = "A ratio multiplies the scale, for a unit more or against the first level."
            yield estimates_table(table, "Spread, as ratios", alpha, "spread_ratios()", note)

    def tests(self) -> Iterator[Section]:
        groups = self.groups
        if not groups.first.plain or len(groups.by_level) > 1 or groups.recipe.spread:
            yield terms_table(groups)

    def scatter(self) -> Iterator[Section]:
        groups, alpha = self.groups, self.alpha
        yield self.scales()
        if groups.first.estimate.p > 1:
            table = groups.stack(lambda group: estimates.correlations(group, alpha, False, "none"))
            title = "Correlation" if groups.first.plain else "Residual correlation"
            yield estimates_table(table, title, alpha, "correlations()")

    def scales(self) -> Section:
        groups = self.groups
        gaussian = isinstance(groups.first.estimate.family, Gaussian)
        title = "standard deviation" if gaussian else "scale"
        title = title.capitalize() if groups.first.plain else f"Residual {title}"
        note = "" if gaussian else "The classical column is the standard deviation, not the scale."
        if groups.recipe.spread:
            note = f"It is for covariates at their medians, and levels averaged. {note}".strip()
        table = groups.stack(lambda group: estimates.scales(group, self.alpha))
        return estimates_table(table, title, self.alpha, "scales()", note)

    def outlying(self) -> Iterator[Section]:
        if self.groups.source is not None:
            yield outlying_rows(self.groups)

    def explanations(self) -> list[str]:
        """Notes that are no warnings."""
        return [] if self.groups.judges is self.groups else [_LONG_TAIL]


def _notes(groups: LinearGroups, explanations: list[str]) -> list[Note]:
    """The model check's verdict, and then the most pressing of the others."""
    first, fits = groups.first, groups.by_level.values()
    texts = [text for group in fits for text in group.warnings] + _remarks(groups)
    if first.estimate.spec.method == "censored" and any(
        group.contamination_limits(0.05)[0] > 0 for group in fits
    ):
        texts.append(_INFLATED)
    notes = [Note(text, warning=True) for text in texts]
    notes += map(Note, explanations)
    verdict = next_step.verdict(groups)
    room = MOST_NOTES - bool(verdict)
    if len(texts) > room:
        last = notes[room - 1]
        notes[room - 1] = replace(last, text=f"{last.text} fit.warnings has more.")
    return verdict + notes[:room]


def _transforms(groups: LinearGroups) -> Table:
    found, rows = ranges.transforms(groups.recipe), []
    for label, (name, power, best, low, high) in zip(
        groups.recipe.names, found.itertuples(), strict=True
    ):
        error = (high - low) / 4
        cells = (
            [None, None] if math.isnan(best) else [Number(best, error), Interval(low, high, error)]
        )
        rows.append([name, "as it is" if power == 1 else label, *cells])
    header = ["", "fitted as", "best power", interval_header(0.05)]
    note = "The tables below are on these scales. quantiles() is in the original units."
    return Table("Transforms", header, rows, 1, note, "transforms", MOST_ROWS)


def _remarks(groups: LinearGroups) -> list[str]:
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


def _groups(groups: LinearGroups, alpha: float) -> Table:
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
    note = f"Efficiency is that of the means. In brackets: {interval_header(alpha)}."
    return Table("Groups", header, rows, note=note, full="groups", max_rows=MOST_ROWS)
