"""From one column of any dtype to numbers or to levels."""

import numbers
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError
from ..wording import listing, literal, quoted, rows_where
from .readings import BEYOND_LIMIT

EXACT_INTEGERS = 2**53
_DOUBLE_EPSILON = float(np.finfo(np.float64).eps)
_KINDS = {"b": "boolean", "i": "number", "u": "number", "f": "number", "c": "complex"}
_KINDS |= {"M": "date", "m": "duration"}
_INFERRED_KINDS = {
    **dict.fromkeys(["integer", "floating", "mixed-integer-float", "decimal", "empty"], "number"),
    **dict.fromkeys(["datetime", "datetime64", "date", "time", "period"], "date"),
    **dict.fromkeys(["timedelta", "timedelta64"], "duration"),
    "boolean": "boolean",
    "complex": "complex",
    "string": "text",
}


def kind_of(column: pd.Series) -> str:
    """Return number, boolean, complex, date, duration, category or text."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return "category"
    if dtype.kind in _KINDS:
        return _KINDS[dtype.kind]
    values = column.dropna().to_numpy(dtype=object)
    inferred = pd.api.types.infer_dtype(values)
    if inferred in _INFERRED_KINDS:
        return _INFERRED_KINDS[inferred]
    return "number" if all(isinstance(v, numbers.Real | Decimal) for v in values) else "text"


def epsilon_of(dtype: Any) -> float:
    """Return the relative rounding error with which a dtype holds numbers."""
    dtype = getattr(dtype, "numpy_dtype", dtype)
    if isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8:
        return float(np.finfo(dtype).eps)
    return _DOUBLE_EPSILON


def missing_in(column: pd.Series) -> np.ndarray:
    if column.dtype.kind == "f":  # Nullable floats can hold a NaN that isna() passes over.
        return np.isnan(_floats(column))
    return column.isna().to_numpy(dtype=bool)


def to_numbers(column: pd.Series, name: Any) -> np.ndarray:
    """Return a column as float64, perhaps as a view, or say why it has no mean."""
    kind = kind_of(column)
    if kind not in ("number", "boolean"):
        raise not_numbers(column, name)
    try:
        values = _floats(column).astype(np.float64, copy=False)
    except OverflowError as error:
        raise TrimlikError(f"{quoted(name)} is too large for a float. Rescale it.") from error
    may_round = column.dtype.kind != "f" and len(values) > 0
    is_huge = may_round and max(values.max(), -values.min()) >= EXACT_INTEGERS
    if is_huge and len(np.unique(values)) < column.nunique():
        raise TrimlikError(
            f"{quoted(name)} holds integers too large for a float to tell apart. "
            "Subtract a baseline such as its minimum, or leave it out if it is an identifier."
        )
    return values


def to_levels(column: pd.Series) -> tuple[np.ndarray, tuple[Any, ...]]:
    """Return codes (-1 if missing) and the levels that occur, in category order or sorted."""
    try:
        codes, uniques = pd.factorize(column)
    except TypeError as error:
        raise TrimlikError(
            f"{quoted(column.name)} holds lists or the like, which cannot name groups."
        ) from error
    levels = [v.item() if isinstance(v, np.generic) else v for v in uniques.tolist()]
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = np.argsort(uniques.codes).tolist()
    else:
        try:
            order = sorted(range(len(levels)), key=levels.__getitem__)
        except TypeError:
            order = sorted(range(len(levels)), key=lambda position: str(levels[position]))
    ranks = np.append(np.argsort(order), -1).astype(np.intp)
    return ranks[codes], tuple(levels[position] for position in order)


def match_levels(column: pd.Series, levels: Sequence[Any], name: Any) -> np.ndarray:
    """Return each row's position among known levels, -1 if it is missing."""
    codes, found = to_levels(column)
    known = {level: position for position, level in enumerate(levels)}
    unseen = [level for level in found if level not in known]
    if unseen:
        rows = rows_where(column.index, codes == found.index(unseen[0]))
        raise TrimlikError(
            f"{quoted(name)} has the unseen level {quoted(unseen[0])} in {rows}. "
            f"Its levels are {listing(levels, 12)}: correct the value, or leave such rows out."
        )
    return np.array([*(known[level] for level in found), -1], dtype=np.intp)[codes]


def reads_as_number(column: pd.Series) -> np.ndarray:
    """Mark the cells whose text is a number, in any common notation."""
    pattern = r"\s*[-+−]?[$€£]?\s*[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?\s*%?\s*"
    return column.astype(object).astype(str).str.fullmatch(pattern).to_numpy(dtype=bool)


