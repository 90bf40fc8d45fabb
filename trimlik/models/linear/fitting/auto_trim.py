"""trim="auto": widen the region while that moves the estimate no more than chance would.

If the model holds out to the wider region, the change has the variance of the narrow
estimate less that of the wide one, as in Hausman's test.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import special

from ..weights import Estimate

TRIMS = (0.02, 0.005, 0.001, 0.0002)
# After such a p-value no wider region could be taken, so none is tried.
_HOPELESS = 1e-4
# A needless stop costs little, but more than a few in a hundred would cost the 97% efficiency.
_LEVEL = 0.02
# Of the level, for location, size and shape. A near cluster shows first in the location.
_SHARES = (0.7, 0.15, 0.15)
# Once bad rows are known to be near, a trim and the next wider one must be beyond suspicion.
_WARY_LEVEL = 0.3


# Two trims whose variances differ by less than this share cannot be told apart.
_LEAST_GAIN = 1e-9


def widened(narrow: Estimate, refit: Callable[[Estimate, float], Estimate]) -> Estimate:
    """`refit` takes an estimate on to a smaller trim."""
    found, pvalues = [narrow], []
    for trim in (trim for trim in TRIMS if trim < narrow.trim):
        found.append(refit(found[-1], trim))
        pvalues.append(_agreement(narrow, found[-1]))
        if not pvalues[-1] > _HOPELESS:
            break
    if pvalues[-1] > _LEVEL:
        return found[-1]
    trusted = len(list(itertools.takewhile(lambda value: value > _WARY_LEVEL, pvalues)))
    return found[max(trusted - 1, 0)]


def _agreement(narrow: Estimate, wide: Estimate) -> float:
    """A p-value for the change in location, shape or size."""
    first, second, terms, p = narrow.smart.theta, wide.smart.theta, narrow.terms, narrow.p
    before, after = narrow.smart.constants, wide.smart.constants
    good = narrow.count / before.probability * narrow.seen_share
    moved = np.linalg.solve(narrow.design_root, (second.coef - first.coef) @ first.whitener.T)
    logs = 2 * np.log(np.linalg.svd(first.whitener @ second.root, compute_uv=False))
    parts = [
        ((moved**2).sum() / narrow.count, before.location, after.location, terms * p),
        (logs.mean() ** 2, before.truncated_scale, after.truncated_scale, 1),
        (p * logs.var() / 2, before.shape, after.shape, p * (p + 1) // 2 - 1),
    ]
    pvalues = [
        special.chdtrc(df, good * change / max(1 / less - 1 / more, _LEAST_GAIN / less)) / share
        for (change, less, more, df), share in zip(parts, _SHARES, strict=True)
        if df
    ]
    return float(np.min(pvalues))
