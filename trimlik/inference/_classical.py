"""The least squares fit to every row, to set beside the robust one."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._ellipsoid import Theta
from .._linalg import Array, invert_triangle, triangle
from .._rows import Block, Rows


@dataclass(frozen=True, eq=False)
class _Triangle:
    upper: Array

    def __add__(self, other: "_Triangle") -> "_Triangle":
        return _Triangle(triangle(np.vstack([self.upper, other.upper])))


def _summarise(near: Theta, block: Block) -> _Triangle:
    design = np.ones((len(block), 1)) if block.design is None else block.design
    with np.errstate(all="ignore"):
        return _Triangle(triangle(np.hstack([design, near.residuals(block).T])))


def classical_fit(rows: Rows, near: Theta) -> Theta:
    """Residuals from a nearby fit keep the digits that a large offset would take."""
    upper, k = rows.reduce(partial(_summarise, near)).upper, len(near.coef)
    with np.errstate(all="ignore"):
        coef = near.coef + invert_triangle(upper[:k, :k]) @ upper[:k, k:]
        return Theta(coef, upper[k:, k:].T / np.sqrt(rows.count - k))
