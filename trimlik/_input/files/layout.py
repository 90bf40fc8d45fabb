"""Where the table lies in a file, decided from its first and last lines."""

import re
from collections import Counter
from itertools import compress, takewhile
from typing import Any

import numpy as np

from ..._core.errors import TrimlikError, warn
from ..wording import counted, listing
from .cells import UNIT, is_missing_number, is_number, tidy
from .grids import Grid
from .source import Lines, check_size

_HEAD_LINES, _TAIL_LINES, _SAMPLE_CELLS = 200, 30, 10_000
_UNITS = re.compile(rf"(?i)(?:{UNIT})(?:[ ·*].{{1,6}})?|[(\[].*[)\]]|\S+/\S+|[-–—=:_]+|yy.*")
_FORMAT = re.compile(r"(?i)\d+[sdn]")  # A width and a type, as in the USGS's RDB files.
_LIMIT = re.compile(r"(?i)[<>≤≥].*|n\.?[dq]\.?|b\.?d\.?l?\.?|b?l?lo[dq]|trace")
_READING = re.compile(rf"{_LIMIT.pattern}|[-(]?\d.*|true|false")
_SUMMARY = re.compile(
    r"(?i)(?:(?:grand|sub|column|overall)[ -]?)?(?:totals?|sum|mean|average|avg|median|summe|gesamt"
    r"|mittelwert|variance|st(?:andar)?d?[. ]*(?:dev(?:iation)?|err(?:or)?))\W*(?:\(.*\)|± .*)?"
)
# The further words are also names and codes, as SD is for South Dakota.
_STATISTIC = re.compile(
    rf"{_SUMMARY.pattern}|(?:n|count|r?s\.?d|std|sem?|cv|var|m(?:in|ax)(?:imum)?|range|iqr)\W*"
)
_NOTE = re.compile(r"(?i)(?:sources?|notes?|quelle)\s*:|[#*†] ")


