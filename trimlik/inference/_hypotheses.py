"""Wald tests of coefficients, of any linear constraints, and of equal means in separate fits."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from .._linalg import Array, row_norms, solve_scaled
from ._sampling import Sampling
from ._wald import Outcome, quadratic_form, refer


def _jointly(sampling: Sampling, responses: int) -> float:
    """What multiplies the covariance of coefficients in a test of so many responses at once."""
    at, p = sampling.correction, sampling.estimate.p
    return math.exp(2 * (at.joint - at.location) * (responses - 1) / max(p - 1, 1))


def linear_test(sampling: Sampling, rows: Array, value: Array | float = 0.0) -> Outcome:
    """Test that the means of all responses at these design rows equal `value`."""
    p = sampling.estimate.p
    wald = sampling.linear_wald(rows, rows @ sampling.theta.coef - value)
    return refer(wald / _jointly(sampling, p), p, len(rows), sampling.dof)


def term_rows(sampling: Sampling, own: slice, containing: Sequence[slice]) -> Array:
    """The hypothesis that a term is zero in the model without the terms that contain it."""
    identity, root = np.eye(sampling.estimate.terms), sampling.estimate.design_root
    if not containing:
        return identity[own]
    higher, units = np.vstack([identity[part] for part in containing]), sampling.term_units
    root = root / units[:, None]
    slopes = np.linalg.lstsq((higher @ root).T, root[own].T, rcond=None)[0]
    return (identity[own] - slopes.T @ higher) / units


def constraint_test(pieces: Sequence[tuple[Sampling, Array]], value: Array) -> Outcome:
    """Test that a sum over independent fits of R·params equals `value`."""
    pieces = [(sampling, matrix) for sampling, matrix in pieces if matrix.any()] or pieces
    with np.errstate(invalid="ignore"):
        gradients = [np.where(m != 0, m * sampling.units, 0.0) for sampling, m in pieces]
    sizes = np.maximum(row_norms(np.hstack(gradients)), 1e-308)
    differences, covariances, responses = -value / sizes, [], 1
    for (sampling, _), gradient in zip(pieces, gradients, strict=True):
        gradient = gradient / sizes[:, None]
        differences = differences + gradient @ sampling.values
        involved = _responses_involved(sampling, gradient)
        covariances.append(sampling.covariance(gradient) * _jointly(sampling, involved))
        responses = max(responses, involved)
    wald = quadratic_form(differences, sum(covariances, np.zeros(1)))
    dof = _pooled_dof(covariances, [sampling.dof for sampling, _ in pieces])
    return refer(wald, responses, len(value) / responses, dof)


def _responses_involved(sampling: Sampling, gradient: Array) -> int:
    """The dimension of the responses that constraints on the coefficients alone involve."""
    size, p = sampling.theta.coef.size, sampling.estimate.p
    if gradient[:, size:].any() or not gradient.any():
        return 1
    return min(int(np.linalg.matrix_rank(gradient[:, :size].reshape(-1, p))), len(gradient))


def _pooled_dof(covariances: Sequence[Array], dofs: Sequence[float]) -> float:
    """Of a sum of Wishart matrices, in its own metric. For one constraint it is Welch's."""
    if len(dofs) == 1 or math.isinf(dofs[0]):
        return dofs[0]
    total = sum(covariances, np.zeros(1))
    shares = [solve_scaled(total, covariance) for covariance in covariances]
    noise = sum(_wishart_noise(share) / dof for share, dof in zip(shares, dofs, strict=True))
    return len(total) * (len(total) + 1) / noise


def _wishart_noise(share: Array) -> float:
    return float((share * share.T).sum() + share.trace() ** 2)


def equal_means_test(samplings: Sequence[Sampling]) -> Outcome:
    """Johansen's test that separate fits of plain location share one mean."""
    first, p = samplings[0].theta, samplings[0].estimate.p
    means, precisions = [], []
    for sampling in samplings:
        gradients = np.zeros((p, len(sampling.values)))
        gradients[:, :p] = first.whitener * sampling.units[:p]
        precisions.append(np.linalg.inv(sampling.covariance(gradients) * _jointly(sampling, p)))
        means.append(first.whitener @ (sampling.theta.coef - first.coef)[0])
    total = np.sum(precisions, axis=0)
    common = np.linalg.solve(total, np.einsum("gij,gj->i", precisions, means))
    gaps, df = np.array(means) - common, p * (len(samplings) - 1)
    wald = float(np.einsum("gi,gij,gj->", gaps, precisions, gaps))
    noise = sum(
        _wishart_noise(np.eye(p) - np.linalg.solve(total, precision)) / (2 * sampling.dof)
        for precision, sampling in zip(precisions, samplings, strict=True)
    )
    if noise == 0:
        return refer(wald, p, len(samplings) - 1, math.inf)
    statistic, denominator = wald / (df + noise * (2 - 6 / (df + 2))), df * (df + 2) / (3 * noise)
    return Outcome(statistic, float(special.fdtrc(df, denominator, statistic)), df, denominator)
