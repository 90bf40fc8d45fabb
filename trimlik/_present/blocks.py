"""The parts of a report, and the layout decisions that every output format shares."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from .labels import label_text
from .numbers import DASH, Interval, Number, Percent, PValue, Rounded

# A Number, PValue, Percent, Interval, int, float or None; anything else is a label.
Cell: TypeAlias = object


@dataclass(frozen=True)
class Table:
    """Rows of cells under a header.

    The first `stubs` columns are labels. Rows past `max_rows` are left out, with a pointer
    to `full`. `total_rows` is for a caller who passes only the start of a longer table.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    stubs: int = 1
    note: str = ""
    full: str = ""
    max_rows: int = 20
    total_rows: int | None = None


@dataclass(frozen=True)
class Facts:
    """Names and values, for the head of a summary."""

    pairs: Sequence[tuple[str, Cell]]
    beside: Collection[str] = ()
    """The names that stand to the right of the pair before them, if there is room."""

    @property
    def lines(self) -> list[list[tuple[str, Cell]]]:
        found: list[list[tuple[str, Cell]]] = []
        for pair in self.pairs:
            if pair[0] in self.beside and found and len(found[-1]) == 1:
                found[-1].append(pair)
            else:
                found.append([pair])
        return found


@dataclass(frozen=True)
class Note:
    """A paragraph."""

    text: str
    warning: bool = False
    code: bool = False
    """Code is never broken across lines, so that it can be copied."""


Section: TypeAlias = Table | Facts | Note


@dataclass(frozen=True)
class Entry:
    """A cell as text. A column lines up where `head` meets `tail`."""

    head: str
    tail: str = ""
    numeric: bool = False

    @property
    def text(self) -> str:
        return self.head + self.tail


@dataclass(frozen=True)
class Column:
    """The displayed part of one column of a table."""

    name: str
    entries: Sequence[Entry]
    numeric: bool

    @property
    def longest_tail(self) -> str:
        return max((entry.tail for entry in self.entries), key=len, default="")


def entry(cell: Cell) -> Entry:
    """Round a cell, and find the point on which it aligns."""
    if cell is None:
        return Entry("")
    if cell is pd.NA:
        return Entry(DASH, numeric=True)
    if isinstance(cell, int | np.integer) and not isinstance(cell, bool | np.timedelta64):
        return Entry(str(cell), numeric=True)
    if isinstance(cell, float | np.floating):
        cell = Number(float(cell))
    if not isinstance(cell, Number | PValue | Percent | Interval | Rounded):
        return Entry(label_text(cell))
    text = str(cell)
    point = re.search(" " if isinstance(cell, Interval) else "[.e%*)]", text)
    split = point.start() if point else len(text)
    return Entry(text[:split], text[split:], numeric=True)


def columns(table: Table) -> list[Column]:
    """Round the rows that will be displayed, column by column."""
    rows = table.rows[: table.max_rows]
    result = []
    for position, (name, *cells) in enumerate(zip(table.header, *rows, strict=True)):
        entries = [_stub(cell) if position < table.stubs else entry(cell) for cell in cells]
        result.append(Column(label_text(name), entries, any(item.numeric for item in entries)))
    return result


def _stub(cell: Cell) -> Entry:
    # A float that names a row is not rounded: two rows could end up with one name.
    return Entry("" if cell is None else label_text(cell))


def footnotes(table: Table) -> list[str]:
    """The lines under a table: what was left out, then its note."""
    shown = min(len(table.rows), table.max_rows)
    total = max(len(table.rows), table.total_rows or 0)
    lines = []
    if shown < total:
        pointer = f"; all are in {table.full}" if table.full else ""
        lines.append(f"{shown:,} of {total:,} rows{pointer}")
    if table.note:
        lines.append(table.note)
    return [label_text(line) for line in lines]


def panels(widths: Sequence[int], stubs: int, limit: int, gap: int) -> list[list[int]]:
    """Deal the columns into panels no wider than `limit`, each led by the stubs."""
    leading = list(range(min(stubs, len(widths))))
    result = [leading.copy()]
    for position in range(stubs, len(widths)):
        used = sum(widths[placed] + gap for placed in result[-1])
        if used + widths[position] > limit and result[-1] != leading:
            result.append(leading.copy())
        result[-1].append(position)
    return result
