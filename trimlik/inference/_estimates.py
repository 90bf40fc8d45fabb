"""Estimates with their errors, limits and p-values."""

from typing import NamedTuple

import numpy as np

from .._core.linalg import Array
from ._fit import Fit
from ._wald import critical_value, two_sided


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


def linear(fit: Fit, rows: Array, alpha: float) -> Estimates:
    """The mean of each response at each of these design rows."""
    estimate, errors = rows @ fit.theta.coef, fit.linear_errors(rows)
    return student(estimate.ravel(), errors.ravel(), fit.linear_dof(rows).ravel(), alpha)


def fieller(values: Array, covariance: Array, critical: float) -> tuple[float, float]:
    """Limits for the first value over the second. They are infinite if the second may be zero."""
    form = np.outer(values, values) - critical**2 * covariance
    if not form[1, 1] > 0:
        return (np.nan, np.nan) if np.isnan(form[1, 1]) else (-np.inf, np.inf)
    # The discriminant, expanded so that no digits cancel when the errors are small.
    across = np.array([values[1], -values[0]])
    spread = across @ covariance @ across - critical**2 * np.linalg.det(covariance)
    margin = critical * np.sqrt(max(spread, 0.0))
    return (form[0, 1] - margin) / form[1, 1], (form[0, 1] + margin) / form[1, 1]