class Layout:
    """The `names` on line `top` (0 if none), the `numbers` of the data lines, and a `sample`."""

    def __init__(self, grid: Grid, header: Any, skip: list[int], missing: list[Any]) -> None:
        first = 0 if header in ("auto", None) else header
        numbers = _without(grid.numbers, first, skip)
        lines = _sample(grid, numbers, _HEAD_LINES) | _sample(grid, numbers[::-1], _TAIL_LINES)
        if first and first not in lines:
            raise TrimlikError(f"Line {first} is empty or skipped. Give header= that of the names.")
        if not lines:
            raise TrimlikError("The file is empty. Check that it was saved or exported in full.")
        self._lines, self._skip = dict(sorted(lines.items())), skip
        self._survey(missing)
        short = self._short_header(grid, header)
        self.top, units = (short or first, []) if short or header != "auto" else self._header()
        model = self.top or min([n for n in lines if not _is_comment(lines[n])] or lines)
        self.names = [""] * bool(short) + [str(c) if self.top else "" for c in lines[model]]
        least = max(_filled(self.names), default=len(self.names) - 1) + 1
        body = [n for n in self._lines if n > self.top and n not in units]
        formats = [[_FORMAT.fullmatch(str(c)) for c in lines[n]] for n in body[:2]]
        if self.top and least > 1 and formats[1:] and all(formats[0]) and not any(formats[1]):
            units.append(body.pop(0))
        footer, doubts = self._footer(body, least)
        self._tell("Left out as formats or units", units)
        self._tell("Left out as a summary or a note", footer)
        self._tell("Kept, but perhaps a summary", doubts)
        numbers = _without(numbers, self.top + 1, units + footer)
        notes = [] if self.top else self._notes(missing)
        empty = self._empty(grid, numbers, model, least, notes)
        self._tell("Kept, but perhaps notes", notes)
        self.numbers = _without(numbers, 0, empty)
        if not len(self.numbers):
            raise TrimlikError(f"The file has no rows below its header, line {model}.")
        check_size(cells=len(self.numbers) * len(self.names))
        self.sample = [lines[n][: len(self.names)] for n in set(body).difference(footer, empty)]

    def _tell(self, what: str, found: list[int]) -> None:
        if found:
            labels = listing(_label(self._lines[n])[1] for n in found)
            warn(
                f"{what}: line {listing(found)} ({labels}). Pass skip={self._skip + found} if "
                "that is not data, or else relabel it."
            )

    def _survey(self, missing: list[Any]) -> None:
        """Find the lines as wide as the table, and their words and numbers in its numeric part."""
        lines = self._lines
        filled = {n: _filled(row) for n, row in lines.items()}
        plain = [n for n in lines if not _is_comment(lines[n])] or list(lines)
        self._width = width = max(len(filled[n]) for n in plain)
        wide = [n for n in plain if 2 * len({0, *filled[n]}) > width]
        self._wide = wide = [n for n in wide if max(filled[n]) >= min(width - 1, 2)]
        self._size = Counter(len(lines[n]) for n in reversed(wide)).most_common(1)[0][0]
        kinds = {
            n: {i: is_number(c) for i, c in row.items() if not is_missing_number(c, missing)}
            for n, row in filled.items()
        }
        votes = Counter(item for n in wide[1:] or list(lines)[1:] for item in kinds[n].items())
        self._numeric = numeric = {i for i, _ in votes if votes[i, True] >= votes[i, False]}
        self._words = {
            n: [str(lines[n][i]) for i in sorted(numeric) if kinds[n].get(i) is False]
            for n in lines
        }
        self._data = [n for n in lines if 2 * len(self._words[n]) <= len(numeric & {*kinds[n]}) > 0]

    def _short_header(self, grid: Grid, header: Any) -> int:
        """R's write.table gives the row names no name, so its header is one cell short."""
        rows = {n: self._lines[n] for n in self._wide if len(self._lines[n]) == self._size}
        top = max((n for n in self._lines if n < min(rows)), default=0)
        names, columns = self._lines.get(top, ["#"]), list(zip(*rows.values(), strict=True))
        is_data = min(rows) in self._data or (not self._numeric and grid.sep in (" ", "\t"))
        is_short = len(names) == self._size - 1 and not _is_comment(names)
        is_named = grid.quotes_labels or (len(names) > 1 and not all(map(is_number, names)))
        is_full = len(set(columns[0])) == len(rows) and all(map(any, columns))
        if not (is_short and is_named and is_full and header in (top, "auto" if is_data else top)):
            return 0
        if not grid.quotes_labels and (grid.sep in ",;|" or (grid.sep == " " and len(names) < 3)):
            warn(f"Line {top} is one name short, so the first column is taken as row labels.")
        return top

    def _header(self) -> tuple[int, list[int]]:
        """Find the last line of words above the numbers that holds neither units nor readings."""
        lines, wide, words = self._lines, self._wide, self._words
        # Labels such as S1 and S2, or a group's name twice, mark rows of the table.
        at = min(set(range(self._size + 1)) - self._numeric)
        shapes = {n: re.sub(r"\d+", "0", str(lines[n][at : at + 1])) for n in wide}
        counts = Counter(shapes.values())
        alike = {n for n in wide if counts[shapes[n]] > 1 and any(lines[n][at : at + 1])}
        data = [n for n in self._data if n in wide and len(lines[n]) >= self._size]
        if self._width == 2:  # A line "run,5" above such a table looks like one of its rows.
            parted = min((n for n in wide[1:_TAIL_LINES] if n - 1 not in lines), default=0)
            sure = alike if 2 * len(alike) > len(wide) else set()
            sure = {n for n in data if at > 1 or n in sure or (n > parted and words.get(parted))}
            data = [n for n in data if n in sure and not words[n]] or data
        top, rival, units, end = 0 if self._numeric else wide[0], 0, [], min(data, default=np.inf)
        for n in (n for n in lines if n < end and n not in self._data and words[n]):
            cells, above = _filled(lines[n]), _filled(lines.get(top, []))
            if cells == above:
                break
            is_below = top in wide and len(self._numeric & set(above)) >= len(words[n])
            touches = is_below and all(m in lines for m in range(top, n))
            is_unit = 2 * sum(bool(_UNITS.fullmatch(str(c))) for c in cells.values()) > len(cells)
            is_unit |= touches and bool(re.fullmatch(r"(?i)units?\W*", str(lines[n][0])))
            is_row = n in alike and cells.get(at) != above.get(at)
            is_row |= all(map(_READING.fullmatch, words[n]))
            is_part = touches and set(cells) < set(above) and len(lines[n]) == len(lines[top])
            if (is_below and is_unit) or (is_part and not is_row):
                units.append(n)
            elif (is_below and is_row) or (touches and len(set(words[n])) < len(words[n])):
                continue
            elif n in wide or (top not in wide and len(lines[n]) == self._size == len(cells)):
                is_rival = touches and len({0, *above}) >= len(cells)
                top, rival, units = n, top * is_rival, []
        is_limit = bool(words.get(top)) and all(map(_LIMIT.fullmatch, words[top]))
        if not top or (is_limit and (top in alike or len(set(words[top])) < len(words[top]))):
            named = next((n for n in wide if words[n] and n not in self._data), wide[0])
            raise TrimlikError(
                f"Line {wide[0]} ({listing(_filled(lines[wide[0]]).values())}) has numbers where "
                f"names should be. Pass header={named} if line {named} has the names, header=None "
                'if there are none, or sep=";" if this is one column with decimal commas.'
            )
        if rival and self._width > 2 and lines[rival][0] != "":
            raise TrimlikError(
                f"Lines {rival} and {top} could each hold the column names. Pass header={top}, or "
                f"header={rival}, skip={[*self._skip, top]} if line {top} holds units or notes."
            )
        # Classes run from one bound to the other, as in <5, >10.
        if is_limit and not re.fullmatch(r"[<≤]=? ?\d+;.*[>≥]=? ?\d+", ";".join(words[top])):
            rival = -1
        elif self._width == 2 and not rival:
            rival = self._key_or_name(top, alike.union(units))
        if rival:
            warn(
                f"Line {top} ({listing(lines[top])}) is taken for the column names. Pass "
                f"header={top} to confirm that, or header={rival if rival > 0 else None} otherwise."
            )
        is_rule = re.fullmatch(r"[-–—]{2,}", "".join(map(str, lines.get(top + 1, []))))
        return top, sorted({*units, top + 1}) if is_rule else units

    def _key_or_name(self, top: int, known: set[int]) -> int:
        """Find another line that may head a table of two columns, given that "run,5" may not."""
        lines = self._lines
        for n in (n for n in self._wide[:_TAIL_LINES] if n not in known and lines[n] != lines[top]):
            above = lines.get(n - 1, [0])  # An empty line, like a number, ends a list of keys.
            is_key = not self._numeric and any(re.match(r"\d|.*:$", str(cell)) for cell in above)
            is_rival = self._words[n] or is_key if n > top else any(n < m < top for m in self._data)
            if is_rival and not any(
                _READING.fullmatch(str(c)) or c in ("", "NA") for c in lines[n]
            ):
                return n
        return 0

    def _footer(self, body: list[int], least: int) -> tuple[list[int], list[int]]:
        """Find the last lines that are summaries or notes, and those that may be."""
        found, doubts, weight = list[int](), list[int](), 0
        for i in range(len(body) - 1, max(len(body) - _TAIL_LINES, 0), -1):
            row, is_last = self._lines[body[i]], i + len(found) == len(body) - 1
            at, label = _label(row)
            if not is_last and not _SUMMARY.fullmatch(label):
                continue
            above = ["".join(map(str, self._lines[n][at : at + 1])) for n in body[:i]]
            spaces = max(cell.count(" ") for cell in above[: i // 2 + 1])
            is_long = label.count(" ") > spaces + 1 or (": " in label and not spaces)
            is_lone = len(_filled(row)) == 1 < least and not is_number(label)
            is_note = is_lone + is_long + (len(row) < least) > 1
            is_note |= is_lone and any(map(_SUMMARY.fullmatch, above[-5:]))
            is_note |= bool(_NOTE.match(" ".join(map(str, _filled(row).values()))))
            is_code = re.fullmatch("[A-Z]{2} [A-Z]{2}", f"{above[-1]} {label}")
            is_new = label not in above and not _STATISTIC.fullmatch(above[0])
            is_new &= not is_code or bool(_STATISTIC.fullmatch(above[-1]))
            if is_last and (is_note or (is_new and _STATISTIC.fullmatch(label))):
                found.insert(0, body[i])
                is_sure = _SUMMARY.fullmatch(label) or at in self._numeric
                weight += 0 if is_note else 2 if is_sure else 1
            elif is_new and _SUMMARY.fullmatch(label):
                doubts.insert(0, body[i])
        return (found[1:], doubts + found[:1]) if weight == 1 else (found, doubts)

    def _notes(self, missing: list[Any]) -> list[int]:
        """Find the first lines of a file without names that are unlike the rows at its end."""
        lines, end = self._lines, 0
        shapes = {n: (*map(is_number, row),) for n, row in lines.items() if not _is_comment(row)}
        last = [*shapes.values()][:-10:-1]
        usual = max(last, key=last.count, default=())
        for n in takewhile(lambda n: shapes[n] != usual, shapes):
            cells = (c for c in compress(lines[n], usual) if not is_missing_number(c, missing))
            has_word = not all(is_number(c) or _READING.fullmatch(c) for c in cells)
            if has_word or 2 * len(lines[n]) <= len(usual):
                end = n
        return [n for n in lines if n <= end]

    def _empty(
        self, grid: Grid, numbers: np.ndarray, model: int, least: int, notes: list[int]
    ) -> list[int]:
        """Find the lines among the data that hold none, and refuse those of the wrong length."""
        empty, ragged, most = [], dict[int, int](), len(self.names)
        for n, row in grid.rows(numbers[np.isin(numbers, grid.suspects(model, least, most))]):
            row = tidy(row)
            fits = len(row) >= least and not _filled(row[most:])
            # Files that were joined end to end repeat their header.
            is_empty = not _filled(row) or (self.top and row == self._lines[model])
            if is_empty or (not fits and re.match(r"#(\W|$)", str(row[0]))):
                empty.append(n)
            elif not fits and len(ragged) == _TAIL_LINES:
                break
            elif not fits:
                ragged[n] = len(row)
        if ragged and notes:
            raise TrimlikError(
                f"The file begins with lines that are unlike its rows, up to line {notes[-1]}. If "
                f"they are notes, leave them out with skip={self._skip + notes}."
            )
        if ragged:
            leave = f", or leave such lines out with skip={self._skip + list(ragged)}"
            raise TrimlikError(
                f"Line {min(ragged)} has {counted(ragged[min(ragged)], 'cell')}, and line {model} "
                f"has {len(self._lines[model])}. Give the right sep=, or quote any cell that holds "
                f"the separator{leave if len(ragged) < _TAIL_LINES else ''}."
            )
        return empty


def _sample(grid: Grid, numbers: np.ndarray, most: int) -> Lines:
    lines, count, cells = {}, 0, 0
    for number, row in grid.rows(numbers):
        row = tidy(row)
        if _filled(row):
            lines[number] = row
            count, cells = count + (not _is_comment(row)), cells + len(row)
        if count == most or len(lines) == 10 * most or (cells > _SAMPLE_CELLS and count > 4):
            break
    return lines


def _without(numbers: np.ndarray, first: int, some: list[int]) -> np.ndarray:
    numbers = numbers[numbers.searchsorted(first) :]
    return numbers[~np.isin(numbers, some)] if some else numbers


def _filled(row: list[Any]) -> dict[int, Any]:
    return {i: cell for i, cell in enumerate(row) if cell != ""}


def _label(row: list[Any]) -> tuple[int, str]:
    """Return a row's first word, or else its first number, and its place."""
    cells = _filled(row)
    at = next((i for i, cell in cells.items() if not is_number(cell)), min(cells))
    return at, str(row[at])


def _is_comment(row: list[Any]) -> bool:
    return bool(re.match(r"#(?!N/A|\d+$)", str(row[0])))
