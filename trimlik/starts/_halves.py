"""Fit many subsets of the rows at once, and measure every row against each fit."""

from dataclasses import dataclass

import numpy as np

from .._linalg import Array, invert_triangle, kth_smallest, pairs

# Above this many cells, products of columns cost more to store than to recompute.
_FEATURE_CELLS = 3_000_000
_RIDGE = 1e-12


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
        # The slack keeps rows that tie in theory together, whatever the rounding.
        return self.squared <= self.edge[:, None] * (1 + 1e-7)

    def take(self, which: Array | slice) -> "Scores":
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
        self.rows, self.terms, self.h, self.floor = rows, terms, h, floor
        self.width = rows.shape[1]
        self.columns, self.features = np.ascontiguousarray(rows.T), None
        if many and len(rows) * self.width**2 <= 2 * _FEATURE_CELLS:
            first, second = pairs(self.width)
            self.features = self.columns[first] * self.columns[second]

    def score(self, weights: Array) -> Scores:
        k, width = self.terms, self.width
        grams = self._grams(weights) / weights.sum(axis=1)[:, None, None]
        grams[:, k:, k:] += self.floor
        diagonals = grams.reshape(len(grams), -1)[:, :: width + 1]
        diagonals += _RIDGE * diagonals + 1e-30
        roots = np.linalg.cholesky(grams)
        # The last rows of the inverse root give each row's whitened residuals.
        squared = self._squared(_invert_lower(roots)[:, k:])
        log_det = 2 * np.log(roots.diagonal(axis1=1, axis2=2)[:, k:]).sum(axis=1)
        edge = np.maximum(kth_smallest(squared, self.h), 1e-20)
        return Scores(weights, log_det, squared, edge, width - k)

    def concentrated(self, scores: Scores) -> Array:
        """The h rows nearest to each fit: a concentration step, or C-step."""
        if self.terms == 1:
            return scores.covered.astype(float)
        # A faint weight on the other rows determines the terms that a half may leave out.
        faint = 1e-6 * scores.edge[:, None] / np.maximum(scores.squared, 1e-300)
        return np.where(scores.covered, 1.0, faint)

    def _grams(self, weights: Array) -> Array:
        if self.features is None:
            if self.width <= 16:  # Picking out the rows would cost more than it saves.
                return (self.columns * weights[:, None, :]) @ self.rows
            scaled = [self.rows[row > 0] * np.sqrt(row[row > 0])[:, None] for row in weights]
            return np.array([part.T @ part for part in scaled])
        first, second = pairs(self.width)
        grams = np.empty((len(weights), self.width, self.width))
        grams[:, first, second] = grams[:, second, first] = weights @ self.features.T
        return grams

    def _squared(self, whiteners: Array) -> Array:
        if self.features is None:
            whitened = (whitener @ self.columns for whitener in whiteners)
            squared = np.array([np.einsum("ij,ij->j", part, part) for part in whitened])
        else:
            first, second = pairs(self.width)
            forms = (whiteners.transpose(0, 2, 1) @ whiteners)[:, first, second]
            squared = (forms * np.where(first == second, 1.0, 2.0)) @ self.features
        # Cancellation can leave a very far row a negative square.
        return np.abs(squared, out=squared)


def _invert_lower(roots: Array) -> Array:
    """Invert a stack of triangles. For many small ones, substitution beats LAPACK's calls."""
    count, width, _ = roots.shape
    if count < 3 * width:
        if width <= 16:
            return np.array([invert_triangle(root.T).T for root in roots])
        sizes = np.abs(roots).max(axis=2, keepdims=True)
        return np.linalg.inv(roots / sizes) / sizes.transpose(0, 2, 1)
    lower = np.ascontiguousarray(roots.transpose(1, 2, 0))
    inverse = np.zeros_like(lower)
    for row in range(width):
        inverse[row, :row] = -np.einsum("jn,jkn->kn", lower[row, :row], inverse[:row, :row])
        inverse[row, row] = 1.0
        inverse[row, : row + 1] /= lower[row, row]
    return np.ascontiguousarray(inverse.transpose(2, 0, 1))
