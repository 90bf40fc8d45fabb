"""A file's cells by line: a few rows to find the layout, and then whole columns."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from trimlik._errors import TrimlikError
from trimlik._input.cells import is_number
from trimlik._input.files import Lines, check_size

Rows = Iterator[tuple[int, list[Any]]]
_PANDAS = [int(part) for part in pd.__version__.split(".")[:2]]
# Before 3.1, pandas' own parser errs in the last digit.
_EXACT = {} if _PANDAS >= [3, 1] else {"float_precision": "round_trip"}


class Grid:
    """Rows that are already split, as a workbook's are."""

    sep, quotes_labels = "", False

    def __init__(self, lines: Lines) -> None:
        self._lines, self.numbers = lines, np.array(list(lines), dtype=int)

    def rows(self, numbers: Iterable[int]) -> Rows:
        return ((int(number), self._lines[number]) for number in numbers)

    def suspects(self, top: int, least: int, most: int) -> np.ndarray:
        """The lines that may be empty, repeat line `top`, or have too few or too many cells."""
        return self.numbers

    def read(self, numbers: np.ndarray, kinds: dict[int, Any], mark: str) -> dict[int, pd.Series]:
        """Read columns. `kinds` has the spellings of missing for those that may be numbers, []
        for those that are known to hold a word, and None for those to be kept as text."""
        rows = [row + [""] * (max(kinds) + 1 - len(row)) for _, row in self.rows(numbers)]
        return {i: pd.Series([row[i] for row in rows], dtype=object) for i in kinds}


class Text(Grid):
    """Delimited text. Only the lines that are asked for are split; pandas reads the rest."""

    def __init__(self, content: bytes, sep: str | None) -> None:
        if hint := re.match(rb'"?sep=(.)"?(?=\n)', content):
            sep, content = sep or hint[1].decode(), content[hint.end() :]
        if content.startswith(b"```"):
            content = re.sub(rb"(?m)^```\w*", b"", content)
        if comments := re.match(rb"(?:#[# ].*\n+)++", content):
            content = comments[0].replace(b'"', b"") + content[comments.end() :]
        self.sep = sep = sep or _separator(content)
        if sep == " ":
            # numpy's savetxt writes the names as a comment.
            content = re.sub(rb"\A((?:#.*\n)*)#(?=.*\n *[-\d])", rb"\1", content, count=1)
            content = content.replace(b"\t", b" ")
        if sep in " \t":  # R's write.table escapes a quotation mark with a backslash.
            content = re.sub(rb'\\"(?![\t\n])', b'""', content)
        self._content, self._bytes = content, np.frombuffer(content, np.uint8)
        self.quotes_labels = b'\n"' in content[:10_000]
        self._firsts, self._starts, self._widths = self._measure()
        check_size(columns=self._widths.max())
        self.numbers = self._firsts[np.diff(self._starts) > 1]

    def _measure(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each row's first line, its first byte and its number of cells."""
        data, sep = self._bytes, self.sep.encode()
        ends, cuts = data == ord("\n"), data == sep[-1]
        if sep == b" ":
            cuts[1:] &= data[:-1] > ord(" ")
        check_size(lines=int(np.count_nonzero(ends)), cells=int(np.count_nonzero(cuts)))
        starts = np.append(0, np.flatnonzero(ends) + 1)
        firsts, is_plain = np.arange(1, len(starts) + 1), sep.isascii()
        if b'"' in self._content:
            at = np.flatnonzero(data == ord('"'))
            beside = np.append(data[at[::2] - 1], data[at[1::2] + 1])
            is_plain &= len(at) % 2 == 0 and bool(np.isin(beside, list(sep + b'"\n')).all())
            lengths = np.diff(at, prepend=0, append=len(data))
            outside = np.repeat(np.arange(len(lengths)) % 2 == 0, lengths)
            cuts &= outside
            if is_plain:
                firsts, starts = firsts[outside[starts - 1]], starts[outside[starts - 1]]
        if is_plain:
            least = np.min_scalar_type(np.diff(starts).max())  # A wider type copies the file.
            counts = np.add.reduceat(cuts.view(np.uint8), starts[:-1], dtype=least)
            return firsts[:-1], starts, counts.astype(np.int32) + 1
        # A quotation mark within a cell, as in 5" pipe, opens nothing.
        sizes = np.fromiter(((n, len(row)) for n, row in self._split(self._content, 1)), (int, 2))
        return sizes[:, 0], np.append(starts[sizes[:, 0] - 1], len(data)), sizes[:, 1]

    def _split(self, content: bytes, first: int) -> Rows:
        text, number = io.TextIOWrapper(io.BytesIO(content), "utf-8"), first
        reader = csv.reader(text, delimiter=self.sep, skipinitialspace=True, strict=True)
        try:
            for row in reader:
                yield number, row[:-1] if self.sep == " " and row[-1:] == [""] else row
                number = first + reader.line_num
        except csv.Error as error:
            raise TrimlikError(
                f"Line {number} cannot be split into cells ({error}). Close its quotation mark, "
                "and double any that is part of the text."
            ) from error

    def rows(self, numbers: Iterable[int]) -> Rows:
        for i in map(self._firsts.searchsorted, numbers):
            line = self._content[self._starts[i] : self._starts[i + 1]]
            yield from self._split(line, int(self._firsts[i]))

    def suspects(self, top: int, least: int, most: int) -> np.ndarray:
        data, starts, i = self._bytes, self._starts, self._firsts.searchsorted(top)
        lengths, last = np.diff(starts), data[starts[1:] - 2]
        open_end = last == ord(self.sep)
        odd = self._widths - (open_end & (self.sep == " ")) < least
        odd |= self._widths - open_end > most
        blank = np.isin(np.arange(256), list(f'{self.sep} "\t\n\xa0'.encode()))
        empty, same = np.flatnonzero(blank[last]), np.flatnonzero(lengths == lengths[i])
        for k in range(min(lengths[i], 20)):  # Enough bytes to rule out nearly every line.
            empty = empty[blank[data[starts[empty] + np.minimum(k, lengths[empty] - 1)]]]
            same = same[data[starts[same] + k] == data[starts[i] + k]]
        odd[empty] = odd[same] = True
        return self._firsts[odd]

    def read(self, numbers: np.ndarray, kinds: dict[int, Any], mark: str) -> dict[int, pd.Series]:
        if not self.sep.isascii():
            return super().read(numbers, kinds, mark)
        kept = np.isin(self._firsts, numbers)
        runs = self._starts[np.flatnonzero(np.diff(kept, prepend=False, append=False))]
        header = (self.sep.join(map(str, range(self._widths.max()))) + "\n").encode()
        body = b"".join([header, *(self._bytes.data[a:b] for a, b in runs.reshape(-1, 2))])
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                io.BytesIO(body),
                sep=self.sep,
                decimal=mark,
                usecols=list(kinds),
                dtype={str(i): str for i in kinds if kinds[i] is None},
                na_values={str(i): kinds[i] for i in kinds if kinds[i]},
                keep_default_na=False,
                skipinitialspace=True,
                **_EXACT,
            )
        columns = {int(i): column for i, column in frame.items()}
        failed = [i for i in kinds if kinds[i] is not None and not _fits(columns[i], kinds[i])]
        return columns | (self.read(numbers, dict.fromkeys(failed), mark) if failed else {})


