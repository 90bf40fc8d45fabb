"""The order of the parameters: coefficients by term, the upper triangle of Σ, then scalars."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .linalg import Array, congruence, kron


@dataclass(frozen=True)
class Layout:
    terms: int
    p: int
    scalars: tuple[str, ...] = ()

    @cached_property
    def blocks(self) -> dict[str, slice]:
        sizes = {"coef": self.terms * self.p, "scatter": self.p * (self.p + 1) // 2}
        sizes |= dict.fromkeys(self.scalars, 1)
        ends = itertools.accumulate(sizes.values())
        return {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}

    @property
    def size(self) -> int:
        return self.blocks["scatter"].stop + len(self.scalars)

    def join(self, **blocks: Any) -> Array:
        """Blocks along the last axis of one array. Any that the layout lacks are left out."""
        joined = np.empty((*np.shape(blocks["scatter"])[:-1], self.size))
        for name, where in self.blocks.items():
            joined[..., where] = blocks[name]
        return joined

    def mapping(self, by_terms: Array, by_responses: Array) -> Array:
        """The matrix of B -> L B Mᵀ and Σ -> M Σ Mᵀ, which leaves the scalars as they are."""
        matrix, coef, scatter = np.eye(self.size), self.blocks["coef"], self.blocks["scatter"]
        matrix[coef, coef] = kron(by_terms, by_responses)
        matrix[scatter, scatter] = congruence(by_responses)
        return matrix
