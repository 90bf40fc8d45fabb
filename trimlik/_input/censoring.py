"""censored=: from cells such as "<0.05", and from floors and ceilings, to each cell's limits."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.fields import schema
from .._core.linalg import Array
from .files.cells import as_number, is_missing_number
from .flags import is_flag, marked, warn_if_reversed
from .formula.evaluation import UsedRows
from .formula.expressions import Interpreter
from .formula.grammar import Formula, symbols_in
from .frames.columns import kind_of, to_numbers
from .frames.readings import split_reading
from .frames.tables import Columns
from .wording import literal, quoted, rows_where

# A limit that has been through a change of units, or a float32, still meets the values at it.
# That error is relative to the limit, but far from zero it is kept under a share of the spread.
_AT_LIMIT, _OF_SPREAD = 1e-7, 1e-4
_NUDGE = 1e-6
_ENDS = "floor", "ceiling"


class Readings(NamedTuple):
    """Of one column. The limits are NaN for a cell that is exact or missing."""

    values: Array
    """A censored cell has its limit, or the middle of its interval."""
    lower: Array
    upper: Array


@schema("ends", added={4: "flags"})
@dataclass(frozen=True)
class Censoring:
    ends: dict[str, tuple[Hashable, Hashable]]
    """For each column behind a response: its floor and ceiling, as numbers, columns or None."""
    flags: tuple[Hashable, ...] = ()
    """Those of the columns that mark censored cells. A few new rows could not show which."""

    @classmethod
    def of(cls, given: Any, formula: Formula, columns: Columns) -> "Censoring":
        covariates = symbols_in(*formula.covariates)
        own = [name for name in symbols_in(*formula.responses) if name not in covariates]
        named = {columns.label(label): ends for label, ends in checked_ends(given).items()}
        for name in covariates:
            if formula.symbols[name] in named:
                raise TrimlikError(
                    f"censored= names {quoted(formula.symbols[name])}, which is a covariate. Only "
                    "a response can be censored, so put it before the ~ as well as the others."
                )
        ends = {name: named.get(formula.symbols[name], (None, None)) for name in own}
        flags = [
            end
            for name, pair in ends.items()
            for end in limit_columns({name: pair})
            if is_flag(columns.series(end), columns.series(formula.symbols[name]))
        ]
        censoring = cls(ends, tuple(flags))
        if flags:
            censoring._check_direction(formula.symbols, columns)
        return censoring

    def _check_direction(self, symbols: Mapping[str, Hashable], columns: Columns) -> None:
        for name, (values, lower, upper) in self.read(symbols, columns).items():
            measured = values[np.isnan(lower) & ~np.isnan(values)]
            for end, label, side in zip(_ENDS, self.ends[name], (lower, upper), strict=True):
                if label in self.flags:
                    warn_if_reversed(label, symbols[name], end, values[np.isinf(side)], measured)

    @property
    def columns(self) -> list[Hashable]:
        return limit_columns(self.ends)

    def read(self, symbols: Mapping[str, Hashable], columns: Columns) -> dict[str, Readings]:
        found = {}
        for name, ends in self.ends.items():
            column = columns.series(symbols[name])
            floor, ceiling = (_limit(None if end in self.flags else end, columns) for end in ends)
            crossed = floor >= ceiling
            if crossed.any():
                raise TrimlikError(
                    f"The floor of {quoted(column.name)} is not below its ceiling in "
                    f"{rows_where(column.index, crossed)}. Give them as (floor, ceiling)."
                )
            cells = _cells(column)
            if cells is not None:
                flags = [columns.series(end) if end in self.flags else None for end in ends]
                found[name] = _limited(column, _flagged(column, cells, flags), floor, ceiling)
        return found


def checked_ends(given: Any) -> dict[Hashable, tuple[Hashable, Hashable]]:
    if isinstance(given, bool | np.bool_) or given is None:
        return {}
    example = '{"zinc": (0.05, None)}'
    if not isinstance(given, Mapping):
        raise TrimlikError(
            f"censored must be True, or a dict from column to (floor, ceiling), such as {example}; "
            f"not {given!r:.60}."
        )
    pairs = {name: (ends, None) if isinstance(ends, str) else ends for name, ends in given.items()}
    for name, ends in pairs.items():
        if not isinstance(ends, tuple | list) or len(ends) != 2 or not all(map(_is_end, ends)):
            raise TrimlikError(
                f"censored= needs a pair (floor, ceiling) for {quoted(name)}, as in {example}, and "
                f"not {ends!r:.60}. Each is a number, the name of a column of limits or of flags, "
                "or None."
            )
    return {name: (_plain(low), _plain(high)) for name, (low, high) in pairs.items()}


def _is_end(end: Any) -> bool:
    return isinstance(end, Real | str | None) and not isinstance(end, bool)


def _plain(end: Any) -> Hashable:
    return (float(end) if np.isfinite(float(end)) else None) if isinstance(end, Real) else end


def limit_columns(ends: Mapping[Any, tuple[Hashable, Hashable]]) -> list[Hashable]:
    return [end for pair in ends.values() for end in pair if isinstance(end, str)]


def _limit(end: Any, columns: Columns) -> Array:
    if isinstance(end, str):
        return to_numbers(columns.series(end), end)
    return np.full(len(columns.frame), np.nan if end is None else end)


def _cells(column: pd.Series) -> Array | None:
    """Each cell's lowest and highest value, with NaN for an end that it does not state.

    None is for a column that holds no readings, and that is refused later for what it does hold.
    """
    kind = kind_of(column)
    if kind == "number":
        return np.array([to_numbers(column, column.name)] * 2)
    if kind not in ("text", "category"):
        return None
    codes, distinct = pd.factorize(column.astype(object))
    by_mark = {mark: [_cell(cell, mark) for cell in distinct] for mark in ".,"}
    either = [point or comma for point, comma in zip(*by_mark.values(), strict=True)]
    if None in either:
        if np.mean([cell is None for cell in either], dtype=float) > 0.5:
            return None
        raise TrimlikError(
            f"{quoted(column.name)} has {quoted(distinct[odd := either.index(None)])} in "
            f"{rows_where(column.index, codes == odd)}, which is neither a number nor a limit "
            "such as '<0.05'. Write it as one of those. A non-detect that is made missing, or left "
            "out, would bias the fit."
        )
    marks = [mark for mark, cells in by_mark.items() if None not in cells]
    for cell, point, comma in zip(distinct, *by_mark.values(), strict=True):
        if len(marks) != 1 and point and comma and "," in str(cell) and str(point) != str(comma):
            raise TrimlikError(
                f"In {quoted(column.name)}, the comma of {quoted(cell)} may mark decimals or "
                "thousands. Write the column with decimal points, as read_table(decimal=) does."
            )
    return np.array([*(by_mark[marks[0]] if marks else either), (np.nan, np.nan)])[codes].T


def _cell(cell: Any, mark: str) -> tuple[float, float] | None:
    if isinstance(cell, pd.Interval):
        return (float(cell.left), float(cell.right)) if isinstance(cell.left, Real) else None
    if isinstance(cell, Real):
        return float(cell), float(cell)
    text = str(cell).strip()
    if is_missing_number(text):
        return np.nan, np.nan
    side, number = split_reading(text)
    value = as_number(number, mark) if number else np.nan
    if value is None:
        return None
    return -np.inf if side < 0 else value, np.inf if side > 0 else value


def _flagged(column: pd.Series, cells: Array, flags: Sequence[pd.Series | None]) -> Array:
    """A flagged cell holds its limit, and is opened on that side."""
    opened, exact = cells.copy(), cells[0] == cells[1]
    both_ends = flags[0] is not None and flags[1] is not None and flags[0].name == flags[1].name
    for side, (end, own) in enumerate(zip(_ENDS, flags, strict=True)):
        if own is None:
            continue
        rows = marked(own, end, both_ends, exact)
        unknown = rows & ~np.isfinite(opened[1 - side])
        if unknown.any():
            raise TrimlikError(
                f"{quoted(own.name)} marks {quoted(column.name)} as at its {end} in "
                f"{rows_where(column.index, unknown)}, but the cell there gives no {end}. A "
                "flagged cell must hold its limit, and can be at only one end."
            )
        opened[side, rows] = (-np.inf, np.inf)[side]
    return opened


def _limited(column: pd.Series, cells: Array, floor: Array, ceiling: Array) -> Readings:
    lower, upper = cells
    exact = (lower == upper) & np.isfinite(lower)
    distinct = np.unique(lower[exact])
    most = _OF_SPREAD * np.ptp(np.quantile(distinct, [0.25, 0.75])) if distinct[1:].size else np.inf
    margins = np.minimum(_AT_LIMIT * np.abs([floor, ceiling]), most)
    below = (exact & (upper <= floor + margins[0])) | (np.isnan(upper) & (lower < 0))
    above = exact & (lower >= ceiling - margins[1])
    above |= np.isnan(lower) & (upper > 0)
    lower = np.select([below, above], [-np.inf, ceiling], lower)
    upper = np.select([below, above], [floor, np.inf], upper)
    unknown = np.isnan(lower) != np.isnan(upper)
    if unknown.any():
        ends = "(0.05, None)" if below[unknown][0] else "(None, 200)"
        raise TrimlikError(
            f"{quoted(column.name)} is {quoted(column[unknown].iloc[0])} in "
            f"{rows_where(column.index, unknown)}, which does not say what the limit is. Give it, "
            f"as in censored={{{literal(column.name)}: {ends}}}. If it differs by row, name a "
            "column of limits in place of the number."
        )
    with np.errstate(invalid="ignore"):
        middle = np.where(lower == upper, lower, lower / 2 + upper / 2)
    censored = (lower < upper) & ~np.isnan(middle)
    values = np.select(
        [censored & np.isinf(lower), censored & np.isinf(upper)], [upper, lower], middle
    )
    return Readings(values, *np.where(censored, [lower, upper], np.nan))


def as_numbers(
    readings: Mapping[str, Readings], symbols: Mapping[str, Hashable], columns: Columns
) -> Columns:
    frame = columns.frame.copy(deep=False)
    for name, found in readings.items():
        if not np.isnan(found.lower).all() or kind_of(columns.series(symbols[name])) != "number":
            frame.isetitem(columns.position(symbols[name]), found.values)
    return Columns(frame)


def limits_of(
    readings: Mapping[str, Readings], codes: Sequence[str], interpreter: Interpreter, used: Array
) -> Array:
    """Rows by two by responses. A response may be a monotone function of its censored column."""
    limits = np.full((len(interpreter.index), 2, len(codes)), np.nan)
    for j, code in enumerate(codes):
        found = {
            name: np.array(readings[name])[:, used] for name in symbols_in(code) if name in readings
        }
        found = {name: cells for name, cells in found.items() if not np.isnan(cells[1]).all()}
        if not found:
            continue
        (name, (values, lower, upper)), shown = (
            found.popitem(),
            interpreter.shown(interpreter.parse(code)),
        )
        rows = ~np.isnan(lower)
        nudged = values + _NUDGE * np.where(values == 0, 1.0, np.abs(values))
        at = [
            _response_at(code, name, x, rows, interpreter) for x in (values, nudged, lower, upper)
        ]
        known = ~np.isnan(at[0])
        rising = (at[1] > at[0])[known]
        if found or rising.any() != rising.all():
            raise TrimlikError(
                f"The limits of {quoted(shown)} do not follow from those of its cells. A response "
                "may use one censored column, and must rise or fall with it, as a logarithm does."
            )
        # An end that is open, or outside the function's domain, stays open.
        sign = 1.0 if rising.all() else -1.0
        low = np.where(np.isfinite(at[2]), at[2], -sign * np.inf)
        high = np.where(np.isfinite(at[3]), at[3], sign * np.inf)
        limits[np.flatnonzero(rows)[known], :, j] = np.sort([low, high], axis=0).T[known]
    return limits


def _response_at(
    code: str, name: str, values: Array, rows: Array, interpreter: Interpreter
) -> Array:
    """In these rows, with these values in one column. NaN where that has none."""
    columns = {each: interpreter.columns[each] for each in symbols_in(code)}
    columns[name], finite = pd.Series(values, interpreter.index), rows & np.isfinite(values)
    own, found = UsedRows(columns, interpreter.index, finite), np.full(len(rows), np.nan)
    if finite.any():
        interpreter = dataclasses.replace(interpreter, columns=own, index=own.index, namespace=None)
        found[finite] = np.ravel(interpreter.column(interpreter.parse(code)))
    return found[rows]
