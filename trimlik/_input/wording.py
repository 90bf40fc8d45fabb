"""Phrases that the input errors share."""

import difflib
import json
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError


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
    if re.fullmatch(r"[^\W\d][\w.]*", text):
        return text
    return f"Q({text!r})" if "`" in text else f"`{text}`"


def literal(value: Any) -> str:
    """Write a label, or a list of them, as Python code. Unlike `quoted`, it cuts nothing short."""
    if isinstance(value, list):
        return "[" + ", ".join(map(literal, value)) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)


def sentences(texts: Iterable[str], most: int = 12) -> str:
    """Put each of several faults on a line of its own."""
    texts = list(texts)
    more = [f"There are {len(texts) - most:,} more such faults."] * (len(texts) > most)
    return "\n".join(texts[:most] + more)


def lacking_columns(absent: Iterable[Any], present: Iterable[Any]) -> TrimlikError:
    return TrimlikError(
        f"The new rows lack {listing(absent, 12)}, which the fit needs. Columns are "
        f"matched by name, and the new rows have {listing(present, 12) or 'none'}."
    )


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
