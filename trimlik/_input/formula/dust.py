"""Rounding error in a design, which a robust fit would take for a very small spread."""

import numpy as np
from numpy.typing import ArrayLike

# Relative to a column's size. Doses such as 100.1 and 100.2 lose three of a float's 16 digits.
_DUST = 1e-12


def snapped(column: np.ndarray, anchors: ArrayLike, size: float) -> np.ndarray:
    """Give each value that is within rounding of zero, or of ± an anchor, exactly that value."""
    sizes = np.abs(column)
    for anchor in [*np.abs(anchors), 0.0]:
        sizes[np.abs(sizes - anchor) <= _DUST * size] = anchor
    return np.where(sizes == 0, 0.0, np.copysign(sizes, column))
