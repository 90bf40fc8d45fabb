"""Which elements of Γ are free. It has a block for each random term, and zeros between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.fields import schema
from ..._core.linalg import Array, eigh, pairs

# Of the projected gradient, which keeps Γ positive semidefinite.
_PROJECTIONS = 40


@schema("factors blocks")
@dataclass(frozen=True)
class Pattern:
    factors: tuple[int, ...]
    blocks: tuple[int, ...]
    """For each column of Z: its grouping, and its block. A block of −1 has no variance."""

    @cached_property
    def members(self) -> list[Array]:
        """For each grouping, its columns."""
        return [np.flatnonzero(np.equal(self.factors, f)) for f in range(max(self.factors) + 1)]

    @cached_property
    def free(self) -> Array:
        return np.equal.outer(self.blocks, self.blocks) & np.greater_equal(self.blocks, 0)

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The free elements of the upper triangle."""
        i, j = pairs(len(self.blocks))
        return i[self.free[i, j]], j[self.free[i, j]]

    @cached_property
    def units(self) -> Array:
        """The symmetric matrix of each of those."""
        (i, j), q = self.pairs, len(self.blocks)
        found = np.zeros((len(i), q, q))
        found[np.arange(len(i)), i, j] = found[np.arange(len(i)), j, i] = 1.0
        return found

    def values(self, matrix: Array) -> Array:
        return matrix[self.pairs]

    def matrix(self, values: Array) -> Array:
        return np.einsum("a,aij->ij", values, self.units)

    def joined(self, by_grouping: list[Array]) -> Array:
        found = np.zeros(self.free.shape)
        for own, matrix in zip(self.members, by_grouping, strict=True):
            found[np.ix_(own, own)] = matrix
        return found

    def semidefinite(self, matrix: Array) -> Array:
        values, vectors = eigh(matrix * self.free)
        return (vectors * np.maximum(values, 0.0)) @ vectors.T * self.free

    def semidefinite_steps(self, information: Array) -> Array:
        """A basis of steps that cannot leave the boundary, each of about 1/`information`."""
        scales = 1 / np.sqrt(np.maximum(information.diagonal(), 1e-12))
        steps = np.zeros((len(self.units),) * 2)
        for step, own in zip(steps, zip(*self.pairs, strict=True), strict=True):
            direction = np.isin(np.arange(len(scales)), own) * scales
            step[:] = self.values(np.outer(direction, direction))
        return steps

    def bounded_step(self, gamma: Array, scores: Array, information: Array) -> Array:
        """Newton's, or else the best that keeps Γ semidefinite, by projected gradients."""
        step = np.linalg.solve(information, scores)
        if eigh(gamma + self.matrix(step))[0][0] >= 0:
            return step
        i, j = self.pairs
        # A block's elements share one scale, under which the projection is still the nearest.
        same = np.equal.outer(*[np.take(self.blocks, i)] * 2)
        scales = np.where(i == j, 1.0, 2.0) * (same @ information.diagonal()) / same.sum(axis=1)
        scales *= eigh(information / np.sqrt(np.outer(scales, scales)))[0][-1]
        step = 0 * step
        for _ in range(_PROJECTIONS if len(step) > 1 else 1):
            risen = step + (scores - information @ step) / scales
            step = self.values(self.semidefinite(gamma + self.matrix(risen)) - gamma)
        return step
