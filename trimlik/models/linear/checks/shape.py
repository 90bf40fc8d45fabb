"""Diagnostics of whether the good rows follow the family: skewness, heavy tails, a second group.

Every real data set is significantly unlike any model once it has enough rows. So a finding
matters only if it also changes the estimates, the intervals or the flags (docs/checking.md).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import special

from ...._core.ellipsoid import Theta
from ...._core.fields import schema
from ...._core.linalg import Array, eigh, median
from ...._core.rows import Block
from ....families import Family, Gaussian
from ..inference.row_pvalues import responsible_columns

SAMPLE_ROWS = 5000
FEWEST_ROWS = 20
# Far in its tail, the approximation for kurtosis gives p-values that are too small.
_SKEWNESS_LEVEL, _TAIL_LEVEL, DIP_LEVEL = 0.01, 0.005, 0.005
_LEAST_SKEWNESS = 0.4
_LEAST_TAIL_EXCESS = 0.06
# A long tail matters once it gets this share of the rows flagged, where the model would get none.
_LEAST_TRAILING = 0.02
# Two equal Gaussian groups show a dip this deep from about four units apart.
LEAST_DIP = 1 / 3
# Groups change the estimates once they explain this share of the variance in some direction.
LEAST_EXPLAINED = 0.5
# In standard deviations: the smoothing that still shows two groups, and the grid that it is on.
_BANDWIDTH, _GRID = 0.25, np.linspace(-5, 5, 201)
# A peak with fewer rows than this is a cluster of outliers, and no second group.
_LEAST_PEAK_SHARE = 0.1
# Each row at a limit pulls the centre towards it, and shrinks the spread.
_LEAST_AT_LIMIT = 0.1
_LEAST_GROUP_SHARE = 0.2
_WIDEST_GROUP, _GROUP_LEVEL = 2.5, 0.05
_WIDEST_LINK = 1.15
MANY_FLAGGED = 0.25
# Once a diagnostic matters, any other column that shows it is named, at this level.
NAMING_LEVEL = 0.01
# A column is named if it is first to blame for this share of the flagged rows.
_LEAST_BLAME = 0.1


@schema("sign=diagnostic size pvalue matters column term columns affects limits")
@dataclass(frozen=True)
class Finding:
    diagnostic: str
    size: float
    pvalue: float
    matters: bool
    column: int | None = None
    """None for a combination of columns."""
    term: str | None = None
    """The term of the design, or the unused column, that the diagnostic follows."""
    columns: Sequence[int] = ()
    """Every column that shows a diagnostic that matters."""
    affects: Literal["estimates", "intervals", "flags"] = "estimates"
    limits: Sequence[tuple[float, float]] = ()
    """The floor and the ceiling of each of `columns`, or infinity."""

    @property
    def concerned(self) -> Sequence[int]:
        return self.columns or (() if self.column is None else (self.column,))


def positions(shown: Array) -> tuple[int, ...]:
    return tuple(np.flatnonzero(shown).tolist())


def tied_values(block: Block) -> tuple[Finding, ...]:
    """Columns that are mostly one value. They matter only as the cause of another diagnostic."""
    values = block.unweighted(block.responses)
    shares = np.isclose(values, np.nanmedian(values, axis=0), 1e-14, 0).mean(axis=0)
    tied = positions(shares >= 0.5)
    if not tied:
        return ()
    worst = int(shares.argmax())
    return (Finding("tied values", float(shares[worst]), math.nan, True, worst, None, tied),)


def at_limits(block: Block) -> tuple[Finding, ...]:
    """Columns with a heap of rows at their lowest or highest value, as a detection limit makes."""
    values = block.unweighted(block.responses)
    ends = np.array([np.nanmin(values, axis=0), np.nanmax(values, axis=0)])
    shares = np.isclose(values[:, None], ends, 1e-14, 0).mean(axis=0)
    heaped = (shares >= _LEAST_AT_LIMIT) & (shares * len(values) >= FEWEST_ROWS / 2)
    for end, j in np.argwhere(heaped).tolist():
        # A rounded column, or a count, has about as many rows at its next value.
        others = np.unique(values[np.abs(values[:, j] - ends[end, j]) > 0, j], return_counts=True)[
            1
        ]
        beside = max(others[::-1][:2] if end else others[:2], default=math.inf)
        heaped[end, j] = math.sqrt(shares[end, j] * len(values)) > math.sqrt(2 * beside) + 1.5
    columns = positions(heaped.any(axis=0))
    if not columns:
        return ()
    totals, limits = (shares * heaped).sum(axis=0), np.where(heaped, ends, [[-np.inf], [np.inf]])
    worst, own = int(totals.argmax()), [*map(tuple, limits.T[list(columns)].tolist())]
    found = float(totals[worst]), math.nan, True, worst
    return (Finding("floor or ceiling", *found, columns=columns, limits=own),)


def check_model(
    theta: Theta, family: Family, block: Block, flagged: Array, understated: bool
) -> tuple[Finding, ...]:
    """`understated` says whether the fit's errors are clearly smaller than the sandwich's."""
    many = _many_flagged(theta, family, block.take(flagged), float(flagged.mean()))
    of_flagged = _cluster(theta, family, block, flagged), many
    kept = attached(theta.distances(block), flagged)
    whitened, squared = theta.whiten(block.take(kept))
    p, n = whitened.shape
    if n < max(FEWEST_ROWS, 2 * p + 2):
        return of_flagged
    whitened = as_gaussian(family, whitened, squared)[0]
    whitened = whitened - whitened.mean(axis=1, keepdims=True)
    views = columns = _standardised(theta.unit_root @ whitened)
    if p > 1:
        # Groups that overlap in every column often part along the first or last component.
        # The rows' own components are independent of their shape; the fit's are not.
        views = np.vstack([columns, eigh(columns @ columns.T)[1][:, [-1, 0]].T @ columns])
    views, tails = _standardised(views), _heavy_tails(whitened, columns)
    # With heavy tails, a few rows on one side make a large skewness by chance.
    tamed = _standardised(views.clip(-2.5, 2.5)) if tails.matters else views
    trailing = bool((kept & flagged).sum() >= max(_LEAST_TRAILING * n, 3))
    affects: Any = "intervals" if understated and not trailing else "flags"
    of_tails = (
        replace(each, matters=each.matters and (trailing or understated), affects=affects)
        for each in (_skewness(tamed, p), tails)
    )
    return *of_tails, _two_peaks(views, p), *of_flagged


def as_gaussian(family: Family, whitened: Array, squared: Array) -> tuple[Array, Array]:
    """Along each ray, move the row to where it would be as rare under the Gaussian."""
    if isinstance(family, Gaussian):
        return whitened, squared
    p = len(whitened)
    moved = special.chdtri(p, np.clip(family._sf(squared, p), 1e-15, 1.0))
    return whitened * np.sqrt(moved / np.maximum(squared, 1e-300)), moved


def _standardised(views: Array) -> Array:
    spreads = views.std(axis=1, keepdims=True)
    return (views - views.mean(axis=1, keepdims=True)) / np.where(spreads > 0, spreads, 1.0)


def attached(distances: Array, flagged: Array) -> Array:
    """The unflagged rows, and flagged ones that trail off from them, as a long tail does."""
    chain = np.sort(np.append(distances[flagged], distances[~flagged].max(initial=0.0)))
    linked = np.logical_and.accumulate(chain[1:] / _WIDEST_LINK <= chain[:-1])
    return ~flagged | (distances <= chain[linked.sum()])


def _skewness(views: Array, p: int) -> Finding:
    from scipy.stats import skewtest

    pvalues = skewtest(views, axis=1).pvalue
    sizes = (views * views * views).mean(axis=1)
    sizes[p:] = np.abs(sizes[p:])  # A component has no side of its own.
    return _worst("skewness", sizes, pvalues, _LEAST_SKEWNESS, _SKEWNESS_LEVEL, p)


def dip(view: Array) -> tuple[float, float]:
    """How far the density falls between two peaks, as a share of the lower; and its p-value."""
    view = (view - view.mean()) / (view.std() + 1e-300)
    # The gaps between rounded values are no dips.
    steps = np.diff(np.unique(view.round(9)))
    width = max(_BANDWIDTH, float(median(steps)) / 2 if len(steps) else 0.0)
    counts = np.histogram(view, len(_GRID), (_GRID[0], _GRID[-1]))[0]
    near = np.convolve(counts, np.exp(-((_GRID / width) ** 2) / 2), "same")
    peaks = np.minimum(np.maximum.accumulate(near), np.maximum.accumulate(near[::-1])[::-1])
    between = np.abs(np.cumsum(counts) / len(view) - 0.5) <= 0.5 - _LEAST_PEAK_SHARE
    # The root of such a count has the variance 1/(4√2), and about ten windows are independent.
    scores = (np.sqrt(peaks) - np.sqrt(near)) * between * 2**0.75
    at = int(scores.argmax())
    depth = 1 - near[at] / peaks[at] if scores[at] > 0 else 0.0
    return float(depth), min(10 * float(special.ndtr(-scores[at])), 1.0)


def _two_peaks(views: Array, p: int) -> Finding:
    depths, pvalues = np.array([dip(view) for view in views]).T
    return _worst("two peaks", depths, pvalues, LEAST_DIP, DIP_LEVEL, p)


def _worst(
    diagnostic: str, sizes: Array, pvalues: Array, least: float, level: float, p: int
) -> Finding:
    shown = (pvalues < NAMING_LEVEL) & (np.abs(sizes) > least)
    pvalues = np.fmin(pvalues * len(pvalues), 1.0)
    matters = (pvalues < level) & (np.abs(sizes) > least)
    # A column that shows the diagnostic is easier to act on than a combination that shows it more.
    clear = np.abs(sizes) * (matters if matters.any() else 1)
    worst = int((clear[:p] if matters[:p].any() else clear).argmax())
    column = worst if worst < p else None
    found = float(sizes[worst]), float(pvalues[worst]), bool(matters[worst])
    return Finding(diagnostic, *found, column, None, positions(shown[:p] & matters[worst]))


def kurtosis(mean_square: float, n: float, p: int) -> tuple[float, float]:
    """Mardia's, over its exact mean under the Gaussian; and the p-value of so large a ratio."""
    mean = p * (p + 2) * (n - 1) / (n + 1)
    variance = 8 * p * (p + 2) * (n - 3) * (n - p - 1) * (n - p + 1)
    variance /= (n + 1) ** 2 * (n + 3) * (n + 5)
    ratio = mean_square / mean
    return ratio, float(special.ndtr(-math.log(ratio) * mean / math.sqrt(variance)))


