"""From the bytes of a text file or a workbook to rows of cells, by line number."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from trimlik._errors import TrimlikError
from trimlik._input.cells import is_number
from trimlik._input.wording import listing, quoted

Lines = dict[int, list[Any]]
SAMPLE_LINES = 200
# On a tie the comma loses, since it also stands in numbers and in text.
_SEPARATORS = "\t;|,"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as plain .xlsx",
    b"\x1f\x8b": "compressed. Unpack it, or pass gzip.open(path)",
    b"PAR1\x15": "Parquet. Read it with pd.read_parquet()",
}


def read_bytes(path: Any) -> bytes:
    try:
        content = path.read() if hasattr(path, "read") else Path(path).expanduser().read_bytes()
    except (OSError, TypeError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise TrimlikError(
            f"{quoted(str(path))} cannot be read: {reason}. Give the path of a local file."
        ) from error
    if isinstance(content, str):
        return codecs.BOM_UTF8 + content.removeprefix("\ufeff").encode()
    for start, what in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise TrimlikError(f"The file is {what}.")
    return content


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def text_lines(content: bytes, sep: str | None, encoding: str | None) -> tuple[Lines, str]:
    """Return the rows that hold anything, and the separator."""
    text = _decode(content, encoding).removeprefix("\ufeff").replace("\0", "").rstrip("\x1a")
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        sep, text = sep or hint[1], text[hint.end() :]
    if text.startswith("```"):
        text = re.sub(r"(?m)^```\w*", "", text)
    sep = sep or max(_SEPARATORS, key=lambda candidate: _regularity(text[:100_000], candidate))
    reader = csv.reader(
        io.StringIO(text, newline=None), delimiter=sep, skipinitialspace=True, strict=True
    )
    lines, number = {}, 1
    try:
        for row in reader:
            if "".join(row).strip():
                lines[number] = row
            number = reader.line_num + 1
    except csv.Error as error:
        raise TrimlikError(
            f"Line {number} cannot be split into cells ({error}). Close its quotation mark, and "
            "double any that is part of the text."
        ) from error
    return lines, sep


def sheet_lines(content: bytes, sheet: str | int | None) -> Lines:
    """Return the rows that hold anything, from the chosen sheet or the only one with data."""
    try:
        with pd.ExcelFile(io.BytesIO(content), engine="openpyxl") as book:
            names = book.sheet_names
            wanted = [n for i, n in enumerate(names) if sheet in (None, n, i)]
            options = {"header": None, "dtype": object, "na_filter": False}
            frames = pd.read_excel(book, wanted, **options) if wanted else {}
    except ImportError as error:
        raise TrimlikError(
            'A workbook needs openpyxl: pip install "trimlik[excel]". Or save the sheet as CSV.'
        ) from error
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own.
        raise TrimlikError(
            f"The file is not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV."
        ) from error
    if not frames:
        raise TrimlikError(f"There is no sheet {quoted(sheet)}. Choose from {listing(names, 12)}.")
    sheets = {name: _filled_rows(frame) for name, frame in frames.items()}
    with_data = [name for name, lines in sheets.items() if _holds_data(lines)]
    choices = with_data or [name for name, lines in sheets.items() if lines]
    if len(choices) > 1:
        raise TrimlikError(
            f"The sheets {listing(choices, 12)} each hold a table. Choose one with sheet=."
        )
    return sheets[choices[0]] if choices else {}


def _filled_rows(frame: pd.DataFrame) -> Lines:
    # pandas reads an error cell as NaN.
    rows = enumerate(frame.where(frame.notna(), "#N/A").to_numpy().tolist(), start=1)
    return {number: row for number, row in rows if any(str(cell).strip() for cell in row)}


def _holds_data(lines: Lines) -> bool:
    sample = itertools.islice(lines.values(), SAMPLE_LINES)
    return sum(any(map(is_number, row)) for row in sample) > 1


def _decode(content: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    head = content[:1000]
    if not marked and head[1::2].count(0) > len(head) / 4 > 4 * head[::2].count(0):
        marked = "utf-16-le"
    try:
        return content.decode(encoding or marked or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding or marked:
            raise TrimlikError(
                f"The file cannot be read as {quoted(encoding or marked)}: {error}. "
                "Pass the right encoding=."
            ) from error
    text = content.decode("cp1252", errors="replace")
    # Western words have an accent here and there; other scripts come out as runs of them.
    if odd := re.search(r"[^\x00-\x7f\xa0]{4}|[\ufffd\x01-\x08]", text):
        line = text.count("\n", 0, odd.start()) + 1
        raise TrimlikError(
            f"Line {line} is neither UTF-8 nor Western Windows text. If the file is a table, "
            'pass its encoding, such as encoding="cp1251" or "shift_jis".'
        )
    return text


def _regularity(text: str, sep: str) -> int:
    """Count the lines that a separator cuts into the usual number of cells."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=sep, skipinitialspace=True)
    widths = Counter(len(row) for row in itertools.islice(reader, SAMPLE_LINES) if row)
    count = max((count for width, count in widths.items() if width > 1), default=0)
    # A mark that is on few lines is part of the text of a table with one column.
    return count if 4 * count > widths.total() else 0
