"""Limits on the size of a problem, checked before the memory for it is taken."""

from trimlik._errors import TrimlikError

MAX_RESPONSES = 1_000
MAX_DESIGN_COLUMNS = 1_000
MAX_DESIGN_CELLS = 500_000_000
MAX_GRID_ROWS = 100_000
MAX_FORMULA_LENGTH = 50_000
MAX_FORMULA_NESTING = 20
# Parsers recurse once per operator, so this keeps well inside Python's own limit.
MAX_OPERATORS = 250


def check_response_count(count: int) -> None:
    if count > MAX_RESPONSES:
        raise TrimlikError(
            f"There are {count:,} response columns, and the limit is {MAX_RESPONSES:,}. "
            "Choose fewer, or transpose the data if each variable is a row."
        )


def check_design_size(rows: int, columns: int, what: str = "The design") -> None:
    if columns > MAX_DESIGN_COLUMNS:
        raise TrimlikError(
            f"{what} needs {columns:,} design columns or more, and the limit is "
            f"{MAX_DESIGN_COLUMNS:,}. Use fewer terms or levels, and leave out identifiers."
        )
    if rows * columns > MAX_DESIGN_CELLS:
        raise TrimlikError(
            f"{what} needs {rows:,} rows by {columns:,} columns, and the limit is "
            f"{MAX_DESIGN_CELLS:,} cells. Use fewer terms, or fewer rows at a time."
        )
