"""Once rows are refused: every column at fault, and a call that has passed the same checks.

Code in a message follows a colon, ends its sentence, and calls the caller's table `df`.
"""

import dataclasses
import re
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.rows import Block
from . import checks, ties
from .arguments import joined, transform_of, written
from .formula.evaluation import complete_rows
from .formula.grammar import Formula, is_symbol, spelling, symbols_in
from .frames.columns import (
    has_limits,
    holds_readings,
    kind_of,
    missing_in,
    no_mean,
    states_limits,
    to_numbers,
)
from .frames.grouping import group_column
from .frames.tables import Columns
from .recipe import Recipe
from .wording import listing, literal, quoted, rows_where, spelled

# Past these, a call would be too long to read, and trying each group would be slow.
_MOST_SPELLED, _MOST_GROUPS, _MOST_LEVELS = 8, 8, 30
_MOST_DESCRIBED = 20
# From a formula to its checked rows.
Attempt = Callable[[str | None], Any]


class GroupError(TrimlikError):
    """Some groups of by= cannot be fitted."""

    def __init__(self, message: str, usable: Sequence[Any] = ()) -> None:
        super().__init__(message)
        self.usable = usable


@dataclass(frozen=True)
class Call:
    """What the caller asked for, from which a call that differs a little is written."""

    formula: Formula
    text: str | None
    by: tuple[Hashable, ...] = ()
    missing: str = "drop"
    is_pandas: bool = False
    options: str = ""
    """Further arguments, as code, each after a comma."""
    any_shape: bool = False

    def without(self, symbols: Collection[str], groups: Sequence[str] = ()) -> str | None:
        """Return the formula less whatever uses these columns, or None if no response is left."""
        formula, labels = self.formula, self.formula.symbols

        def is_kept(*codes: str) -> bool:
            return not any(name in symbols for name in symbols_in(*codes))

        left = [spelling(code, labels) for code in formula.responses if is_kept(code)]
        if not left:
            return None
        text = " + ".join(left)
        if self.text is None and len(left) > max(_MOST_SPELLED, len(symbols)):
            text = " - ".join([".", *(spelled(labels[s]) for s in symbols if s not in groups)])
        terms = [term for term in formula.terms or [()] if is_kept(*term)]
        right = [":".join(spelling(code, labels) for code in term) for term in terms if term]
        right += [spelling(code, labels) for code in groups]
        if right and () not in terms:
            right.insert(0, "0")
        if formula.group and is_kept(formula.group):
            own = [
                ":".join(spelling(c, labels) for c in t)
                for t in formula.effects
                if t and is_kept(*t)
            ]
            first = "1" if () in formula.effects or not own else "0"
            right.append(f"({' + '.join([first, *own])} | {spelling(formula.group, labels)})")
        return f"{text} ~ {' + '.join(right)}" if right else text

    def code(self, text: str | None, data: str = "df", more: str = "") -> str:
        by = f", by={literal(list(self.by) if self.by[1:] else self.by[0])}" if self.by else ""
        rows = data if text is None else f"{literal(text)}, data={data}"
        return f"robust_location({rows}{by}{self.options}{more})"


def call_without(
    recipe: Recipe,
    positions: Collection[int],
    arguments: Mapping[str, str] | None = None,
    data: str = "df",
    terms: tuple[tuple[str, ...], ...] | None = None,
) -> str | None:
    """Return the call of a fit less these responses, or None if no other is left.

    `terms` takes the place of the fit's own.
    """
    codes = recipe.response_codes
    kept = tuple(code for position, code in enumerate(codes) if position not in positions)
    options: dict[str, Any] = {
        "weights": recipe.weights,
        "transform": transform_of(recipe, positions) or None,
    }
    if recipe.censoring:
        ends = recipe.censoring.ends.items()
        options["censored"] = {
            recipe.symbols[s]: pair for s, pair in ends if pair != (None, None)
        } or True
    right = terms or tuple(term.factors for term in recipe.design.terms)
    formula = Formula(recipe.symbols, kept, (), right)
    if recipe.effects:
        own = tuple(term.factors for term in recipe.effects.design.terms)
        formula = dataclasses.replace(formula, effects=own, group=spelled(recipe.effects.group))
    call = Call(formula, recipe.formula, recipe.by_columns)
    call = dataclasses.replace(call, options=joined(arguments or written(options)))
    if not (positions or terms):
        return call.code(recipe.formula, data)
    text = call.without([codes[j] for j in positions] if recipe.formula is None else [])
    return text and call.code(text, data)


