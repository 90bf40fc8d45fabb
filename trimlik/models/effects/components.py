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
# With so many Sobol points, the level of a limit errs by under 0.001.
_DRAWS = 4096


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
    """The share of the variance that these groupings have, and its limits."""
    assert estimate.moments is not None and estimate.variances is not None
    pattern, tails = estimate.pattern, [alpha / 2, 1 - alpha / 2]
    (i, j), groupings = pattern.pairs, np.arange(len(estimate.bands))
    # Groupings by the elements of Γ: what each adds to an average row's variance, over σ².
    weights = estimate.moments[i, j] * np.where(i == j, 1, 2)
    weights = weights * (np.take(pattern.factors, i) == groupings[:, None])
    parts, dofs = weights @ pattern.values(estimate.gamma), [band.dof for band in estimate.bands]
    slopes = _with_others(estimate, 0.0, weights)
    errors = np.sqrt(((slopes @ estimate.variances) * slopes).sum(axis=1))
    squares = errors / np.sqrt(2 / np.array(dofs) + 2 / estimate.within)
    parts = parts * (parts > _BOUNDARY * squares)
    if len(parts) == 1:  # The odds have an F's limits.
        ratios = np.append(1.0, special.fdtri(estimate.within, dofs[0], tails))
        odds = np.maximum(parts + squares * (ratios - 1), 0)
        return odds / (1 + odds)
    # The residuals' variance comes last.
    values = np.append(parts, 1.0)
    slopes = _with_others(estimate, values, np.vstack([weights, 0 * weights[0]]))
    draws = _pivots(
        values, slopes @ estimate.variances @ slopes.T, np.append(dofs, estimate.within)
    )
    shares = draws[:, factors].sum(axis=1) / np.maximum(draws.sum(axis=1), _BOUNDARY)
    found = parts[factors].sum() / values.sum()
    lower, upper = np.quantile(shares, tails)
    return np.array([found, min(lower, found), max(upper, found)])


def _pivots(values: Array, covariance: Array, dofs: Array) -> Array:
    """Draws of these variances, as generalised pivotal quantities (Weerahandi, 1993).

    Taken from the best known to the least, each estimate adds one independent mean square. In a
    balanced nested design those are the mean squares of the analysis of variance.
    """
    from scipy.stats import qmc

    order = np.argsort(-dofs, kind="stable")
    ordered = covariance[np.ix_(order, order)]
    root = np.linalg.cholesky(ordered + _BOUNDARY * np.diag(ordered.diagonal()))
    uniform = qmc.Sobol(len(dofs), scramble=False).random(_DRAWS) + 0.5 / _DRAWS
    df = dofs[order]
    moves = (df / special.chdtri(df, uniform) - 1) * np.sqrt(df / 2) @ root.T
    return np.maximum(values + moves[:, order.argsort()], 0.0)
