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
