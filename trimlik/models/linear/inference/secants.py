"""Wider errors for coefficients whose equations flatten within their interval (docs/intervals.md).

The bread is the slope of the equations at the estimate. If a few rows near the edge decide a
coefficient, the slope is far less a few standard errors away, and values beyond the interval would
pass a score test. So the variance is raised towards that which the flatter side's secant gives.
"""

from functools import partial

import numpy as np

from ...._core.linalg import Array, eigh
from ...._core.rows import Block, Rows
from ..weights import Estimate

# The equations redescend, so a secant may be zero. It is held to this share, as the bread is.
_LEAST_SECANT = 0.5
# In standard errors: the ends of the widest 95% interval that can result.
_REACH = 2 / _LEAST_SECANT
# Each costs two evaluations of ψ. Flat equations show first where the variance is largest.
_AXES = 3
# Of the step in the other parameters, so that Σ stays positive definite.
_LONGEST_STEP = 0.5
# Of a Gaussian covariate times a Gaussian error.
_KURTOSIS = 9.0


def added_covariance(
    estimate: Estimate,
    rows: Rows,
    inverse_bread: Array,
    covariance: Array,
    units: Array | float,
    independent: bool,
) -> Array:
    """Along the least certain axes of the whitened coefficients, which no coding can change."""
    count = estimate.theta.coef.size
    variances, axes = eigh(covariance[:count, :count])
    chosen = np.flatnonzero(variances > 1e-12 * variances[-1])[-_AXES:]
    gradients = (axes[:, chosen] / np.sqrt(variances[chosen])).T
    influence = gradients @ inverse_bread[:count]

    # Intervals hold as they are for Gaussian rows. So the rise counts only as far as the rows'
    # influences have more variance times kurtosis than theirs.
    totals, squares, fourths = rows.reduce(partial(_power_sums, estimate, influence))
    seen = rows.count * fourths / squares * variances[chosen]
    gaussian = _KURTOSIS / estimate.constants.location
    shares = 1 - gaussian / np.maximum(seen, gaussian)
    if not independent:  # What clusters or lags add to the variance is not due to a few rows.
        shares *= np.minimum(squares, 1.0)

    counted = np.flatnonzero(shares > 0)
    if not len(counted):
        return np.zeros(covariance.shape)
    # What every parameter is expected to do as each axis moves by one standard error.
    moves = gradients[counted] @ covariance[:count]
    steps = _REACH * moves / units
    lengths = np.linalg.norm(steps[:, count:], axis=1, keepdims=True)
    steps[:, count:] /= np.maximum(lengths / _LONGEST_STEP, 1.0)
    moved = [estimate.moved(step) for step in (*steps, *-steps)]
    sums = rows.reduce(partial(_moved_sums, estimate, moved)).reshape(2, len(counted), -1)
    up, down = (totals[counted] - (sums * influence[counted]).sum(axis=2)) / _REACH
    secants = np.clip(np.nan_to_num(np.fmin(up, -down), nan=1.0), _LEAST_SECANT, 1.0)
    return (moves.T * (shares[counted] * (secants**-2 - 1))) @ moves


def _power_sums(estimate: Estimate, influence: Array, block: Block) -> Array:
    """Of the rows' influences on each axis, their squares and their fourth powers."""
    own = influence @ estimate.psi(block)
    squares = own**2
    return np.array([own.sum(axis=1), squares.sum(axis=1), (squares**2).sum(axis=1)])


def _moved_sums(estimate: Estimate, moved: list[Estimate], block: Block) -> Array:
    """Of ψ at each move."""
    theta, sums = estimate.theta, np.array([each.psi(block).sum(axis=1) for each in moved])
    for total, each in zip(sums, moved, strict=True):
        # With residuals in the estimate's own units, least squares is exactly linear.
        by_coef = total[: theta.coef.size].reshape(theta.coef.shape)
        by_coef[:] = by_coef @ (theta.whitener @ each.theta.root).T
    return sums
