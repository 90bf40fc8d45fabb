"""From a path to UTF-8 text or a workbook's rows, within the limits on size."""

import bz2
import gzip
import io
import lzma
import re
import unicodedata
from collections import defaultdict
from itertools import chain
from pathlib import Path
from typing import Any

import chardet
import numpy as np

from ..._core.errors import TrimlikError, warn
from ..wording import listing, quoted
from .cells import is_number

Lines = dict[int, list[Any]]
LIMITS = {"bytes": 250_000_000, "cells": 50_000_000, "lines": 20_000_000, "columns": 100_000}
# Each is what unpacks in about a second or less. Nothing else tells a packed file's size.
LIMITS |= {
    "bytes from gzip": 250_000_000,
    "bytes from lzma": 25_000_000,
    "bytes from bz2": 5_000_000,
}
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, b"\xfd7zXZ": lzma}
# Unicode, and what Excel saves on Windows. A table has few words to judge by, so a Japanese or
# traditional Chinese code page would be chosen for some Western files.
_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig"),
    *("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"),
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp949", "gb18030"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as plain .xlsx",
    b"PAR1\x15": "Parquet. Read it with pd.read_parquet(path)",
    b"ARROW1\0": "Feather. Read it with pd.read_feather(path)",
    b"<stata_dta>|[f-s][\1\2]\1": "from Stata. Read it with pd.read_stata(path)",
    rb"\$FL[23]@": "from SPSS. Read it with pd.read_spss(path)",
    rb"\0{12}\xc2\xea|HEADER RECORD\*": "from SAS. Read it with pd.read_sas(path)",
    b"(RDX.\n)?X\n\0\0": "R's own .rds or .RData. Save it from R with write.csv",
    rb'\s*(\[\s*)?\{\s*"': "JSON. Read it with pandas.read_json",
    rb"(?i)\s*<(\?xml|!doctype|html|table)": "HTML or XML. Save the table as CSV",
    b"[(]\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar": "a zstd, 7z, rar or tar file. Unpack it",
    b"%PDF-|\x89HDF|SQLite format|\x93NUMPY": "PDF, HDF5, SQLite or .npy. Export it as CSV",
}


def check_size(**sizes: int) -> None:
    for what, size in sizes.items():
        if size > LIMITS[what]:
            remedy = "Unpack it first" if "from" in what else "Read it with pandas"
            raise TrimlikError(f"The file is past the limit of {LIMITS[what]:,} {what}. {remedy}.")


def read_bytes(path: Any) -> tuple[bytes, bool]:
    """Return the unpacked content, and whether it came as text, which is then given as UTF-8."""
    try:
        if not hasattr(path, "read"):
            check_size(bytes=Path(path).expanduser().stat().st_size)
        content = path.read() if hasattr(path, "read") else Path(path).expanduser().read_bytes()
        is_text = isinstance(content, str)
        content = content.encode() if isinstance(content, str) else content
        for module in (module for start, module in _PACKED.items() if re.match(start, content)):
            what = f"bytes from {module.__name__}"
            content = module.open(io.BytesIO(content)).read(LIMITS[what] + 1)
            check_size(**{what: len(content)})
    except (TrimlikError, MemoryError):
        raise
    except Exception as error:  # Each decompressor has its own.
        raise TrimlikError(
            f"{quoted(str(getattr(path, 'name', path)))} cannot be read: {error}. Give the path "
            "of a local file that is not damaged or cut short."
        ) from error
    check_size(bytes=len(content))
    for start, what in _OTHER_FORMATS.items():
        if re.match(start, content):
            raise TrimlikError(f"The file is {what}.")
    return content, is_text


def as_utf8(content: bytes, encoding: str | None) -> tuple[bytes, str]:
    """Return the text, with plain line ends and no invisible marks, and the encoding it had."""
    if len(content) > LIMITS["cells"]:  # Counted before anything slow, the decoding included.
        data = np.frombuffer(content, np.uint8)
        counts = [int(np.count_nonzero(data == mark)) for mark in b"\n\r,;\t| "]
        check_size(lines=max(counts[:2]), cells=max(counts[:2]) + max(counts[2:]))
    encoding = encoding or _encoding(content)
    try:
        text = content.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise TrimlikError(
            f"The file cannot be read as {quoted(encoding)}: {error}. Pass the right encoding=."
        ) from error
    content = unicodedata.normalize("NFC", text.replace("\ufeff", "")).encode()
    content = content.replace(b"\0", b"").rstrip(b"\x1a")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return (content if content.endswith(b"\n") else content + b"\n"), encoding


