"""The variance components, each with its limits.

A variance is the difference of a mean square and what the residuals put into that. The mean square
gets its chi-square limits, as in Graybill and Wang (1980).
"""

import math

import numpy as np
from scipy import special

from ..._core.linalg import Array, eigh
from ...inference._wald import critical_value
from .equations import Mixed

# A variance this small beside its own error, or a block of Γ this near to singular, is at its
# boundary.
_BOUNDARY = 1e-6


def _with_others(estimate: Mixed, by_log: Array | float, by_gamma: Array) -> Array:
    """Slopes in all the parameters of the variance, for a row with the typical spread."""
    slopes = np.zeros((*by_gamma.shape[:-1], estimate.first_effect + by_gamma.shape[-1]))
    slopes[..., 0], slopes[..., estimate.first_effect :] = by_log, by_gamma
    return slopes


def spreads(estimate: Mixed, alpha: float) -> Array:
    """Estimates and limits: of each effect's spread, and then of each correlation."""
    pattern, root = estimate.pattern, estimate.effects_root
    (i, j), tails = pattern.pairs, np.array([alpha / 2, 1 - alpha / 2])
    mapping = (root @ pattern.units @ root.T)[:, i, j].T
    values = mapping @ pattern.values(estimate.gamma)
    slopes = _with_others(estimate, values, mapping)
    covariance = slopes @ estimate.variances @ slopes.T
    dofs = np.array([estimate.bands[f].dof for f in pattern.factors])
    squares = np.sqrt(covariance.diagonal()[i == j] * dofs / 2)
    variances = np.where(values[i == j] > _BOUNDARY * squares, values[i == j], 0.0)
    ratios = np.column_stack([np.ones(len(dofs)), *(dofs / special.chdtri(dofs, t) for t in tails)])
    found = [np.sqrt(np.maximum(variances[:, None] + squares[:, None] * (ratios - 1), 0))]
    for k in np.flatnonzero(i != j):
        both = [i[k], j[k]]
        own, block = [k, *np.flatnonzero(i == j)[both]], pattern.free[i[k]]
        # Far from its zero, a covariate makes a correlation near ±1 of a Γ that is not singular.
        sizes = eigh(estimate.gamma[np.ix_(block, block)])[0]
        is_singular = bool(sizes[0] < _BOUNDARY * sizes[-1])
        margin = critical_value(alpha, dofs[i[k]])
        parts = covariance[np.ix_(own, own)], variances[both], squares[both]
        found.append(_correlation(values[k], *parts, float(margin), is_singular))
    return np.vstack([found[0] * estimate.sigma, *found[1:]])


def _correlation(
    value: float, covariance: Array, variances: Array, squares: Array, t: float, is_singular: bool
) -> Array:
    """Fisher's z is that of the groups' own coefficients, whose noise makes it smaller."""
    if not variances.all():
        return np.array([np.nan, -1.0, 1.0])
    r = float(np.clip(value / np.sqrt(variances.prod()), -1 + 1e-15, 1 - 1e-15))
    r = math.copysign(1.0, r) if is_singular and abs(r) > 1 - _BOUNDARY else r
    slopes = np.append(1 / np.sqrt(variances.prod()), -r / 2 / variances)
    kept = min(math.sqrt((variances / squares).prod()), 1 - _BOUNDARY)
    error = math.sqrt(max(slopes @ covariance @ slopes, 0.0)) * kept / (1 - (kept * r) ** 2)
    limits = np.tanh(math.atanh(kept * r) + t * error * np.array([-1, 1])) / kept
    return np.append(r, limits).clip(-1, 1)


def share(estimate: Mixed, factors: list[int], alpha: float) -> Array:
    """The share of the variance that these groupings have. Its odds have an F's limits."""
    assert estimate.moments is not None and estimate.variances is not None
    pattern, variances = estimate.pattern, estimate.variances
    (i, j), gamma = pattern.pairs, pattern.values(estimate.gamma)
    of = np.take(pattern.factors, i)
    weights = estimate.moments[i, j] * np.where(i == j, 1, 2)
    own = weights * np.isin(of, factors)
    rest = 1 + (weights - own) @ gamma

    def variance(by_log: float, by_gamma: Array) -> float:
        slopes = _with_others(estimate, by_log, by_gamma)
        return float(slopes @ variances @ slopes)

    dofs = np.array([estimate.bands[f].dof for f in factors])
    squares = np.sqrt([variance(0.0, weights * (of == f)) for f in factors] * dofs)
    above = squares.sum() ** 2 / (squares**2 / dofs).sum()
    below = estimate.within * variances[0, 0] / variance(1.0, (weights - own) / rest)
    odds = own @ gamma / rest
    total = math.sqrt(
        variance(0.0, (own - odds * (weights - own)) / rest) / (2 / above + 2 / below)
    )
    ratios = np.append(1.0, special.fdtri(below, above, [alpha / 2, 1 - alpha / 2]))
    # Noise beyond that of the mean square itself widens the limits on the log scale.
    square = min(total, math.sqrt(variance(0.0, own / rest) * above / 2))
    found = np.maximum(
        odds * (odds > _BOUNDARY * total) + square * (ratios ** (total / square) - 1), 0
    )
    return found / (1 + found)
