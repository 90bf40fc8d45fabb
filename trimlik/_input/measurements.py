"""Which columns of a bare frame are measurements, and why the others are not (docs/data.md)."""

import re
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.rows import evenly
from . import checks, ties
from .frames.columns import has_limits, holds_readings, kind_of, missing_in, to_numbers
from .frames.tables import Columns

LeftOut = tuple[tuple[Hashable, str], ...]
_BY_KIND = {"date": "date", "duration": "duration", "text": "text", "category": "categories"}
# "id" as the first or last word, and the names that R and pandas give to a file's row labels.
_IDENTIFIER = re.compile(r"(?i:^id(?:[\W_].*)?|.*[\W_]id|rownames|Unnamed: 0)|.*[a-z]I[Dd]")
_WRITTEN_DATE = r"\s*\d\d?\.\d\d?\.(?:\d\d){1,2}\s*"
# A glance at so many rows clears nearly every measurement, and spares it a full sort.
_GLANCE_ROWS, _WORTH_COUNTING = 1000, 0.4


def names_columns(table: Any) -> bool:
    """An array's columns are known only by position, so none of them can be left out."""
    return isinstance(table, Mapping) or hasattr(table, "columns")


@dataclass(frozen=True)
class Choice:
    """What the options of a call say about its columns."""

    named: Collection[Hashable] = ()
    """The columns that an option names, which are never left out."""
    missing: str = "drop"
    censored: bool = False
    any_shape: bool = False
    has_support: bool = False
    """Whether the start is to cover more rows than a tie does."""

    def __call__(self, columns: Columns, with_a_role: tuple[Hashable, ...]) -> LeftOut:
        """If no measurement remains, nothing is left out, and the fit says what is wrong."""
        named, others = set(map(str, self.named)), set(map(str, with_a_role))
        reasons = {
            label: "" if str(label) in named else self._reason(columns.series(label))
            for label in columns.labels
            if str(label) not in others
        }
        found = tuple((label, reason) for label, reason in reasons.items() if reason)
        return found if len(found) < len(reasons) else ()

    def _reason(self, column: pd.Series) -> str:
        absent = missing_in(column)
        if absent.all():
            return "empty"
        if self.missing == "drop" and absent.mean() > 0.5:
            return "mostly missing"
        column = column[~absent] if absent.any() else column
        kind = kind_of(column)
        if kind in ("number", "boolean"):
            return self._of_numbers(column)
        if kind in ("text", "category") and self.censored and has_limits(column):
            return ""
        if kind == "text" and holds_readings(column):
            return _of_numbers_as_text(column)
        return _BY_KIND.get(kind, "")

    def _of_numbers(self, column: pd.Series) -> str:
        if _IDENTIFIER.fullmatch(str(column.name)) and (column.astype(float) % 1 == 0).all():
            return "identifier"
        try:
            values = to_numbers(column, column.name)
        except TrimlikError:  # The fit reports it, with the remedy.
            return ""
        glance = values[evenly(len(values), _GLANCE_ROWS)]
        share = ties.commonest(glance)[1]
        distinct_whole_numbers = share * len(glance) < 1.5 and (glance == glance.round()).all()
        if distinct_whole_numbers and checks.counts_rows(values):
            return "identifier"
        if self.any_shape or share < _WORTH_COUNTING:
            return ""
        counts = np.unique(values, return_counts=True)[1]
        if len(counts) <= 2:
            return "constant" if len(counts) == 1 else "binary"
        # A heap at a limit of detection is what censored= is for.
        is_tied = counts.max() >= len(values) / 2 and not (self.censored or self.has_support)
        return "mostly one value" if is_tied else ""


def _of_numbers_as_text(column: pd.Series) -> str:
    """Mistyped cells must not cost the caller a measurement, so most such columns are errors."""
    if _IDENTIFIER.fullmatch(str(column.name)):
        return "identifier"
    glance = column.iloc[evenly(len(column), _GLANCE_ROWS)].astype(object).astype(str)
    return "date" if glance.str.fullmatch(_WRITTEN_DATE).all() else ""
