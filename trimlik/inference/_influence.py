"""Influence functions (3.1) and (3.2), with the region held fixed."""

import numpy as np

from .._core.linalg import Array
from .._core.rows import Block
from ..models.location.equations import Hard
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


def influence(moments: ScoreMoments, estimate: Hard, contamination: float, block: Block) -> Array:
    """Of a fit. Where a constraint binds, a little added mass leaves it binding."""
    spec, branch, share = estimate.spec, estimate.branch, estimate.share
    likelihood = "smart" if spec.method == "smart" and contamination > 0 else branch
    covariance = moments.covariance(likelihood, contamination, share)
    found = scores(moments, block, likelihood, contamination) @ covariance
    if branch == "restricted":
        # log P must move with log α, which follows the share inside if it is the natural one.
        wanted = (moments.region.holds(block) / share - 1) * (spec.min_probability is None)
        pull = covariance @ moments.slope
        found += np.outer(wanted - found @ moments.slope, pull / (pull @ moments.slope))
    if spec.method == "smart" and contamination == 0:
        return np.column_stack([found, np.zeros(len(block))])
    return found
