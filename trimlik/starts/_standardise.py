"""Put rows in units where sums of their products lose no digits, despite far outliers."""

from dataclasses import dataclass

import numpy as np

from .._core.linalg import (
    SPARSE_SHARE,
    Array,
    column_medians,
    invert_triangle,
    is_sparse,
    kth_smallest,
    median,
    product_by_columns,
    robust_spread,
    row_norms,
    triangle,
)
from .._core.resolution import FINEST, Resolution
from .._core.rows import Block
from ._least_squares import invert_design, weighted_fit

# Squares of standardised values must fit in a float with room to spare.
_FARTHEST = 1e60
# The crude regression only sets units, and a few passes bring those within a small factor.
_CRUDE_PASSES = 4
# Columns with this much of their length clear of the others cost a sum of products four digits.
_DISTINCT = 0.01


@dataclass(frozen=True)
class Standardised:
    rows: Array
    """The design, then the responses: a linear change that leaves every fit equivalent."""
    floor: Array
    """The variance that rounding adds, in the same units."""
    scores: Array
    """Residuals from a crude fit, each column in its own robust unit."""
    leverage: Array | None
    """The squared length of each design row, in robust units."""

    def take(self, which: Array) -> "Standardised":
        leverage = None if self.leverage is None else self.leverage[which]
        return Standardised(self.rows[which], self.floor, self.scores[which], leverage)


def standardise(block: Block, h: int, resolution: Resolution) -> Standardised:
    residuals, spreads = block.responses - resolution.medians, resolution.spreads
    design, leverage = np.ones((len(block), 1)), None
    if block.design is not None:
        leverage = _squared_lengths(_deviations(block.design))
        design, residuals = _crude_regression(block, residuals, leverage)
        spreads = np.maximum(robust_spread(residuals), resolution.tolerances)
    scores = bounded(residuals / spreads)
    lengths = np.einsum("ij,ij->i", scores, scores)
    half = scores[lengths <= kth_smallest(lengths, h)]
    least = np.diag(np.maximum(resolution.floors, resolution.tolerances) / spreads)
    whitener = invert_triangle(triangle(np.concatenate([half / len(half) ** 0.5, least])))
    floor = whitener * (resolution.floors / spreads)[:, None]
    rows = np.concatenate([design, bounded(scores @ whitener)], axis=1)
    return Standardised(rows, floor.T @ floor, scores, leverage)


def _crude_regression(block: Block, centred: Array, leverage: Array) -> tuple[Array, Array]:
    """A well-scaled basis of the design, and residuals from a bounded-influence fit."""
    assert block.design is not None
    trust = _falling(leverage)
    upper = triangle(block.design * np.sqrt(trust / trust.sum())[:, None])
    design = bounded(_recast(block.design, upper))
    recast, residuals = Block(block.responses, design), centred
    for _ in range(_CRUDE_PASSES):
        weights = trust * _falling(_squared_lengths(residuals))
        residuals = weighted_fit(recast, weights + 1e-300).residuals(recast).T
    return design, residuals


def _recast(design: Array, upper: Array) -> Array:
    """An orthonormal basis, by the design's triangle. But a sparse design keeps its zeros."""
    basis = invert_design(upper)
    if is_sparse(design):
        rare = np.count_nonzero(design, axis=0) <= SPARSE_SHARE * len(design)
        order, count = np.argsort(~rare, kind="stable"), int(rare.sum())
        upper = triangle(upper[:, order])
        sizes = row_norms(upper.T[:count])
        if (upper.diagonal()[:count] > _DISTINCT * sizes).all():
            others = invert_design(upper)[order.argsort(), count:]
            return np.hstack([design[:, rare] / sizes, design @ others])
    return product_by_columns(design, basis)


def _deviations(design: Array) -> Array:
    """From each column's median. A computed column can miss a tie by its rounding error."""
    middle = column_medians(design)
    deviations = design - middle
    return np.where(np.abs(deviations) > FINEST * np.abs(middle), deviations, 0.0)


def _squared_lengths(deviations: Array) -> Array:
    scores = bounded(deviations / robust_spread(deviations))
    return np.einsum("ij,ij->i", scores, scores)


def _falling(squared: Array) -> Array:
    return 1 / np.maximum(squared / max(float(median(squared)), 1.0), 1.0)


def bounded(values: Array) -> Array:
    return np.fmax(np.fmin(values, _FARTHEST), -_FARTHEST)
