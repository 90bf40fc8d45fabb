"""Whether a column of labels was made from a response, as its deciles or a flag of non-detects are.

Such a column explains the response by construction, so advice never offers it as a group.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.linalg import Array
from .._core.rows import group_sums

# A flag has this many levels at most, and marks the rows at this many limits at most.
_MOST_FLAGS, _MOST_LIMITS = 3, 3
_FEWEST_ROWS = 5
# Of each level. The outermost allow for a few values that were changed after the labels were made.
_QUANTILES = np.array([0.02, 0.1, 0.25, 0.75, 0.9, 0.98])
# Two Gaussian groups that barely overlap are a third as dense between them as within.
_THINNED = 0.5


class Ranked(NamedTuple):
    values: Array
    ranks: Array
    """Centred, and zero for a missing value."""


def ranked(responses: Array) -> Ranked:
    ranks = pd.DataFrame(responses).rank()
    return Ranked(responses, (ranks - ranks.mean()).fillna(0).to_numpy())


def is_derived(codes: Array, responses: Ranked) -> bool:
    """The labels are tried against the response whose ranks they explain best."""
    ranks, counts = responses.ranks, np.maximum(np.bincount(codes), 1)
    between = (group_sums(codes, ranks) ** 2 / counts[:, None]).sum(axis=0)
    values = responses.values[:, (between / ((ranks**2).sum(axis=0) + 1e-300)).argmax()]
    codes, values = codes[np.isfinite(values)], values[np.isfinite(values)]
    return _marks_limits(codes, values) or _cuts(codes, values)


def _marks_limits(codes: Array, values: Array) -> bool:
    """One level holds only a few values, many times each, and another holds measurements."""
    if codes.max(initial=0) >= _MOST_FLAGS:
        return False
    distinct = np.array([len(np.unique(values[codes == level])) for level in np.unique(codes)])
    counts = np.unique(codes, return_counts=True)[1]
    is_heap = (distinct <= _MOST_LIMITS) & (counts >= 2 * distinct)
    return bool(is_heap.any() and distinct.max() > 3 * _MOST_LIMITS)


def _cuts(codes: Array, values: Array) -> bool:
    """The levels do not overlap, and yet the values do not thin out between them."""
    ordered, counts = values[np.lexsort((values, codes))], np.bincount(codes)
    starts = (np.cumsum(counts) - counts)[counts >= _FEWEST_ROWS]
    counts = counts[counts >= _FEWEST_ROWS]
    if len(counts) < 2:
        return False
    quantiles = ordered[starts + np.rint(np.outer(_QUANTILES, counts - 1)).astype(int)]
    order = np.lexsort((quantiles[-1], quantiles[0]))
    (lowest, low, first, third, high, highest), counts = quantiles[:, order], counts[order]
    if (highest[:-1] > lowest[1:]).any():
        return False
    # The room that a row takes, which is the inverse of the density.
    within = (third - first) / (0.5 * counts)
    across = (low[1:] - high[:-1]) / (0.1 * (counts[:-1] + counts[1:]))
    # Rounding leaves a step between any two values, and that is no gap.
    step = np.median(np.diff(np.unique(values))) if np.ptp(values) else 0.0
    is_dense = _THINNED * across <= np.maximum(within[:-1], within[1:])
    return bool((is_dense | (low[1:] - high[:-1] <= 1.01 * step)).mean() >= 0.5)