def _fits(column: pd.Series, is_numeric: Any) -> bool:
    if not is_numeric:
        return pd.api.types.infer_dtype(column) == "string"
    # A float would round long identifiers.
    return column.dtype.kind in "if" and not (np.abs(column.to_numpy()) >= 2**53).any()


def _separator(content: bytes) -> str:
    """Choose the mark that cuts the most lines into the same number of cells."""
    text = content[: content.find(b"\n", 100_000)][:2_000_000].decode(errors="ignore")
    text = re.sub(r'"(?<![^\s,;|]")(?:[^"\\]++|\\"?|"")*+"', '"', text)
    lines = re.findall(r"(?m)^[ \t]*\S.*", text)
    lines = ([line for line in lines if line[0] != "#"] or lines)[:200]

    def regularity(sep: str | None) -> int:
        widths = Counter(len(line.split(sep)) for line in lines)
        count = max((count for width, count in widths.items() if width > 1), default=0)
        # A mark that is on few lines is part of the text of a table with one column.
        return count if 4 * count > len(lines) else 0

    # On a tie the comma loses, since it also stands in numbers and in text.
    sep = max("\t;|,", key=regularity)
    if regularity(None) < max(regularity(sep), len(lines) // 2 + 1):
        return sep
    # Spaces also stand in text and in thousands, so they must part the names as well.
    filled = ['" ' in line or any(map(is_number, line.split()[:200])) for line in lines]
    names = next((lines[i - 1] for i in range(1, len(lines)) if filled[i] > filled[i - 1]), "")
    rival = sep in (names or re.sub(r"\d,\d", "", lines[-1])) and regularity(sep)
    is_parted = len(names.split()) != 1 or lines[-1][0] == '"'
    return " " if any(filled) and is_parted and not rival else sep
