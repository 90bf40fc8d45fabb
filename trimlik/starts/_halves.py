"""Fit many subsets of the rows at once, and measure every row against each fit."""

from dataclasses import dataclass

import numpy as np

from .._linalg import Array, invert_triangle, kth_smallest, pair_positions, pairs

# Above this many cells, products of columns cost more to store than to recompute.
_FEATURE_CELLS = 3_000_000
# Keeps the Cholesky factor of an elemental subset from failing on rounding error.
_RIDGE = 1e-12
# Too small to bend a fit, and far above the ridge.
FAINT = 1e-6
# Up to this width, the overhead of a call to LAPACK or a copy outweighs its arithmetic.
_NARROW = 16
# Fewer triangles than this for each column are quicker inverted one by one.
_FEW_PER_COLUMN = 8
# Rows that tie in theory stay together, whatever the rounding.
_TIE = 1e-7


@dataclass(frozen=True)
class Scores:
    """One entry for each subset."""

    weights: Array
    log_det: Array
    squared: Array
    """Subsets by rows."""
    edge: Array
    """The squared distance that covers h rows."""
    p: int

    @property
    def log_volume(self) -> Array:
        """Twice the log volume of the ellipsoid that covers h rows, up to a constant."""
        return self.log_det + self.p * np.log(self.edge)

    @property
    def covered(self) -> Array:
        return self.squared <= self.edge[:, None] * (1 + _TIE)

    def take(self, which: Array | list[int]) -> "Scores":
        weights, log_det, squared, edge = (part[which] for part in self._parts)
        return Scores(weights, log_det, squared, edge, self.p)

    def overwrite(self, which: Array, other: "Scores") -> None:
        """Put these of its own subsets in the place of the other's."""
        for part, new in zip(other._parts, self._parts, strict=True):
            part[which] = new[which]

    @property
    def _parts(self) -> tuple[Array, Array, Array, Array]:
        return self.weights, self.log_det, self.squared, self.edge


class Halves:
    """Standardised rows: `terms` design columns, then the responses."""

    def __init__(self, rows: Array, terms: int, h: int, floor: Array, many: bool = True) -> None:
        self.rows, self.terms, self.h, self.width = rows, terms, h, rows.shape[1]
        self.ridge, self.floor = 1 + _RIDGE * np.eye(self.width), 1e-30 * np.eye(self.width)
        self.floor[terms:, terms:] += floor
        self.columns, self.features = np.ascontiguousarray(rows.T), None
        if many and len(rows) * self.width**2 <= 2 * _FEATURE_CELLS:
            first, second = pairs(self.width)
            self.features = self.columns[first] * self.columns[second]
            self.doubling = np.where(first == second, 1.0, 2.0)

    def score(self, weights: Array) -> Scores:
        k, width = self.terms, self.width
        grams = self._grams(weights) / weights.sum(axis=1)[:, None, None]
        roots = np.linalg.cholesky(grams * self.ridge + self.floor)
        # The last rows of the inverse root give each row's whitened residuals.
        squared = self._squared(_invert_lower(roots)[:, k:])
        log_det = 2 * np.log(roots.diagonal(axis1=1, axis2=2)[:, k:]).sum(axis=1)
        edge = np.maximum(kth_smallest(squared, self.h), 1e-20)
        return Scores(weights, log_det, squared, edge, width - k)

    def concentrated(self, scores: Scores) -> Array:
        """The h rows nearest to each fit: a concentration step, or C-step."""
        return self.with_faint(scores.covered.astype(float), scores.squared, scores.edge)

    def with_faint(self, weights: Array, squared: Array, edge: Array) -> Array:
        """A faint weight on the other rows determines the terms that a half may leave out."""
        if self.terms == 1:
            return weights
        return np.maximum(weights, FAINT * edge[:, None] / np.maximum(squared, edge[:, None]))

    def _grams(self, weights: Array) -> Array:
        if self.features is None:
            if self.width <= _NARROW:  # Picking out the rows would cost more than it saves.
                return (self.columns * weights[:, None, :]) @ self.rows
            scaled = [self.rows[row > 0] * np.sqrt(row[row > 0])[:, None] for row in weights]
            return np.array([part.T @ part for part in scaled])
        return (weights @ self.features.T)[:, pair_positions(self.width)]

    def _squared(self, whiteners: Array) -> Array:
        if whiteners.shape[1] == 1:
            return (whiteners[:, 0] @ self.columns) ** 2
        if self.features is None:
            whitened = (whitener @ self.columns for whitener in whiteners)
            return np.array([np.einsum("ij,ij->j", part, part) for part in whitened])
        first, second = pairs(self.width)
        forms = (whiteners.transpose(0, 2, 1) @ whiteners)[:, first, second]
        squared = (forms * self.doubling) @ self.features
        # Cancellation can leave a very far row a negative square.
        return np.abs(squared, out=squared)


def _invert_lower(roots: Array) -> Array:
    """Invert a stack of triangles. For many small ones, substitution beats LAPACK's calls."""
    count, width, _ = roots.shape
    if count == 1 and width <= _NARROW:
        return invert_triangle(roots[0].T).T[None]
    if count < _FEW_PER_COLUMN * width:
        sizes = roots.diagonal(axis1=1, axis2=2)[:, None, :]
        return np.linalg.inv((roots / sizes).transpose(0, 2, 1)).transpose(
            0, 2, 1
        ) / sizes.transpose(0, 2, 1)
    lower = np.ascontiguousarray(roots.transpose(1, 2, 0))
    inverse = np.zeros_like(lower)
    for row in range(width):
        inverse[row, :row] = -np.einsum("jn,jkn->kn", lower[row, :row], inverse[:row, :row])
        inverse[row, row] = 1.0
        inverse[row, : row + 1] /= lower[row, row]
    return np.ascontiguousarray(inverse.transpose(2, 0, 1))
