"""The rows that are least outlying in projection, in a table of any shape."""

import numpy as np

from .._core.linalg import Array, median, robust_spread
from .._core.rows import evenly

_MOST_DIRECTIONS = 200


def least_outlying(rows: Array, h: int) -> Array:
    """The h rows of least Stahel–Donoho outlyingness, along lines from the centre to a row."""
    centred = rows - _spatial_median(rows)
    order = np.argsort(squares(centred), kind="stable")
    along = centred @ centred[order[evenly(len(rows), _MOST_DIRECTIONS)]].T
    along -= median(along.T)
    return smallest((np.abs(along) / robust_spread(along)).max(axis=1), h)


def _spatial_median(rows: Array) -> Array:
    """Weiszfeld's steps. A rough one serves, since it only orders the rows."""
    centre = np.zeros(rows.shape[1])
    for _ in range(5):
        lengths = np.sqrt(squares(rows - centre))
        weights = 1 / (lengths + 1e-3 * median(lengths) + 1e-100)
        centre = weights @ rows / weights.sum()
    return centre


def squares(rows: Array) -> Array:
    return np.einsum("...j,...j->...", rows, rows)


def smallest(values: Array, h: int) -> Array:
    kept = np.zeros(values.shape, dtype=bool)
    np.put_along_axis(kept, np.argsort(values, kind="stable")[..., :h], True, axis=-1)
    return kept
