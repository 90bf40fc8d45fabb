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

    def read(self, numbers: np.ndarray, kinds: dict[int, Any], mark: str) -> dict[int, np.ndarray]:
        """Read columns, as numbers if `kinds` spells their missing values and all else fits."""
        rows = [row for _, row in self.rows(numbers)]
        return {i: np.array([r[i] if i < len(r) else "" for r in rows], object) for i in kinds}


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
        self._content, self._bytes = content, np.frombuffer(content, np.uint8)
        ends, cuts = self._bytes == ord("\n"), self._bytes == sep.encode()[-1]
        if sep == " ":
            cuts[1:] &= self._bytes[:-1] > ord(" ")
        check_size(lines=int(np.count_nonzero(ends)), cells=int(np.count_nonzero(cuts)))
        self._starts = np.append(0, np.flatnonzero(ends) + 1)
        self._widths = np.diff(np.searchsorted(np.flatnonzero(cuts), self._starts)) + 1
        self._firsts, self.quotes_labels = np.arange(1, len(self._starts)), b'\n"' in content[:9999]
        others = bytes(set(range(256)) - set(f'{sep}"\n'.encode()))
        # Those counts hold unless a separator or a line end stands between quotation marks.
        marks = content.translate(None, others) if b'"' in content else b""
        if b'"' in marks.replace(b'""', b"") or not sep.isascii():
            sizes = np.fromiter(((n, len(row)) for n, row in self._split(content, 1)), (int, 2))
            self._firsts, self._widths = sizes.T
            self._starts = np.append(self._starts[self._firsts - 1], len(content))
        check_size(columns=self._widths.max())
        self.numbers = self._firsts[np.diff(self._starts) > 1]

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
        i = self._firsts.searchsorted(top)
        header = re.escape(self._content[self._starts[i] : self._starts[i + 1] - 1])
        pattern = rb'\n(?:[%b "\t\xc2\xa0]++|%b)(?=\n)' % (re.escape(self.sep).encode(), header)
        found = [match.start() for match in re.finditer(pattern, self._content)]
        open_end = self._bytes[self._starts[1:] - 2] == ord(self.sep)
        odd = (self._widths - (open_end & (self.sep == " ")) < least) | (
            self._widths - open_end > most
        )
        return np.append(self._firsts[odd], self._firsts[self._starts.searchsorted(found)])

    def read(self, numbers: np.ndarray, kinds: dict[int, Any], mark: str) -> dict[int, np.ndarray]:
        if not self.sep.isascii():
            return super().read(numbers, kinds, mark)
        kept = self._bytes[np.repeat(np.isin(self._firsts, numbers), np.diff(self._starts))]
        header = self.sep.join(map(str, range(self._widths.max()))) + "\n"
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                io.BytesIO(header.encode() + kept.data),
                sep=self.sep,
                decimal=mark,
                usecols=list(kinds),
                dtype={str(i): object for i in kinds if not kinds[i]},
                na_values={str(i): kinds[i] for i in kinds if kinds[i]},
                keep_default_na=False,
                skipinitialspace=True,
                **_EXACT,
            )
        columns = {int(i): column.to_numpy() for i, column in frame.items()}
        # A float would round long identifiers.
        good = {i for i, c in columns.items() if c.dtype.kind in "if" and not any(abs(c) >= 2**53)}
        failed = [i for i in kinds if kinds[i] and i not in good]
        return columns | (self.read(numbers, dict.fromkeys(failed), mark) if failed else {})


def _separator(content: bytes) -> str:
    """Choose the mark that cuts the most lines into the same number of cells."""
    text = content[: content.find(b"\n", 1_000_000) + 1 or None].decode()
    lines = re.findall(r"(?m)^[ \t]*\S.*", re.sub(r'"(?<![^\s,;|]")(?:[^"]++|"")*+"', '"', text))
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
    filled = [any(word == '"' or is_number(word) for word in line.split()[:200]) for line in lines]
    names = next((lines[i - 1] for i in range(1, len(lines)) if filled[i] > filled[i - 1]), "")
    rival = sep in (names or re.sub(r"\d,\d", "", lines[-1])) and regularity(sep)
    return " " if any(filled) and len(names.split()) != 1 and not rival else sep
