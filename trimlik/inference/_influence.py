"""Influence functions (3.1) and (3.2), with the region held fixed."""

import numpy as np

from .._core.linalg import Array
from .._core.rows import Block
from ._information import ScoreMoments


def scores(moments: ScoreMoments, block: Block, method: str, contamination: float = 0.0) -> Array:
    """Each row's score under one of the likelihoods, in local parameters."""
    density, inside = moments.density_scores(block)
    truncated = density - moments.row_slopes(block, inside)
    if method in ("truncated", "restricted"):
        return truncated
    contamination = contamination if method == "smart" else 0.0
    probability = moments.probability
    odds = (
        (1 - contamination)
        * probability.inside
        / (probability.outside + contamination * probability.inside)
    )
    # The score of the count, with respect to log((1 − π)P).
    counted = np.where(inside, 1.0, -odds)[:, None]
    by_theta = truncated + counted * moments.slope
    return (
        by_theta if method == "censored" else np.hstack([by_theta, -counted / (1 - contamination)])
    )
