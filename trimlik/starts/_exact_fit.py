"""Find a hyperplane that holds half of the rows, and so leaves them no scatter."""

import math

import numpy as np

from .._core.ellipsoid import Theta
from .._core.errors import UndeterminedError
from .._core.linalg import Array, kth_smallest
from .._core.resolution import Resolution
from .._core.rows import Block
from ._halves import FAINT
from ._least_squares import comes_from_rounding, hyperplane, off_plane, weighted_fit

# With this many rows for each column, the few off a plane are the farthest after one C-step.
_MANY_ROWS_PER_COLUMN = 50


def fit_off_planes(block: Block, weights: Array, resolution: Resolution) -> Theta:
    """The weighted fit, widened for rounding; or the hyperplane on which those rows lie."""
    try:
        theta = weighted_fit(block, np.where(weights > FAINT, weights, 0.0))
    except UndeterminedError:
        theta = weighted_fit(block, np.maximum(weights, FAINT**3))
    plane = hyperplane(theta, block, resolution)
    if plane is not None and not comes_from_rounding(plane, block, resolution):
        raise plane
    theta = resolution.widened(theta)
    if plane is not None and (plane := hyperplane(theta, block, resolution)) is not None:
        raise plane
    return theta


def check_bare_half(block: Block, squared: Array, resolution: Resolution) -> None:
    """h is a little over half, so look for a hyperplane that holds half of the rows but not h."""
    n, p = block.responses.shape
    half = math.ceil(n / 2)
    if half < p + block.terms + 2:
        return  # So few rows always lie on one.
    # Among many rows, the few off the plane are the farthest at once.
    theta = None
    for _ in range(1 if n > _MANY_ROWS_PER_COLUMN * (p + block.terms) else 2):
        if theta is not None:
            squared = theta.squared_distances(block)
        try:
            theta = weighted_fit(block, (squared <= kth_smallest(squared, half)).astype(float))
        except UndeterminedError:
            return
        plane = hyperplane(theta, block, resolution)
        if plane is not None:
            on = block.responses[off_plane(plane, block) <= plane.tolerance]
            # A point mass and any p - 1 other rows lie on a hyperplane, which means nothing.
            counts = np.unique(on, axis=0, return_counts=True)[1]
            telling = len(on) >= half and (len(counts) > p + block.terms or counts.max() >= half)
            if telling and not comes_from_rounding(plane, block, resolution):
                raise plane
            return
