"""What the model checks found, and what to do about it."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ...._input.partitions import Partitions
from ...._input.wording import listing, literal, quoted
from ...._present.blocks import Note
from ...._present.frames import exportable
from ...._present.tables import Displayed, Report, frame_table
from ..groups import LinearGroup, LinearGroups
from . import next_step
from .residuals import FITTED
from .shape import FEWEST_ROWS, Finding

_GROUP = 'If a column tells the groups apart, put it in the formula, or pass it as by="group".'
# For a diagnostic that no option of the fit can mend.
_OTHERWISE = {
    "skewness": "Look for a second group, or for many rows at one value.",
    "heavy tails": "Look for a second group.",
    "tied values": "A count or a mostly zero response needs robust_regression with a family.",
    **dict.fromkeys(["flagged cluster", "two peaks", "sorted groups"], _GROUP),
}
_ON_DASK = (
    "On Dask the check does not look at the frame's other columns. To see whether one marks groups "
    "or clusters, fit a part of the rows in memory."
)
# What each diagnostic's size is.
_MEASURES: dict[Any, str] = {
    "skewness": "skewness {:.2f}; 0 is symmetric",
    "heavy tails": "kurtosis {:+.0%} against the family's",
    "two peaks": "a dip of {:.0%} between peaks",
    "curvature": "a curve of {:.2f} residual SDs",
    "unequal variances": "spread changes {:.1f}-fold",
    "dependent neighbours": "correlation {:.2f} with the next row",
    "sorted groups": "steps along the rows explain {:.0%}",
    **dict.fromkeys(["flagged cluster", "many flagged"], "{:.0%} of rows flagged"),
    **dict.fromkeys(["tied values", "floor or ceiling"], "{:.0%} of rows at one value"),
    ("unused column", "estimates"): "its groups explain {:.0%}",
    ("unused column", "intervals"): "widens errors {:.1f}-fold",
}


@dataclass(frozen=True, repr=False, eq=False)
class ModelCheck(Displayed):
    """Whether the good rows follow the family.

    Attributes
    ----------
    table : DataFrame
        For each diagnostic: the ``column`` or term that shows it most, its ``size`` and ``pvalue``,
        whether it ``matters``, and whether it ``affects`` the estimates, intervals or flags.
    advice : tuple of str
        A sentence or two for each diagnostic that matters.
    """

    table: pd.DataFrame
    advice: tuple[str, ...]
    _next: tuple[Note, ...] = field(default=(), kw_only=True)

    @property
    def passed(self) -> bool:
        """Whether nothing matters."""
        return not self.advice

    def _report(self) -> Report:
        notes, table = [Note(text, warning=True) for text in self.advice], self.table
        diagnostics = table.index.get_level_values(-1)
        if "skewness" not in diagnostics:
            notes += [Note(f"The other checks need {FEWEST_ROWS} rows, and two for each column.")]
        found = [
            (_MEASURES.get(diagnostic) or _MEASURES[diagnostic, row.affects]).format(row.size)
            for diagnostic, row in zip(diagnostics, table.itertuples(), strict=True)
        ]
        shown = table.assign(size=found).rename(columns={"size": "found"})
        note = "A finding matters only if it is significant, and large enough to change the result."
        own = frame_table(shown, pvalues=["pvalue"], max_rows=60, full=".table", note=note)
        notes = notes or [Note("Nothing here speaks against the model.")]
        return Report("Model check", [own, *notes, *self._next])


def check(groups: LinearGroups) -> ModelCheck:
    groups.first.fit.check_unbiased("check_model()")
    call = next_step.verdict(groups)[1:]
    call += [Note(_ON_DASK)] * isinstance(groups.source, Partitions)
    return ModelCheck(exportable(groups.stack(_table)), tuple(advice(groups)), _next=tuple(call))


def advice(groups: LinearGroups) -> list[str]:
    """Each group's diagnostics, from the likeliest cause on, with their remedies."""
    remedies = [(cause, _remedy(cause)) for cause in next_step.causes(groups)]
    texts = []
    for level, group in groups.by_level.items():
        where = "" if groups.by is None else f"In {quoted(level)}: "
        own = [(f, text) for cause, text in remedies for g, f in cause.findings if g is group]
        is_skewed = any(finding.diagnostic == "skewness" for finding, _ in own)
        for finding, remedy in own:
            # One long tail is heavy too.
            if not (is_skewed and finding.diagnostic == "heavy tails"):
                texts.append(f"{where}{_described(group, finding)} {remedy}".rstrip())
    return texts


