"""Read a table from a file as people save them."""

import os
from collections.abc import Iterable
from typing import IO, Any, Literal

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from ..._core.errors import TrimlikError
from ..wording import no_such_column, quoted
from .cells import MISSING, Column, is_missing_number, marks_of, tidy
from .grids import Grid, Text
from .layout import Layout
from .source import as_utf8, read_bytes, sheet_lines


def read_table(
    path: str | os.PathLike[str] | IO[Any],
    *,
    sheet: str | int | None = None,
    header: int | Literal["auto"] | None = "auto",
    skip: int | Iterable[int] = (),
    sep: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    missing: str | float | Iterable[str | float] = (),
    text: str | Iterable[str] = (),
    index: str | None = None,
) -> pd.DataFrame:
    """Read a delimited text file, plain or compressed, or an xlsx workbook into a frame.

    The separator, decimal mark, encoding and header are found from the file. Where it can be
    read in two ways, an error names the place and the option that decides.

    Parameters
    ----------
    path : path or open file
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. By default, the only one with data.
    header : int, "auto" or None
        The line of the column names, counted from 1 as an editor or a spreadsheet does. Lines
        above it are passed over. With None there is none, and the columns are x0, x1, ...
    skip : int or list of int
        Lines to leave out, counted from 1: a row of units, or a footnote.
    sep : str, optional
        The character between cells. Comma, semicolon, tab, ``|`` and spaces are found without it.
    decimal : {".", ","}, optional
    encoding : str, optional
        Without it, Unicode is recognised and a Windows code page is guessed. The one used is in
        the frame's ``attrs["encoding"]``. A workbook or a file that is open as text needs none.
    missing : value or list of values
        Further spellings of a missing value, such as -999 or "not done".
    text : str or list of str
        Columns to keep as they are written, such as postal codes.
    index : str, optional
        The column that labels the rows. By default, a first column that has no name.

    Examples
    --------
    >>> import io
    >>> read_table(io.StringIO("Harvest 2024\\n\\nplot;mass\\nA;1,5\\nB;n/a\\nC;1.204,25"))
      plot     mass
    0    A     1.50
    1    B      NaN
    2    C  1204.25
    """
    skip, missing, text = _several(skip), _several(missing), _several(text)
    _check_options(header, skip, sep, decimal, missing)
    try:
        content, is_text = read_bytes(path)
        if content.startswith(b"PK\3\4"):
            grid, encoding = Grid(sheet_lines(content, sheet, skip)), None
        elif sheet is not None:
            raise TrimlikError("sheet= is for a workbook, and this file is text. Leave it out.")
        else:
            content, encoding = as_utf8(content, "utf-8" if is_text else encoding)
            grid = Text(content, sep)
        layout = Layout(grid, header, skip, missing)
        frame, has_labels = _frame(grid, layout, decimal, missing, text)
    except (MemoryError, pd.errors.ParserError) as error:  # pandas has its own for no memory.
        raise TrimlikError("The file needs more memory than is free. Split it up.") from error
    frame.attrs["encoding"] = None if is_text else encoding
    for name in [*text, *([] if index is None else [index])]:
        if name not in frame:
            raise no_such_column(name, frame.columns)
    if index is None and has_labels and frame.shape[1] > 1:
        return frame.set_index("x0").rename_axis(None)
    return frame if index is None else frame.set_index(index)


def _several(values: Any) -> list[Any]:
    return list(values) if pd.api.types.is_list_like(values) else [values]


def _check_options(header: Any, skip: Any, sep: Any, decimal: Any, missing: Any) -> None:
    for number in skip if header in ("auto", None) else [header, *skip]:
        if not pd.api.types.is_integer(number) or number < 1:
            raise TrimlikError(
                f"header= and skip= take line numbers, counted from 1, and not {number!r}."
            )
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n'):
        raise TrimlikError(f'sep must be one character, such as ";", not {sep!r}.')
    if decimal not in (None, ".", ","):
        raise TrimlikError(f'decimal must be "." or ",", not {decimal!r}.')
    if not all(isinstance(value, str) or pd.api.types.is_number(value) for value in missing):
        raise TrimlikError('missing= takes text and numbers: missing=[-999, "not done"].')


