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

from ..._core.errors import TrimlikError, warn
from .cells import UNIT, is_number
from .source import Lines, check_size

Rows = Iterator[tuple[int, list[Any]]]
# Before 3.1, pandas' own parser errs in the last digit.
_IS_EXACT = [int(part) for part in pd.__version__.split(".")[:2]] >= [3, 1]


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

    def read(self, numbers: np.ndarray, columns: Iterable[int], **options: Any) -> pd.DataFrame:
        """Return some columns of some lines. The options are those of `pd.read_csv`."""
        return pd.DataFrame([self._lines[n] for n in numbers], numbers, dtype=object)[list(columns)]


class Text(Grid):
    """Delimited text. Only the lines that are asked for are split; pandas reads the rest."""

    def __init__(self, content: bytes, sep: str | None) -> None:
        hint = re.match(rb'"?sep=(.)"?(?=\n)', content)
        if hint:
            sep, content = sep or hint[1].decode(), content[hint.end() :]
        if content.startswith(b"```"):
            content = re.sub(rb"(?m)^```\w*", b"", content)
        comments = re.match(rb"(?:#[# ].*\n+)++", content)
        if comments:
            content = comments[0].replace(b'"', b"") + content[comments.end() :]
        self.sep = self._cut = sep = sep or _separator(content)
        self.quotes_labels = b'\n"' in content[:10_000]
        if sep == " ":  # numpy's savetxt writes the names as a comment.
            content = re.sub(rb"\A((?:#.*\n)*)#(?=.*\n *[-\d])", rb"\1", content, count=1)
            content = content.replace(b"\t", b" ")
        if sep in " \t":  # R's write.table escapes a quotation mark with a backslash.
            content = re.sub(rb'\\"(?![\t\n])', b'""', content)
        if not _is_plain(content, sep):
            plain = io.StringIO()
            csv.writer(plain, lineterminator="\n").writerows(r for _, r in _split(content, sep, 1))
            content, self._cut = plain.getvalue().encode(), ","
        self._bytes = np.frombuffer(content, np.uint8)
        self._firsts, self._starts, self._widths = _measure(content, self._cut)
        check_size(columns=self._widths.max())
        self.numbers = self._firsts[np.diff(self._starts) > 1]

    def rows(self, numbers: Iterable[int]) -> Rows:
        for i in map(self._firsts.searchsorted, numbers):
            line = self._bytes[self._starts[i] : self._starts[i + 1]].tobytes()
            yield from _split(line, self._cut, int(self._firsts[i]))

    def suspects(self, top: int, least: int, most: int) -> np.ndarray:
        data, starts, i = self._bytes, self._starts, self._firsts.searchsorted(top)
        lengths, last = np.diff(starts), data[starts[1:] - 2]
        odd = (self._widths < least) | (self._widths - (last == ord(self._cut)) > most)
        blank = np.isin(np.arange(256), list(f'{self._cut} "\t\n\xa0'.encode()))
        empty, same = np.flatnonzero(blank[last]), np.flatnonzero(lengths == lengths[i])
        for k in range(min(lengths[i], 20)):  # Enough bytes to rule out nearly every line.
            empty = empty[blank[data[starts[empty] + np.minimum(k, lengths[empty] - 1)]]]
            same = same[data[starts[same] + k] == data[starts[i] + k]]
        odd[empty] = odd[same] = True
        return self._firsts[odd]

    def read(self, numbers: np.ndarray, columns: Iterable[int], **options: Any) -> pd.DataFrame:
        kept = np.isin(self._firsts, numbers)
        runs = self._starts[np.flatnonzero(np.diff(kept, prepend=False, append=False))]
        names = range(self._widths.max())
        header = (self._cut.join(map(str, names)) + "\n").encode()
        body = b"".join([header, *(self._bytes.data[a:b] for a, b in runs.reshape(-1, 2))])
        options |= {} if _IS_EXACT else {"float_precision": "round_trip"}
        options |= {"header": 0, "names": names, "keep_default_na": False}
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(io.BytesIO(body), sep=self._cut, usecols=list(columns), **options)
        return frame.set_axis(numbers)


