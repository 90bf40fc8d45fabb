"""The classical likelihood of a linear model, at its maximum, by which fits are compared."""

import math
from functools import singledispatch

import numpy as np
from scipy import optimize, stats

from ...._core.linalg import Array
from ...._core.rows import Block
from ...._results.groups import Likelihood
from ....families import Gaussian, StudentT
from ..weights import Estimate


@singledispatch
def maximised(estimate: Estimate, block: Block) -> Likelihood | None:
    """Of several responses, it is known only for complete Gaussian rows with one scatter."""
    family, (n, p) = estimate.family, block.responses.shape
    if np.isnan(block.responses).any() or not estimate.elliptical:
        return None
    x = block.design_rows @ estimate.design_root
    if isinstance(family, Gaussian) and block.bounds is None and block.spread is None:
        residuals = estimate.theta.whiten(block)[0].T
        residuals = residuals - x @ np.linalg.lstsq(x, residuals, rcond=None)[0]
        log_det = np.linalg.slogdet(residuals.T @ residuals / n)[1] + estimate.theta.log_det
        value = -n / 2 * (p * math.log(2 * math.pi * math.e) + log_det)
        return Likelihood(float(value), estimate.terms * p + p * (p + 1) // 2)
    if p > 1 or not isinstance(family, Gaussian | StudentT):
        return None
    return _one_response(estimate, block, x)


def _one_response(estimate: Estimate, block: Block, x: Array) -> Likelihood:
    family, scale, n = estimate.family, float(estimate.theta.scales[0]), len(block)
    errors = stats.t(family.df) if isinstance(family, StudentT) else stats.norm()
    means, censored = estimate.theta.means(block)[:, 0], block.censored[:, 0]
    limits = np.zeros((2, 0)) if block.bounds is None else block.bounds[censored, :2, 0].T
    spread = np.zeros((n, 0)) if block.spread is None else np.linalg.qr(block.spread)[0]
    of_scale = np.column_stack([np.full(n, n**-0.5), spread])
    origin = scale * np.exp(estimate.log_ratios(block.spread)[:, 0])

    def loss(step: Array) -> float:
        centres = means + scale * (x @ step[: estimate.terms])
        scales = origin * np.exp(of_scale @ step[estimate.terms :])
        scores = (block.responses[:, 0] - centres) / scales
        lower, upper = (limits - centres[censored]) / scales[censored]
        # The difference of the two smaller tails keeps its digits.
        lower, upper = np.where(lower > 0, [-upper, -lower], [lower, upper])
        logs = np.log(np.maximum(errors.cdf(upper) - errors.cdf(lower), 1e-300))
        return -float((errors.logpdf(scores) - np.log(scales))[~censored].sum() + logs.sum())

    size = estimate.terms + of_scale.shape[1]
    return Likelihood(-optimize.minimize(loss, np.zeros(size), jac="3-point").fun, size)