def _remedy(cause: next_step.Cause) -> str:
    """Only the part of the call that changes."""
    mended = cause.mended()
    if mended is None:
        return _OTHERWISE.get(cause.first.diagnostic, "")
    remedy, call = mended
    changes = [f"{name}={call.options[name]}" for name in remedy.options if name in call.options]
    if remedy.terms or remedy.group:
        changes.append(literal(f"~ {call.right_side()}"))
    text = f"{remedy.reason}, with {', '.join(changes)}." if changes else f"{remedy.reason}."
    recipe, term = cause.groups.recipe, cause.first.term
    is_factor = "spread" in remedy.options and term in recipe.factors and term in recipe.columns
    if is_factor and not (call.by or recipe.spread):
        text += f" Or fit the groups apart, with by={literal(term)} in place of that term."
    return text


def _table(group: LinearGroup) -> pd.DataFrame:
    findings, names = group.diagnostics.findings, group.recipe.names
    rows = [
        (f.term or ("" if f.column is None else str(names[f.column])), f.size, f.pvalue, f.matters)
        for f in findings
    ]
    index = pd.Index([finding.diagnostic for finding in findings], name="diagnostic")
    table = pd.DataFrame(rows, index, ["column", "size", "pvalue", "matters"])
    return table.assign(affects=[finding.affects for finding in findings])


def _described(group: LinearGroup, finding: Finding) -> str:
    names, size = group.recipe.names[list(finding.concerned)], finding.size
    subject, term = listing(names, len(names)) or "A combination of the columns", finding.term
    is_, has = ("are", "have") if len(names) > 1 else ("is", "has")
    if finding.diagnostic == "unequal variances":
        harm = "Flags and errors do not allow for that."
        if group.estimate.spec.cov_type == "sandwich":
            harm = "The sandwich errors allow for that, but flags and prediction intervals do not."
        return (
            f"The variances are unequal: the spread of the residuals changes {size:.1f}-fold with "
            f"{term if term == FITTED else quoted(term)}. {harm}"
        )
    if finding.diagnostic == "unused column" and finding.affects == "estimates":
        return f"The rows fall into groups by {quoted(term)}, which one centre does not describe."
    return {
        "curvature": f"{subject} does not follow a straight line in {quoted(term)}, so that slope "
        "is only an average.",
        "unused column": f"Rows with the same {quoted(term)} are alike. If they were sampled "
        f"together, some errors should be {size:.1f} times as large.",
        "floor or ceiling": f"{subject} {has} a heap of rows at the lowest or highest value, as a "
        "detection limit makes. The fit takes those values as exact, which biases the centre and "
        "the spread.",
        "dependent neighbours": f"Rows depend on their neighbours: {subject} {has} an "
        f"autocorrelation of {'up to ' if names[1:].size else ''}{size:.2f}, so the errors are "
        "wrong. That happens in a time series, and with clusters whose rows are kept together.",
        "sorted groups": f"{subject} changes its level in a few steps along the rows. They may be "
        "sorted by a group that the fit does not use, or follow a trend.",
        "skewness": f"{subject} {is_} skewed, and a long tail is not contamination.",
        "heavy tails": "The rows have heavy tails, so good ones may be flagged.",
        "tied values": f"{subject} {has} one value in half of the rows or more, which no transform "
        "or family describes.",
        "many flagged": f"{size:.0%} of the rows are flagged, for values of {subject}. The "
        "estimates describe only the others. Unless you expect so many errors, a long tail, a "
        "curve or a second group is the likelier cause.",
        "two peaks": f"{subject} {has} two peaks, which suggests a second group.",
        "flagged cluster": f"The flagged rows, {size:.0%} of all, lie close together: they may be "
        "a second group rather than errors.",
    }[finding.diagnostic]
