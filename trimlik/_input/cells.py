"""From a file's cells to typed columns. Text is parsed; a workbook's own numbers are kept."""

import contextlib
import datetime as dt
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from trimlik._errors import TrimlikError, warn
from trimlik._input.wording import counted, quoted

_MISSING = {"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "<NA>", "#N/A", "#NV", "#NULL!"}
_MISSING |= {"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!"}
# Among text these may be levels, as "none" is for a treatment.
_MISSING_NUMBER = {"na", "n/a", "n.a.", "nan", "null", "none", "missing", "\\n"}
_MISSING_NUMBER |= {"-", "--", "–", "—", ".", "..", "?"}
_NUMBERS = {
    mark: re.compile(
        rf"([-+]?)[$€£]? ?((?:[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+|\d+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:e[-+]?\d+)?|inf|infinity) ?[%€]?",
        re.IGNORECASE,
    )
    for mark, other in (".,", ",.")
}
_DIGITS = {
    mark: str.maketrans({**dict.fromkeys(other + " '’"), mark: "."}) for mark, other in (".,", ",.")
}
_TYPED = str.maketrans("０１２３４５６７８９．，－−\xa0\u202f\u2009", "0123456789.,--   ")
_ACCOUNTING = re.compile(r"\([\d., ]+\)|[\d., ]+-")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
_MAX_LEVELS = 50


def tidy(cell: Any) -> Any:
    """Remove the differences that a reader cannot see."""
    return unicodedata.normalize("NFC", cell).strip() if isinstance(cell, str) else cell


def is_number(cell: Any) -> bool:
    return _number(cell, ".") is not None or _number(cell, ",") is not None


def is_missing_number(cell: Any, missing: Collection[Any] = ()) -> bool:
    return cell in _MISSING or cell in missing or str(cell).lower() in _MISSING_NUMBER


class Column:
    """One column's cells, read under each decimal mark until the file shows which it uses."""

    def __init__(
        self,
        name: str,
        cells: Sequence[Any],
        lines: Sequence[int],
        missing: Collection[Any],
        marks: str,
    ) -> None:
        self.name, self._lines, self._missing = name, lines, missing
        self._codes, distinct = pd.factorize(np.array(cells, dtype=object))
        self._cells = [tidy(cell) for cell in distinct]
        self._absent = np.array([is_missing_number(cell, missing) for cell in self._cells])
        self._readings = {mark: self._read(mark) for mark in marks}
        counts = np.bincount(self._codes)
        read = {mark: counts[~np.isnan(values)].sum() for mark, values in self._readings.items()}
        # The marks under which the most cells are numbers.
        self._marks = [mark for mark in marks if read[mark] == max(read.values())]
        self._share = max(read.values()) / max(counts[~self._absent].sum(), 1)

    @property
    def evidence(self) -> set[str]:
        """The decimal mark, if this column of numbers can be read with one only."""
        return set(self._marks) if len(self._marks) == 1 and self._share == 1 else set()

    def values(self, evidence: set[str], sep: str | None) -> Any:
        if self._share == 1 or self._absent.all():
            return self._numbers(self._mark(evidence, sep))
        cells = [None if c in _MISSING or c in self._missing else c for c in self._cells]
        present = [cell for cell in cells if cell is not None]
        if all(str(cell).lower() in ("true", "false") for cell in present):
            flags = [cell if cell is None else str(cell).lower() == "true" for cell in cells]
            return pd.Series(flags, dtype="boolean" if None in cells else bool).array[self._codes]
        if all(isinstance(c, dt.datetime) or _ISO_DATE.fullmatch(str(c)) for c in present):
            with contextlib.suppress(ValueError):
                return pd.to_datetime(cells, format="ISO8601")[self._codes]
        self._warn_of_stray_text()
        self._warn_of_spellings(present)
        return np.array([np.nan if c is None else str(c) for c in cells], dtype=object)[self._codes]

    def _read(self, mark: str) -> np.ndarray:
        values = np.array([_number(cell, mark) for cell in self._cells], dtype=float)
        codes = [value for value in self._missing if not isinstance(value, str)]
        self._absent |= np.isin(values, codes)
        return np.where(self._absent, np.nan, values)

    def _mark(self, evidence: set[str], sep: str | None) -> str:
        if len(self._marks) == 1:
            return self._marks[0]
        point, comma = self._readings["."], self._readings[","]
        differ = np.flatnonzero((point != comma) & ~self._absent)
        if len(differ) and len(evidence) == 1:
            return next(iter(evidence))
        if len(differ) and (sep != "," or any("," in self._cells[i] for i in differ)):
            first = differ[0]
            raise TrimlikError(
                f"{self._where(first)} may mean {point[first]:g} or {comma[first]:g}. "
                'Give the decimal mark: decimal="." or decimal=",".'
            )
        return "."

    def _numbers(self, mark: str) -> np.ndarray:
        values = self._readings[mark]
        if (np.abs(values) < 2**53).all() and (values == values.round()).all():
            values = values.astype(np.int64)
        elif all(str(cell).lstrip("-").isdecimal() for cell in self._cells):
            # Long identifiers and time stamps would be rounded as floats.
            with contextlib.suppress(OverflowError, ValueError):
                whole = np.array([int(cell) for cell in self._cells], dtype=np.int64)
                values = values if self._absent.any() else whole
        return values[self._codes]

    def _where(self, position: int) -> str:
        line = self._lines[int(np.argmax(self._codes == position))]
        return f"{quoted(self._cells[position])} in the column {quoted(self.name)}, line {line},"

    def _warn_of_stray_text(self) -> None:
        stray = np.flatnonzero(np.isnan(self._readings[self._marks[0]]) & ~self._absent)
        accounting = all(_ACCOUNTING.fullmatch(str(self._cells[i])) for i in stray)
        if self._share >= 0.5 or accounting:
            count = int(np.isin(self._codes, stray).sum())
            warn(
                f"{self._where(stray[0])} is not a number like the others, so the column stays "
                f"text ({counted(count, 'such cell')}). Correct the file, list the value in "
                "missing=, or name the column in text=."
            )

    def _warn_of_spellings(self, present: list[Any]) -> None:
        seen: dict[str, str] = {}
        for cell in map(str, present if len(present) <= _MAX_LEVELS else ()):
            key = unicodedata.normalize("NFKC", cell).casefold().rstrip(".")
            # In short codes, such as the genotypes AA and Aa, case has a meaning.
            if len(key) > 2 and seen.setdefault(key, cell) != cell:
                warn(
                    f"The column {quoted(self.name)} has both {quoted(seen[key])} and "
                    f"{quoted(cell)}, which would be two groups. Spell them alike, or name the "
                    "column in text=."
                )
                return


def _number(cell: Any, mark: str) -> float | None:
    if not isinstance(cell, str):
        return float(cell) if type(cell) in (int, float) else None
    match = _NUMBERS[mark].fullmatch(cell if cell.isascii() else cell.translate(_TYPED))
    return match and float(match[1] + match[2].translate(_DIGITS[mark]))
