"""A call and a remedy as data. The call becomes code last, for the function that the caller used.

That code calls the caller's table `df`. In a message it follows a colon, and ends its sentence.
"""

import ast
from collections.abc import Collection, Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, Self

from . import combinations
from .arguments import written
from .formula.grammar import Formula, RandomTerm, Terms, spelling, symbols_in
from .recipe import Recipe
from .wording import literal, spelled

# Past this many responses, a bare frame's formula names the columns that it leaves out.
_MOST_SPELLED = 8
# These only tune a fit, so they give way to a remedy. The others say something about the data.
_TUNING = {*combinations.HARD_ONLY, "edge", "trim", "cov_type", "start"}


@dataclass(frozen=True)
class Door:
    """The public function that was called."""

    name: str = "robust_location"
    own: Mapping[str, str] = field(default_factory=dict)
    """The options that `robust_location` lacks, as code."""
    refuses: Collection[str] = ()
    """Options, and "terms" if advice may not add to the right-hand side."""
    classes: str = ""
    measures: str = ""
    """The two sides of a discriminant's formula."""
    on_dask: bool = False
    given: Mapping[str, Any] = field(default_factory=dict)
    """The caller's other options. Rows are checked before most of them are read."""


_NOT_FOR_ONE = "edge", "start", "support", "small_sample", "cellwise", "shrinkage", "missing"
REGRESSION = Door("robust_regression", refuses=(*combinations.HARD_ONLY, *_NOT_FOR_ONE))
_DOOR: ContextVar[Door] = ContextVar("door")


def current_door() -> Door:
    return _DOOR.get(Door())


@contextmanager
def entered(door: Door) -> Iterator[None]:
    token = _DOOR.set(door)
    try:
        yield
    finally:
        _DOOR.reset(token)


@dataclass(frozen=True)
class Remedy:
    reason: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    """To add or change. An option that is set to its default is dropped."""
    without_responses: Collection[str] = ()
    without_columns: Collection[str] = ()
    """Symbols. Every response and term that uses one is dropped."""
    terms: Terms | None = None
    """In place of the call's own."""
    group: str | None = None
    """To be given a random intercept."""
    data: str | None = None
    """In place of `df`."""


