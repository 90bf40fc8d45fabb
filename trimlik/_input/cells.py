"""From a file's cells to typed columns. Text is parsed; a workbook's own numbers are kept."""

import contextlib
import re
import unicodedata
from collections.abc import Collection, Iterable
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
UNIT = r"[kcdmnpuµμ]?(?:[gmlsvwj]|mol|pa|hz|cal|eq)[23²³]?|pp[mbt]|°.?|%|‰|mmhg|bpm|i?u|ha|usd|eur"
UNIT += r"|(?:sec|min|hr?|hour|day|week|month|yr|year|deg|lb)s?|in|ft|[$€£]"
_NUMBERS = {
    mark: re.compile(
        rf"([-+]?)[$€£]? ?((?:[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+|\d+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:e[-+]?\d+)?|inf|infinity) ?[%€]?",
        re.IGNORECASE,
    )
    for mark, other in (".,", ",.")
}
_PLAIN = re.compile(r"-?[0-9]+[.,]?[0-9]*")
_DIGITS = {
    mark: str.maketrans({**dict.fromkeys(other + " '’"), mark: "."}) for mark, other in (".,", ",.")
}
_TYPED = str.maketrans("０１２３４５６７８９．，－−\xa0\u202f\u2009", "0123456789.,--   ")
# A detection limit, a debt as accountants write it, or a number with its unit.
_NEARLY = re.compile(rf"[<>≤≥]=? ?[-\d.,]+|\([\d., ]+\)|[\d., ]+-|-?\d[\d.,]* (?:{UNIT})", re.I)
_DATE = re.compile(r"(?!\d{4}-\d)\d{1,4}([-/. ])(?:\d\d?|[A-Za-z]{3})\1\d{1,4}(?: \d\d?:.*)?")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
_MAX_LEVELS = 50
# Enough cells to tell a column of words from one that is half numbers.
_PROBE = 200


def tidy(cells: Iterable[Any]) -> list[Any]:
    return [c.strip() if isinstance(c, str) else c for c in cells]


def is_number(cell: Any) -> bool:
    return bool(_PLAIN.fullmatch(str(cell)) or marks_of([cell]))


def marks_of(cells: Collection[Any]) -> set[str]:
    """The decimal marks under which all the cells are numbers."""
    return {mark for mark in ".," if all(_number(cell, mark) is not None for cell in cells)}


def is_missing_number(cell: Any, missing: Collection[Any] = ()) -> bool:
    return cell in _MISSING or cell in missing or str(cell).lower() in _MISSING_NUMBER


def narrowed(values: np.ndarray) -> np.ndarray:
    whole = (
        float(values[0]).is_integer() and ((values == values.round()) & (abs(values) < 2**53)).all()
    )
    return values.astype(np.int64) if whole else values


