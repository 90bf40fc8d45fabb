"""A column of censored= that marks the cells which are at their limit, and holds no limits."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError, warn
from .._core.linalg import Array
from .frames.columns import holds_readings, kind_of, missing_in, to_numbers
from .frames.readings import OVER, UNDER
from .wording import literal, quoted, rows_where

_YES = r"yes|y|true|t|1|1\.0|censored"
_NO = r"no|n|false|f|0|0\.0|=|j|d|detect(?:ed)?|uncensored"
# A laboratory's remarks also say on which side the value lies.
_REMARKS = {"floor": rf"<=?|≤|uj?|lt|{UNDER}", "ceiling": rf">=?|≥|gt|{OVER}"}


def is_flag(column: pd.Series, response: pd.Series) -> bool:
    """Whether a column holds flags. Where numbers could be either, the response decides."""
    if kind_of(column) != "number":
        return not holds_readings(column)
    numbers = to_numbers(column, column.name)
    values = set(np.unique(numbers[~np.isnan(numbers)]).tolist())
    # Flags that were all set would leave nothing to fit.
    if values not in ({0}, {0, 1}):
        return False
    own = pd.to_numeric(response.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    if values == {0}:
        as_limits = bool((own == 0).any())
        ambiguous = not as_limits and bool((own < 0).any())
    else:
        as_limits = False
        ambiguous = set(numbers[own == numbers].tolist()) == values
    if ambiguous:
        cells = f"df[{literal(column.name)}]"
        raise TrimlikError(
            f"{quoted(column.name)} may hold the limits of {quoted(response.name)}, or flags of "
            f"its censored cells. For flags, convert it: {cells} = {cells} == 1. For limits, give "
            "a number, or write each censored cell as text such as '<1'."
        )
    return not as_limits


def marked(column: pd.Series, end: str, both_ends: bool, needed: Array) -> Array:
    """The rows that are flagged as at this end, "floor" or "ceiling". `needed` have a response."""
    codes, distinct = pd.factorize(column.astype(object).mask(missing_in(column), ""))
    texts = [str(cell).strip() for cell in distinct]

    def matching(pattern: str) -> Array:
        found = [re.fullmatch(pattern, text, re.IGNORECASE) is not None for text in texts]
        return np.array(found, dtype=bool)[codes]

    if both_ends:
        yes, no = matching(_REMARKS[end]), matching("|".join([_NO, *_REMARKS.values()]))
    else:
        yes, no = matching(f"{_YES}|{_REMARKS[end]}"), matching(_NO)
    blank = matching("")
    unread = ~(yes | no | blank)
    if unread.any():
        code = codes[unread][0]
        raise TrimlikError(
            f"{quoted(column.name)} has {quoted(texts[code])} in "
            f"{rows_where(column.index, codes == code)}, which does not say whether a cell is at "
            f"its {end}. A column of flags holds True and False, 1 and 0, or yes and no. One "
            "that is given as both floor and ceiling holds '<', '>' and blanks."
        )
    # Among remarks a blank means that there is none, but beside False it is a missing flag.
    if (blank & needed).any() and matching(r"no|n|false|f|0|0\.0").any():
        raise TrimlikError(
            f"{quoted(column.name)} is missing in {rows_where(column.index, blank & needed)}, so "
            "it is not known whether the cell there is censored. Fill in the flag."
        )
    return yes


def warn_if_reversed(
    flags: Hashable, response: Hashable, end: str, limits: Array, exact: Array
) -> None:
    """A column that marks the detects, taken for one of non-detects, turns the fit upside down."""
    if not len(limits) or not len(exact):
        return
    middle = np.median(limits)
    if middle > exact.max() if end == "floor" else middle < exact.min():
        warn(
            f"Most cells of {quoted(response)} that {quoted(flags)} marks as at their "
            f"{end} lie {'above' if end == 'floor' else 'below'} every measured value. A flag is "
            "True for a censored cell. If this one marks the measured cells, reverse it."
        )