@dataclass(frozen=True)
class Call:
    formula: Formula
    text: str | None
    """The formula as it is passed, or None for a bare frame."""
    options: Mapping[str, str] = field(default_factory=dict)
    by: tuple[Hashable, ...] = ()
    on_dask: bool = False
    data: str = "df"
    is_edited: bool = False
    """Whether the formula differs from the caller's."""
    not_responses: tuple[Hashable, ...] | None = None
    """For what began as a bare frame: the columns that "." would wrongly take in."""
    door: Door = field(default_factory=current_door)

    @classmethod
    def asked(
        cls, formula: Formula, text: str | None, by: Any, options: Mapping[str, Any], aside: Any
    ) -> Self:
        """The call whose rows are being checked. `aside` holds the columns that it leaves out."""
        door, unused = current_door(), None if text else tuple(aside)
        every = written({**options, **door.given})
        return cls(formula, text, every, by, door.on_dask, not_responses=unused)

    @classmethod
    def of(cls, recipe: Recipe, options: Mapping[str, str], on_dask: bool) -> Self:
        """The call that made a fit."""
        names, terms = tuple(recipe.own_names), tuple(t.factors for t in recipe.design.terms)
        formula = Formula(recipe.symbols, recipe.response_codes, names, terms)
        groups = [tuple(map(spelled, each.columns)) for each in recipe.groupings]
        effects = tuple(
            RandomTerm(tuple(term.factors for term in design.terms), groups[factor])
            for design, factor in recipe.effects
        )
        formula = replace(formula, effects=effects, absorbed=() if effects else tuple(groups))
        unused = None if recipe.formula else tuple(dict(recipe.left_out))
        by = recipe.by_columns
        call = cls(formula, recipe.formula, options, by, on_dask, not_responses=unused)
        return replace(call, door=REGRESSION) if recipe.regression else call

    @property
    def terms(self) -> Terms:
        return self.formula.terms or ((),)

    @property
    def features(self) -> set[str]:
        formula = self.formula
        facts = combinations.facts_of(
            len(formula.responses), bool(formula.effects), bool(formula.absorbed), bool(self.by)
        )
        return combinations.features(self.options, facts)

    def changed(self, remedy: Remedy) -> Self | None:
        """The call with this remedy, or None if that would be refused or would change nothing."""
        formula = _edited(self.formula, remedy)
        asked = {*remedy.options, *(["terms"] if remedy.terms or remedy.group else [])}
        if not formula.responses or asked.intersection(self.door.refuses):
            return None
        if remedy.data and any(self.options.get(name) == name for name in ("weights", "cluster")):
            return None  # Such an array has a value for each of the rows that were given.
        new = written(remedy.options)
        options = {k: v for k, v in self.options.items() if k not in remedy.options} | new
        gone = [name for name in self.formula.names if name not in formula.names]
        options = _without_columns(options, gone)
        if options.get("start") == "start" and (formula != self.formula or "transform" in new):
            del options["start"]  # It is for other columns, or another scale.
        call = replace(self, formula=formula, options=options, data=remedy.data or self.data)
        # A shrunk fit of a bare frame would take back the columns that this one leaves out.
        takes_back = "shrinkage" in new and self.text is None and bool(self.not_responses)
        if formula != self.formula or takes_back:
            if self.not_responses is not None:
                call = replace(call, not_responses=(*self.not_responses, *gone))
            call = replace(call, text=call._written_formula(), is_edited=True)
        if call == self:
            return None
        may_go = _TUNING - new.keys()
        for rule, refused in combinations.conflicts(call.features):
            for feature in refused:
                giving_way = may_go & set(map(combinations.option_of, [rule.feature, feature]))
                if not giving_way:
                    return None
                options = {name: code for name, code in options.items() if name not in giving_way}
        if self.on_dask and call.features.intersection(combinations.NOT_ON_DASK):
            call = replace(call, data=f"{call.data}.compute()", on_dask=False)
        return replace(call, options=options)

    def offer(self, remedy: Remedy) -> str:
        """The remedy as a sentence of a message, or "" if it cannot be had."""
        call = self.changed(remedy)
        return "" if call is None else f"{remedy.reason}: {call.code()}."

    def code(self) -> str:
        door, text, options = self.door, self.text, dict(self.options)
        if door.classes:
            text = f"{door.classes} ~ {self._left_side() if self.is_edited else door.measures}"
        elif self.by:
            options = {"by": literal(list(self.by) if self.by[1:] else self.by[0])} | options
        options = {**door.own, **options}
        if float(options.get("n_components", 0)) > len(self.formula.responses):
            del options["n_components"]
        rows = self.data if text is None else f"{literal(text)}, data={self.data}"
        name = REGRESSION.name if self._is_a_regression else door.name
        return f"{name}({', '.join([rows, *(f'{k}={v}' for k, v in options.items())])})"

    @property
    def _is_a_regression(self) -> bool:
        """Whether a call of `robust_location` is better made through `robust_regression`."""
        has_one_response = len(self.formula.responses) == 1 and bool(self.right_side())
        is_location = self.door.name == Door.name and self.text is not None
        return is_location and has_one_response and not self.options.keys() & REGRESSION.refuses

    def right_side(self) -> str:
        formula = self.formula
        right = [joined_terms([term], formula.symbols) for term in self.terms if term]
        if right and () not in self.terms:
            right.insert(0, "0")
        for terms, group in formula.effects:
            slopes = joined_terms(terms, formula.symbols)
            first = "1" if () in terms or not slopes else "0"
            own = f"{first} + {slopes}" if slopes else first
            right.append(f"({own} | {joined_terms([group], formula.symbols)})")
        if formula.absorbed:
            return f"{' + '.join(right) or 1} | {joined_terms(formula.absorbed, formula.symbols)}"
        return " + ".join(right)

    def _left_side(self) -> str:
        responses, others = self.formula.responses, self.not_responses
        if others is not None and len(responses) > max(_MOST_SPELLED, len(others)):
            return " - ".join([".", *map(spelled, others)])
        return " + ".join(spelling(code, self.formula.symbols) for code in responses)

    def _written_formula(self) -> str:
        right = self.right_side() or ("1" if self.door.name == REGRESSION.name else "")
        return " ~ ".join(filter(None, [self._left_side(), right]))


def joined_terms(terms: Collection[tuple[str, ...]], symbols: Mapping[str, Hashable]) -> str:
    """The intercept is left unsaid."""
    return " + ".join(":".join(spelling(code, symbols) for code in term) for term in terms if term)


def _edited(formula: Formula, remedy: Remedy) -> Formula:
    def is_kept(*codes: str) -> bool:
        return not any(name in remedy.without_columns for name in symbols_in(*codes))

    kept = {
        code: name
        for code, name in zip(formula.responses, formula.names, strict=True)
        if is_kept(code) and code not in remedy.without_responses
    }
    terms = remedy.terms or formula.terms
    effects = [
        RandomTerm(tuple(term for term in own if is_kept(*term)) or ((),), group)
        for own, group in formula.effects
        if is_kept(*group)
    ]
    if remedy.group and not formula.absorbed:
        effects.append(RandomTerm(((),), (remedy.group,)))
    return replace(
        formula,
        responses=tuple(kept),
        names=tuple(kept.values()),
        terms=terms and tuple(term for term in terms if is_kept(*term)),
        effects=tuple(effects),
        absorbed=tuple(group for group in formula.absorbed if is_kept(*group)),
    )


def _without_columns(options: dict[str, str], gone: Collection[Hashable]) -> dict[str, str]:
    """transform= and censored= may name only the responses that are there."""
    for name in "transform", "censored":
        if gone and options.get(name, "").startswith("{"):
            with suppress(SyntaxError, ValueError):  # A value that is refused in its turn.
                given = ast.literal_eval(options[name])
                left = {key: value for key, value in given.items() if key not in map(str, gone)}
                options = options | written({name: left})
    return {name: code for name, code in options.items() if code != "{}"}
