"""Which rows of a wide table lie near one subspace. Nothing here is random.

Rows come as coordinates in their own span, so the work does not grow with the columns.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._core.fields import schema
from ..._core.linalg import Array, median, robust_spread
from ..._core.low_rank import spectrum
from ..._core.progress import pulse
from ..._core.rows import evenly
from ...starts._halves import Halves
from ...starts._projections import smallest, squares

_NEIGHBOURHOODS = 6
_MOST_STEPS = 30
# Axes past the last component that a left-out row may turn one by one. The rest turn as one.
_SPARE_AXES = 5
# So that a far row's distance is halved at most, and stays far.
_MOST_LEVERAGE = 3.0
_STARTING_LEVEL, _WIDE_LEVEL = 0.01, 0.001
# Sums of squares are quicker to decompose than rows, and keep eight digits within this ratio.
_SQUARING = 1e-8


@schema("scores distances")
class LeftOut(NamedTuple):
    """Where each row is, by the subspace of the other kept rows."""

    scores: Array
    distances: Array
    """Orthogonal, each over its `widening`."""


def starting_rows(rows: Array, k: int, first: Array) -> Array:
    """The better half of the rows and all that are like them, given a first guess at that half.

    A group of bad rows can pass for a component, and then lies on the subspace. So the search
    has one component more than the fit, along which such a group stands out.
    """
    h = int(first.sum())
    more = max(min(k + 1, h - 3, rows.shape[1] - 1), k)
    kept = _least_trimmed_squares(rows, more, first)
    kept = converged(partial(left_out, rows, k=more), kept, h, _STARTING_LEVEL, None, True)[0]
    return converged(partial(left_out, rows, k=k), kept, h, _WIDE_LEVEL, None)[0]


def converged(
    judge: Callable[[Array], LeftOut],
    kept: Array,
    h: int,
    level: float,
    barred: Array | None,
    both_sides: bool = False,
) -> tuple[Array, Array, LeftOut]:
    """Refit to the rows that pass both tests at `level`, until no row changes.

    Gives those rows, the rows that pass the orthogonal test, and where all rows are.
    """
    seen: set[bytes] = set()
    while True:
        seen.add(kept.tobytes())
        found = judge(kept)
        roots = normalised(found.distances)
        near, centre = _ordinary(roots[:, None], h, 2 * level)
        if not both_sides:
            near |= roots < centre
        # Copies of one far row have equal scores, which would capture the scores' region.
        passed = near.copy()
        passed[near] = _ordinary(found.scores[near], h, level)[0]
        if barred is not None:
            passed &= ~barred
        if passed.tobytes() in seen or len(seen) == _MOST_STEPS:
            return kept, near, found
        kept = passed


def normalised(distances: Array) -> Array:
    """Wilson and Hilferty's power, which makes the root of a sum of squares nearly Gaussian."""
    return distances ** (2 / 3)


def _least_trimmed_squares(rows: Array, k: int, first: Array) -> Array:
    """As many rows as `first` has, with the least sum of squared distances from a subspace.

    The search starts from `first`, and from the nearest neighbours of rows spread over it.
    """
    h, lengths = int(first.sum()), squares(rows - rows[first].mean(axis=0))
    anchors = np.flatnonzero(first)[np.argsort(lengths[first])][evenly(h, _NEIGHBOURHOODS)]
    kept = np.array([first, *(smallest(squares(rows - rows[i]), h) for i in anchors)])
    axes = np.repeat(principal_axes(rows, first)[1][None, :, :k], len(kept), axis=0)
    for _ in range(_MOST_STEPS):
        centres = (kept @ rows / h)[:, None]
        # Two steps of subspace iteration stand in for each start's own decomposition.
        for _ in range(2):
            axes = np.linalg.qr(rows.T @ ((rows @ axes - centres @ axes) * kept[:, :, None]))[0]
        squared = squares(rows) - 2 * centres[:, 0] @ rows.T + squares(centres)
        squared -= squares(rows @ axes - centres @ axes)
        # That difference has lost its digits for a row far enough away.
        squared = np.maximum(squared, 1e-14 * lengths)
        before, kept = kept, smallest(squared, h)
        if np.array_equal(before, kept):
            break
    return kept[np.argmin((squared * kept).sum(axis=1))]


