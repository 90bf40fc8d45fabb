"""What a row's observed cells say under a fit, when its other cells are NaN."""

from collections.abc import Iterator

import numpy as np

from .._core.linalg import Array, invert_triangle


def by_pattern(values: Array) -> Iterator[tuple[Array | slice, Array]]:
    """The positions of the rows that share their observed cells, and a mask of those cells."""
    observed = ~np.isnan(values)
    if observed.all():
        yield slice(None), np.ones(values.shape[1], dtype=bool)
        return
    patterns, codes = np.unique(observed, axis=0, return_inverse=True)
    for code, pattern in enumerate(patterns):
        yield np.flatnonzero(codes.ravel() == code), pattern


def observed_whitener(root: Array, observed: Array) -> tuple[Array, float]:
    """The map from a residual's observed cells to the mean of z given them, and log |Σ_oo|.

    The whole residual is root·z. The squared length of that mean is the observed cells' own
    squared distance.
    """
    basis, upper = np.linalg.qr(root[observed].T)
    return basis @ invert_triangle(upper).T, 2 * float(np.log(np.abs(upper.diagonal())).sum())
