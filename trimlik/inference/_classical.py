"""The least squares fit to every row, to set beside the robust one."""

from functools import partial

import numpy as np

from .._ellipsoid import Theta
from .._linalg import Triangle, invert_triangle, triangle
from .._rows import Block, Rows


def _summarise(near: Theta, block: Block) -> Triangle:
    design = np.ones((len(block), 1)) if block.design is None else block.design
    with np.errstate(all="ignore"):
        return Triangle(triangle(np.hstack([design, near.residuals(block).T])))


def classical_fit(rows: Rows, near: Theta) -> Theta:
    """Residuals from a nearby fit keep the digits that a large offset would take."""
    upper, k = rows.reduce(partial(_summarise, near)).upper, len(near.coef)
    with np.errstate(all="ignore"):
        coef = near.coef + invert_triangle(upper[:k, :k]) @ upper[:k, k:]
        return Theta(coef, upper[k:, k:].T / np.sqrt(rows.count - k))