def principal_axes(rows: Array, kept: Array) -> tuple[Array, Array]:
    """The kept rows' sums of squares along their principal axes, and those axes as columns."""
    pulse()
    centred = rows[kept] - rows[kept].mean(axis=0)
    sums, axes = spectrum(centred)
    if len(sums) >= min(len(centred) - 1, rows.shape[1]) and sums[0] > _SQUARING * sums[-1]:
        return sums[::-1], axes[:, ::-1].copy()
    _, singular, axes = np.linalg.svd(centred, full_matrices=False)
    return singular**2, axes.T


def left_out(rows: Array, kept: Array, k: int) -> LeftOut:
    """A row pulls the subspace towards itself, and by its own fit looks nearer than any new row.

    Leaving it out takes a matrix of rank one off the sums of squares.
    """
    sums, axes = principal_axes(rows, kept)
    centred, count = rows - rows[kept].mean(axis=0), int(kept.sum())
    scores = centred @ axes
    distances = np.sqrt(squares(centred - scores[:, :k] @ axes[:, :k].T))

    near = min(k + _SPARE_AXES, len(sums))
    far = scores[kept, near:] ** 2
    rest = far.sum(axis=1)
    own = np.column_stack([scores[kept, :near], np.sqrt(rest)])
    matrices = -count / (count - 1) * own[:, :, None] * own[:, None]
    matrices[:, range(near), range(near)] += sums[:near]
    matrices[:, near, near] += far @ sums[near:] / np.maximum(rest, 1e-300)
    others, turned = (each[..., ::-1] for each in np.linalg.eigh(matrices))
    along = (own[:, None] @ turned)[:, 0] * count / (count - 1)
    # The rotation that brings each row's own axes nearest to the common ones.
    left, _, right = np.linalg.svd(turned[:, :k, :k])
    scores = scores[:, :k].copy()
    distances /= widening(scores, sums[:k], count)
    scores[kept] = (left @ right @ along[:, :k, None])[:, :, 0]
    distances[kept] = np.sqrt(squares(along[:, k:]))
    distances[kept] /= widening(along[:, :k], others[:, :k], count - 1)
    return LeftOut(scores, distances)


def widening(scores: Array, sums: Array, count: int) -> Array:
    """How much farther from an estimated subspace a row lies for its leverage, as in a regression.

    With many columns this is most of what varies among the good rows' distances.
    """
    leverage = 1 / count + (scores**2 / np.maximum(sums, 1e-100)).sum(axis=1)
    return np.sqrt(1 + np.minimum(leverage, _MOST_LEVERAGE))


def _ordinary(values: Array, h: int, level: float) -> tuple[Array, Array]:
    """The rows of a few columns within a Gaussian region that leaves out `level`, and its centre.

    It is a quick reweighted MCD, from the medians. The search needs several in each round.
    """
    n, p, centre = len(values), int(values.shape[1]), median(values.T)
    spread = robust_spread(values - centre)
    values = (values - centre) / spread
    kept, share = smallest(squares(values), h), float(h / n)
    halves = Halves(np.column_stack([np.ones(n), values]), 1, h, np.zeros((p, p)), many=False)
    for growing in (False, True):
        for _ in range(_MOST_STEPS):
            count, (*_, (squared,), (limit,)) = int(kept.sum()), halves.score(1.0 * kept[None])
            if growing:
                hotelling = 1 / special.betaincinv((count - p) / 2, p / 2, level) - 1
                limit = max(limit, hotelling * (count + 1) / truncation(p, 1 - share))
                share = 1 - level
            before, kept = kept, squared <= limit
            if np.array_equal(before, kept):
                break
    return kept, centre + values[before].mean(axis=0) * spread


def truncation(p: int, level: float) -> float:
    """The share of a Gaussian's variance that the rows within such a region have."""
    return float(special.chdtr(p + 2, special.chdtri(p, level)) / (1 - level))