def _encoding(content: bytes) -> str:
    found = chardet.detect(
        content,
        max_bytes=LIMITS["bytes"],
        include_encodings=_ENCODINGS,
        no_match_encoding=None,
        compat_names=False,
    )["encoding"]
    if found is None:
        raise TrimlikError(
            "The file does not look like text. If it is a table, pass its encoding, such as "
            'encoding="utf-8".'
        )
    is_unicode = found.startswith(("ascii", "utf"))
    if not is_unicode and content.decode(found, "replace") != content.decode("cp1252", "replace"):
        warn(
            f"The file is not Unicode, and its encoding was guessed to be {quoted(found)}. Check "
            f'its names and labels. If they are right, pass encoding="{found}". For Western '
            'European text, pass encoding="cp1252".'
        )
    return found


def sheet_lines(content: bytes, sheet: str | int | None, skip: list[int]) -> Lines:
    """Return the rows that hold anything, from the chosen sheet or the only one with data."""
    try:
        return _sheet_lines(content, sheet, skip)
    except (TrimlikError, MemoryError):
        raise
    except ImportError as error:
        raise TrimlikError('A workbook needs openpyxl: pip install "trimlik[excel]".') from error
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own.
        raise TrimlikError(
            f"The file is a zip archive, but no readable .xlsx workbook ({error}). Unpack it, or "
            "save it as .xlsx or CSV."
        ) from error


def _sheet_lines(content: bytes, sheet: str | int | None, skip: list[int]) -> Lines:
    import openpyxl

    reader = openpyxl.reader.excel.ExcelReader(io.BytesIO(content), read_only=True, data_only=True)
    check_size(bytes=sum(member.file_size for member in reader.archive.infolist()))
    reader.read()
    names = [page.title for page in reader.wb.worksheets]
    sheets = {n: _rows(reader.wb[n]) for i, n in enumerate(names) if sheet in (None, n, i)}
    if not sheets:
        raise TrimlikError(f"There is no sheet {quoted(sheet)}. Choose from {listing(names, 12)}.")
    choices = [n for n in sheets if sum(any(map(is_number, r)) for r in sheets[n].values()) > 1]
    name, *others = choices or [n for n in sheets if sheets[n]] or list(sheets)[:1]
    if others:
        raise TrimlikError(
            f"The sheets {listing([name, *others], 12)} each hold a table. Choose one with sheet=."
        )
    # merged_cells needs a full load, which builds each cell of a range whatever its size.
    path = next(link.target for page, link in reader.parser.find_sheets() if page.name == name)
    lines, ranges = sheets[name], defaultdict(set)
    for _, element in openpyxl.xml.functions.iterparse(reader.archive.open(path)):
        ranges[element.tag.rpartition("}")[2]].add(element.get("ref"))
        element.clear()
    if "f" in ranges:  # Only a sheet with formulas is worth reading twice more.
        written = openpyxl.load_workbook(io.BytesIO(content), read_only=True)[name]
        _check_formulas(written, reader.wb[name], reader.archive.read("xl/workbook.xml"), skip)
    for left, top, _, bottom in map(openpyxl.utils.range_boundaries, ranges["mergeCell"]):
        for number in filter(lines.__contains__, range(top, bottom + 1) if top in lines else ()):
            lines[number][left - 1 : left] = lines[top][left - 1 : left]
    return lines


def _check_formulas(written: Any, stored: Any, settings: bytes, skip: list[int]) -> None:
    written.reset_dimensions()
    pairs = zip(chain.from_iterable(written), chain.from_iterable(stored), strict=True)
    cells = [cell for source, cell in pairs if source.data_type == "f" and cell.row not in skip]
    # XlsxWriter stores 0 for every formula, and asks the spreadsheet to work them out.
    zeros = all(cell.value == 0 for cell in cells) and b"fullCalc" in settings
    empty = [c for c in cells if zeros or (c.value is None and c.data_type != "str")]
    if empty:
        raise TrimlikError(
            f"The formulas in {listing(c.coordinate for c in empty)} have no stored value. "
            "Recalculate the workbook in a spreadsheet and save it, or leave their lines out with "
            f"skip={sorted({*skip, *(cell.row for cell in empty[:30])})}."
        )


def _rows(page: Any) -> Lines:
    page.reset_dimensions()
    rows, width = {}, 0
    for number, row in enumerate(page.values, start=1):
        if row.count(None) < len(row):
            rows[number], width = row, max(width, len(row))
            check_size(cells=width * len(rows))
    lines = {n: [*map(_value, row), *[""] * (width - len(row))] for n, row in rows.items()}
    return {n: row for n, row in lines.items() if any(str(cell).strip() for cell in row)}


def _value(cell: Any) -> Any:
    if type(cell) in (int, float):  # Not True, which would pass for 1.
        return int(cell) if cell % 1 == 0 else cell
    return "" if cell is None else unicodedata.normalize("NFC", str(cell))
