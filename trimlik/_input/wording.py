"""Phrases that the input errors share."""

import difflib
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from trimlik._errors import TrimlikError


def quoted(value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, tuple):
        return "(" + ", ".join(map(quoted, value)) + ")"
    if isinstance(value, str):
        return repr(value if len(value) <= 80 else value[:77] + "...")
    return str(value)


def listing(values: Iterable[Any], most: int = 5) -> str:
    values = list(values)
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(quoted, values[:most])) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def rows_where(index: pd.Index, mask: np.ndarray) -> str:
    """Name the marked rows by label: "row 3", or "rows 3, 4, 7 and 12 more"."""
    positions = np.flatnonzero(mask)
    more = f" and {len(positions) - 3:,} more" if len(positions) > 3 else ""
    return ("row " if len(positions) == 1 else "rows ") + listing(index[positions[:3]]) + more


def spelled(name: Any) -> str:
    """Write a column's name as a formula needs it."""
    text = str(name)
    return text if text.replace(".", "_").isidentifier() else f"`{text}`"


def no_such_column(name: Any, columns: Iterable[Any], remedy: str = "") -> TrimlikError:
    columns = list(columns)
    folded = {str(column).casefold(): column for column in columns}
    wanted = str(name).casefold()
    close = difflib.get_close_matches(wanted, folded, n=3)
    close = close or [text for text in folded if text.startswith(wanted)][:3]
    if close:
        hint = "Did you mean " + " or ".join(quoted(folded[text]) for text in close) + "?"
        if any(spelled(folded[text]).startswith("`") for text in close):
            hint += " In a formula, put such a name in backticks."
    else:
        hint = f"The columns are {listing(columns, 12)}."
    return TrimlikError(f"The data have no column {quoted(name)}. {hint} {remedy}".rstrip())
