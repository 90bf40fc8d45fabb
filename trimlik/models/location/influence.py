"""The influence function of the paper's estimators, (3.1) and (3.2)."""

import numpy as np

from ..._core.linalg import Array
from ..._core.rows import Block
from ...inference._influence import scores
from ...inference._information import ScoreMoments
from .equations import Hard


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