@dataclass(frozen=True)
class _Fault:
    text: str
    use: Literal["group", "index"] | None = None


def explained(error: TrimlikError, call: Call, columns: Columns, attempt: Attempt) -> TrimlikError:
    """Return the error to raise in place of the first that was met. `attempt` tries a formula."""
    sources = {name: columns.series(label) for name, label in call.formula.symbols.items()}
    faults = _faults(call, sources)
    lines = [fault.text for fault in faults.values()]
    if len(lines) > _MOST_DESCRIBED:
        rest = [sources[name].name for name in list(faults)[_MOST_DESCRIBED:]]
        lines[_MOST_DESCRIBED:] = [f"Nor can these be fitted: {listing(rest, 100)}."]
    text, remaining = call.text, error
    limited = [name for name in symbols_in(*call.formula.responses) if has_limits(sources[name])]
    censored = []
    if limited and all(states_limits(sources[name]) for name in limited):
        others = faults.keys() - limited
        code = call.code(call.without(others) if others else text, more=", censored=True")
        censored = [f"To fit such cells: {code}."]
    if faults:
        text = call.without(faults)
        outcome = _tried(attempt, text) if text else None
        if (
            isinstance(outcome, Block)
            and not call.any_shape
            and (late := _late_faults(outcome, call, faults))
        ):
            lines += [fault.text for fault in late.values()]
            faults |= late
            text = call.without(faults)
        if text is None:
            last = censored or ["That leaves no response. Give a numeric one."]
            return TrimlikError("\n".join([*lines, *last]))
        if not isinstance(outcome, TrimlikError):
            gap = "\n" if lines[1:] else " "
            return TrimlikError(gap.join([*lines, *censored, *_calls(call, faults, attempt)]))
        remaining = outcome
    if isinstance(remaining, GroupError):
        lines += [str(remaining), _without_groups(remaining, call, text, columns)]
    elif paired := _paired(call, sources):
        lines += paired
    else:
        emptiest = _emptiest(remaining, sources)
        if emptiest and call.missing == "drop" and len(call.formula.responses) > 1:
            emptiest += ' With missing="keep", a row needs only some of the responses.'
        lines.append(str(remaining) + emptiest)
    message = "\n".join(filter(None, lines))
    return error if message == str(error) and type(error) is TrimlikError else TrimlikError(message)


def _tried(attempt: Attempt, text: str | None) -> Block | TrimlikError:
    try:
        return attempt(text).block
    except TrimlikError as error:
        return error


def _late_faults(block: Block, call: Call, faults: dict[str, _Fault]) -> dict[str, _Fault]:
    """Judge the responses that are left by what only a fit would otherwise find."""
    formula = call.formula
    left = [code for code in formula.responses if not faults.keys() & symbols_in(code)]
    return {
        left[j]: _Fault(f"{quoted(formula.symbols[left[j]])} {fault}, so its scatter is singular.")
        for j, fault in ties.without_scatter(block).items()
        if is_symbol(left[j])
    }


