"""Missing cells, and their distribution given the rest of their row.

Everything comes from the precision matrix K on a row's few missing cells m: their conditional
scatter is C = (K_mm)⁻¹. Rows that miss equally many cells are solved together.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .linalg import Array, distinct_rows, pairs


@dataclass(frozen=True, eq=False)
class MissingCells:
    mask: Array
    """Rows by responses: whether the cell is missing."""

    @cached_property
    def observed(self) -> Array:
        """How many cells each row has."""
        return self.mask.shape[1] - np.count_nonzero(self.mask, axis=1)

    @cached_property
    def batches(self) -> list[tuple[Array, Array]]:
        """For each number of missing cells: the rows, as a column, and their missing columns."""
        p, found = self.mask.shape[1], []
        for count in np.flatnonzero(np.bincount(self.observed, minlength=p)[:p]).tolist():
            rows = np.flatnonzero(self.observed == count)
            found.append((rows[:, None], np.nonzero(self.mask[rows])[1].reshape(len(rows), -1)))
        return found

    @cached_property
    def patterns(self) -> list[tuple[Array, Array]]:
        """For each batch: the distinct sets of missing columns, and which of them each row has."""
        return [distinct_rows(columns) for _, columns in self.batches]


@dataclass(frozen=True, eq=False)
class Conditional:
    """Scores are residuals over their scales, as rows by responses."""

    missing_cells: MissingCells
    precision: Array
    """The inverse of the correlation matrix."""

    @cached_property
    def by_pattern(self) -> list[tuple[Array, Array]]:
        """`MissingCells.patterns`, with C in the place of each set of columns."""
        return [
            (np.linalg.inv(self.precision[m[:, :, None], m[:, None, :]]), which)
            for m, which in self.missing_cells.patterns
        ]

    @cached_property
    def _scatters(self) -> list[Array]:
        return [scatters[which] for scatters, which in self.by_pattern]

    def __iter__(self) -> Iterator[tuple[Array, Array, Array]]:
        """Each batch's rows, missing columns and C."""
        for (rows, columns), scatters in zip(
            self.missing_cells.batches, self._scatters, strict=True
        ):
            yield rows, columns, scatters

    def filled(self, scores: Array) -> Array:
        """With conditional means in the missing cells."""
        filled = np.where(self.missing_cells.mask, 0.0, scores)
        pulls = filled @ self.precision
        for rows, columns, scatters in self:
            filled[rows, columns] = -np.einsum("ijk,ik->ij", scatters, pulls[rows, columns])
        return filled

    def scatter_sum(self, weights: Array) -> Array:
        """Σ wᵢCᵢ, with each C in its place in a p × p matrix."""
        p = len(self.precision)
        total = np.zeros(p * p)
        for rows, columns, scatters in self:
            places = columns[:, :, None] * p + columns[:, None, :]
            total += np.bincount(places.ravel(), (scatters * weights[rows, None]).ravel(), p * p)
        return total.reshape(p, p)

    def kronecker_sum(self, design: Array, whitener: Array) -> Array:
        """Σ xᵢxᵢᵀ ⊗ Cᵢ, with C in whitened coordinates."""
        terms, p = design.shape[1], len(whitener)
        total = np.zeros((p, p, terms, terms))
        if terms == 1:
            total[:, :, 0, 0] = self.scatter_sum(design[:, 0] ** 2)
        for rows, columns, scatters in self if terms > 1 else ():
            for j in np.unique(columns).tolist():
                own, place = np.nonzero(columns == j)
                x, across = design[rows[own, 0]], np.zeros((len(own), p))
                np.put_along_axis(across, columns[own], scatters[own, place], axis=1)
                total[j] += (across.T[:, None, :] * x.T) @ x
        whitened = whitener @ total.transpose(2, 3, 0, 1) @ whitener.T
        return whitened.transpose(0, 2, 1, 3).reshape(terms * p, terms * p)

    def log_dets(self) -> Array:
        """log |C| of each row."""
        found = np.zeros(len(self.missing_cells.mask))
        for rows, _, scatters in self:
            found[rows[:, 0]] = np.linalg.slogdet(scatters)[1]
        return found

    def noise(self, normal: Array) -> Array:
        """From standard normal cells: the scatter C in a row's missing ones, and zero elsewhere."""
        noise = np.zeros(self.missing_cells.mask.shape)
        for rows, columns, scatters in self:
            values, vectors = np.linalg.eigh(scatters)
            draws = np.einsum("ikj,ik->ij", vectors, normal[rows, columns])
            noise[rows, columns] = np.einsum("ijk,ik->ij", vectors, draws * np.sqrt(abs(values)))
        return noise

    def variances(self) -> Array:
        """Of each cell, missing or not, given its row's other observed cells."""
        precisions = np.tile(self.precision.diagonal(), (len(self.missing_cells.mask), 1))
        for rows, columns, scatters in self:
            across = self.precision[columns]
            precisions[rows[:, 0]] -= np.einsum("ijk,ijk->ik", scatters @ across, across)
            precisions[rows, columns] = 1 / np.einsum("ijj->ij", scatters)
        # No cell varies more given others than alone, whatever the rounding.
        return 1 / np.maximum(precisions, 1.0)

    def filled_sum(self, variances: Array) -> Array:
        """The sum of ffᵀ over rows, if their observed cells were independent noise of these
        variances, and f were that noise with conditional means in the missing cells.
        """
        variances = np.where(self.missing_cells.mask, 0.0, variances)
        total, one_side = np.diag(variances.sum(axis=0)), np.zeros_like(self.precision)
        for rows, columns, scatters in self:
            slopes = -scatters @ self.precision[columns]
            across = slopes * variances[rows]
            np.add.at(one_side, columns, across)
            among = across @ slopes.transpose(0, 2, 1)
            np.add.at(total, (columns[:, :, None], columns[:, None, :]), among)
        return total + one_side + one_side.T

    def unseen(self, whitener: Array) -> Array:
        """The distinct elements of each row's C in whitened coordinates, where it is the
        projection on what the observed cells leave open.
        """
        i, j = pairs(len(whitener))
        found = np.zeros((len(self.missing_cells.mask), len(i)))
        for rows, columns, scatters in self:
            axes = whitener.T[columns]
            found[rows[:, 0]] = (axes.transpose(0, 2, 1) @ (scatters @ axes))[:, i, j]
        return found