def _split(content: bytes, sep: str, first: int) -> Rows:
    text, number = io.TextIOWrapper(io.BytesIO(content), "utf-8"), first
    reader = csv.reader(text, delimiter=sep, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            yield number, row[:-1] if sep == " " and row[-1:] == [""] else row
            number = first + reader.line_num
    except csv.Error as error:
        raise TrimlikError(
            f"Line {number} cannot be split into cells ({error}). Close its quotation mark, "
            "and double any that is part of the text."
        ) from error


def _is_plain(content: bytes, sep: str) -> bool:
    """Whether one byte parts the cells, and quotation marks enclose whole ones, unlike 5" pipe."""
    if not sep.isascii() or (sep == " " and re.search(rb" (?:[ \n]|(?<![^\n] ))", content)):
        return False
    data = np.frombuffer(content if b'"' in content else b"", np.uint8)
    at = np.flatnonzero(data == ord('"'))
    beside = np.append(data[at[::2] - 1], data[at[1::2] + 1])
    return len(at) % 2 == 0 and not beside.tobytes().strip(f'{sep}"\n'.encode())


def _measure(content: bytes, sep: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's first line, its first byte and its number of cells."""
    ends = np.frombuffer(content, np.uint8) == ord("\n")
    check_size(lines=int(np.count_nonzero(ends)))
    starts = np.append(0, np.flatnonzero(ends) + 1)
    others = bytes(set(range(256)) - set(f'{sep}"\n'.encode()))
    marks = np.frombuffer(content.translate(None, others), np.uint8)
    begins = np.arange(len(starts))
    if b'"' in content:
        outside = ~np.logical_xor.accumulate(marks == ord('"'))
        begins = begins[np.append(True, outside[marks == ord("\n")])]
        marks = np.frombuffer((marks * outside).tobytes().translate(None, b'"\0'), np.uint8)
    return begins[:-1] + 1, starts[begins], np.diff(np.flatnonzero(marks == ord("\n")), prepend=-1)


def _separator(content: bytes) -> str:
    """Choose the mark that cuts the most lines into the same number of cells."""
    text = content[: content.find(b"\n", 100_000)][:2_000_000].decode(errors="ignore")
    text = re.sub(r'"(?<![^\s,;|]")(?:[^"\\]++|\\"?|"")*+"', '"', text.replace("\xa0", "'"))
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
    top = next((i for i in range(1, len(lines)) if filled[i] > filled[i - 1]), 0)
    names, last = lines[top - 1] if top else "", lines[-1]
    rival = sep in (names or re.sub(r"\d,\d", "", last)) and regularity(sep)
    # The last of several notes, such as [Data], is no name for a column of 400.5 0.25.
    is_note = top > 1 and all(map(is_number, last.split())) and not is_number(last.strip())
    if rival or not any(filled) or (len(names.split()) == 1 and last[0] != '"' and not is_note):
        return sep
    # Lines that differ only in one number, as 1 234, 12 kg or Plot 1, may each be one cell.
    body = [line.strip() for line, has in zip(lines[top:], filled[top:], strict=True) if has]
    shapes = {re.sub(r"-?\d+(?: \d{3})*(?:[.,]\d+)?", "0", line) for line in body}
    if not top or '"' in names or len(shapes) > 1 or min(shapes).count("0") != 1:
        return " "
    is_one = len({len(line.split()) for line in (names, *body)}) > 1
    is_one |= min(shapes) != "0" or any(re.search(r" 0\d\d", line) for line in body)
    is_one |= top == 1 and bool(re.search(rf"(?i) (?:[(\[].*|(?=..)(?:{UNIT}))$", names))
    if is_one or not all("." in line for line in body):
        warn(
            f"{body[0]!r} under {names!r} is read as {'one cell' if is_one else 'several cells'}. "
            'Pass sep=" " if spaces part the columns, or sep=";" if there is only one.'
        )
    return ";" if is_one else " "
