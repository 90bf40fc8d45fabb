"""Limits in the caller's own units, which allow for an estimated power (docs/skew.md)."""

import math
from collections.abc import Sequence

import numpy as np

from .._core.linalg import Array
from .._core.power import Power
from .._core.rows import Rows
from .._fitting.estimate import start_sample
from .._fitting.power_search import SCORE
from .._laws.predictive import marginal_radius
from ..families import Family, StudentT
from . import _intervals
from ._fit import Fit
from ._wald import critical_value

_STEP = 1e-4


def power_slopes(fit: Fit, powers: Sequence[Power], rows: Rows) -> Array:
    """For each response, how its coefficients and then its log scale follow its power."""
    slopes = np.zeros((fit.estimate.terms + 1, len(powers)))
    estimated = [j for j, power in enumerate(powers) if not math.isnan(power.estimate)]
    if not estimated:
        return slopes
    block = start_sample(rows)
    estimate, edge = fit.estimate, fit.estimate.weights(block)
    block = block.take(edge > 0)
    weights = edge[edge > 0] * estimate.spec.family._weight(
        np.nan_to_num(fit.theta.squared_distances(block)), estimate.p
    )
    design = np.ones((len(block), 1)) if block.design is None else block.design
    values = block.unweighted(block.responses)
    for j in estimated:
        known = ~np.isnan(values[:, j])
        roots, scale = np.sqrt(weights[known])[:, None], fit.theta.scales[j]
        drift = powers[j].drift(values[known, j]) * (
            1 if block.roots is None else block.roots[known]
        )
        basis = design[known] @ estimate.design_root * roots
        sides = np.column_stack([drift, block.responses[known, j]]) / scale * roots
        coef = np.linalg.lstsq(basis, sides, rcond=None)[0]
        moving, own = (sides - basis @ coef).T
        slopes[:, j] = *(estimate.design_root @ coef[:, 0] * scale), moving @ own / (own @ own)
    return slopes


def _score(family: Family, p: int, q: float) -> float:
    """The quantile of one standardised response."""
    return (
        math.copysign(marginal_radius(family, p, 2 * min(q, 1 - q)), q - 0.5) if q != 0.5 else 0.0
    )


def quantiles(fit: Fit, rows: Array, q: float, alpha: float) -> Array:
    """The estimate and its limits, each as rows by responses, on the fitted scale.

    The intervals of the mean and the scale are joined by Zou and Donner's (2008) method, which
    keeps the skew of the scale's.
    """
    family, p, scales = fit.estimate.spec.family, fit.estimate.p, fit.theta.scales
    score, means = _score(family, p, q), _intervals.linear(fit, rows, alpha)
    centres = means.estimate.reshape(-1, p)
    of_mean = (means.upper - means.estimate).reshape(-1, p)
    of_df = np.zeros(p)
    if tails := fit.tails:
        # Heavier tails come with a smaller scale, and the two nearly cancel in a quantile.
        slope = (_score(StudentT(1 / (1 / tails.df + _STEP)), p, q) - score) / _STEP
        of_df = (slope + score * tails.size_slope / 2) * scales * tails.error
        of_df *= critical_value(alpha, np.inf)
    spread = _intervals.scales(fit.given_df, alpha)
    down, up = np.sort(score * (np.array([spread.lower, spread.upper]) - scales), axis=0)
    rest, estimate = np.hypot(of_mean, of_df), centres + score * scales
    return np.array([estimate, estimate - np.hypot(rest, down), estimate + np.hypot(rest, up)])


def in_own_units(
    fit: Fit, powers: Sequence[Power], slopes: Array, rows: Array, found: Array, alpha: float | None
) -> Array:
    """Undo the transforms of an estimate and its limits. With `alpha`, allow for their powers.

    A power that is easy to read is not the best estimate, so the limits are set about the best.
    """
    found, centres = found.copy(), rows @ fit.theta.coef
    for j, power in enumerate(powers):
        if alpha is not None and not math.isnan(power.estimate):
            estimate, lower, upper = found[..., j]
            slope = rows @ slopes[:-1, j] + (estimate - centres[:, j]) * slopes[-1, j]
            slope = slope - power.drift(estimate)
            changes = np.array([power.lower, power.upper]) - power.estimate
            down, up = (
                np.sort(np.outer(changes, slope), axis=0) * critical_value(alpha, np.inf) / SCORE
            )
            best = estimate + slope * (power.estimate - power.power)
            found[1, :, j] = np.fmin(best - np.hypot(estimate - lower, down), estimate)
            found[2, :, j] = np.fmax(best + np.hypot(upper - estimate, up), estimate)
        found[..., j] = power.invert(found[..., j])
    return found
