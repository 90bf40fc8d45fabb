"""Read a table from a file as people save them."""

import os
from collections.abc import Iterable
from typing import IO, Any, Literal

import numpy as np
import pandas as pd

from trimlik._errors import TrimlikError
from trimlik._input.cells import Column, is_missing_number, marks_of, narrowed, tidy
from trimlik._input.files import as_utf8, read_bytes, sheet_lines
from trimlik._input.grids import Grid, Text
from trimlik._input.layout import Layout
from trimlik._input.wording import no_such_column, quoted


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
        UTF-8, UTF-16 and Western Windows text are found without it.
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
        content = read_bytes(path)
        if content.startswith(b"PK\3\4"):
            grid = Grid(sheet_lines(content, sheet, skip))
        elif sheet is not None:
            raise TrimlikError("sheet= is for a workbook, and this file is text. Leave it out.")
        else:
            grid = Text(as_utf8(content, encoding), sep)
        layout = Layout(grid, header, skip, missing)
        frame, has_labels = _frame(grid, layout, decimal, missing, text)
    except (MemoryError, pd.errors.ParserError) as error:  # pandas has its own for no memory.
        raise TrimlikError("The file needs more memory than is free. Split it up.") from error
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
    kinds: dict[int, Any] = dict.fromkeys(range(len(names)))
    evidence: set[str] = set()
    for i, cells in enumerate(map(set, zip(*layout.sample, strict=False))):
        absent = {c for c in cells if is_missing_number(c, missing)}
        if names[i] in text or {str(c).lower() for c in cells} <= {"", "true", "false"}:
            continue
        marks = marks_of(cells - absent)
        kinds[i] = ["", "NA", "NaN", "n/a", *absent] if marks else []
        evidence |= marks if len(marks) == 1 else set()
    mark = decimal or ("," if evidence == {","} else ".")
    arrays = grid.read(layout.numbers, kinds, mark)

    def typed(positions: list[int]) -> dict[int, Column]:
        options = layout.numbers, missing, decimal or ".,"
        return {i: Column(names[i], arrays[i], *options) for i in positions}

    columns = typed([i for i in kinds if arrays[i].dtype.kind == "O" and names[i] not in text])
    evidence = evidence.union(*(column.evidence for column in columns.values()))
    floats = [i for i in kinds if arrays[i].dtype == float]
    if floats and not decimal and evidence != {mark} and (evidence or grid.sep != ","):
        # The first lines do not show whether 1.234 has a decimal point.
        arrays |= grid.read(layout.numbers, dict.fromkeys(floats), mark)
        columns |= typed(floats)
        evidence = evidence.union(*(column.evidence for column in columns.values()))

    table, codes = {}, [value for value in missing if not isinstance(value, str)]
    for i, name in enumerate(names):
        if not layout.names[i] and not any(str(cell).strip() for cell in arrays[i]):
            continue
        if name in table:
            raise TrimlikError(
                f"Two columns are named {quoted(name)}. Rename one in the file, or pass "
                f"header=None, skip={list(range(1, layout.top + 1))} and name them yourself."
            )
        if name in text:
            table[name] = pd.Series([str(cell) or None for cell in tidy(arrays[i])])
        elif i in columns:
            table[name] = columns[i].values(evidence, grid.sep)
        else:
            values = arrays[i].mask(arrays[i].isin(codes)) if codes else arrays[i]
            table[name] = narrowed(values.to_numpy())
    # R and pandas write row labels as a first column without a name.
    has_labels = layout.top and not layout.names[0] and not arrays[0].isin(["", np.nan]).any()
    return pd.DataFrame(table), bool(has_labels and "x0" in table)
