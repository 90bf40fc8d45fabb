"""Wald tests of coefficients, of any linear constraints, and of equal means in separate fits."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from .._core.covariance import Gradients
from .._core.linalg import Array, quadratic_form, row_norms, solve_scaled
from ._fit import Fit
from ._wald import Outcome, refer, refer_sandwich, rough_joint_dof


def _jointly(fit: Fit, responses: int) -> float:
    """What multiplies the covariance of coefficients in a test of so many responses at once."""
    return fit.covariance.joint ** ((responses - 1) / max(fit.estimate.p - 1, 1))


def linear_test(fit: Fit, rows: Array, value: Array | float = 0.0) -> Outcome:
    """Test that the means of all responses at these design rows equal `value`."""
    fit.check_unbiased("A test of all the responses at once")
    p, (loadings, lengths) = fit.estimate.p, fit.loadings(rows)
    with np.errstate(over="ignore", invalid="ignore"):
        differences = (rows @ fit.theta.coef - value) @ fit.theta.whitener.T / lengths
    noise = float((1 / fit.linear_dof(rows)).mean())
    dof = 1 / noise if noise else math.inf
    if fit.covariance.units is None:
        return refer(
            fit.covariance.wald(loadings, differences) / _jointly(fit, p), p, len(rows), dof
        )
    by_coef = np.kron(loadings, np.eye(p)).reshape(-1, *fit.theta.coef.shape)
    gradients = Gradients(len(by_coef), by_coef)
    matrices = fit.covariance.matrix(gradients), fit.model_covariance.matrix(gradients)
    quadratic_form(differences.ravel(), matrices[1])  # Refuses dependent constraints.
    joint = rough_joint_dof(len(by_coef), dof, fit.covariance.units)
    if p > 1 or np.count_nonzero(rows) > 1:  # One coefficient has its own, without another pass.
        joint = fit.covariance.joint_dof(gradients) or joint
    return refer_sandwich(differences.ravel(), *matrices, joint)


def term_rows(fit: Fit, own: slice, containing: Sequence[slice]) -> Array:
    """The hypothesis that a term is zero in the model without the terms that contain it."""
    identity, root = np.eye(fit.estimate.terms), fit.estimate.design_root
    if not containing:
        return identity[own]
    higher, units = np.vstack([identity[part] for part in containing]), fit.term_units
    root = root / units[:, None]
    slopes = np.linalg.lstsq((higher @ root).T, root[own].T, rcond=None)[0]
    return (identity[own] - slopes.T @ higher) / units


def constraint_test(pieces: Sequence[tuple[Fit, Array]], value: Array) -> Outcome:
    """Test that a sum over independent fits of R·params equals `value`."""
    pieces = [(fit, matrix) for fit, matrix in pieces if matrix.any()] or pieces
    with np.errstate(invalid="ignore"):
        gradients = [np.where(m != 0, m * fit.units, 0.0) for fit, m in pieces]
    sizes = np.maximum(row_norms(np.hstack(gradients)), 1e-308)
    differences, covariances, models, responses, dofs = -value / sizes, [], [], 1, []
    for (fit, _), gradient in zip(pieces, gradients, strict=True):
        gradient = gradient / sizes[:, None]
        differences = differences + gradient @ fit.values
        involved = _responses_involved(fit, gradient)
        whitened = fit.whitened(gradient)
        covariances.append(fit.covariance.matrix(whitened) * _jointly(fit, involved))
        models.append(fit.model_covariance.matrix(whitened))
        responses = max(responses, involved)
        dofs.append(fit.dof(gradient[gradient.any(axis=1)] if gradient.any() else gradient))
    total, dof = sum(covariances, np.zeros(1)), _pooled_dof(covariances, dofs)
    units = sum(fit.covariance.units or 0 for fit, _ in pieces)
    if units:
        model = sum(models, np.zeros(1))
        quadratic_form(differences, model)  # Refuses dependent constraints.
        joint = fit.covariance.joint_dof(whitened) if len(pieces) == 1 else None
        return refer_sandwich(
            differences, total, model, joint or rough_joint_dof(len(value), dof, units)
        )
    return refer(quadratic_form(differences, total), responses, len(value) / responses, dof)


def _responses_involved(fit: Fit, gradient: Array) -> int:
    """The dimension of the responses that constraints on the coefficients alone involve."""
    by_coef = gradient[:, fit.layout.blocks["coef"]]
    if not 0 < np.count_nonzero(by_coef) == np.count_nonzero(gradient):
        return 1
    return min(int(np.linalg.matrix_rank(by_coef.reshape(-1, fit.estimate.p))), len(gradient))


def _pooled_dof(covariances: Sequence[Array], dofs: Sequence[float]) -> float:
    """Of a sum of Wishart matrices, in its own metric. For one constraint it is Welch's."""
    if len(dofs) == 1 or math.isinf(dofs[0]):
        return dofs[0]
    total = sum(covariances, np.zeros(1))
    quadratic_form(total[0], total)  # Refuses constraints that are not independent.
    shares = [solve_scaled(total, covariance) for covariance in covariances]
    noise = sum(_wishart_noise(share) / dof for share, dof in zip(shares, dofs, strict=True))
    return len(total) * (len(total) + 1) / noise


def _wishart_noise(share: Array) -> float:
    return float((share * share.T).sum() + share.trace() ** 2)


def equal_means_test(fits: Sequence[Fit]) -> Outcome:
    """Johansen's test that separate fits of plain location share one mean."""
    fits[0].check_unbiased("A test of all the responses at once")
    first, p = fits[0].theta, fits[0].estimate.p
    means, precisions = [], []
    for fit in fits:
        by_coef = (first.whitener @ fit.theta.root * fit.estimate.design_root[0, 0])[:, None, :]
        covariance = fit.covariance.matrix(Gradients(p, by_coef)) * _jointly(fit, p)
        precisions.append(np.linalg.inv(covariance))
        means.append(first.whitener @ (fit.theta.coef - first.coef)[0])
    total = np.sum(precisions, axis=0)
    common = np.linalg.solve(total, np.einsum("gij,gj->i", precisions, means))
    gaps, df = np.array(means) - common, p * (len(fits) - 1)
    wald = float(np.einsum("gi,gij,gj->", gaps, precisions, gaps))
    noise = sum(
        _wishart_noise(np.eye(p) - np.linalg.solve(total, precision))
        / 2
        * np.mean(1 / fit.covariance.dof("coef"))
        for precision, fit in zip(precisions, fits, strict=True)
    )
    if noise == 0:
        return refer(wald, p, len(fits) - 1, math.inf)
    statistic, denominator = wald / (df + noise * (2 - 6 / (df + 2))), df * (df + 2) / (3 * noise)
    return Outcome(statistic, float(special.fdtrc(df, denominator, statistic)), df, denominator)
