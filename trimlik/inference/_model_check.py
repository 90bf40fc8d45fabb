"""Signs that the good rows do not follow the family: skewness, heavy tails, a second group.

A sign counts only if it is both significant and large enough to matter, since every real
data set is significantly unlike any model once it has enough rows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._core.ellipsoid import Theta
from .._core.linalg import Array, eigh, median
from .._core.rows import Block
from ..families import Family, Gaussian
from ._outliers import responsible_columns

SAMPLE_ROWS = 5000
FEWEST_ROWS = 20
# Far in their tails, the two approximations for kurtosis give p-values that are too small.
_LEVELS = {"skewness": 0.01, "heavy tails": 0.005, "two peaks": 0.003}
_LEAST_SKEWNESS = 0.4
_LEAST_FLATNESS = 0.6
_LEAST_TAIL_EXCESS = 0.06
_LEAST_GROUP_SHARE = 0.2
_WIDEST_GROUP = 2.5
_WIDEST_LINK = 1.15
MANY_FLAGGED = 0.25
# Once a sign matters, any other column that shows it is named, at this level.
NAMING_LEVEL = 0.01
# A column is named if it is first to blame for this share of the flagged rows.
_LEAST_BLAME = 0.1


@dataclass(frozen=True)
class Finding:
    sign: str
    size: float
    pvalue: float
    matters: bool
    column: int | None = None
    """None for a combination of columns."""
    term: str | None = None
    """The term of the design that the sign follows."""
    columns: Sequence[int] = ()
    """Every column that shows a sign that matters."""

    @property
    def concerned(self) -> Sequence[int]:
        return self.columns or (() if self.column is None else (self.column,))


def positions(shown: Array) -> tuple[int, ...]:
    return tuple(np.flatnonzero(shown).tolist())


def tied_values(block: Block, failing: bool) -> tuple[Finding, ...]:
    """Columns that are mostly one value. They matter only as the cause of another sign."""
    values = block.unweighted(block.responses)
    shares = np.isclose(values, np.nanmedian(values, axis=0), 1e-14, 0).mean(axis=0)
    if not (failing and (tied := positions(shares >= 0.5))):
        return ()
    worst = int(shares.argmax())
    return (Finding("tied values", float(shares[worst]), math.nan, True, worst, None, tied),)


def check_model(theta: Theta, family: Family, block: Block, flagged: Array) -> tuple[Finding, ...]:
    parts = theta, family, block.take(flagged), float(flagged.mean())
    of_flagged = _cluster(*parts), _many_flagged(*parts)
    whitened, squared = theta.whiten(block.take(attached(theta.distances(block), flagged)))
    p, n = whitened.shape
    if n < max(FEWEST_ROWS, 2 * p + 2):
        return of_flagged
    if not isinstance(family, Gaussian):
        # Along each ray, move the row to where it would be as rare under the Gaussian.
        rarity = np.clip(family._sf(squared, p), 1e-15, 1.0)
        whitened = whitened * np.sqrt(special.chdtri(p, rarity) / np.maximum(squared, 1e-300))
    whitened = whitened - whitened.mean(axis=1, keepdims=True)
    views = columns = _standardised(theta.unit_root @ whitened)
    if p > 1:
        # Groups that overlap in every column often part along the first or last component.
        # The rows' own components are independent of their shape; the fit's are not.
        views = np.vstack([columns, eigh(columns @ columns.T)[1][:, [-1, 0]].T @ columns])
    views, tails = _standardised(views), _heavy_tails(whitened, columns)
    # With heavy tails, a few rows on one side make a large skewness by chance.
    tamed = _standardised(views.clip(-2.5, 2.5)) if tails.matters else views
    return _skewness(tamed, p), tails, _flatness(views, p), *of_flagged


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
    return _worst("skewness", (views**3).mean(axis=1), pvalues, _LEAST_SKEWNESS, p)


def _flatness(views: Array, p: int) -> Finding:
    from scipy.stats import kurtosistest

    flatness = np.maximum(3 - (views**4).mean(axis=1), 0)
    # Past the pole of its transformation, the test takes a very flat sample for a peaked one.
    pvalues = np.where(flatness > 0, kurtosistest(views, axis=1).pvalue / 2, 0.5)
    return _worst("two peaks", flatness, pvalues, _LEAST_FLATNESS, p)


def _worst(sign: str, sizes: Array, pvalues: Array, least: float, p: int) -> Finding:
    shown = (pvalues < NAMING_LEVEL) & (np.abs(sizes) > least)
    pvalues = np.fmin(pvalues * len(pvalues), 1.0)
    matters = (pvalues < _LEVELS[sign]) & (np.abs(sizes) > least)
    # A column that shows the sign is easier to act on than a combination that shows it more.
    worst = int(np.abs(sizes[:p] if matters[:p].any() else sizes).argmax())
    column = worst if worst < p else None
    found = float(sizes[worst]), float(pvalues[worst]), bool(matters[worst])
    return Finding(sign, *found, column, None, positions(shown[:p] & matters[worst]))


def _heavy_tails(centred: Array, columns: Array) -> Finding:
    """Mardia's kurtosis, with its exact mean and variance under the Gaussian."""
    from scipy.stats import kurtosistest

    p, n = centred.shape
    squared = n * (np.linalg.qr(centred.T)[0] ** 2).sum(axis=1)
    mean = p * (p + 2) * (n - 1) / (n + 1)
    variance = 8 * p * (p + 2) * (n - 3) * (n - p - 1) * (n - p + 1)
    variance /= (n + 1) ** 2 * (n + 3) * (n + 5)
    ratio = float((squared**2).mean()) / mean
    pvalue = float(special.ndtr(-math.log(ratio) * mean / math.sqrt(variance)))
    matters = pvalue < _LEVELS["heavy tails"] and ratio > 1 + _LEAST_TAIL_EXCESS
    shown = kurtosistest(columns, axis=1).pvalue / 2 < NAMING_LEVEL
    shown &= matters & ((columns**4).mean(axis=1) > 3 * (1 + _LEAST_TAIL_EXCESS))
    return Finding("heavy tails", ratio - 1, pvalue, matters, columns=positions(shown))


def _many_flagged(theta: Theta, family: Family, flagged: Block, share: float) -> Finding:
    """So many bad rows are possible, but a wrong model is likelier."""
    if share <= MANY_FLAGGED:
        return Finding("many flagged", share, math.nan, False)
    p = len(theta.root)
    named = responsible_columns(theta, flagged, float(family._isf(0.5, p)))
    counts = np.bincount([row[0][0] for row in named if row], minlength=p)
    shown = counts >= min(_LEAST_BLAME * len(flagged), counts.max())
    return Finding("many flagged", share, math.nan, True, columns=positions(shown))


def _cluster(theta: Theta, family: Family, flagged: Block, share: float) -> Finding:
    """Many flagged rows that lie about as close together as the good ones."""
    compact = False
    if share >= _LEAST_GROUP_SHARE and len(flagged) >= 10:
        whitened = np.nan_to_num(theta.whiten(flagged)[0]).clip(-1e100, 1e100)
        spread = median(((whitened - median(whitened)[:, None]) ** 2).sum(axis=0))
        compact = bool(spread < _WIDEST_GROUP**2 * family._isf(0.5, len(whitened)))
    return Finding("flagged cluster", share, math.nan, compact)
