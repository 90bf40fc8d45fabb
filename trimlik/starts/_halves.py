"""Fit many subsets of the rows at once, and measure every row against each fit."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._core.linalg import (
    SMALL_WIDTH,
    Array,
    cholesky,
    identity,
    invert_triangle,
    is_sparse,
    kth_smallest,
    pair_positions,
    pairs,
)

# Above this many cells, products of columns cost more to store than to recompute.
_FEATURE_CELLS = 3_000_000
# Keeps the Cholesky factor of an elemental subset from failing on rounding error.
_RIDGE = 1e-12
# Too small to bend a fit, and far above the ridge.
FAINT = 1e-6
# A squared distance, in standard units, that is rounding error. It keeps an exact fit finite.
NO_DISTANCE = 1e-20
# Fewer triangles than this for each column are quicker inverted one by one.
_FEW_PER_COLUMN = 8
# Rows that tie in theory stay together, whatever the rounding.
_TIE = 1e-7


class Scores(NamedTuple):
    """One entry for each subset."""

    weights: Array
    pivots: Array
    """The diagonal of the Cholesky factor of Σ."""
    squared: Array
    """Subsets by rows."""
    edge: Array
    """The squared distance that covers h rows."""

    @property
    def p(self) -> int:
        return self.pivots.shape[1]

    @property
    def log_det(self) -> Array:
        return 2 * np.log(self.pivots).sum(axis=1)

    @property
    def log_volume(self) -> Array:
        """Twice the log volume of the ellipsoid that covers h rows, up to a constant."""
        return self.log_det + self.p * np.log(self.edge)

    @property
    def covered(self) -> Array:
        return self.squared <= self.edge[:, None] * (1 + _TIE)

    def take(self, which: Array) -> "Scores":
        return Scores(*(part[which] for part in self))

    def one(self, which: int) -> "Scores":
        return Scores(*(part[which : which + 1] for part in self))

    def overwrite(self, which: Array, other: "Scores") -> None:
        """Put these of its own subsets in the place of the other's."""
        for part, new in zip(other, self, strict=True):
            np.copyto(part.T, new.T, where=which)


class Halves:
    """Standardised rows: `terms` design columns, then the responses."""

    def __init__(self, rows: Array, terms: int, h: int, floor: Array, many: bool = True) -> None:
        self.rows, self.terms, self.h, self.width = rows, terms, h, rows.shape[1]
        self.ridge, self.floor = (
            1 + _RIDGE * identity(self.width),
            NO_DISTANCE**1.5 * identity(self.width),
        )
        self.floor[terms:, terms:] += floor
        self.sparse, self.features = is_sparse(rows), None
        self.columns = csr_array(rows.T) if self.sparse else np.ascontiguousarray(rows.T)
        if many and not self.sparse and len(rows) * self.width**2 <= 2 * _FEATURE_CELLS:
            first, second = pairs(self.width)
            products = self.columns[first] * self.columns[second]
            # A weighted mean of `moments` is a Gram matrix, and `features` give a quadratic form.
            self.moments = products.T * self.ridge[first, second] + self.floor[first, second]
            self.features = products * np.where(first == second, 1.0, 2.0)[:, None]
            self.pair_cells = first * self.width + second

    def score(self, weights: Array) -> Scores:
        k = self.terms
        roots, whiteners = _factorised(self._grams(weights), k)
        squared = self._squared(whiteners)
        edge = np.maximum(kth_smallest(squared, self.h), NO_DISTANCE)
        return Scores(weights, roots.diagonal(0, 1, 2)[:, k:].copy(), squared, edge)

    def concentrated(self, scores: Scores) -> Array:
        """The h rows nearest to each fit: a concentration step, or C-step."""
        return self.with_faint(scores.covered.astype(float), scores.squared, scores.edge)

    def with_faint(self, weights: Array, squared: Array, edge: Array) -> Array:
        """A faint weight on the other rows determines the terms that a half may leave out."""
        if self.terms == 1:
            return weights
        return np.maximum(weights, FAINT * edge[:, None] / np.maximum(squared, edge[:, None]))

    def _grams(self, weights: Array) -> Array:
        totals = weights.sum(axis=1, keepdims=True)
        if self.features is not None:
            return (weights.dot(self.moments) / totals).take(pair_positions(self.width), axis=1)
        if self.width <= SMALL_WIDTH:  # Picking out the rows would cost more than it saves.
            grams = (self.columns * weights[:, None, :]) @ self.rows
        elif self.sparse:
            grams = np.array([((self.columns * row) @ self.columns.T).toarray() for row in weights])
        else:
            scaled = (self.rows[row > 0] * np.sqrt(row[row > 0])[:, None] for row in weights)
            grams = np.array([part.T @ part for part in scaled])
        return grams / totals[:, None] * self.ridge + self.floor

    def _squared(self, whiteners: Array) -> Array:
        if whiteners.shape[1] == 1:
            return (whiteners[:, 0] @ self.columns) ** 2
        if self.features is None:
            whitened = (whitener @ self.columns for whitener in whiteners)
            return np.array([np.einsum("ij,ij->j", part, part) for part in whitened])
        forms = (whiteners.transpose(0, 2, 1) @ whiteners).reshape(len(whiteners), -1)
        squared = forms.take(self.pair_cells, axis=1).dot(self.features)
        # Cancellation can leave a very far row a negative square.
        return np.abs(squared, out=squared)


def _factorised(grams: Array, k: int) -> tuple[Array, Array]:
    """The Cholesky factors of a stack, and their inverses' rows from k on, which whiten."""
    count, width, _ = grams.shape
    if count == 1 and width <= SMALL_WIDTH:
        root = cholesky(grams[0])
        return root[None], invert_triangle(root.T).T[None, k:]
    roots = np.linalg.cholesky(grams)
    if count < _FEW_PER_COLUMN * width:
        # An upper triangle is solved without pivoting, so its zeros stay exact.
        columns = np.linalg.solve(roots.transpose(0, 2, 1), identity(width)[None, :, k:])
        return roots, columns.transpose(0, 2, 1)
    return roots, _substituted(roots, k)


def _substituted(roots: Array, k: int) -> Array:
    """For many small triangles, back substitution in all at once beats a call to LAPACK each."""
    count, width, _ = roots.shape
    lower = np.ascontiguousarray(roots.transpose(1, 2, 0))
    solved = identity(width)[:, k:, None].repeat(count, axis=2)
    for row in reversed(range(width)):
        solved[row] /= lower[row, row]
        solved[:row] -= lower[row, :row, None] * solved[row]
    return np.ascontiguousarray(solved.transpose(2, 1, 0))