def _faults(call: Call, sources: dict[str, pd.Series]) -> dict[str, _Fault]:
    """Judge each column that the formula takes as it is."""
    formula, faults = call.formula, {}
    for name, column in sources.items():
        absent = int(missing_in(column).sum())
        if absent and absent == len(column):
            faults[name] = _Fault(f"{quoted(column.name)} is missing in every row.")
        elif call.missing == "drop" and absent > len(column) / 2:
            faults[name] = _Fault(
                f"{quoted(column.name)} is missing in {absent:,} of {len(column):,} rows, and "
                "takes those rows with it."
            )
    covariates = {code for term in formula.terms or () for code in term}
    bare = [n for n in sources if n not in faults and (n in formula.responses or n in covariates)]
    for name in bare:
        column = sources[name]
        needs_numbers = name in formula.responses or kind_of(column) not in ("text", "category")
        if needs_numbers and (fault := _not_finite(column)):
            faults[name] = fault
    needed = symbols_in(*covariates) if call.missing == "keep" else sources
    rest = [sources[name] for name in needed if name not in faults]
    used = complete_rows(rest, len(next(iter(sources.values()), ())))
    if used.sum() >= checks.rows_needed(1, 1):
        for name in (name for name in bare if name not in faults):
            column = sources[name][used].dropna()
            if name in formula.responses:
                values = to_numbers(column, column.name)[:, None]
                for text in (
                    checks.unvaried(values, [column.name])
                    if len(values) > 2 and not call.any_shape
                    else ()
                ):
                    faults[name] = _Fault(text, "group")
            elif () in (formula.terms or ()) and _is_constant(column):
                level = quoted(column.iloc[0])
                faults[name] = _Fault(
                    f"{quoted(column.name)} is constant, with only the level {level} in the rows "
                    "used, so it separates nothing."
                )
    for name, fault in faults.items():
        if fault.use == "group" and not 1 < _distinct(sources[name]) <= _MOST_LEVELS:
            faults[name] = dataclasses.replace(fault, use=None)
    return {name: faults[name] for name in sources if name in faults}


def _distinct(column: pd.Series) -> int:
    try:
        return int(column.nunique())
    except TypeError:  # Lists and the like cannot be counted, nor name groups.
        return 0


def _is_constant(column: pd.Series) -> bool:
    return _distinct(column.iloc[:32]) == 1 and _distinct(column) == 1


def _not_finite(column: pd.Series) -> _Fault | None:
    kind = kind_of(column)
    if has_limits(column) and not holds_readings(column):
        return _Fault(f"{quoted(column.name)} holds intervals or limits.")
    if kind == "category" or (kind == "text" and not holds_readings(column)):
        text = no_mean(column, column.name)
        if _distinct(column) == column.count():
            return _Fault(f"{text} It differs in each row, like an index.", "index")
        return _Fault(text, "group")
    column = column.dropna()
    try:
        infinite = np.isinf(to_numbers(column, column.name))
    except TrimlikError as error:
        return _Fault(str(error))
    if not infinite.any():
        return None
    return _Fault(
        f"{quoted(column.name)} is infinite in {rows_where(column.index, infinite)}. "
        "Correct such values, or set them to NaN to have the rows dropped."
    )


def _calls(call: Call, faults: dict[str, _Fault], attempt: Attempt) -> Iterator[str]:
    labels = call.formula.symbols
    index = [name for name, fault in faults.items() if fault.use == "index" and call.is_pandas][:1]
    data = f"df.set_index({literal(labels[index[0]])})" if index else "df"
    # A column that has become the index is no longer there to be left out by name.
    shown = _without_index(call, index)
    out = [name for name in faults if name not in index]
    steps = [f"make {quoted(labels[name])} the index" for name in index]
    steps += [f"leave out {listing([labels[name] for name in out])}"] * bool(out)
    plain = None if call.text is None and not out else shown.without(out)
    yield f"To fit the rest, {' and '.join(steps)}: {call.code(plain, data)}."

    groups: list[str] = []
    for name in [name for name, fault in faults.items() if fault.use == "group"][:_MOST_GROUPS]:
        outcome = _tried(attempt, call.without(faults, [*groups, name]))
        if isinstance(outcome, Block) and not ties.without_scatter(outcome):
            groups.append(name)
    if groups:
        named = listing([labels[name] for name in groups], _MOST_GROUPS)
        kind = "groups" if groups[1:] else "a group"
        yield f"Or use {named} as {kind}: {call.code(shown.without(out, groups), data)}."


