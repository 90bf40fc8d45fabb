"""The head of a report whose model check fails: the main cause, and the call that mends it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from ..._input import limits
from ..._input.advice import call_without
from ..._input.arguments import (
    PAPERS_OPTIONS,
    censoring_of,
    gives_limits,
    transform_of,
    without,
    written,
)
from ..._input.formula.grammar import spelling, symbols_in
from ..._input.partitions import Partitions
from ..._input.wording import counted, listing, literal, quoted, spelled
from ..._present.blocks import Note
from ...inference._model_check import Finding
from ...inference._residual_checks import FITTED, enough_lags
from .groups import Group, Groups

# So many rows of a Dask frame are enough to choose a scale or a family by.
_ROWS_IN_MEMORY = 100_000


@dataclass(frozen=True)
class Cause:
    """A sign that matters, in every group that shows it."""

    groups: Groups
    findings: list[tuple[Group, Finding]]

    @property
    def first(self) -> Finding:
        return self.findings[0][1]

    @property
    def columns(self) -> list[int]:
        return sorted({j for _, finding in self.findings for j in finding.concerned})

    @property
    def given(self) -> Mapping[str, str]:
        return self.groups.first.arguments

    @property
    def terms(self) -> tuple[tuple[str, ...], ...]:
        return tuple(term.factors for term in self.groups.recipe.design.terms)


@dataclass(frozen=True)
class Remedy:
    reason: str
    options: Mapping[str, str] = field(default_factory=dict)
    """To add to the call, as code."""
    without: tuple[int, ...] = ()
    terms: tuple[tuple[str, ...], ...] | None = None
    dropped: tuple[str, ...] = ()
    """Options that do not go with the new ones."""


def _leave_out(cause: Cause) -> Remedy | None:
    """With such a column, a fit on another scale or family may well be an exact fit."""
    recipe, tied = cause.groups.recipe, cause.columns
    if len(tied) == len(recipe.names):
        return None
    change = {}
    if cause.given.get("transform", "").startswith("{"):
        change = written({"transform": transform_of(recipe, tied)})
    return Remedy(f"Leave out {listing(recipe.own_names[tied], len(tied))}", change, tuple(tied))


def _use_column(cause: Cause) -> Remedy | None:
    name = str(cause.first.term)
    recipe = cause.groups.recipe
    if cause.first.affects == "intervals":
        alone = cause.given.keys() <= {
            *PAPERS_OPTIONS,
            "transform",
            "missing",
            "rng",
            "small_sample",
        }
        if alone and len(recipe.names) == 1 and recipe.by is None:
            terms = (*cause.terms, (f"(1 | {spelled(name)})",))
            return Remedy(
                "If the rows come in such groups, give each an effect",
                terms=terms,
                dropped=PAPERS_OPTIONS,
            )
        if "shrinkage" in cause.given:
            return None
        return Remedy("If the rows come in such clusters, say so", {"cluster": literal(name)})
    if len(cause.findings) < len(cause.groups.by_level):
        return None  # In the other groups it may be constant.
    return Remedy(
        "Give each of its groups a centre", terms=(*cause.terms, (f"C({spelled(name)})",))
    )


def _bend(cause: Cause) -> Remedy:
    design = cause.groups.recipe.design
    (code,) = next(term.factors for term in design.terms if term.name == cause.first.term)
    terms = (tuple(f"ns({c}, df=3)" if c == code else c for c in term) for term in cause.terms)
    return Remedy("Let that line bend", terms=tuple(terms))


def _transform(cause: Cause) -> Remedy | None:
    recipe, given = cause.groups.recipe, cause.given.get("transform")
    own, concerned = transform_of(recipe), cause.columns or range(len(recipe.names))
    more = {str(recipe.own_names[j]): "auto" for j in concerned}
    option = written({"transform": more | own if given else "auto"})
    if given == '"auto"' or not more.keys() - own.keys() or option["transform"] == given:
        return None
    return Remedy("Try a scale on which the responses are symmetric", option)


def can_learn_tails(group: Group) -> bool:
    refused = {"cellwise", "censored", "shrinkage"} & group.arguments.keys()
    several = "spread" in group.arguments and len(group.recipe.names) > 1
    return not (group.fit.tails or refused or several or group.recipe.effects)


def _learn_tails(cause: Cause) -> Remedy | None:
    if not can_learn_tails(cause.groups.first):
        return None
    return Remedy("Try a family that learns how heavy the tails are", {"family": "tl.StudentT()"})


def _sandwich(cause: Cause) -> Remedy | None:
    if (estimate := cause.groups.first.estimate).spec.cov_type == "sandwich" or estimate.option:
        return None
    return Remedy("Try errors that allow for that", {"cov_type": '"sandwich"'})


def _for_a_tail(*remedies: "Mend") -> "tuple[Mend, ...]":
    return *remedies, lambda cause: _sandwich(cause) if cause.first.affects == "intervals" else None


def _soft_only(cause: Cause, *refused: str) -> tuple[str, ...] | None:
    """The options to drop for such a model, or None if it cannot be had."""
    recipe = cause.groups.recipe
    if cause.given.keys() & {"cellwise", "shrinkage", *refused} or recipe.effects:
        return None
    return None if len(recipe.names) > limits.MAX_WITH_SPREAD else PAPERS_OPTIONS


def _censor(cause: Cause) -> Remedy | None:
    if (dropped := _soft_only(cause)) is None or gives_limits(cause.given):
        return None
    ends = {
        j: pair for _, f in cause.findings for j, pair in zip(f.columns, f.limits, strict=False)
    }
    # A column that is mostly some other value would make that fit an exact one.
    findings = (f for g in cause.groups.by_level.values() for f in g.diagnostics.findings)
    if any(
        f.sign == "tied values" and (f.size > cause.first.size or set(f.columns) - ends.keys())
        for f in findings
    ):
        return None
    if not (option := censoring_of(cause.groups.recipe, ends)):
        return None
    return Remedy("If those are limits, give them", option, dropped=(*dropped, "family"))


def _spread(cause: Cause) -> Remedy | None:
    recipe, term = cause.groups.recipe, cause.first.term
    several = ("family", "missing") if len(recipe.names) > 1 else ()
    dropped = _soft_only(cause, *several)
    if dropped is None or cause.given.get("family") == "family":
        return None
    own = [t.factors for t in recipe.spread.terms[1:]] if recipe.spread else []
    terms = [t.factors for t in recipe.design.terms if t.factors and term in (t.name, FITTED)]
    # A spline holds its covariate's line, so it takes that line's place, and never joins it.
    lines = {tuple(symbols_in(*factors)) for factors in own}
    more = [factors for factors in terms if factors not in {*own, *lines}]
    if not more:
        return None
    replaced = [tuple(symbols_in(*factors)) for factors in more]
    own = [factors for factors in own if tuple(symbols_in(*factors)) not in replaced]
    text = " + ".join(
        ":".join(spelling(code, recipe.symbols) for code in each) for each in own + more
    )
    return Remedy("Give the spread a formula", {"spread": literal(f"~ {text}")}, dropped=dropped)


def _lags(cause: Cause) -> Remedy:
    lags = max(enough_lags(finding.size, group.estimate.n) for group, finding in cause.findings)
    lags = min(lags, *(group.estimate.n // 4 for group in cause.groups.by_level.values()))
    return Remedy("If the rows are in time order, allow for that", {"lags": str(lags)})


Mend = Callable[[Cause], Remedy | None]
# Each sign can bring about those below it, so the highest is the cause that explains most.
SIGNS: dict[tuple[str, str], tuple[str, tuple[Mend, ...]]] = {
    ("floor or ceiling", ""): ("many values are at a floor or a ceiling", (_censor,)),
    ("tied values", ""): ("most values are the same", (_leave_out,)),
    ("unused column", "estimates"): ("the rows fall into groups", (_use_column,)),
    ("curvature", ""): ("the relation is curved", (_bend,)),
    ("skewness", ""): ("there is a long tail on one side", _for_a_tail(_transform, _learn_tails)),
    ("unequal variances", ""): ("the spread changes", (_spread, _transform, _sandwich)),
    ("heavy tails", ""): ("the tails are heavy", _for_a_tail(_learn_tails)),
    ("flagged cluster", ""): ("many flagged rows lie close together", ()),
    ("many flagged", ""): ("over a quarter of the rows are flagged", (_transform, _learn_tails)),
    ("two peaks", ""): ("there are two peaks", ()),
    ("unused column", "intervals"): ("the rows come in clusters", (_use_column,)),
    ("dependent neighbours", ""): ("rows depend on their neighbours", (_lags,)),
}


def rank(finding: Finding) -> tuple[str, str]:
    """Its key in `SIGNS`."""
    return finding.sign, finding.affects * (finding.sign == "unused column")


def _causes(groups: Groups) -> Iterator[Cause]:
    found = [(g, f) for g in groups.by_level.values() for f in g.diagnostics.findings if f.matters]
    signs = {finding.sign for _, finding in found}
    for key in SIGNS:
        # A tight cluster of flagged rows is no tail, so the remedies for one would not help.
        masked = key[0] == "many flagged" and "flagged cluster" in signs
        if (own := [pair for pair in found if rank(pair[1]) == key]) and not masked:
            yield Cause(groups, own)


def verdict(groups: Groups) -> list[Note]:
    """Nothing, if the check passes. A cause that some option mends comes before those above it."""
    if not (causes := list(_causes(groups))):
        return []
    offers = ((cause, mend(cause)) for cause in causes for mend in SIGNS[rank(cause.first)][1])
    cause, remedy = next((pair for pair in offers if pair[1]), (causes[0], None))
    text = f"The model check fails: {_clause(cause)}. That affects the {cause.first.affects}."
    more = f" check_model() shows {counted(len(causes) - 1, 'more sign')}." * bool(causes[1:])
    return [Note(text + more, warning=True), *_call(groups, remedy)]


def _clause(cause: Cause) -> str:
    groups, first = cause.groups, cause.first
    names, text = groups.recipe.names[cause.columns], SIGNS[rank(first)][0]
    if first.sign == "many flagged" and groups.by is None:
        group = groups.first
        text = f"{group.diagnostics.flagged:,} of {group.estimate.n:,} rows are flagged"
    if len(names):
        text += f"{', for values of' if first.sign == 'many flagged' else ' in'} "
        text += listing(names, len(names))
    elif first.sign in ("skewness", "two peaks"):
        text += " in a combination of the columns"
    if first.term:
        text += f" {'by' if first.sign == 'unused column' else 'along'} {quoted(first.term)}"
    if groups.by is not None:
        failing = [group for group, _ in cause.findings]
        levels = [level for level, group in groups.by_level.items() if group in failing]
        text += f" (group{'s' * (len(levels) > 1)} {listing(levels, 12)})"
    return text


def _call(groups: Groups, remedy: Remedy | None) -> list[Note]:
    step = remedy or Remedy("No option mends that, so look at the rows")
    arguments, data = {**without(groups.first.arguments, step.dropped), **step.options}, "df"
    if (
        step.without or step.terms or "transform" in step.options
    ) and "start" in arguments.values():
        del arguments["start"]  # It is for other columns, or another scale.
    if {"lags", "cluster"} & step.options.keys():
        arguments.pop("cov_type", None)
    needs_memory = not remedy or step.options.keys() & {"lags", "censored", "spread", "family"}
    if isinstance(groups.source, Partitions) and needs_memory:
        share = _ROWS_IN_MEMORY / groups.total
        drawn = share < 1 and "lags" not in step.options
        data = "df" + f".sample(frac={share:.2g}, random_state=0)" * drawn + ".compute()"
    code = call_without(groups.recipe, step.without, arguments, data, step.terms)
    same = "".join(f", and {name} is as before" for name, code in arguments.items() if name == code)
    return [
        Note(f"{step.reason} (df is your data{same}):"),
        Note(f"tl.{code}{'' if remedy else '.plot()'}", code=True),
    ]
