"""The columns of the caller's frame that a fit did not use, and that could label its rows."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._core.errors import TrimlikError
from .dataset import Dataset
from .derived import is_derived, ranked
from .frames.columns import kind_of, to_levels

_MOST_COLUMNS = 50


def told_apart(rows: Dataset, repeated: float) -> bool:
    """Whether other columns tell most of this share of the rows from those that they repeat."""
    if rows._source is None:
        return False
    codes = []
    for _, column in rows._source.iloc[rows.used_positions, :_MOST_COLUMNS].items():
        with suppress(TrimlikError):
            own, levels = to_levels(column)
            codes += [own] * (len(levels) < len(own))  # A copy may have been given its own number.
    return 1 - len(np.unique(codes, axis=1).T) / len(rows.responses) < repeated / 2


def labelling_columns(rows: Dataset, which: np.ndarray) -> Iterator[tuple[str, np.ndarray, bool]]:
    """For these of the used rows: each column's name, its codes, and whether it holds numbers."""
    if rows._source is None:
        return
    frame, used = rows._source, set(map(str, rows.recipe.columns))
    names, positions = list(map(str, frame.columns)), rows.used_positions[which]
    free = [j for j, name in enumerate(names) if name not in used and names.count(name) == 1]
    if not free:
        return
    responses = ranked(rows.responses[which])
    for j in free[:_MOST_COLUMNS]:
        column = frame.iloc[positions, j]
        if column.dtype.kind == "f" and (column.iloc[:50].astype(float) % 1).any():
            continue  # A measurement.
        with suppress(TrimlikError):
            codes, levels = to_levels(column)
            is_label = codes.min() >= 0 and 1 < len(levels) <= 0.75 * len(codes)
            if is_label and not is_derived(codes, responses):
                yield names[j], codes, kind_of(column) in ("number", "date")
