"""The column, or the crossed columns, that by= names."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError
from ..wording import listing
from .columns import to_levels
from .tables import Columns


def by_columns(columns: Columns, by: Any) -> tuple[Hashable, ...]:
    """Return the labels that by= names. A tuple may itself be a label."""
    if by is None:
        return ()
    several = isinstance(by, list) or (isinstance(by, tuple) and by not in columns)
    return tuple(dict.fromkeys(map(columns.label, by if several else [by])))


def group_column(columns: Columns, by: tuple[Hashable, ...]) -> pd.Series:
    """Return each row's group. Crossed levels are joined with colons, as an interaction's are."""
    if len(by) == 1:
        return columns.series(by[0])
    codes, levels = zip(*(to_levels(columns.series(label)) for label in by), strict=True)
    known = np.min(codes, axis=0) >= 0
    cells, found = np.unique(np.column_stack(codes)[known], axis=0, return_inverse=True)
    names = [":".join(_text(own[c]) for own, c in zip(levels, cell, strict=True)) for cell in cells]
    if len(set(names)) < len(names):
        raise TrimlikError(
            f"Two groups of {listing(by)} have one name once their levels are joined with "
            "colons. Rename a level."
        )
    groups = np.full(len(known), -1)
    groups[known] = found.ravel()
    values = pd.Categorical.from_codes(groups, names)
    return pd.Series(values, columns.frame.index, name=":".join(map(str, by)))


def _text(level: Any) -> str:
    # A missing cell turns a column of integers into floats, and 1.0 must stay the level 1.
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)
