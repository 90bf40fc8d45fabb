"""Wider errors for coefficients whose equations flatten within their interval (docs/intervals.md).

The bread is the slope of the equations at the estimate. If a few rows near the edge decide a
coefficient, the slope is far less two standard errors away, and values beyond the interval would
pass a score test. So the variance is raised to that which the flatter side's secant gives.
"""

from functools import partial

import numpy as np

from .._core.linalg import Array, eigh
from .._core.rows import Block, Rows
from .._equations.estimate import Estimate

# In standard errors: the ends of a 95% interval.
_REACH = 2.0
# The equations redescend, so a secant may be zero. It is held to this share, as the bread is.
_LEAST_SECANT = 0.5
# Each costs two evaluations of ψ. Flat equations show first where the variance is largest.
_DIRECTIONS = 3
# Of the step in the other parameters, so that Σ stays positive definite.
_LONGEST_STEP = 0.5


def added_covariance(
    estimate: Estimate, rows: Rows, inverse_bread: Array, covariance: Array, units: Array | float
) -> Array:
    """Along the least certain axes of the whitened coefficients, which no coding can change."""
    count = estimate.theta.coef.size
    variances, axes = eigh(covariance[:count, :count])
    chosen = np.flatnonzero(variances > 1e-12 * variances[-1])[-_DIRECTIONS:]
    gradients = (axes[:, chosen] / np.sqrt(variances[chosen])).T
    # What every parameter is expected to do as each axis moves by one standard error.
    moves = gradients @ covariance[:count]
    steps = _REACH * moves / units
    lengths = np.linalg.norm(steps[:, count:], axis=1, keepdims=True)
    steps[:, count:] /= np.maximum(lengths / _LONGEST_STEP, 1.0)
    moved = [estimate.moved(step) for step in (*steps, *-steps)]
    sums = rows.reduce(partial(_sums, estimate, moved, gradients @ inverse_bread[:count]))
    up, down = sums[1:].reshape(2, len(chosen), len(chosen)).diagonal(0, 1, 2) / _REACH
    secants = np.clip(np.fmin(up, -down), _LEAST_SECANT, 1.0)
    # Intervals hold as they are for rows like the model's, so only the variance beyond theirs is
    # raised. That of rows taken singly leaves out what clusters or lags add.
    by_model, by_rows = 1 / estimate.constants.location, sums[0] * variances[chosen]
    excess = 1 - by_model / np.maximum(by_rows, by_model)
    return (moves.T * (excess * (secants**-2 - 1))) @ moves


def _sums(estimate: Estimate, moved: list[Estimate], influence: Array, block: Block) -> Array:
    """For each axis: the rows' squared influences, and then how far each move lowers their sum."""
    theta, own = estimate.theta, influence @ estimate.psi(block)
    sums = [(own**2).sum(axis=1)]
    for each in moved:
        total = each.psi(block).sum(axis=1)
        # With residuals in the estimate's own units, least squares is exactly linear.
        by_coef = total[: theta.coef.size].reshape(theta.coef.shape)
        by_coef[:] = by_coef @ (theta.whitener @ each.theta.root).T
        sums.append(own.sum(axis=1) - influence @ total)
    return np.array(sums)
