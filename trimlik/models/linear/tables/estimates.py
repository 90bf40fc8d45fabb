"""The estimates of one group, labelled and in the caller's units."""

import math

import numpy as np
import pandas as pd

from ...._core.errors import TrimlikError
from ...._core.linalg import Array
from ...._input.grid import grid
from ...._results import naming
from ...._results.groups import crossed, nested
from ...._results.parameters import (
    as_table,
    held,
    linear_table,
    responses,
    square,
)
from ....inference import _estimates
from ....inference._information import check_parameter_count
from ....inference._pvalues import adjusted
from ..groups import LinearGroup
from ..inference import intervals as _intervals


def location(group: LinearGroup) -> pd.Series | pd.DataFrame:
    coef, names = group.fit.theta.coef, group.recipe.names.copy()
    if group.plain:
        return pd.Series(coef[0], names, name="location", copy=True)
    index, at = grid(group.recipe)
    return pd.DataFrame(at.design_rows @ coef, index, names)


def matrix(group: LinearGroup, what: str, log_factor: float | None = 0.0) -> pd.DataFrame:
    """Σ times a factor; with None, its correlations."""
    theta, names = group.fit.theta, group.recipe.names
    values = theta.correlation.copy()
    if log_factor is not None:
        with np.errstate(over="ignore", under="ignore"):
            scales = theta.scales * np.exp(log_factor / 2)
        values = held(values, [scales] * 2, lambda i, j: f"{what}[{names[i]},{names[j]}]")
    return pd.DataFrame(values, names.copy(), names.copy())


def covariance(group: LinearGroup) -> pd.DataFrame:
    family = group.estimate.family
    factor = family._covariance_factor(group.estimate.p)
    if math.isinf(factor):
        raise TrimlikError(
            f"{family!r} has no covariance, because its tails are too heavy. "
            "Use scatter and correlation, which exist for every family."
        )
    return matrix(group, "covariance", math.log(factor))


def log_size(group: LinearGroup) -> float:
    return group.fit.theta.log_det / group.estimate.p


def size(group: LinearGroup) -> float:
    with np.errstate(over="ignore", under="ignore"):
        return float(held(np.ones(1), [np.exp([log_size(group)])], lambda _: "the size")[0])


def check_information(group: LinearGroup, what: str) -> None:
    option = group.estimate.option
    if option:
        raise TrimlikError(
            f"{what} is for the paper's model, and a fit with {option} has none. Its errors are "
            "in bse and cov_params(), and its rows' weights in robustness_weights."
        )


def information(group: LinearGroup, kind: str) -> Array:
    _check_matrix(group)
    return square(group, group.fit.information(kind), "the information on", inverse=True)


def model_covariance(group: LinearGroup, kind: str) -> Array:
    _check_matrix(group)
    fit = group.fit
    covariance = fit.model_covariance if kind == "information" else fit.inverse_information(kind)
    values = covariance.matrix(fit.whitened(np.eye(fit.layout.size)))
    return square(group, values, "the covariance of")


def _check_matrix(group: LinearGroup) -> None:
    group.fit.check_unbiased("The matrix of the parameters")
    check_parameter_count(group.fit.layout.size, "The matrix")
    check_information(group, "The information matrix")


def means(group: LinearGroup, alpha: float) -> pd.DataFrame:
    """`location`, with intervals and the classical estimate."""
    index, at = grid(group.recipe)
    return linear_table(group, None if group.plain else index, at.design_rows, alpha, pvalue=None)


def spread_ratios(group: LinearGroup, alpha: float) -> pd.DataFrame:
    """What multiplies each scale, for a unit more of each term."""
    assert group.recipe.spread is not None
    estimate, error, lower, upper, pvalue = group.parameter_table(alpha)[
        :, group.fit.layout.blocks["spread"]
    ]
    terms = pd.Index(naming.terms(group.recipe.spread)[1:], name="term")
    with np.errstate(over="ignore"):
        found = np.exp(estimate), np.exp(estimate) * error, np.exp(lower), np.exp(upper), pvalue
    return as_table(_estimates.Estimates(*found), crossed(terms, responses(group)))


def scales(group: LinearGroup, alpha: float) -> pd.DataFrame:
    with np.errstate(all="ignore"):
        classical = group.diagnostics.classical.scales
    found = _intervals.scales(group.fit, alpha)
    return as_table(found, responses(group), classical=classical, pvalue=None)


def correlations(group: LinearGroup, alpha: float, partial: bool, adjust: str) -> pd.DataFrame:
    found, names = _intervals.correlations(group.fit, alpha, partial), responses(group)
    first, second = np.triu_indices(len(names), 1)
    index = nested([names[first].rename("first"), names[second].rename("second")])
    more = {} if adjust == "none" else {"adjusted": adjusted(found.pvalue, adjust)}
    try:
        with np.errstate(all="ignore"):
            classical = _intervals.pair_correlations(group.diagnostics.classical, partial)[0]
    except np.linalg.LinAlgError:  # Far outliers can make the classical covariance singular.
        classical = np.full(len(first), np.nan)
    return as_table(found, index, **more, classical=classical)
