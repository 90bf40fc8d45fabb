"""Where the good rows lie at a given design row: quantiles, prediction limits and normal scores."""

import math
from functools import singledispatch
from typing import NamedTuple

import numpy as np
from scipy import special

from ...._core.linalg import Array, pair_positions, pairs
from ...._core.rows import Block
from ...._distributions.predictive import marginal_distribution, marginal_quantile, marginal_radius
from ....families import Gaussian
from ....inference import _estimates
from ....inference._wald import critical_value
from ..fit import LinearFit
from . import intervals as _intervals
from .profiled import with_profiled


class RowScales(NamedTuple):
    """Each is rows by responses."""

    estimate: Array
    lower: Array
    upper: Array
    dof: Array | float
    """Of a sample variance that would be as precise."""
    correlation: Array | float = 0.0
    """Of the scale's error with the mean's."""


@singledispatch
def row_scales(fit: LinearFit, at: Block, alpha: float) -> RowScales:
    p, blocks = fit.estimate.p, fit.layout.blocks
    if not fit.estimate.option:  # Then all rows share a scale, which is orthogonal to the mean.
        found = _intervals.scales(fit.given_df, alpha)
        dof = 2 / fit.pair_variances.element[np.equal(*pairs(p))]
        return RowScales(found.estimate[None], found.lower[None], found.upper[None], dof)
    spread, positions = (
        np.zeros((len(at), 0)) if at.spread is None else fit.estimate.limited(at.spread),
        np.arange(fit.layout.size),
    )
    variances, correlations, dof = np.empty((3, len(at), p))
    for j in range(p):
        by_mean, by_log = np.zeros((2, len(at), fit.layout.size))
        # In the whitened design, where a covariate far from zero cancels no digits.
        coef, basis = positions[blocks["coef"]][j::p], np.eye(fit.layout.size)
        basis[np.ix_(coef, coef)] = np.linalg.inv(fit.unit_loadings)
        by_mean[:, coef] = at.design_rows @ fit.estimate.design_root
        own = blocks["scatter"].start + pair_positions(p)[j, j]
        by_log[:, own] = 0.5
        by_log[:, positions[blocks.get("spread", slice(0))][j::p]] = spread
        used = np.flatnonzero(by_mean.any(axis=0) | by_log.any(axis=0))
        matrix = fit.covariance.matrix(fit.whitened(basis[used]))
        a, b = by_mean[:, used], by_log[:, used]
        of_mean, variances[:, j], both = (
            ((x @ matrix) * y).sum(axis=1) for x, y in ((a, a), (b, b), (a, b))
        )
        correlations[:, j] = both / np.sqrt(of_mean * variances[:, j] + 1e-300)
        dof[:, j] = _intervals.degrees(fit)[own]
    scales = fit.theta.scales * np.exp(fit.estimate.log_ratios(at.spread))
    margins = np.exp(critical_value(alpha, dof) * np.sqrt(variances))
    return RowScales(
        scales + 0 * margins, scales / margins, scales * margins, 0.5 / variances, correlations
    )


@singledispatch
def confidence_margins(fit: LinearFit, at: Block, alpha: float) -> Array:
    """Rows by responses: how far each fitted mean may be from the true one."""
    found = _estimates.linear(fit, at.design_rows, alpha)
    return (found.upper - found.estimate).reshape(len(at), fit.estimate.p)


@singledispatch
def prediction_margins(fit: LinearFit, at: Block, weights: Array | float, alpha: float) -> Array:
    """Rows by responses: how far a new good row with this precision may be from its mean."""
    scales, normal = row_scales(fit, at, alpha), critical_value(alpha, np.inf)
    own = marginal_radius(fit.estimate.family, fit.estimate.p, alpha) / normal * scales.estimate
    spread = np.hypot(
        own / np.sqrt(np.reshape(weights, (-1, 1))), fit.linear_errors(at.design_rows)
    )
    return critical_value(alpha, scales.dof if fit.small else np.inf) * spread


def quantiles(
    fit: LinearFit, at: Block, q: float, alpha: float, weights: Array | float = 1.0
) -> Array:
    """The estimate and its limits, each as rows by responses, on the fitted scale.

    The intervals of the mean and the scale are joined by Zou and Donner's (2008) method, which
    keeps the skew of the scale's.
    """
    p, rows, scales = fit.estimate.p, at.design_rows, row_scales(fit, at, alpha)
    means = _estimates.linear(fit, rows, alpha)
    score = marginal_quantile(fit.estimate.family, p, q) / np.sqrt(np.reshape(weights, (-1, 1)))
    estimate = means.estimate.reshape(-1, p) + score * scales.estimate
    of_mean = (means.upper - means.estimate).reshape(-1, p)
    of_scale = np.abs(np.sort(score * (np.array(scales[1:3]) - scales.estimate), axis=0))
    total = np.hypot(of_mean, of_scale)
    both = 2 * np.sign(score) * scales.correlation * (of_mean / total)
    down, up = total * np.sqrt(np.maximum(1 + both * (of_scale / total), 0.0))
    found = np.array([estimate, estimate - down, estimate + up])
    return with_profiled(found, fit.profiled, fit.theta, at, q, alpha)


def normal_scores(fit: LinearFit, block: Block) -> Array:
    """Of standardised rows: the normal quantile of each cell's rank among the good rows."""
    family, theta = fit.estimate.family, fit.theta
    with np.errstate(over="ignore"):
        scores = fit.estimate.marginal(block, theta.residuals(block.restored()).T / theta.scales)
        if isinstance(family, Gaussian):
            return scores
        tails = marginal_distribution(family, fit.estimate.p, 1, math.inf).sf(
            np.nan_to_num(scores) ** 2
        )
    return -special.ndtri(tails / 2) * np.sign(scores)
