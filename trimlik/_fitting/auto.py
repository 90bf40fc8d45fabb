"""trim="auto": widen the region while that moves the estimate no more than chance would.

If the model holds out to the wider region, the change has the variance of the narrow
estimate less that of the wide one, as in Hausman's test.
"""

import itertools

import numpy as np
from scipy import special

from .._asymptotics import Constants
from .._linalg import Array
from ..families import Family
from .records import Solution

TRIMS = (0.02, 0.005, 0.001, 0.0002)
HOPELESS = 1e-4
# A needless stop costs little, but more than a few in a hundred would cost the 97% efficiency.
_LEVEL = 0.02
# Of the level, for location, size and shape. A near cluster shows first in the location.
_SHARES = (0.7, 0.15, 0.15)
# Once bad rows are known to be near, a trim and the next wider one must be beyond suspicion.
_WARY_LEVEL = 0.3


def agreement(
    narrow: Solution, wide: Solution, family: Family, design_root: Array, count: int
) -> float:
    """A p-value for the change in location, shape or size.

    `design_root` and `count` are those of the narrow fit.
    """
    (terms, p), whitener = narrow.theta.coef.shape, narrow.theta.whitener
    before, after = (Constants.of(family, p, fit.probability.outside) for fit in (narrow, wide))
    good = count / before.probability
    moved = np.linalg.solve(design_root, (wide.theta.coef - narrow.theta.coef) @ whitener.T)
    logs = 2 * np.log(np.linalg.svd(whitener @ wide.theta.root, compute_uv=False))
    parts = [
        ((moved**2).sum() / count, before.location, after.location, terms * p),
        (logs.mean() ** 2, before.truncated_scale, after.truncated_scale, 1),
        (p * logs.var() / 2, before.shape, after.shape, p * (p + 1) // 2 - 1),
    ]
    pvalues = [
        special.chdtrc(df, good * change / max(1 / less - 1 / more, 1e-9 / less)) / share
        for (change, less, more, df), share in zip(parts, _SHARES, strict=True)
        if df
    ]
    return float(np.min(pvalues))


def widenings(pvalues: list[float]) -> int:
    """How many of `TRIMS` to take, given the agreement at each that was tried."""
    if pvalues[-1] > _LEVEL:
        return len(pvalues)
    return max(len(list(itertools.takewhile(lambda value: value > _WARY_LEVEL, pvalues))) - 1, 0)
