"""From a file's cells to typed columns. Text is parsed; a workbook's own numbers are kept."""

import contextlib
import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError, warn
from ..frames.readings import BEYOND_LIMIT, split_reading
from ..wording import counted, quoted

MISSING = {"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "<NA>", "#N/A", "#NV", "#NULL!"}
MISSING |= {"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#SPILL!", "#CALC!"}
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
_DIGITS = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_TYPED = str.maketrans("０１２３４５６７８９．，－−\xa0\u202f\u2009", "0123456789.,--   ")
# A detection limit, a debt as accountants write it, or a number with its unit.
_NEARLY = re.compile(
    rf"{BEYOND_LIMIT.removeprefix('(?i)')}|\([\d., ]+\)|[\d., ]+-|-?\d[\d.,]* (?:{UNIT})", re.I
)
_DATE = re.compile(r"(?!\d{4}-\d)\d{1,4}([-/. ])(?:\d\d?|[A-Za-z]{3})\1\d{1,4}(?: \d\d?:.*)?")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
_INTEGER = re.compile(r"[-+]?[0-9]{1,40}")
_MAX_LEVELS = 50
_PROBE = 200  # Enough cells to tell a column of words from one that is half numbers.


def tidy(cells: Iterable[Any]) -> list[Any]:
    return [c.strip() if isinstance(c, str) else c for c in cells]


def is_number(cell: Any) -> bool:
    return as_number(cell, ".") is not None or as_number(cell, ",") is not None


def marks_of(cells: Collection[Any]) -> set[str]:
    """The decimal marks under which all the cells are numbers."""
    return {mark for mark in ".," if all(as_number(cell, mark) is not None for cell in cells)}


def is_missing_number(cell: Any, missing: Collection[Any] = ()) -> bool:
    return cell in MISSING or cell in missing or str(cell).lower() in _MISSING_NUMBER


class Column:
    """Cells by line that pandas left as text, and the decimal `marks` that make them numbers."""

    def __init__(self, name: str, cells: pd.Series, missing: list[Any], marks: str) -> None:
        cells = cells.fillna("") if cells.hasnans else cells
        self.name, self._cells, self._missing, self._allowed = name, cells, missing, marks
        self._text = cells.astype(str).str.strip()
        chosen = np.random.default_rng(0).choice(len(cells), min(len(cells), _PROBE), replace=False)
        self._probe = [c for c in tidy(cells.iloc[chosen]) if not is_missing_number(c, missing)]
        counts = {m: sum(as_number(cell, m) is not None for cell in self._probe) for m in marks}
        best = [m for m in marks if max(*counts.values(), len(self._probe) / 2) == counts[m]]
        self._strays = {mark: self._find_strays(mark) for mark in best}
        self.marks = {mark for mark in best if self._strays[mark].empty}

    def _find_strays(self, mark: str) -> pd.Series:
        rest = self._cells[~self._text.str.fullmatch(rf"-?\d+(?:[{mark}]\d+)?")]
        fits = {c: as_number(c, mark) is not None for c in tidy(rest.unique())}
        return rest.loc[[not (fits[c] or is_missing_number(c, self._missing)) for c in tidy(rest)]]

    def values(self, evidence: set[str], sep: str) -> pd.Series:
        if self.marks and self._has_one_unit():
            return self._numbers(evidence, sep)
        absent = self._text.isin([*MISSING, *map(str, self._missing)])
        text = self._text.mask(absent) if absent.any() else self._text
        levels = probe = list(map(str, self._probe))
        if len(set(probe)) <= _MAX_LEVELS or all(map(_ISO_DATE.fullmatch, probe)):
            codes, distinct = pd.factorize(text)
            levels = distinct.tolist()
        if all(cell.lower() in ("true", "false") for cell in levels):
            flags = text.str.lower() == "true"
            return flags.astype("boolean").mask(absent) if absent.any() else flags
        if all(map(_ISO_DATE.fullmatch, levels)):
            with contextlib.suppress(ValueError):
                days = pd.to_datetime(distinct, format="ISO8601").array
                return pd.Series(days.take(codes, allow_fill=True), text.index)
        words = [cell for cell in probe if not is_number(cell)]
        if all(re.fullmatch(BEYOND_LIMIT, cell) for cell in words) and (
            (readings := self._with_points(text, evidence, sep)) is not None
        ):
            return readings
        if self._strays and not self.marks:
            strays = min(self._strays.values(), key=len)
            count = counted(len(strays), "such cell")
            self._warn(strays.index[0], f"is not a number like the others ({count})")
        for pattern, what in (_NEARLY, "a plain number"), (_DATE, "a date written 2024-01-31"):
            if not self._strays and words and all(map(pattern.fullmatch, words)):
                self._warn(text.isin(words).idxmax(), f"is not {what}")
        self._warn_of_spellings(levels)
        return text

    def _numbers(self, evidence: set[str], sep: str) -> pd.Series:
        codes, distinct = pd.factorize(self._cells)
        cells = [None if is_missing_number(c, self._missing) else c for c in tidy(distinct)]
        if all(c is None or _INTEGER.fullmatch(str(c)) for c in cells):
            whole = [None if c is None or int(c) in self._missing else int(c) for c in cells]
            # Long identifiers and time stamps would be rounded as floats.
            if any(2**53 <= abs(n) < 2**63 or float(n) != n for n in filter(None, whole)):
                exact = pd.Series(np.array(whole, object)[codes], self._text.index)
                return exact if None in whole else exact.infer_objects()
        marks = self.marks & evidence or self.marks
        point, *comma = (
            np.array([as_number(c, m) for c in cells], float) for m in sorted(marks)[::-1]
        )
        differ = (
            np.flatnonzero(~np.isnan(point) & (point != comma[0])) if comma else np.empty(0, int)
        )
        if len(differ) and (sep != "," or any("," in str(cells[i]) for i in differ)):
            first, line = differ[0], self._text.index[np.argmax(codes == differ[0])]
            raise TrimlikError(
                f"{self._where(line)} may mean {point[first]:g} or {comma[0][first]:g}. "
                'Give the decimal mark: decimal="." or decimal=",".'
            )
        return pd.Series(point[codes], self._text.index)

    def _with_points(self, text: pd.Series, evidence: set[str], sep: str) -> pd.Series | None:
        """Readings such as "<2.500", respelt, since a fit will not know the file's decimal mark."""
        others = text[~text.str.fullmatch(r"-?[\d.,]+", na=True)].drop_duplicates()
        beyond = [line for line, cell in others.items() if re.fullmatch(BEYOND_LIMIT, cell)]
        if not beyond:
            return None
        cells = text.dropna().drop_duplicates()
        digits = {cell: own for cell in cells if is_number(own := split_reading(cell)[1])}
        both = ((as_number(own, "."), as_number(own, ",")) for own in digits.values())
        doubtful = [c for c, pair in zip(digits, both, strict=True) if len({*pair} - {None}) > 1]
        marks = marks_of(digits.values()) & set(self._allowed)
        marks, commas = marks & evidence or marks, "," in "".join(digits)
        plain = not commas and "." in marks and (sep == "," or len(marks) == 1)
        if plain or not (doubtful and marks):
            return None
        if len(marks) > 1:
            warn(
                f"{self._where(text.eq(doubtful[0]).idxmax())} may have a decimal mark or a mark "
                'of thousands. Give decimal="." or decimal=",", and then fit it with censored=True.'
            )
            return text
        warn(
            f"{self._where(beyond[0])} is beyond a detection limit, so the column stays text, "
            "written with decimal points. To fit it as it is, give censored=True."
        )
        return text.replace(
            {c: c.replace(n, f"{as_number(n, *marks):.15g}") for c, n in digits.items()}
        )

    def _where(self, line: int) -> str:
        return f"{quoted(self._text[line])} in the column {quoted(self.name)}, line {line},"

    def _warn(self, line: int, fault: str) -> None:
        if re.fullmatch(BEYOND_LIMIT, self._text[line]):
            return warn(
                f"{self._where(line)} is beyond a detection limit, so the column stays text. To "
                f"fit it as it is, give censored=True. To confirm, pass text={self.name!r}."
            )
        warn(
            f"{self._where(line)} {fault}, so the column stays text. Correct the file, or "
            f"pass text={self.name!r} to confirm. List any code for no value in missing=."
        )

    def _has_one_unit(self) -> bool:
        """Beside 5%, 0.07 may be 7% or 0.07%. Only zero is the same in every unit."""
        sized = self._text[self._text.str.contains("[1-9]")].drop_duplicates()
        sized = sized[~sized.isin([*map(str, self._missing)])]
        units = sized.str.replace("[^%$€£]", "", regex=True).drop_duplicates()
        if len(units) < 2 or (len(units) == 2 and "" in set(units) and "%" not in set(units)):
            return True
        self._warn(units.index[1], f"is not in the unit of {quoted(sized.iloc[0])}")
        return False

    def _warn_of_spellings(self, levels: list[Any]) -> None:
        seen: dict[str, str] = {}
        for cell in levels if len(levels) <= _MAX_LEVELS else ():
            key = unicodedata.normalize("NFKC", cell).casefold().rstrip(".")
            # In short codes, such as the genotypes AA and Aa, case has a meaning.
            if len(key) > 2 and seen.setdefault(key, cell) != cell:
                warn(
                    f"The column {quoted(self.name)} has both {quoted(seen[key])} and "
                    f"{quoted(cell)}, which would be two groups. Spell them alike, or name the "
                    "column in text=."
                )
                return


def as_number(cell: Any, mark: str) -> float | None:
    if not isinstance(cell, str):
        return float(cell) if type(cell) in (int, float) else None
    match = _NUMBERS[mark].fullmatch(cell if cell.isascii() else cell.translate(_TYPED))
    return match and float(match[1] + match[2].translate(_DIGITS[mark]))
