"""Estimates with errors, limits that keep within their range, and p-values against zero."""

import numpy as np
from scipy import special

from ...._core.ellipsoid import Theta
from ...._core.linalg import Array, pairs, row_norms
from ....inference._estimates import Estimates, student
from ....inference._wald import critical_value
from ..fit import LinearFit

_NEARLY_ONE = 1 - 1e-16


def _scatter_dof(fit: LinearFit) -> Array:
    return np.broadcast_to(fit.covariance.dof("scatter"), len(pairs(fit.estimate.p)[0]))


def variance_ratios(fit: LinearFit, alpha: float) -> Estimates:
    """For each Σ_jj, in its own unit. The model's limits are those of a chi-square of equal spread.

    A sandwich's errors do not grow with the estimate as a chi-square's do, so it takes logs.
    """
    diagonal = np.equal(*pairs(fit.estimate.p))
    errors = np.sqrt(fit.pair_variances.element[diagonal])
    with np.errstate(divide="ignore", over="ignore"):
        lower, upper = (
            2 / errors**2 / special.chdtri(2 / errors**2, t) for t in (alpha / 2, 1 - alpha / 2)
        )
        if fit.covariance.units is not None:
            upper = np.exp(critical_value(alpha, _scatter_dof(fit)[diagonal]) * errors)
            lower = 1 / upper
    # A variance is never zero, so there is nothing to test.
    ones = np.ones(len(errors))
    return Estimates(ones, errors, np.minimum(lower, 1), np.maximum(upper, 1), ones * np.nan)


def scales(fit: LinearFit, alpha: float) -> Estimates:
    if not fit.estimate.elliptical:
        return Estimates(fit.theta.scales, *np.full((4, fit.estimate.p), np.nan))
    ratios, scale = variance_ratios(fit, alpha), fit.theta.scales
    lower, upper = scale * np.sqrt(ratios.lower), scale * np.sqrt(ratios.upper)
    return Estimates(scale, scale * ratios.std_error / 2, lower, upper, ratios.pvalue)


def pair_correlations(theta: Theta, partial: bool) -> tuple[Array, Array]:
    """Each pair's correlation, and the unit vectors between which it is ± the cosine."""
    vectors = theta.unit_whitener.T if partial else theta.unit_root
    vectors = vectors / row_norms(vectors)[:, None]
    cosines = (vectors @ vectors.T)[np.triu_indices(len(vectors), 1)]
    return np.clip(-cosines if partial else cosines, -1.0, 1.0), vectors


def correlations(fit: LinearFit, alpha: float, partial: bool = False) -> Estimates:
    """By Fisher's z."""
    values, vectors = pair_correlations(fit.theta, partial)
    if not fit.estimate.elliptical:
        return Estimates(values, *np.full((4, len(values)), np.nan))
    p, apart = len(vectors), np.not_equal(*pairs(len(vectors)))
    found = fit.covariance.pair_variances(vectors, p - 2) if partial else fit.pair_variances
    errors, fisher = (
        np.sqrt(found.fisher[apart]),
        np.arctanh(values.clip(-_NEARLY_ONE, _NEARLY_ONE)),
    )
    z = student(fisher, errors, fit.covariance.dof("correlation"), alpha)
    return Estimates(values, errors * (1 - values**2), np.tanh(z.lower), np.tanh(z.upper), z.pvalue)


def scatter_elements(fit: LinearFit, alpha: float) -> Estimates:
    """In their units. A covariance's interval excludes zero just when its correlation's does."""
    (i, j), found, r = pairs(fit.estimate.p), fit.pair_variances, correlations(fit, alpha)
    spread = critical_value(alpha, _scatter_dof(fit)[i != j]) * np.sqrt(
        np.maximum(found.scales[i != j], 0)
    )
    lower = r.estimate - np.hypot(r.estimate - r.lower, spread * r.lower)
    upper = r.estimate + np.hypot(r.estimate - r.upper, spread * r.upper)
    table = np.empty((5, len(i)))
    table[:, i == j] = variance_ratios(fit, alpha)
    table[:, i != j] = r.estimate, np.sqrt(found.element[i != j]), lower, upper, r.pvalue
    return Estimates(*table)


def parameters(fit: LinearFit, alpha: float, **scalars: Estimates) -> Estimates:
    """All of `params`, in their units. Each scalar has an interval of its own kind."""
    own = fit.layout.blocks["coef"]
    coef = student(fit.values[own], fit.errors[own], fit.covariance.dof("coef"), alpha)
    if fit.layout.size == len(coef.estimate):
        return coef
    for name in fit.estimate.own_parameters:
        own = fit.layout.blocks[name]
        scalars[name] = student(fit.values[own], fit.errors[own], fit.covariance.dof(name), alpha)
    return Estimates(*fit.layout.join(coef=coef, scatter=scatter_elements(fit, alpha), **scalars))


def degrees(fit: LinearFit) -> Array:
    """Behind the interval of each of `params`. The model's, for a variance, are a chi-square's."""
    if not fit.estimate.elliptical:
        return np.full(fit.layout.size, fit.covariance.dof("coef"))
    dof, scatter = fit.covariance.dof, _scatter_dof(fit)
    if fit.covariance.units is None:
        scatter = np.where(np.equal(*pairs(fit.estimate.p)), 2 / fit.pair_variances.element, np.inf)
    others = {name: dof(name) for name in fit.layout.others} | {"contamination": np.inf}
    found = fit.layout.join(coef=dof("coef"), scatter=scatter, **others)
    return np.where(np.isnan(fit.errors), np.nan, found)
