"""Values, relations and rows that recur more often than rounding explains."""

import math

import numpy as np
import pandas as pd

from .._core.linalg import Array, triangle
from .._core.rows import Block, evenly

FEWEST_TIED = 10
# A spike of this share takes about 2.5% off a scale, and a smaller one does little harm.
_SPIKE_SHARE = 0.05
_GLANCE_ROWS, _RELATION_ROWS = 1000, 5000
_RELATION_TOLERANCE = 1e-13
# Repeats matter from this share of the distinct rows, if they are this many times what is due.
_REPEATED_SHARE, _TIMES_CHANCE = 0.1, 5
_MANY_VALUES, _NEARLY_ALL = 20, 0.9


def bound(column: Array, value: float) -> str:
    """Return "floor" or "ceiling" if the value is the column's lowest or highest, or else ""."""
    return "floor" if value <= column.min() else "ceiling" if value >= column.max() else ""


def observed(column: Array) -> Array:
    return column[~np.isnan(column)]


def commonest(column: Array) -> tuple[float, float]:
    """The commonest value, and its share of those observed."""
    values, counts = np.unique(observed(column), return_counts=True)
    return float(values[counts.argmax()]), float(counts.max() / counts.sum())


def majority_value(column: Array) -> float | None:
    """Find a value that half of the rows or more share, unless it comes from rounding."""
    values, counts = np.unique(column[evenly(len(column), _GLANCE_ROWS)], return_counts=True)
    if counts.max() < max(counts.sum() / 3, FEWEST_TIED):
        return None
    value = float(values[counts.argmax()])
    others = column[column != value]
    if not 0 < len(others) <= len(column) / 2:
        return None
    # Counts and prices repeat other values too. Those fit, with a warning that names the tie.
    if len(np.unique(others)) < _NEARLY_ALL * len(others):
        return None
    # Under rounding, most other rows are only a step or two away.
    step = np.median(np.diff(np.unique(column)))
    return value if np.median(np.abs(others - value)) > 2.01 * step else None


def without_scatter(
    block: Block, among: Array | None = None, every_tie: bool = False
) -> dict[int, str]:
    """Find the responses that are mostly one value, or that others fix in the rows `among`.

    `every_tie` takes in those of rounded columns, which only sometimes make an exact fit.
    """
    found, complete = {}, block.observed == block.responses.shape[1]
    positions = np.flatnonzero(complete if among is None or every_tie else complete & among)
    if len(positions) > 2 * (block.terms + block.responses.shape[1]):
        rows = block.take(positions[evenly(len(positions), _RELATION_ROWS)])
        cells = np.hstack([rows.design_rows, rows.responses])
        upper = triangle(cells / np.maximum(np.abs(cells).max(axis=0), 1e-300))
        fixed = np.abs(upper.diagonal()) <= _RELATION_TOLERANCE * np.linalg.norm(upper, axis=0)
        for j in np.flatnonzero(fixed[rows.terms :]).tolist():
            found[j] = "is a linear combination of other columns"
    for j, column in enumerate(block.responses.T):
        column = observed(column)
        value, share = commonest(column) if every_tie else (majority_value(column), 1.0)
        if value is not None and share >= 0.5:
            found[j] = f"is {value:.10g} in {(column == value).sum():,} of {len(column):,} rows"
    return dict(sorted(found.items()))


def is_spike(column: Array) -> bool:
    """Whether the commonest value is over twice as common as its neighbours, beyond chance."""
    counts = np.unique(column, return_counts=True)[1]
    top = int(counts.argmax())
    # The second commonest may be another spike. The third allows for a liking for round numbers.
    rivals = [*counts[max(top - 1, 0) : top], *counts[top + 1 : top + 2], *np.sort(counts)[-3:-2]]
    # The root of a count has a standard deviation of a half.
    stands_out = math.sqrt(counts[top]) - math.sqrt(2 * max(rivals, default=0)) > 1.5
    return stands_out and counts[top] >= max(_SPIKE_SHARE * len(column), FEWEST_TIED)


def repeated_rows(block: Block, correlation: Array) -> int:
    """Count the rows that repeat an earlier one. Return 0 if rounding could explain them."""
    n = len(block)
    first = np.sort(block.responses[:, 0])
    if (first[1:] != first[:-1]).all():
        return 0
    cells = block.responses
    if block.design is not None:  # Its columns may be functions of each other, as a spline's are.
        cells = np.column_stack([cells, np.unique(block.design, axis=0, return_inverse=True)[1]])
    keys = pd.util.hash_pandas_object(pd.DataFrame(cells), index=False).to_numpy()
    _, firsts, copies = np.unique(keys, return_index=True, return_counts=True)
    repeated = int((copies > 1).sum())
    if repeated < max(_REPEATED_SHARE * len(copies), FEWEST_TIED):
        return 0
    # Rounding leaves the rows in the tails single, and never gives all rows one count.
    if len(copies) >= _MANY_VALUES and np.bincount(copies)[2:].max() >= _NEARLY_ALL * len(copies):
        return n - len(copies)
    # By chance, a row recurs as often as other rows share each of its cells.
    chances = {}
    for position, column in enumerate(cells.T):
        _, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
        if position < len(correlation) or len(counts) > _MANY_VALUES:
            # Columns with the same ranks, as one length in two units has, count once.
            chances[codes.tobytes()] = (counts[codes[firsts]] - copies + 1) / n
    if len(chances) < 2:
        return 0
    crowding = max(float(np.linalg.det(correlation)), 1e-300) ** -0.5
    due = -np.expm1(-n * crowding * np.prod(list(chances.values()), axis=0))
    return n - len(copies) if repeated > _TIMES_CHANCE * due.sum() else 0
