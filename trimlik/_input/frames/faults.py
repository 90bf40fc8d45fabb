"""Faults of single rows. They stop a fit, but in a batch the other rows can still be judged."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError
from ..wording import quoted
from .columns import match_levels, to_levels


class RowError(TrimlikError):
    """`rows` has the labels of the rows at fault, and `reasons` a phrase for each or for all."""

    def __init__(
        self, message: str, rows: Any = (), reasons: Any = "", infinite: Any = False
    ) -> None:
        super().__init__(message)
        self.rows = rows
        self.reasons = reasons
        self.infinite = infinite
        self.in_response = False


class Faults(NamedTuple):
    """The rows of a batch that were set aside, by position."""

    reasons: dict[int, str]
    infinite: list[int]
    """Those with an infinite response, which are outliers in any model."""

    def add(self, error: RowError) -> None:
        rows = np.asarray(error.rows)
        reasons = np.broadcast_to(error.reasons, rows.shape)
        self.reasons.update(zip(rows.tolist(), reasons.tolist(), strict=True))
        if error.in_response:
            self.infinite.extend(rows[np.broadcast_to(error.infinite, rows.shape)].tolist())


def known_levels(column: pd.Series, levels: Sequence[Any], name: Any) -> np.ndarray:
    """`match_levels`, with an error that holds every row of an unseen level."""
    try:
        return match_levels(column, levels, name)
    except TrimlikError as error:
        codes, found = to_levels(column)
        known = set(levels)
        unseen = np.isin(codes, [code for code, level in enumerate(found) if level not in known])
        reasons = [f"{quoted(name)} has the unseen level {quoted(found[c])}" for c in codes[unseen]]
        raise RowError(str(error), column.index[unseen], reasons) from None
