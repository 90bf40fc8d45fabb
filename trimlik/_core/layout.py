"""The order of the parameters: named blocks, which a model declares."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .fields import schema
from .linalg import Array, congruence, kron, pair_positions, pairs


@schema("sizes terms p")
@dataclass(frozen=True)
class Layout:
    sizes: Mapping[str, int]
    """Two names are special: "coef" is B term by term, and "scatter" the upper triangle of Σ."""
    terms: int = 1
    p: int = 1

    @classmethod
    def of(cls, terms: int, p: int, **others: int) -> "Layout":
        return cls({"coef": terms * p, "scatter": p * (p + 1) // 2, **others}, terms, p)

    @cached_property
    def blocks(self) -> dict[str, slice]:
        ends = zip(self.sizes.items(), itertools.accumulate(self.sizes.values()), strict=True)
        return {name: slice(end - size, end) for (name, size), end in ends}

    @cached_property
    def size(self) -> int:
        return sum(self.sizes.values())

    @property
    def others(self) -> list[str]:
        return [name for name in self.sizes if name not in ("coef", "scatter")]

    def unfolded(self) -> tuple[Array, Array]:
        """The positions that spell out both triangles of Σ, and those that undo that."""
        positions, own = np.arange(self.size), self.blocks.get("scatter")
        if own is None:
            return positions, positions
        (i, j), before, after = pairs(self.p), positions[: own.start], positions[own.stop :]
        square = own.start + pair_positions(self.p).ravel()
        back = before, own.start + i * self.p + j, after + len(square) - len(i)
        return np.concatenate([before, square, after]), np.concatenate(back)

    def join(self, **blocks: Any) -> Array:
        """Blocks along the last axis of one array. Any that the layout lacks are left out."""
        joined = np.empty((*np.shape(blocks["scatter"])[:-1], self.size))
        for name, where in self.blocks.items():
            joined[..., where] = blocks[name]
        return joined

    def mapping(self, by_terms: Array, by_responses: Array) -> Array:
        """The matrix of B -> L B Mᵀ and Σ -> M Σ Mᵀ, which leaves the other blocks as they are."""
        matrix, coef = np.eye(self.size), self.blocks["coef"]
        matrix[coef, coef] = kron(by_terms, by_responses)
        scatter = self.blocks.get("scatter")
        if scatter:
            matrix[scatter, scatter] = congruence(by_responses)
        return matrix
