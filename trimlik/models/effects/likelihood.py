"""The classical likelihood of a model with random effects, at its maximum."""

import math

import numpy as np
from scipy import optimize

from ..._core.linalg import Array, cholesky
from ..._core.rows import Block, group_sums
from ..._results.groups import Likelihood
from ..linear.inference.likelihood import maximised
from .equations import Mixed


@maximised.register
def _maximised(estimate: Mixed, block: Block) -> Likelihood:
    """Not REML's, which cannot compare fixed terms. β and σ are profiled out."""
    assert block.effects is not None and block.clusters is not None
    n, q, z = len(block), estimate.q, block.effects @ estimate.effects_root
    residuals = estimate.theta.residuals(block).T / estimate.sigma
    columns = np.hstack([block.design_rows @ estimate.design_root, residuals])
    products = (z[:, :, None] * np.hstack([z, columns])[:, None]).reshape(n, -1)
    sums = group_sums(block.clusters, products).reshape(-1, q, q + columns.shape[1])
    squares, lower = columns.T @ columns, np.tril_indices(q)

    def deviance(entries: Array) -> float:
        root = np.zeros((q, q))
        root[lower] = entries
        inner, across = np.eye(q) + root.T @ sums[:, :, :q] @ root, root.T @ sums[:, :, q:]
        left = squares - np.einsum("gik,gil->kl", across, np.linalg.solve(inner, across))
        variance = cholesky(left)[-1, -1] ** 2 / n * estimate.sigma**2
        return float(
            np.linalg.slogdet(inner)[1].sum() + n * math.log(2 * math.pi * math.e * variance)
        )

    # A variance of zero is a stationary point, so the search starts a little way from it.
    start = cholesky(estimate.gamma + 0.01 * np.eye(q))[lower]
    found = optimize.minimize(deviance, start, jac="3-point")
    return Likelihood(-found.fun / 2, estimate.terms + len(start) + 1)
