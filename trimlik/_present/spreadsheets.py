"""Writing to a workbook, in which text such as =SUM(A1) would otherwise become a formula."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd


@contextmanager
def text_as_text(writer: pd.ExcelWriter, sheet_name: str) -> Iterator[None]:
    """What is written meanwhile holds no formula. Those that the workbook had are kept."""
    book = writer.book
    if writer.engine == "xlsxwriter":
        sheet = book.get_worksheet_by_name(sheet_name) or book.add_worksheet(sheet_name)
        handlers = dict(sheet.write_handlers)
        sheet.add_write_handler(str, _write_string)
        yield
        sheet.write_handlers = handlers
    elif writer.engine == "openpyxl":
        earlier = {cell: cell.value for cell in _formulas_and_errors(book)}
        yield
        for cell in _formulas_and_errors(book):
            if earlier.get(cell) != cell.value:
                cell.data_type = "s"
    else:  # The OpenDocument writer never takes text for a formula.
        yield


def _write_string(sheet: Any, row: int, column: int, text: str, *style: Any) -> Any:
    """None leaves an empty cell to XlsxWriter."""
    return sheet.write_string(row, column, text, *style) if text else None


def _formulas_and_errors(book: Any) -> list[Any]:
    # iter_rows() would create every empty cell that it passes.
    cells = (cell for sheet in book.worksheets for cell in sheet._cells.values())
    return [cell for cell in cells if cell.data_type in ("f", "e")]
