"""Keep a start from trimming away a whole level of a factor, or its better part."""

import numpy as np

from .._core.ellipsoid import Theta
from .._core.linalg import Array, kth_smallest
from .._core.resolution import Resolution
from .._core.rows import Block, evenly, level_members
from ._halves import FAINT
from ._least_squares import hyperplane, weighted_fit

# With half of a level's rows good, so many tries miss them all once in 4,000 times.
_CENTRES_TRIED = 12
# A level is recentred only if that shrinks its half's squared radius by more than chance would.
_FAR_BETTER = 2.0


def has_lost_level(strata: tuple[Array, ...], inside: Array) -> bool:
    """Whether most rows of some level are outside."""
    return any((np.bincount(codes, 2.0 * inside - 1) < 0).any() for codes in strata)


def cover_levels(block: Block, theta: Theta, h: int, resolution: Resolution) -> Theta:
    """Refit with the tightest half of every level, which the overall half may have left out."""
    # Twice, since moving the levels of one factor moves the residuals within those of another.
    for codes in block.strata * 2:
        whitened, squared = theta.whiten(block)
        needed = np.zeros(len(block), dtype=bool)
        for members in level_members(codes):
            half = len(members) // 2 + 1
            squared[members] = _recentred(whitened[:, members].T, squared[members], half)
            needed[members] = squared[members] <= kth_smallest(squared[members], half)
        edge = max(float(kth_smallest(squared, h)), 1e-300)
        # Capped weights keep a level that is mostly bad from inflating the scatter.
        capped = edge / np.clip(squared, edge, 1e300)
        weights = np.where(needed | (squared <= edge), capped, FAINT * capped)
        theta = resolution.widened(weighted_fit(block, weights))
        plane = hyperplane(theta, block, resolution)
        if plane is not None:
            raise plane
    return theta


def _recentred(whitened: Array, squared: Array, half: int) -> Array:
    """Squared distances from one of the level's own rows, if that covers half far better."""
    centres = whitened[np.argsort(squared, kind="stable")[evenly(len(whitened), _CENTRES_TRIED)]]
    others = np.fmin([((whitened - centre) ** 2).sum(axis=1) for centre in centres], np.inf)
    radii = kth_smallest(others, half)
    return (
        others[radii.argmin()]
        if _FAR_BETTER * radii.min() < kth_smallest(squared, half)
        else squared
    )
