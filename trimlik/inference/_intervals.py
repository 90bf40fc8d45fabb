"""Estimates with errors, limits that keep within their range, and p-values against zero."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._ellipsoid import Metric
from .._linalg import Array, pairs, row_norms
from ._sampling import Sampling
from ._wald import critical_value, two_sided

_NEARLY_ONE = 1 - 1e-16


class Estimates(NamedTuple):
    estimate: Array
    std_error: Array
    lower: Array
    upper: Array
    pvalue: Array


def student(estimate: Array, error: Array, dof: float | Array, alpha: float) -> Estimates:
    margin = critical_value(alpha, dof) * error
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        pvalue = two_sided(estimate / error, dof)
    return Estimates(estimate, error, estimate - margin, estimate + margin, pvalue)


def variance_ratios(sampling: Sampling, alpha: float) -> Estimates:
    """For each Σ_jj, in its own unit. The limits are those of a chi-square of equal spread."""
    i, j = pairs(sampling.estimate.p)
    errors = _scatter_errors(sampling)[i == j]
    dof = 2 / errors**2
    with np.errstate(divide="ignore"):
        lower, upper = (dof / special.chdtri(dof, tail) for tail in (alpha / 2, 1 - alpha / 2))
    # A variance is never zero, so there is nothing to test.
    ones = np.ones(len(errors))
    return Estimates(ones, errors, np.minimum(lower, 1), np.maximum(upper, 1), ones * np.nan)


def scales(sampling: Sampling, alpha: float) -> Estimates:
    ratios, scale = variance_ratios(sampling, alpha), sampling.theta.scales
    lower, upper = scale * np.sqrt(ratios.lower), scale * np.sqrt(ratios.upper)
    return Estimates(scale, scale * ratios.std_error / 2, lower, upper, ratios.pvalue)


def pair_correlations(theta: Metric, partial: bool) -> tuple[Array, Array]:
    """Each pair's correlation, and the unit vectors between which it is ± the cosine."""
    vectors = theta.unit_whitener.T if partial else theta.unit_root
    vectors = vectors / row_norms(vectors)[:, None]
    cosines = (vectors @ vectors.T)[np.triu_indices(len(vectors), 1)]
    return np.clip(-cosines if partial else cosines, -1.0, 1.0), vectors


def correlations(sampling: Sampling, alpha: float, partial: bool = False) -> Estimates:
    """By Fisher's z."""
    values, vectors = pair_correlations(sampling.theta, partial)
    errors = np.sqrt(sampling.correlation_variances(vectors, partial * (len(vectors) - 2)))
    z = student(np.arctanh(values.clip(-_NEARLY_ONE, _NEARLY_ONE)), errors, np.inf, alpha)
    return Estimates(values, errors * (1 - values**2), np.tanh(z.lower), np.tanh(z.upper), z.pvalue)


def scatter_elements(sampling: Sampling, alpha: float) -> Estimates:
    """In their units. A covariance's interval excludes zero just when its correlation's does."""
    p = sampling.estimate.p
    i, j = pairs(p)
    r = correlations(sampling, alpha)
    # What the two scales add to the variance, over the square of the covariance.
    rest = sampling.shape_variance * (3 - r.estimate**2 - 2 / p) + sampling.size_variance
    spread = critical_value(alpha, np.inf) * np.sqrt(np.maximum(rest, 0))
    lower = r.estimate - np.hypot(r.estimate - r.lower, spread * r.lower)
    upper = r.estimate + np.hypot(r.estimate - r.upper, spread * r.upper)
    table = np.empty((5, len(i)))
    table[:, i == j] = variance_ratios(sampling, alpha)
    table[:, i != j] = r.estimate, _scatter_errors(sampling)[i != j], lower, upper, r.pvalue
    return Estimates(*table)


def parameters(sampling: Sampling, alpha: float) -> Estimates:
    """The coefficients and the elements of Σ, in their units."""
    size = sampling.theta.coef.size
    coef = student(sampling.values[:size], sampling.errors[:size], sampling.dof, alpha)
    return Estimates(*np.hstack([coef, scatter_elements(sampling, alpha)]))


def linear(sampling: Sampling, rows: Array, alpha: float) -> Estimates:
    """The mean of each response at each of these design rows."""
    estimate, errors = rows @ sampling.theta.coef, sampling.linear_errors(rows)
    return student(estimate.ravel(), errors.ravel(), sampling.dof, alpha)


def _scatter_errors(sampling: Sampling) -> Array:
    first, p = sampling.theta.coef.size, sampling.estimate.p
    return sampling.errors[first : first + p * (p + 1) // 2]
