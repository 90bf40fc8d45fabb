"""Once rows are refused: every column at fault, and a call that has passed the same checks."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.rows import Block
from . import checks, ties
from .calls import REGRESSION, Call, Remedy
from .combinations import KEEP
from .derived import is_derived, ranked
from .discrete import discrete_kind, model_for
from .formula.evaluation import complete_rows
from .formula.grammar import is_symbol, symbols_in
from .frames.columns import (
    has_limits,
    holds_readings,
    kind_of,
    missing_in,
    no_mean,
    states_limits,
    to_levels,
    to_numbers,
)
from .frames.grouping import group_column
from .frames.tables import Columns
from .wording import listing, literal, quoted, rows_where

# Past these, trying each group would be slow.
_MOST_GROUPS, _MOST_LEVELS = 8, 30
_MOST_DESCRIBED = 20
# From a formula to its checked rows.
Attempt = Callable[[str | None], Any]


class GroupError(TrimlikError):
    """Some groups of by= cannot be fitted."""

    def __init__(self, message: str, usable: Sequence[Any] = ()) -> None:
        super().__init__(message)
        self.usable = usable


@dataclass(frozen=True)
class _Fault:
    text: str
    may_group: bool = False
    values: np.ndarray | None = None
    """Of a numeric response."""


def explained(
    error: TrimlikError, call: Call, columns: Columns, attempt: Attempt, is_pandas: bool
) -> TrimlikError:
    """Return the error to raise in place of the first that was met. `attempt` tries a formula."""
    sources = {name: columns.series(label) for name, label in call.formula.symbols.items()}
    faults = _faults(call, sources)
    lines = [fault.text for fault in faults.values()]
    if len(lines) > _MOST_DESCRIBED:
        others = [sources[name].name for name in list(faults)[_MOST_DESCRIBED:]]
        lines[_MOST_DESCRIBED:] = [f"Nor can these be fitted: {listing(others, 100)}."]
    rest = call.changed(Remedy(without_columns=faults)) if faults else call
    outcome = _tried(attempt, rest) if faults and rest else error
    if isinstance(outcome, Block):
        late = _late_faults(outcome, call, faults)
        lines += [fault.text for fault in late.values()]
        faults |= late
        rest = call.changed(Remedy(without_columns=faults))
    censored = _censored(call, sources, faults)
    if rest is None:
        return TrimlikError("\n".join([*lines, censored or _instead(call, faults)]).rstrip())
    if isinstance(outcome, Block):
        offers = censored, *_calls(call, faults, sources, attempt)
        message = ("\n" if lines[1:] else " ").join(filter(None, [*lines, *offers]))
        if any(call.terms):  # An effect on each response was asked for.
            message = f"{message}\n{_other_model(call, faults)}".rstrip()
        return TrimlikError(message)
    if isinstance(outcome, GroupError):
        lines += [str(outcome), _without_groups(outcome, rest, columns, is_pandas)]
    else:
        paired = _paired(rest, sources, attempt, is_pandas)
        lines += paired or [str(outcome) + _emptiest(outcome, rest, sources)]
    message = "\n".join(filter(None, lines))
    return error if message == str(error) and type(error) is TrimlikError else TrimlikError(message)


def _censored(call: Call, sources: dict[str, pd.Series], faults: dict[str, _Fault]) -> str:
    limited = [name for name in symbols_in(*call.formula.responses) if has_limits(sources[name])]
    if not limited or "censored" in call.options:
        return ""
    if not all(states_limits(sources[name]) for name in limited):
        return ""
    others = faults.keys() - limited
    remedy = Remedy("To fit such cells", {"censored": True, "family": None}, without_columns=others)
    if "censored" in call.door.refuses:
        return f"{call.door.name} does not take censored=, though."
    return call.offer(remedy) or "This call has an option that censored= does not go with, though."


def _instead(call: Call, faults: dict[str, _Fault]) -> str:
    """What to do when no call of the other columns can be had."""
    responses = call.formula.responses
    if not all(faults.keys() & symbols_in(code) for code in responses):
        return "Leave out such a column."
    two_labels = ' For two labels, add family="binomial".' if call.door is REGRESSION else ""
    return _other_model(call, faults) or f"That leaves no response. Give a numeric one.{two_labels}"


def _other_model(call: Call, faults: dict[str, _Fault]) -> str:
    """For the first response that was refused for its few values."""
    for j, code in enumerate(call.formula.responses):
        values = faults[code].values if code in faults else None
        if values is not None and discrete_kind(values):
            terms = tuple(term for term in call.terms if not faults.keys() & symbols_in(*term))
            return model_for(replace(call, formula=replace(call.formula, terms=terms)), j, values)
    return ""


def _tried(attempt: Attempt, call: Call) -> Block | TrimlikError:
    try:
        rows = attempt(call.text)
    except TrimlikError as error:
        return error
    return Block(rows.responses, rows.design)  # Weights would hide the ties.


def _late_faults(block: Block, call: Call, faults: dict[str, _Fault]) -> dict[str, _Fault]:
    """Judge the responses that are left by what only a fit would otherwise find."""
    formula = call.formula
    if "shrinkage" in call.options:
        return {}
    left = [code for code in formula.responses if not faults.keys() & symbols_in(code)]
    return {
        left[j]: _Fault(f"{quoted(formula.symbols[left[j]])} {fault}, so its scatter is singular.")
        for j, fault in ties.without_scatter(block).items()
        if is_symbol(left[j])
    }


def _faults(call: Call, sources: dict[str, pd.Series]) -> dict[str, _Fault]:
    """Judge each column that the formula takes as it is."""
    formula, faults = call.formula, {}
    missing = call.options.get("missing")  # None for the default, which drops rows.
    for name, column in sources.items():
        absent = int(missing_in(column).sum())
        if absent and absent == len(column):
            faults[name] = _Fault(f"{quoted(column.name)} is missing in every row.")
        elif missing is None and absent > len(column) / 2:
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
    needed = symbols_in(*covariates) if KEEP in call.features else sources
    rest = [sources[name] for name in needed if name not in faults]
    used = complete_rows(rest, len(next(iter(sources.values()), ())))
    if used.sum() >= checks.rows_needed(1, 1):
        for name in (name for name in bare if name not in faults):
            column = sources[name][used].dropna()
            if name in formula.responses:
                values = to_numbers(column, column.name)[:, None]
                for text in (
                    checks.unvaried(values, [column.name])
                    if len(values) > 2 and "shrinkage" not in call.options
                    else ()
                ):
                    faults[name] = _Fault(text, True, values[:, 0])
            elif () in (formula.terms or ()) and _is_constant(column):
                level = quoted(column.iloc[0])
                faults[name] = _Fault(
                    f"{quoted(column.name)} is constant, with only the level {level} in the rows "
                    "used, so it separates nothing."
                )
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
        return _Fault(no_mean(column, column.name), may_group=True)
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


def _calls(
    call: Call, faults: dict[str, _Fault], sources: dict[str, pd.Series], attempt: Attempt
) -> Iterator[str]:
    labels = call.formula.symbols
    named = listing([labels[name] for name in faults])
    yield call.offer(Remedy(f"To fit the rest, leave out {named}", without_columns=faults))

    def as_groups(names: list[str]) -> Remedy:
        kind = "groups" if names[1:] else "a group"
        return Remedy(
            f"Or use {listing([labels[name] for name in names], _MOST_GROUPS)} as {kind}",
            without_responses=names,
            without_columns=faults.keys() - names,
            terms=(*call.terms, *zip(names)),
        )

    groups: list[str] = []
    possible = [name for name, fault in faults.items() if fault.may_group]
    possible = [name for name in possible if 1 < _distinct(sources[name]) <= _MOST_LEVELS]
    for name in possible[:_MOST_GROUPS]:
        grouped = call.changed(as_groups([*groups, name]))
        try:
            rows = grouped and attempt(grouped.text)
        except TrimlikError:
            continue
        if rows and not ties.without_scatter(rows.block):
            codes = to_levels(sources[name][rows.used])[0]
            if not is_derived(codes, ranked(rows.responses)):
                groups.append(name)
    if groups:
        yield call.offer(as_groups(groups))


def _without_groups(error: GroupError, call: Call, columns: Columns, is_pandas: bool) -> str:
    if not error.usable:
        return "No group can be fitted on its own. Use fewer and larger groups."
    groups, by = group_column(columns, call.by), list(call.by)
    bad = (groups.notna() & ~groups.isin(error.usable)).to_numpy()
    # As text, a level of any type can be written down.
    levels = columns.frame.iloc[bad, list(map(columns.position, by))].drop_duplicates()
    cells = levels.astype(str).to_numpy().tolist()
    if not is_pandas or len(cells) > _MOST_DESCRIBED:
        return "Merge such groups with others, or leave their rows out."
    if by[1:]:
        keys = f"df[{literal(by)}].astype(str).apply(tuple, axis=1).isin({list(map(tuple, cells))})"
    else:
        keys = f"df[{literal(by[0])}].astype(str).isin({literal([cell[0] for cell in cells])})"
    reason = "Merge such groups with others, or leave them out"
    return call.offer(Remedy(reason, data=f"df[~{keys}]"))


def _paired(
    call: Call, sources: dict[str, pd.Series], attempt: Attempt, is_pandas: bool
) -> list[str]:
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
            f"{checks.MIN_LEVEL_ROWS} to tell a bad row from a good one."
        ]
        # Clusters or effects that the caller gave hold the pairs already, or larger units.
        is_clustered = "cluster" in call.options or formula.groupings
        options = {} if is_clustered else {"cluster": subject.name, "lags": None}
        remedy = Remedy("Or keep the rows, and allow for the pairs", options, without_columns=names)
        clustered = call.changed(remedy)
        outcome = clustered and _tried(attempt, clustered)
        late = _late_faults(outcome, call, {}) if isinstance(outcome, Block) else {}
        differences = _differences(call, sources, subject) if is_pandas and not late else ""
        lines += [fault.text for fault in late.values()]
        lines.append(f"Fit the differences within each pair{differences}.")
        if isinstance(outcome, Block):
            lines.append(call.offer(replace(remedy, without_responses=late)))
        return lines
    return []


def _differences(call: Call, sources: dict[str, pd.Series], subject: pd.Series) -> str:
    """Return code for the later row less the earlier, if the formula tells which is which."""
    formula = call.formula
    if call.by or not all(map(is_symbol, formula.responses)):
        return ""
    for name in symbols_in(*(code for term in formula.terms or () for code in term)):
        time = sources[name]
        pairs = pd.DataFrame({"subject": subject.array, "time": time.array})
        if _distinct(time) == 2 and not pairs.duplicated().any():
            first, second = time.dropna().drop_duplicates().sort_values()
            responses = literal([formula.symbols[code] for code in formula.responses])
            data = (
                f"df.dropna(subset={literal([time.name])}).sort_values({literal(time.name)})"
                f".groupby({literal(subject.name)}, observed=True)[{responses}].diff().dropna()"
            )
            code = Call(formula, None, data=data).code()
            return f", {quoted(second)} less {quoted(first)} of {quoted(time.name)}: {code}"
    return ""


def _emptiest(error: TrimlikError, call: Call, sources: dict[str, pd.Series]) -> str:
    if "with missing values are dropped" not in str(error):
        return ""
    absent = [(int(missing_in(column).sum()), column.name) for column in sources.values()]
    worst = sorted(absent, key=lambda pair: -pair[0])[:5]
    named = ", ".join(f"{quoted(name)} lacks {count:,}" for count, name in worst if count)
    if not named:
        return ""
    if call.formula.responses[1:] and call.changed(Remedy(options={"missing": "keep"})):
        named += '. With missing="keep", a row needs only some of the responses'
    return f" Of the columns, {named}."