def holds_readings(column: pd.Series) -> bool:
    """Whether a column of text is mostly measurements."""
    head = column.dropna().iloc[:1000]
    numbers = reads_as_number(head)
    return bool(numbers.any() and (numbers | _beyond_limit(head)).mean() > 0.5)


def has_limits(column: pd.Series) -> bool:
    """Whether it has cells that censored=True would read."""
    if kind_of(column) not in ("text", "category") or not len(column := column.dropna()):
        return False
    if isinstance(column.iloc[0], pd.Interval):
        return True
    return bool(
        _beyond_limit(column.iloc[:1000]).all()
        or (holds_readings(column) and _beyond_limit(column).any())
    )


def states_limits(column: pd.Series) -> bool:
    """Whether each such cell has its limit in it, as "ND" has not."""
    column = column.dropna()
    return bool(column[_beyond_limit(column)].astype(str).str.contains(r"\d").all())


def numbers_as_text(column: pd.Series, name: Any) -> TrimlikError:
    column = column.dropna()
    odd = ~reads_as_number(column)
    stray = column[odd]
    beyond = _beyond_limit(stray)
    if beyond.any():
        return TrimlikError(
            f"{quoted(name)} has readings beyond a detection limit, such as "
            f"{quoted(stray[beyond].iloc[0])}, in {rows_where(stray.index, beyond)}. Dropping them "
            "or filling in a number would bias the fit. A response can be fitted as it is, with "
            + (
                "censored=True."
                if states_limits(stray)
                else f"censored={{{literal(name)}: (floor, ceiling)}}."
            )
        )
    but = f", and {quoted(stray.iloc[0])} in {rows_where(column.index, odd)}" if odd.any() else ""
    examples = [value for value in column[~odd].iloc[:1000] if isinstance(value, str)][:2]
    stored = f" stored as text ({listing(examples)})" if examples else " mixed with text"
    cells = f"df[{literal(name)}]"
    if pd.to_numeric(column[~odd].astype(object), errors="coerce").isna().any():
        remedy = "Remove their separators and units, or read the file with trimlik.read_table()."
    elif odd.any():
        remedy = (
            "Correct such cells. If they are below a detection limit, write them as '<0.05' is, "
            "and give censored=True. Only if they stand for missing values, convert it: "
            f'{cells} = pd.to_numeric({cells}, errors="coerce").'
        )
    else:
        remedy = f"Convert it: {cells} = pd.to_numeric({cells})."
    return TrimlikError(f"{quoted(name)} holds numbers{stored}{but}. {remedy}")


def _beyond_limit(column: pd.Series) -> np.ndarray:
    return column.astype(object).astype(str).str.fullmatch(BEYOND_LIMIT).to_numpy(dtype=bool)


def _floats(column: pd.Series) -> np.ndarray:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "f":
        return column.to_numpy()
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def not_numbers(column: pd.Series, name: Any) -> TrimlikError:
    """Say why a column has no mean."""
    kind = kind_of(column)
    if kind == "complex":
        return TrimlikError(
            f"{quoted(name)} holds complex numbers. Give their real and imaginary parts "
            "as two columns."
        )
    if kind in ("date", "duration"):
        cells = values = f"df[{literal(name)}]"
        if column.dtype.kind not in "Mm":
            parse = "pd.to_datetime" if kind == "date" else "pd.to_timedelta"
            values = f"{parse}({cells}.astype(str))"
        elapsed = f"({values} - {values}.min())" if kind == "date" else values
        return TrimlikError(
            f"{quoted(name)} holds {kind}s, which have no unit as numbers. To use it, "
            f"choose the unit: {cells} = {elapsed} / pd.Timedelta(days=1)."
        )
    if kind == "text" and holds_readings(column):
        return numbers_as_text(column, name)
    return TrimlikError(f"{no_mean(column, name)} Give numbers, or leave it out.")


def no_mean(column: pd.Series, name: Any) -> str:
    examples = listing(list(dict.fromkeys(map(str, column.dropna().iloc[:1000])))[:3])
    what = "categories" if kind_of(column) == "category" else "text"
    return f"{quoted(name)} holds {what} ({examples}), so it has no mean."


def date_columns(frame: pd.DataFrame) -> Iterator[pd.Series]:
    """The index, unnamed, and the columns that hold dates, without missing ones."""
    index = pd.Series(frame.index.get_level_values(-1)).rename(None)
    for column in (index, *(column for _, column in frame.items())):
        column = column.dropna()
        kind = pd.api.types.infer_dtype(column)
        is_iso = kind == "string" and column.str.match(r"\d{4}-\d\d(?:-\d\d|$)").all()
        if is_iso or kind in ("datetime64", "datetime", "date", "period"):
            yield column
