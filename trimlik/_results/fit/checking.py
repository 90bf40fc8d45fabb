"""What the model checks found, and what to do about it."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..._input.partitions import Partitions
from ..._input.wording import listing, literal, quoted, spelled
from ..._present.blocks import Note
from ..._present.tables import Displayed, Report, frame_table
from ...inference._model_check import FEWEST_ROWS, Finding
from ...inference._residual_checks import enough_lags
from . import next_step
from .groups import Group, Groups

_GROUP = 'If a column tells the groups apart, put it in the formula, or pass it as by="group".'
_ON_DASK = (
    "On Dask the check does not look at the frame's other columns. To see whether one marks groups "
    "or clusters, fit a part of the rows in memory."
)
# What each sign's size is.
_MEASURES: dict[Any, str] = {
    "skewness": "skewness {:.2f}; 0 is symmetric",
    "heavy tails": "kurtosis {:+.0%} on the model's",
    "two peaks": "a dip of {:.0%} between peaks",
    "curvature": "off the line by {:.2f} spreads",
    "unequal variances": "spread changes {:.1f}-fold",
    "dependent neighbours": "correlation {:.2f} with the next row",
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
        For each sign: the ``column`` or term that shows it most, its ``size`` and ``pvalue``,
        whether it ``matters``, and whether it ``affects`` the estimates, intervals or flags.
    advice : tuple of str
        A sentence or two for each sign that matters.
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
        signs = table.index.get_level_values(-1)
        if "skewness" not in signs:
            notes += [Note(f"The other checks need {FEWEST_ROWS} rows, and two for each column.")]
        found = [
            (_MEASURES.get(sign) or _MEASURES[sign, row.affects]).format(row.size)
            for sign, row in zip(signs, table.itertuples(), strict=True)
        ]
        shown = table.assign(size=found).rename(columns={"size": "found"})
        note = "A sign matters only if it is beyond chance, and large enough to change the result."
        own = frame_table(shown, pvalues=["pvalue"], max_rows=60, full=".table", note=note)
        notes = notes or [Note("Nothing here speaks against the model.")]
        return Report("Model check", [own, *notes, *self._next])


def check(groups: Groups) -> ModelCheck:
    groups.first.fit.check_unbiased("check_model()")
    call = next_step.verdict(groups)[1:]
    call += [Note(_ON_DASK)] * isinstance(groups.source, Partitions)
    return ModelCheck(groups.stack(_table), tuple(advice(groups)), _next=tuple(call))


def advice(groups: Groups) -> list[str]:
    texts = []
    for level, group in groups.by_level.items():
        where = "" if groups.by is None else f"In {quoted(level)}: "
        ranked = {next_step.rank(each): each for each in group.diagnostics.findings if each.matters}
        found = {key[0]: ranked[key] for key in next_step.SIGNS if key in ranked}
        if "skewness" in found:  # A long tail on one side is heavy too, and logs cure both.
            found.pop("heavy tails", None)
        if "flagged cluster" in found:  # That says how many they are.
            found.pop("many flagged", None)
        texts += [where + _advice(group, finding) for finding in found.values()]
    return texts


def _table(group: Group) -> pd.DataFrame:
    findings, names = group.diagnostics.findings, group.recipe.names
    rows = [
        (f.term or ("" if f.column is None else str(names[f.column])), f.size, f.pvalue, f.matters)
        for f in findings
    ]
    index = pd.Index([finding.sign for finding in findings], name="sign")
    table = pd.DataFrame(rows, index, ["column", "size", "pvalue", "matters"])
    return table.assign(affects=[finding.affects for finding in findings])


def _unequal_variances(group: Group, finding: Finding) -> str:
    factors = group.recipe.term_factors.get(finding.term or "", ())
    remedy = "Give the spread a formula, with spread=, or transform the response."
    if group.recipe.spread:
        remedy = "Give spread= more terms, such as a spline, or transform the response."
    if factors and all(name in group.recipe.factors for name in factors):
        by = literal(list(factors) if factors[1:] else factors[0])
        remedy = f"Give spread= that term, or fit the groups apart, with by={by} in its place."
    harm = "The sandwich errors allow for that, but flags and prediction intervals do not."
    if group.recipe.effects:
        harm, remedy = "Flags and errors do not allow for that.", "Transform the response."
    elif group.estimate.spec.cov_type != "sandwich":
        harm = 'Flags and errors do not allow for that; cov_type="sandwich" mends the errors.'
    return (
        f"The variances are unequal: the spread of the residuals changes {finding.size:.1f}-fold "
        f"with {quoted(finding.term) if factors else finding.term}. {harm} {remedy}"
    )


def _advice(group: Group, finding: Finding) -> str:
    names = group.recipe.names[list(finding.concerned)]
    subject = listing(names, len(names)) or "A combination of the columns"
    is_, has = ("are", "have") if len(names) > 1 else ("is", "has")
    transformed = group.arguments.get("transform") == '"auto"'
    if finding.sign == "unequal variances":
        return _unequal_variances(group, finding)
    if finding.sign == "curvature":
        return (
            f"{subject} does not follow a straight line in {quoted(finding.term)}, so that slope "
            f"is only an average. Write ns({finding.term}, df=3) to let the line bend."
        )
    if finding.sign == "unused column" and finding.affects == "estimates":
        return (
            f"The rows fall into groups by {quoted(finding.term)}, which one centre does not "
            f"describe. Put it in the formula, or give by={literal(finding.term)}."
        )
    if finding.sign == "unused column":
        return (
            f"Rows with the same {quoted(finding.term)} are alike. If they were sampled "
            f"together, some errors should be {finding.size:.1f} times as large: add "
            f"cluster={literal(finding.term)}"
            + f", or the term (1 | {spelled(finding.term)})" * (len(group.recipe.names) == 1)
            + "."
        )
    if finding.sign == "floor or ceiling":
        return (
            f"{subject} {has} a heap of rows at the lowest or highest value, as a detection limit "
            "makes. The fit takes those values as exact, which biases the centre and the spread. "
            "Give such a limit as censored=."
        )
    if finding.sign == "dependent neighbours":
        return (
            f"Rows depend on their neighbours: {subject} {has} an autocorrelation of "
            f"{'up to ' * (len(names) > 1)}{finding.size:.2f}, so the errors are wrong. If "
            f"the rows are in time order, add lags={enough_lags(finding.size, group.estimate.n)}; "
            "if they come in groups, give the groups' column as cluster=."
        )
    if finding.sign == "skewness":
        remedy = 'Try transform="auto", or look for a second group.'
        if transformed:
            remedy = "No power mends it: look for a second group, or for many rows at one value."
        return f"{subject} {is_} skewed, and a long tail is not contamination. {remedy}"
    if finding.sign == "heavy tails":
        learns = next_step.can_learn_tails(group)
        remedy = "Try family=tl.StudentT()." if learns else "Look for a second group."
        return f"The rows have heavy tails, so good ones may be flagged. {remedy}"
    if finding.sign == "tied values":
        return (
            f"{subject} {has} one value in half of the rows or more, which no transform or family "
            "describes. Leave out such a column, or use it as a group."
        )
    if finding.sign == "many flagged":
        return (
            f"{finding.size:.0%} of the rows are flagged, for values of {subject}. The estimates "
            "describe only the others. Unless you expect so many errors, a long tail, a curve or "
            "a second group is the likelier cause."
        )
    if finding.sign == "two peaks":
        return f"{subject} {has} two peaks, which suggests a second group. {_GROUP}"
    return (
        f"The flagged rows, {finding.size:.0%} of all, lie close together: they may be a second "
        f"group rather than errors. {_GROUP}"
    )
