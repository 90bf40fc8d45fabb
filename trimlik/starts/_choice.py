"""Choose among concentrated halves by more than their volume.

A tight cluster of bad rows and a few good ones can fill a smaller ellipsoid than the good
rows do. Such a half gives itself away: there is a gap in it.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from .._core.linalg import Array, condensed, eigh, kth_smallest, robust_spread
from .._core.rows import evenly
from ._candidates import principal_scores
from ._halves import Halves, Scores
from ._standardise import bounded

# A bound on the chance that any split of a Gaussian sample shows such a gap.
_GAP_LEVEL = 1e-3
# The winner's variance along an average axis stays within this factor of the smallest.
# Any finite bound keeps the breakdown point.
_WORST_RATIO = 1e3
# Cutting one flat cloud in two leaves a quarter of its variance within the parts.
_WITHIN_SHARE = 0.15
# Two halves with a gap between them are rivals if their volumes are within this factor.
_SIMILAR_VOLUME = 2.0
# The smaller of two clusters could as well be the good rows if it holds this share.
_NEARLY_HALF = 0.45
# A good row is past this quantile once in a million, and a start's radius errs by under twofold.
_FAR_TAIL, _RADIUS_ERROR = 1e-6, 2.0
# Rows within three times the half's radius would join its fit, if good.
_NEAR_RADII = 3.0
# The search for two clusters sees so many rows.
_SPLIT_ROWS, _SPLIT_ROWS_PER_COLUMN = 1000, 10
# So large a share of a group may lie far out, or stray across a gap.
_STRAY_SHARE = 0.05
# Relative sizes under which a column is constant, and an eigenvalue of a Gram matrix is zero.
_CONSTANT, _SINGULAR = 1e-6, 1e-11
# Log volumes within so many standard errors of each other cannot be ranked.
_TIED_ERRORS = 2.0


def _far_beyond(edge: float, share: float, p: int) -> float:
    """A squared distance that no good row reaches, if `edge` covers this share of the rows."""
    covering = special.chdtri(p, max(1 - share, _FAR_TAIL))
    return _RADIUS_ERROR**2 * edge * special.chdtri(p, _FAR_TAIL) / covering


def _tie(scores: Scores) -> float:
    """The log determinant of a covariance has the variance 2p/n."""
    return _TIED_ERRORS * math.sqrt(2 * scores.p / scores.weights.shape[1])


def contenders(solutions: Scores, winner: int, ties: float = 1.0) -> Array:
    """The solutions whose volume is under the winner's, or within so many ties of it."""
    volumes = solutions.log_volume
    return np.flatnonzero(volumes <= volumes[winner] + ties * _tie(solutions))


def choose(halves: Halves, scores: Scores, objective: Array, favoured: int) -> tuple[int, bool]:
    """Return the best half, and whether a very different one is about as good.

    Only the first `favoured` halves can win narrowly. The rest depend on the axes or the seed,
    and so must not disturb a fit to data that have no clusters.
    """
    if len(objective) == 1:
        return 0, False
    covered, h = scores.covered, halves.h
    first = winner = int(objective[:favoured].argmin())
    best = int(objective.argmin())
    reach = _far_beyond(scores.edge[best], h / len(halves.rows), scores.p)
    clearly = objective[best] < objective[winner] - _tie(scores)
    if clearly and scores.squared[best, covered[winner]].max() > reach:
        first = winner = best
    rivals = np.lexsort([objective, np.arange(len(objective)) >= favoured])
    rivals = rivals[objective[rivals] < objective[first] + scores.p * math.log(_WORST_RATIO)]

    def clusters(which: int, members: Array) -> Iterator[Array]:
        sides = (
            side for side in _gaps(halves.rows, members, covered) if side[covered[which]].any()
        )
        return (side for side in sides if _conflicts(halves, scores, which, side))

    # A few good rows beside a cluster may not show the gap, so the least similar rival's are added.
    unlike = rivals[(covered[rivals] & covered[first]).sum(axis=1).argmin()]
    pools = [covered[first], covered[first] | covered[unlike]] if unlike != first else []
    sides = [side for members in pools for side in clusters(first, members)]
    for rival in rivals.tolist() if sides else []:
        held = [((side & covered[rival]).sum(), (side & covered[first]).sum()) for side in sides]
        avoids_one = any(own <= _STRAY_SHARE * winners for own, winners in held)
        if avoids_one and next(clusters(rival, covered[rival]), None) is None:
            winner = rival
            break
    similar = objective < objective[winner] + 2 * math.log(_SIMILAR_VOLUME)
    different = similar & ((covered & covered[winner]).sum(axis=1) < h / 2)
    ambiguous = any(
        _conflicts(halves, scores, winner, side)
        for other in covered[different]
        for side in _gaps(halves.rows, other | covered[winner], covered[[winner]])
    )
    return winner, ambiguous


