"""Read a table from a file as people save them."""

import itertools
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import IO, Any, Literal

import pandas as pd

from trimlik._errors import TrimlikError, warn
from trimlik._input.cells import Column, is_missing_number, is_number, tidy
from trimlik._input.files import (
    SAMPLE_LINES,
    Lines,
    is_workbook,
    read_bytes,
    sheet_lines,
    text_lines,
)
from trimlik._input.wording import counted, listing, no_such_column, quoted

_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum|mean|average|summe|gesamt):?", re.IGNORECASE)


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
    """Read a CSV, TSV or xlsx file into a frame.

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
        The character between cells. Comma, semicolon, tab and ``|`` are found without it.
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
    content = read_bytes(path)
    if is_workbook(content):
        lines, sep = sheet_lines(content, sheet), None
    elif sheet is not None:
        raise TrimlikError("sheet= is for a workbook, and this file is text. Leave it out.")
    else:
        lines, sep = text_lines(content, sep, encoding)
    for number in skip:
        lines.pop(number, None)
    if not lines:
        raise TrimlikError("The file is empty. Check that it was saved or exported in full.")

    line = _find_header(lines, missing) if header == "auto" else header
    names, body = _cut_at_header(lines, line)
    _drop_total(body)
    cells = _by_name(names, body)
    has_labels = line is not None and len(cells) > 1 and _starts_unnamed(names, body)
    for name in [*text, *([] if index is None else [index])]:
        if name not in cells:
            raise no_such_column(name, cells)

    numbers, marks = list(body), decimal or ".,"
    columns = {n: Column(n, c, numbers, missing, marks) for n, c in cells.items() if n not in text}
    evidence = set().union(*(column.evidence for column in columns.values()))
    frame = pd.DataFrame(
        {
            name: columns[name].values(evidence, sep)
            if name in columns
            else [str(tidy(cell)) or None for cell in cells[name]]
            for name in cells
        }
    )
    if index is None and has_labels:
        return frame.set_index(frame.columns[0]).rename_axis(None)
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


def _find_header(lines: Lines, missing: Collection[Any]) -> int:
    """Find the line that has words where the lines below it have numbers."""
    sample = itertools.islice(lines.items(), SAMPLE_LINES)
    filled = {
        number: {i: cell for i, cell in enumerate(map(tidy, row)) if cell != ""}
        for number, row in sample
    }
    width = max(map(len, filled.values()))
    wide = [number for number, row in filled.items() if 2 * len(row) > width]
    kinds = {
        number: {i: is_number(c) for i, c in row.items() if not is_missing_number(c, missing)}
        for number, row in filled.items()
    }
    votes: Counter[int] = Counter()
    for number in wide[1:] or list(filled)[1:]:
        votes.update({i: 1 if numeric else -1 for i, numeric in kinds[number].items()})
    numeric = [i for i, vote in votes.items() if vote > 0]
    if not numeric:
        return wide[0]

    worded = []
    for number, row in kinds.items():
        found = [row[i] for i in numeric if i in row]
        if number >= wide[0] and 2 * sum(found) >= len(found) > 0:
            break
        if not all(found):
            worded.append(number)
    if not worded or worded[-1] < wide[0]:
        raise TrimlikError(
            f"Line {wide[0]} ({listing(filled[wide[0]].values())}) has numbers where names "
            f"should be. Pass header={wide[0]} if they are the names, header=None if there are "
            'none, or sep=";" if this is one column with decimal commas.'
        )
    last = worded[-1]
    # A blank line parts a title from the table; without one, the header must be the fullest.
    block = list(itertools.takewhile(filled.__contains__, range(last - 1, 0, -1)))
    rivals = [number for number in block if len(filled[number]) >= len(filled[last])]
    if rivals or last not in wide:
        other = rivals[0] if rivals else wide[0]
        raise TrimlikError(
            f"Lines {other} and {last} could each hold the column names. Pass header={last}, "
            f"or header={other} with skip={last} if line {last} holds units or notes."
        )
    return last


def _cut_at_header(lines: Lines, line: Any) -> tuple[list[str], Lines]:
    """Return the names and the rows below them, all of one length."""
    if line is not None and line not in lines:
        raise TrimlikError(f"Line {line} is empty or skipped. Give header= the line of the names.")
    model = next(iter(lines)) if line is None else line
    top = lines[model]
    # Files that were joined end to end repeat their header.
    body = lines if line is None else {n: r for n, r in lines.items() if n > line and r != top}
    if not body:
        raise TrimlikError(f"The file has no rows below its header, line {line}. Export it again.")
    names = [""] * len(top) if line is None else [str(tidy(cell)) for cell in top]
    width = len(names)
    named = width if line is None else max(i for i, name in enumerate(names) if name) + 1
    for number, row in body.items():
        if len(row) != width:
            if len(row) < named or "".join(row[width:]).strip():
                raise TrimlikError(
                    f"Line {number} has {counted(len(row), 'cell')}, and line {model} has {width}. "
                    "Quote any cell that holds the separator, give the right sep=, or leave the "
                    f"line out with skip={number}."
                )
            body[number] = (row + [""] * width)[:width]
    return names, body


def _drop_total(body: Lines) -> None:
    *above, last = body
    for position, cell in enumerate(map(tidy, body[last])):
        if cell == "" or is_number(cell):
            continue
        is_label = above and _TOTAL.fullmatch(str(cell))
        if is_label and all(tidy(body[number][position]) != cell for number in above):
            warn(
                f"Line {last} is labelled {quoted(cell)}, so it is left out as a summary of the "
                f"others. Pass skip={last} to confirm that, or change the label to keep the row."
            )
            del body[last]
        return


def _by_name(names: list[str], body: Lines) -> dict[str, tuple[Any, ...]]:
    """Return the columns that have a name or a value."""
    columns = {}
    for position, cells in enumerate(zip(*body.values(), strict=True)):
        if names[position] or any(str(cell).strip() for cell in cells):
            name = names[position] or f"x{position}"
            if name in columns:
                raise TrimlikError(
                    f"Two columns are named {quoted(name)}. Rename one in the file, or pass "
                    "header=None and skip the header's line."
                )
            columns[name] = cells
    return columns


def _starts_unnamed(names: list[str], body: Lines) -> bool:
    """R and pandas write row labels as a first column without a name."""
    return not names[0] and all(str(row[0]).strip() for row in body.values())