def _heavy_tails(centred: Array, columns: Array) -> Finding:
    from scipy.stats import kurtosistest

    p, n = centred.shape
    squared = n * (np.linalg.qr(centred.T)[0] ** 2).sum(axis=1)
    ratio, pvalue = kurtosis(float((squared**2).mean()), n, p)
    if not (pvalue < _TAIL_LEVEL and ratio > 1 + _LEAST_TAIL_EXCESS):
        return Finding("heavy tails", ratio - 1, pvalue, False)
    shown = kurtosistest(columns, axis=1).pvalue / 2 < NAMING_LEVEL
    shown &= (columns**4).mean(axis=1) > 3 * (1 + _LEAST_TAIL_EXCESS)
    return Finding("heavy tails", ratio - 1, pvalue, True, columns=positions(shown))


def _many_flagged(theta: Theta, family: Family, flagged: Block, share: float) -> Finding:
    """So many bad rows are possible, but a wrong model is likelier."""
    if share <= MANY_FLAGGED:
        return Finding("many flagged", share, math.nan, False)
    p = len(theta.root)
    named = responsible_columns(theta, flagged, float(family._isf(0.5, p)))
    counts = np.bincount([row[0][0] for row in named if row], minlength=p)
    shown = counts >= min(_LEAST_BLAME * len(flagged), counts.max())
    return Finding("many flagged", share, math.nan, True, columns=positions(shown))


def _cluster(theta: Theta, family: Family, block: Block, flagged: Array) -> Finding:
    """Many flagged rows that lie to one side, about as close together as the good ones.

    A long tail can do that too, but only a second group has a peak of its own.
    """
    share, is_group = float(flagged.mean()), False
    if share >= _LEAST_GROUP_SHARE and flagged.sum() >= 10:
        whitened = np.nan_to_num(theta.whiten(block)[0]).clip(-1e100, 1e100)
        centre = median(whitened[:, flagged])
        spread = median(((whitened[:, flagged] - centre[:, None]) ** 2).sum(axis=0))
        if spread < min(_WIDEST_GROUP**2 * family._isf(0.5, len(centre)), 4 * centre @ centre):
            towards = centre @ whitened / (centre @ centre)  # The two centres are at 0 and 1.
            is_group = dip(towards[np.abs(towards - 0.5) < 1.5])[1] < _GROUP_LEVEL
    return Finding("flagged cluster", share, math.nan, is_group)