def _frame(
    grid: Grid, layout: Layout, decimal: str | None, missing: list[Any], text: list[str]
) -> tuple[pd.DataFrame, bool]:
    """Let pandas read the columns that begin as numbers, and type the others cell by cell."""
    names = [name or f"x{i}" for i, name in enumerate(layout.names)]
    na_values, evidence = {}, set[str]()
    for i, cells in enumerate(map(set, zip(*layout.sample, strict=False))):
        absent = {cell for cell in cells if is_missing_number(cell, missing)}
        if cells - absent and names[i] not in text and (marks := marks_of(cells - absent)):
            na_values[i] = ["", "NA", "NaN", "n/a", *absent]
            evidence |= marks if len(marks) == 1 else set()
    mark = decimal or ("," if evidence == {","} else ".")
    # Unchunked, a column with a late word comes back whole as text. Only text is slower that way.
    first = {"na_values": na_values, "decimal": mark, "low_memory": len(na_values) < len(names)}
    raw = dict(grid.read(layout.numbers, range(len(names)), **first).items())
    # Unless the first lines show the decimal mark, the point in 1.234 may be a thousands mark.
    is_sure = decimal or evidence == {mark} or (not evidence and grid.sep == ",")
    done = {i for i in na_values if _is_exact(raw[i], "if" if is_sure else "i")}
    done |= {i for i in raw if raw[i].dtype == bool and names[i] not in text}
    # The other columns are needed as written, with a missing value such as "none" as a word.
    lossy = {i for i in na_values if not MISSING.issuperset(na_values[i])}
    again = [i for i in raw if i not in done and (i in lossy or not is_string_dtype(raw[i]))]
    for options in {"low_memory": False}, {"dtype": str}:  # The first is faster, given a word.
        raw |= dict(grid.read(layout.numbers, again, **options).items() if again else {})
        again = [i for i in again if not is_string_dtype(raw[i])]
    raw = {i: raw[i] for i in raw if layout.names[i] or any(str(c).strip() for c in raw[i])}
    typed = (i for i in raw if i not in done and names[i] not in text)
    columns = {i: Column(names[i], raw[i], missing, decimal or ".,") for i in typed}
    evidence = evidence.union(*(c.marks for c in columns.values() if len(c.marks) == 1))

    table, codes = {}, [value for value in missing if not isinstance(value, str)]
    for i, name in ((i, names[i]) for i in raw):
        if name in table:
            raise TrimlikError(
                f"Two columns are named {quoted(name)}. Rename one in the file, or pass "
                f"header=None, skip={list(range(1, layout.top + 1))} and name them yourself."
            )
        if name in text:
            table[name] = pd.Series([str(cell) or None for cell in tidy(raw[i])]).array
        else:
            values = columns[i].values(evidence, grid.sep) if i in columns else raw[i]
            table[name] = _finished(values, codes) if values.dtype.kind in "if" else values.array
    # R and pandas write row labels as a first column without a name.
    is_unnamed = layout.top > 0 and not layout.names[0] and 0 in raw
    return pd.DataFrame(table), is_unnamed and not raw[0].isin(["", np.nan]).any()


def _is_exact(column: Any, kinds: str) -> bool:
    """A float would round long identifiers."""
    return column.dtype.kind in kinds and not np.fmax.reduce(np.abs(np.asarray(column))) >= 2**53


def _finished(numbers: pd.Series, codes: list[float]) -> np.ndarray:
    values = (numbers.mask(numbers.isin(codes)) if codes else numbers).to_numpy()
    is_whole = float(values[0]).is_integer() and (values == values.round()).all()
    return values.astype(np.int64) if is_whole and _is_exact(values, "f") else values