class Column:
    """One column's cells, read under each decimal mark until the file shows which it uses."""

    def __init__(
        self, name: str, cells: pd.Series, lines: np.ndarray, missing: list[Any], marks: str
    ) -> None:
        self.name, self._raw, self._lines, self._missing = name, cells, lines, missing
        self._share, self.evidence = 0.0, set[str]()
        chosen = np.random.default_rng(0).choice(len(cells), min(len(cells), _PROBE), replace=False)
        self._probe = [c for c in tidy(cells.iloc[chosen]) if not is_missing_number(c, missing)]
        if 4 * sum(map(is_number, self._probe)) < len(self._probe):
            return
        self._codes, distinct = pd.factorize(cells)
        self._cells = tidy(distinct.tolist())
        self._absent = np.array([is_missing_number(cell, missing) for cell in self._cells])
        self._readings = {mark: self._read(mark) for mark in marks}
        counts = np.bincount(self._codes)
        read = {mark: counts[~np.isnan(values)].sum() for mark, values in self._readings.items()}
        # The marks under which the most cells are numbers.
        self._marks = [mark for mark in marks if read[mark] == max(read.values())]
        self._share = 1 if self._absent.all() else max(read.values()) / counts[~self._absent].sum()
        if len(self._marks) == 1 and self._share == 1:
            self.evidence = set(self._marks)

    def values(self, evidence: set[str], sep: str) -> Any:
        if self._share == 1 and self._has_one_unit():
            return self._numbers(self._mark(evidence, sep))
        text = self._raw.astype(str).str.strip()
        text = text.mask(text.isin([*_MISSING, *map(str, self._missing)]))
        present = odd = [str(cell) for cell in self._probe if not is_number(cell)]
        if len(set(odd)) <= _MAX_LEVELS or all(map(_ISO_DATE.fullmatch, odd)):
            present = text.dropna().unique().tolist()
        if all(cell.lower() in ("true", "false") for cell in present):
            flags = text.str.lower() == "true"
            return flags.astype("boolean").mask(text.isna()) if text.hasnans else flags
        if all(map(_ISO_DATE.fullmatch, present)):
            with contextlib.suppress(ValueError):
                codes, days = pd.factorize(text)
                return pd.to_datetime(days, format="ISO8601").array.take(codes, allow_fill=True)
        if 0.5 <= self._share < 1:
            stray = (np.isnan(self._readings[self._marks[0]]) & ~self._absent)[self._codes]
            count = counted(int(stray.sum()), "such cell")
            self._warn(stray, f"is not a number like the others ({count})")
        for pattern, what in (_NEARLY, "a plain number"), (_DATE, "a date written 2024-01-31"):
            if self._share < 0.5 and odd and all(map(pattern.fullmatch, odd)):
                self._warn(text.isin(odd).to_numpy(), f"is not {what}")
        self._warn_of_spellings(present)
        return text

    def _read(self, mark: str) -> np.ndarray:
        values = np.array([_number(cell, mark) for cell in self._cells], dtype=float)
        codes = [value for value in self._missing if not isinstance(value, str)]
        self._absent |= np.isin(values, codes)
        return np.where(self._absent, np.nan, values)

    def _mark(self, evidence: set[str], sep: str) -> str:
        if len(self._marks) == 1:
            return self._marks[0]
        point, comma = self._readings["."], self._readings[","]
        differ = np.flatnonzero((point != comma) & ~self._absent)
        if len(differ) and len(evidence) == 1:
            return next(iter(evidence))
        if len(differ) and (sep != "," or any("," in self._cells[i] for i in differ)):
            first, where = differ[0], self._where(self._codes == differ[0])
            raise TrimlikError(
                f"{where} may mean {point[first]:g} or {comma[first]:g}. "
                'Give the decimal mark: decimal="." or decimal=",".'
            )
        return "."

    def _numbers(self, mark: str) -> np.ndarray:
        values = narrowed(self._readings[mark])
        if not self._absent.any() and all(str(c).lstrip("-").isdecimal() for c in self._cells):
            # Long identifiers and time stamps would be rounded as floats.
            with contextlib.suppress(OverflowError, ValueError):
                values = np.array([int(cell) for cell in self._cells], dtype=np.int64)
        return values[self._codes]

    def _where(self, rows: np.ndarray) -> str:
        cell, line = str(self._raw.iloc[rows.argmax()]).strip(), self._lines[rows.argmax()]
        return f"{quoted(cell)} in the column {quoted(self.name)}, line {line},"

    def _warn(self, rows: np.ndarray, fault: str) -> None:
        warn(
            f"{self._where(rows)} {fault}, so the column stays text. Correct the file, or "
            f"pass text={self.name!r} to confirm. List any code for no value in missing=."
        )

    def _has_one_unit(self) -> bool:
        """Beside 5%, 0.07 may be 7% or 0.07%. Only zero is the same in every unit."""
        sized = np.flatnonzero(np.abs(self._readings[self._marks[0]]) > 0)
        units = {"".join(set(str(self._cells[i])) & set("%$€£")): i for i in sized[::-1]}
        if len(units) < 2 or (len(units) == 2 and "" in units and "%" not in units):
            return True
        one, other = sorted(units.values())[:2]
        self._warn(self._codes == other, f"is not in the unit of {quoted(self._cells[one])}")
        return False

    def _warn_of_spellings(self, present: list[Any]) -> None:
        seen: dict[str, str] = {}
        for cell in present if len(present) <= _MAX_LEVELS else ():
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
    if mark in cell and _PLAIN.fullmatch(cell):
        return float(cell.replace(",", "."))
    match = _NUMBERS[mark].fullmatch(cell if cell.isascii() else cell.translate(_TYPED))
    return match and float(match[1] + match[2].translate(_DIGITS[mark]))
