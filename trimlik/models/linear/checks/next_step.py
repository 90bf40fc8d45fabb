"""The head of a report whose model check fails: the main cause, and the call that mends it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...._input.arguments import censoring_of, gives_limits, transform_of
from ...._input.calls import Call, Remedy, joined_terms
from ...._input.discrete import COUNT, discrete_kind
from ...._input.formula.grammar import is_symbol, symbols_in
from ...._input.partitions import Partitions
from ...._input.wording import counted, listing, quoted, spelled
from ...._present.blocks import Note
from ....families import StudentT
from ..groups import LinearGroup, LinearGroups
from .residuals import FITTED, enough_lags
from .shape import Finding

# So many rows of a Dask frame are enough to choose a scale or a family by.
_ROWS_IN_MEMORY = 100_000


@dataclass(frozen=True)
class Cause:
    """A diagnostic that matters, in every group that shows it."""

    groups: LinearGroups
    findings: list[tuple[LinearGroup, Finding]]

    @property
    def first(self) -> Finding:
        return self.findings[0][1]

    @property
    def columns(self) -> list[int]:
        return sorted({j for _, finding in self.findings for j in finding.concerned})

    @property
    def call(self) -> Call:
        groups = self.groups
        return Call.of(groups.recipe, groups.first.arguments, isinstance(groups.source, Partitions))

    @property
    def has_tail(self) -> bool:
        """Whether the rows are judged with a transform and a t already."""
        return self.groups.judges is not self.groups

    def mended(self) -> tuple[Remedy, Call] | None:
        """The first remedy that the fit can take and does not have yet, and its call."""
        for mend in DIAGNOSTICS[rank(self.first)].mends:
            remedy = mend(self)
            call = remedy and self.call.changed(remedy)
            if remedy and call:
                return remedy, call
        return None


def _leave_out(cause: Cause) -> Remedy:
    """With such a column, a fit on another scale or family may well be an exact fit."""
    recipe, tied = cause.groups.recipe, cause.columns
    reason = f"Leave out {listing(recipe.own_names[tied], len(tied))}"
    return Remedy(reason, without_responses=[recipe.response_codes[j] for j in tied])


def _centres(cause: Cause) -> Remedy | None:
    if len(cause.findings) < len(cause.groups.by_level):
        return None  # In the other groups it may be constant.
    terms = *cause.call.terms, (f"C({spelled(cause.first.term)})",)
    return Remedy("Give each of its groups a centre", terms=terms)


def _effects(cause: Cause) -> Remedy:
    reason = "If the rows come in such groups, give each an effect"
    return Remedy(reason, group=spelled(cause.first.term))


def _clusters(cause: Cause) -> Remedy:
    return Remedy("If the rows come in such clusters, say so", {"cluster": cause.first.term})


def _bend(cause: Cause) -> Remedy:
    design, name = cause.groups.recipe.design, str(cause.first.term)
    (code,) = next(term.factors for term in design.terms if term.name == name)
    curve = f"ns({code}, df=3)"
    for group in cause.groups.by_level.values():
        if group.source is not None:
            block = group.source.block
            x = block.unweighted(block.design_rows)[:, design.straight[name]]
            knots = np.quantile(x, [0, 1 / 3, 2 / 3, 1], method="lower")
            if np.isclose(knots[1:], knots[:-1], 1e-12, 0).any():  # A spline needs them distinct.
                curve = f"poly({code}, 2)"
    terms = (tuple(curve if each == code else each for each in term) for term in cause.call.terms)
    return Remedy("Let that line bend", terms=tuple(terms))


def _transform(cause: Cause) -> Remedy | None:
    recipe, given = cause.groups.recipe, cause.call.options.get("transform")
    own, concerned = transform_of(recipe), cause.columns or range(len(recipe.names))
    more = {str(recipe.own_names[j]): "auto" for j in concerned}
    if given == '"auto"' or more.keys() <= own.keys() or cause.has_tail:
        return None
    options = {"transform": more | own if given else "auto"}
    return Remedy("Try a scale on which the responses are symmetric", options)


def _learn_tails(cause: Cause) -> Remedy | None:
    if cause.has_tail:
        return None
    return Remedy("Try a family that learns how heavy the tails are", {"family": StudentT()})


def _sandwich(cause: Cause) -> Remedy | None:
    if cause.groups.first.estimate.spec.cov_type == "sandwich":
        return None
    return Remedy("Try errors that allow for that", {"cov_type": "sandwich"})


def _sandwich_for_tail(cause: Cause) -> Remedy | None:
    return _sandwich(cause) if cause.first.affects == "intervals" else None


def _censor(cause: Cause) -> Remedy | None:
    ends = {
        j: pair for _, f in cause.findings for j, pair in zip(f.columns, f.limits, strict=False)
    }
    # A column that is mostly some other value would make that fit an exact one.
    findings = (f for g in cause.groups.by_level.values() for f in g.diagnostics.findings)
    if any(
        f.diagnostic == "tied values"
        and (f.size > cause.first.size or set(f.columns) - ends.keys())
        for f in findings
    ):
        return None
    source = cause.groups.first.source
    if source is not None and cause.first.size >= 0.5:  # Such zeros were counted, and are no limit.
        responses = source.block.unweighted(source.block.responses)
        ends = {j: pair for j, pair in ends.items() if discrete_kind(responses[:, j]) != COUNT}
    censored = censoring_of(cause.groups.recipe, ends)
    if gives_limits(cause.call.options) or not censored:
        return None
    return Remedy("If those are limits, give them", {"censored": censored, "family": None})


def _spread(cause: Cause) -> Remedy | None:
    """Terms are only added, or a line gives way to its curve, so the advice cannot go round."""
    recipe, named = cause.groups.recipe, cause.first.term
    own = [term.factors for term in recipe.spread.terms[1:]] if recipe.spread else []
    by_columns = {frozenset(symbols_in(*factors)): factors for factors in own}
    terms = own.copy()
    for term in recipe.design.terms:
        if not term.factors or named not in (term.name, FITTED) or term.factors in own:
            continue
        there = by_columns.get(frozenset(symbols_in(*term.factors)))
        if there is None:
            terms.append(term.factors)
        elif there in terms and all(map(is_symbol, there)):
            terms[terms.index(there)] = term.factors
    if terms == own:
        return None
    options = {"spread": f"~ {joined_terms(terms, recipe.symbols)}"}
    return Remedy("Give the spread a formula", options)


def _lags(cause: Cause) -> Remedy:
    lags = max(enough_lags(finding.size, group.estimate.n) for group, finding in cause.findings)
    lags = min(lags, *(group.estimate.n // 4 for group in cause.groups.by_level.values()))
    return Remedy("If the rows are in time order, allow for that", {"lags": lags})


class Diagnostic(NamedTuple):
    clause: str
    mends: tuple[Callable[[Cause], Remedy | None], ...] = ()


_SORTED = Diagnostic("the rows seem to be sorted into groups, or to follow a trend,")
_TAIL = _learn_tails, _sandwich_for_tail
# Each diagnostic can bring about those below it, so the highest is the cause that explains most.
DIAGNOSTICS = {
    ("floor or ceiling", ""): Diagnostic("many values are at a floor or a ceiling", (_censor,)),
    ("tied values", ""): Diagnostic("most values are the same", (_leave_out,)),
    ("unused column", "estimates"): Diagnostic("the rows fall into groups", (_centres,)),
    ("curvature", ""): Diagnostic("the relation is curved", (_bend,)),
    ("flagged cluster", ""): Diagnostic("the rows seem to fall into two groups"),
    ("sorted groups", "estimates"): _SORTED,
    ("two peaks", ""): Diagnostic("there seem to be two groups, with a peak for each"),
    ("skewness", ""): Diagnostic("there is a long tail on one side", (_transform, *_TAIL)),
    ("unequal variances", ""): Diagnostic("the spread changes", (_spread, _transform, _sandwich)),
    ("heavy tails", ""): Diagnostic("the tails are heavy", _TAIL),
    ("many flagged", ""): Diagnostic(
        "over a quarter of the rows are flagged", (_transform, _learn_tails)
    ),
    ("unused column", "intervals"): Diagnostic("the rows come in clusters", (_effects, _clusters)),
    ("sorted groups", "intervals"): _SORTED,
    ("dependent neighbours", ""): Diagnostic("rows depend on their neighbours", (_lags,)),
}
_HIDDEN_GROUPS = {"flagged cluster", "sorted groups", "two peaks"}
_MANY_FLAGGED = {"flagged cluster", "many flagged"}


def rank(finding: Finding) -> tuple[str, str]:
    """Its key in `DIAGNOSTICS`."""
    key = finding.diagnostic, finding.affects
    return key if key in DIAGNOSTICS else (finding.diagnostic, "")


def causes(groups: LinearGroups) -> Iterator[Cause]:
    """Likeliest first, and without those that only repeat another."""
    found = [(g, f) for g in groups.by_level.values() for f in g.diagnostics.findings if f.matters]
    for key in DIAGNOSTICS:
        own = [(g, f) for g, f in found if rank(f) == key and not _is_explained(g, f)]
        if own:
            yield Cause(groups, own)


def _is_explained(group: LinearGroup, finding: Finding) -> bool:
    diagnostics = {each.diagnostic for each in group.diagnostics.findings if each.matters}
    if finding.diagnostic in ("two peaks", "sorted groups") and "unused column" in diagnostics:
        return True
    if finding.diagnostic == "two peaks":
        return bool(diagnostics & {"tied values", "dependent neighbours"})
    return finding.diagnostic == "many flagged" and "flagged cluster" in diagnostics


def verdict(groups: LinearGroups) -> list[Note]:
    """Nothing, if the check passes."""
    found = list(causes(groups))
    if not found:
        return []
    cause, mended = _main_cause(found)
    text = f"The model check fails: {_clause(cause)}. That affects the {cause.first.affects}."
    if found[1:]:
        text += f" check_model() shows {counted(len(found) - 1, 'more finding')}."
    return [Note(text, warning=True), *_next_call(cause, mended)]


def _main_cause(found: list[Cause]) -> tuple[Cause, tuple[Remedy, Call] | None]:
    """The likeliest that has a remedy. With many rows flagged, it must be able to explain them."""
    many = any(cause.first.diagnostic in _MANY_FLAGGED for cause in found)
    for cause in found:
        diagnostic, affects, mended = cause.first.diagnostic, cause.first.affects, cause.mended()
        if mended and not (many and affects == "intervals"):
            return cause, mended
        # Another scale or family would only hide such a fault.
        if diagnostic in (*_HIDDEN_GROUPS, "tied values") and affects == "estimates":
            return cause, None
    return found[0], None


def _clause(cause: Cause) -> str:
    groups, first = cause.groups, cause.first
    names, text = groups.recipe.names[cause.columns], DIAGNOSTICS[rank(first)].clause
    if first.diagnostic in _MANY_FLAGGED and groups.by is None:
        count = f"{groups.first.diagnostics.flagged:,} of {groups.first.estimate.n:,} rows"
        text = f"{text}, since the {count} that are flagged lie close together"
        if first.diagnostic == "many flagged":
            text = f"{count} are flagged"
    if len(names):
        text += f"{', for values of' if first.diagnostic == 'many flagged' else ' in'} "
        text += listing(names, len(names))
    elif first.diagnostic in ("skewness", "two peaks"):
        text += " in a combination of the columns"
    if first.term:
        text += f" {'by' if first.diagnostic == 'unused column' else 'along'} {quoted(first.term)}"
    if groups.by is not None:
        failing = [group for group, _ in cause.findings]
        levels = [level for level, group in groups.by_level.items() if group in failing]
        text += f" ({'groups' if levels[1:] else 'group'} {listing(levels, 12)})"
    return text


def _next_call(cause: Cause, mended: tuple[Remedy, Call] | None) -> list[Note]:
    reason = "No option mends that, so look at the rows"
    if cause.first.diagnostic in _HIDDEN_GROUPS:
        reason = "If a column tells the groups apart, put it in the formula. To see them"
    remedy, call = mended or (Remedy(reason), cause.call)
    if cause.call.on_dask and not (mended and call.on_dask):
        share, data = _ROWS_IN_MEMORY / cause.groups.total, "df"
        if share < 1 and "lags" not in remedy.options:
            data += f".sample(frac={share:.2g}, random_state=0)"
        call = replace(call, data=f"{data}.compute()")
    same = "".join(f", and {k} is as before" for k, code in call.options.items() if k == code)
    return [
        Note(f"{remedy.reason} (df is your data{same}):"),
        Note(f"tl.{call.code()}{'' if mended else '.plot()'}", code=True),
    ]