def _without_index(call: Call, index: list[str]) -> Call:
    responses = tuple(code for code in call.formula.responses if code not in index)
    return dataclasses.replace(call, formula=dataclasses.replace(call.formula, responses=responses))


def _without_groups(error: GroupError, call: Call, text: str | None, columns: Columns) -> str:
    if not error.usable:
        return "No group can be fitted on its own. Use fewer and larger groups."
    groups, by = group_column(columns, call.by), list(call.by)
    bad = (groups.notna() & ~groups.isin(error.usable)).to_numpy()
    # As text, a level of any type can be written down.
    levels = columns.frame.iloc[bad, list(map(columns.position, by))].drop_duplicates()
    cells = levels.astype(str).to_numpy().tolist()
    if not call.is_pandas or len(cells) > _MOST_DESCRIBED:
        return "Merge such groups with others, or leave their rows out."
    if by[1:]:
        keys = f"df[{literal(by)}].astype(str).apply(tuple, axis=1).isin({list(map(tuple, cells))})"
    else:
        keys = f"df[{literal(by[0])}].astype(str).isin({literal([cell[0] for cell in cells])})"
    data = f"df[~{keys}]"
    return f"Merge such groups with others, or leave them out: {call.code(text, data)}."


def _paired(call: Call, sources: dict[str, pd.Series]) -> list[str]:
    """Advise on a factor whose levels are subjects with two rows each."""
    formula = call.formula
    alone = [term[0] for term in formula.terms or () if len(term) == 1]
    for code in alone:
        names = symbols_in(code)
        if len(names) != 1:
            continue
        subject = sources[names[0]]
        is_factor = is_symbol(code) and kind_of(subject) in ("text", "category")
        if not (is_factor or re.match(r"(C|factor)\(", code)) or _distinct(subject) < 3:
            continue
        counts = subject.value_counts()
        if (counts[counts > 0] == 2).mean() <= 0.5:
            continue
        lines = [
            f"The levels of {quoted(subject.name)} have two rows each, and a level needs at least "
            f"{checks.MIN_LEVEL_ROWS} to tell a bad row from a good one.",
            f"Fit the differences within each pair{_differences(call, sources, subject)}.",
        ]
        cluster = f"cluster={literal(subject.name)}"
        clustered = call.code(call.without(names), more=f", {cluster}")
        return [*lines, f"Or keep the rows, and allow for the pairs: {clustered}."]
    return []


def _differences(call: Call, sources: dict[str, pd.Series], subject: pd.Series) -> str:
    """Return code for the later row less the earlier, if the formula tells which is which."""
    formula = call.formula
    if not call.is_pandas or call.by or not all(map(is_symbol, formula.responses)):
        return ""
    for name in symbols_in(*(code for term in formula.terms or () for code in term)):
        time = sources[name]
        pairs = pd.DataFrame({"subject": subject.array, "time": time.array})
        if _distinct(time) == 2 and not pairs.duplicated().any():
            first, second = time.dropna().drop_duplicates().sort_values()
            responses = literal([formula.symbols[code] for code in formula.responses])
            return (
                f", {quoted(second)} less {quoted(first)} of {quoted(time.name)}: "
                f"robust_location(df.dropna(subset={literal([time.name])})"
                f".sort_values({literal(time.name)}).groupby({literal(subject.name)}, "
                f"observed=True)[{responses}].diff().dropna())"
            )
    return ""


def _emptiest(error: TrimlikError, sources: dict[str, pd.Series]) -> str:
    if "with missing values are dropped" not in str(error):
        return ""
    absent = [(int(missing_in(column).sum()), column.name) for column in sources.values()]
    worst = sorted(absent, key=lambda pair: -pair[0])[:5]
    named = ", ".join(f"{quoted(name)} lacks {count:,}" for count, name in worst if count)
    return f" Of the columns, {named}." if named else ""