def splits_in_two(residuals: Array) -> bool:
    """Whether a gap parts the rows into two clusters, each of nearly half of them."""
    residuals = residuals[
        evenly(len(residuals), max(_SPLIT_ROWS, _SPLIT_ROWS_PER_COLUMN * residuals.shape[1]))
    ]
    residuals = bounded(residuals / robust_spread(residuals))
    n = len(residuals)
    lengths = np.einsum("ij,ij->i", residuals, residuals)
    along = principal_scores(residuals, lengths)
    near = lengths <= kth_smallest(lengths, math.ceil((1 - _STRAY_SHARE) * n))
    lower = along <= kth_smallest(along, (n + 1) // 2)
    below, above = along[near & lower], along[near & ~lower]
    if not len(below) or not len(above):
        return False
    # A sum of two variances, and a cut at the median may be off the gap: twice for each.
    if _variance(below) + _variance(above) > 4 * _WITHIN_SHARE * _variance(along[near]):
        return False
    sides = [side.mean() for side in _gaps(residuals, near, lower[None, :])]
    return any(min(side, 1 - side) >= _NEARLY_HALF for side in sides)


def _variance(values: Array) -> float:
    centred = values - values.sum() / len(values)
    return centred.dot(centred) / len(values)


def _gaps(rows: Array, members: Array, others: Array) -> list[Array]:
    """For each of `others` that leaves out a cluster of the members, all rows on that side."""
    middle = rows[members].mean(axis=0)
    centred = rows - middle
    inner = centred[members]
    count = len(inner)
    gram = inner.T @ inner
    # A constant column keeps only rounding error, which must not be scaled up.
    sizes = np.sqrt(gram.diagonal()) + _CONSTANT * np.abs(middle) + 1e-150
    values, vectors = eigh(gram / sizes / sizes[:, None])
    spanned = values > _SINGULAR
    rank = int(spanned.sum())
    if not 0 < rank < count - 1:
        return []
    whitened = centred @ (vectors[:, spanned] / np.sqrt(values[spanned]) / sizes[:, None])
    basis = whitened[members]

    def fitted(labels: Array, at: Array) -> Array:
        return labels.mean(axis=1, keepdims=True) + (labels @ basis) @ at.T

    labels = (~others[:, members]).astype(float)
    guess = fitted(labels, basis)
    baseline = (guess * (1 - labels)).sum(axis=1) / np.maximum((1 - labels).sum(axis=1), 1)
    labels = (guess > (1 + baseline[:, None]) / 2).astype(float)
    labels = (fitted(labels, basis) > 0.5).astype(float)
    parted = labels.sum(axis=1)
    total = parted * (1 - parted / count)
    unexplained = 1 - ((labels @ basis) ** 2).sum(axis=1) / np.maximum(total, 1e-300)
    # For one fixed split the unexplained share is a beta variable. Bound its tail by the
    # first term, and multiply by the number of splits of that size.
    a, b = (count - rank - 1) / 2, rank / 2
    tail = a * np.log(np.clip(unexplained, 1e-300, 1)) - math.log(a) - special.betaln(a, b)
    splits = -special.betaln(parted + 1, count - parted + 1)
    significant = tail + splits < math.log(_GAP_LEVEL)
    found = np.flatnonzero((total > 0) & (unexplained < _WITHIN_SHARE) & significant)
    distinct = list({labels[position].tobytes(): position for position in found}.values())
    return list(fitted(labels[distinct], whitened) > 0.5)


def _conflicts(halves: Halves, scores: Scores, which: int, beyond: Array) -> bool:
    """Whether the rows beyond a gap bend the fit of the others. A gap in a design may not."""
    k, p = halves.terms, scores.p
    if k == 1:
        return True
    near = ~beyond & (scores.squared[which] <= _NEAR_RADII**2 * scores.edge[which])
    if near.sum() <= 2 * halves.width:
        return False
    judged, added = (condensed(halves.rows[at]) for at in (near, beyond & scores.covered[which]))
    log_dets = []
    for rows in (judged, np.vstack([judged, added])):
        coef = np.linalg.lstsq(rows[:, :k], rows[:, k:], rcond=_SINGULAR)[0]
        residuals = judged[:, k:] - judged[:, :k] @ coef
        log_dets.append(np.linalg.slogdet(residuals.T @ residuals)[1])
    ratio = (near.sum() - halves.width) * (log_dets[1] - log_dets[0])
    return bool(ratio > special.chdtri(k * p, _GAP_LEVEL))
