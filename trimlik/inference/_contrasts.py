"""Differences of means, with intervals that hold for all of them at once."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._core.covariance import Gradients
from .._core.linalg import Array, eigh, row_norms
from ._estimates import Estimates, student
from ._fit import Fit

_DRAWS = 40_000
# Past this many contrasts, or this far into the tail, Šidák's bound serves for the simulation.
_MOST_SIMULATED = 300
_RAREST = 100 / _DRAWS


def contrasts(
    estimate: Array, pieces: Sequence[tuple[Fit, Array]], alpha: float, simultaneous: bool
) -> Estimates:
    """Its errors are those of sums over independent fits of rows·B, response by response."""
    parts = np.array([fit.linear_errors(rows).ravel() for fit, rows in pieces])
    errors = row_norms(parts.T)
    # Two levels that the formula does not tell apart differ by exactly zero, with no error.
    shares = np.divide(parts, errors, out=np.ones_like(parts), where=errors != 0)
    with np.errstate(divide="ignore"):  # Welch–Satterthwaite
        dof = 1 / (shares**4 / [fit.linear_dof(rows).ravel() for fit, rows in pieces]).sum(axis=0)
    if not simultaneous or len(estimate) == 1:
        return student(estimate, errors, dof, alpha)

    count, smallest = len(estimate), np.zeros(0)
    if count <= _MOST_SIMULATED:
        correlation = sum(
            _correlation(fit, rows) * np.outer(share, share)
            for (fit, rows), share in zip(pieces, shares, strict=True)
        )
        smallest = _smallest_pvalues(np.nan_to_num(correlation))
    level = -np.expm1(np.log1p(-alpha) / count)
    if len(smallest) and alpha > _RAREST:
        level = max(level, smallest[min(int(alpha * _DRAWS), _DRAWS - 1)])
    found = student(estimate, errors, dof, min(level, alpha))
    with np.errstate(divide="ignore"):
        pvalue = -np.expm1(count * np.log1p(-found.pvalue))
    if len(smallest):
        simulated = np.maximum(np.searchsorted(smallest, found.pvalue) / _DRAWS, _RAREST)
        pvalue = np.maximum(np.minimum(pvalue, simulated), found.pvalue)
    return found._replace(pvalue=pvalue)


def _correlation(fit: Fit, rows: Array) -> Array:
    loadings, root = fit.loadings(rows)[0], fit.theta.unit_root
    by_coef = np.einsum("ck,ra->crka", loadings, root).reshape(-1, *fit.theta.coef.shape)
    matrix = fit.covariance.matrix(Gradients(len(by_coef), by_coef))
    errors = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    return matrix / errors / errors[:, None]


def _smallest_pvalues(correlation: Array) -> Array:
    """Sorted draws of the least p-value among normal statistics with this correlation."""
    values, vectors = eigh(correlation)
    # The symmetric root does not depend on the signs that LAPACK gives the eigenvectors.
    root = (vectors * np.sqrt(np.where(values > 1e-10, values, 0))) @ vectors.T
    draws = np.random.default_rng(0).standard_normal((_DRAWS, len(root))) @ root
    return np.sort(2 * special.ndtr(-np.abs(draws).max(axis=1)))
