"""The estimates of one part, labelled and in the caller's units."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import TrimlikError
from .._input.labels import label_index
from .._input.wording import quoted
from .._linalg import Array
from ..inference import _contamination, _intervals
from ..inference._information import check_parameter_count
from ..inference._tally import adjusted
from .part import Part, crossed, nested

_SMALLEST = float(np.finfo(float).tiny)


def held(values: Array, units: Sequence[Array], name: Callable[..., str]) -> Array:
    """Values times their units, unless a float cannot hold the result."""
    with np.errstate(all="ignore"):
        unit = units[0] if len(units) == 1 else np.outer(*units)
        result = values * unit
    lost = (np.isfinite(values) & ~np.isfinite(result)) | (unit < _SMALLEST)
    if lost.any():
        raise TrimlikError(
            f"A float cannot hold {name(*np.argwhere(lost)[0])}. Rescale the columns to nearer 1. "
            "location, scales(), correlations() and summary() work in these units as they are."
        )
    return result


def responses(part: Part) -> pd.Index:
    return label_index(part.recipe.names, "response")


def location(part: Part) -> pd.Series | pd.DataFrame:
    coef, names = part.sampling.theta.coef, part.recipe.names.copy()
    if part.plain:
        return pd.Series(coef[0], names, name="location", copy=True)
    index, rows = part.recipe.grid()
    return pd.DataFrame(rows @ coef, index, names)


def coef(part: Part) -> pd.DataFrame:
    terms = pd.Index(part.recipe.design_names, name="term")
    return pd.DataFrame(part.sampling.theta.coef, terms, part.recipe.names.copy(), copy=True)


def matrix(part: Part, what: str, log_factor: float | None = 0.0) -> pd.DataFrame:
    """Σ times a factor; with None, its correlations."""
    theta, names = part.sampling.theta, part.recipe.names
    values = theta.correlation.copy()
    if log_factor is not None:
        with np.errstate(over="ignore", under="ignore"):
            scales = theta.scales * np.exp(log_factor / 2)
        values = held(values, [scales] * 2, lambda i, j: f"{what}[{names[i]},{names[j]}]")
    return pd.DataFrame(values, names.copy(), names.copy())


def covariance(part: Part) -> pd.DataFrame:
    family = part.estimate.spec.family
    factor = family._covariance_factor(part.estimate.p)
    if math.isinf(factor):
        raise TrimlikError(
            f"{family!r} has no covariance, because its tails are too heavy. "
            "Use scatter and correlation, which exist for every family."
        )
    return matrix(part, "covariance", math.log(factor))


def log_size(part: Part) -> float:
    return part.sampling.theta.log_det / part.estimate.p


def size(part: Part) -> float:
    with np.errstate(over="ignore", under="ignore"):
        return float(held(np.ones(1), [np.exp([log_size(part)])], lambda _: "the size")[0])


def in_units(part: Part, values: Array) -> Array:
    return held(values, [part.sampling.units], lambda *place: part.labels[place[-1]])


def vector(part: Part, values: Array, name: str) -> pd.Series:
    return pd.Series(in_units(part, values), pd.Index(part.labels, name="parameter"), name=name)


def square(part: Part, kind: str | None, inverse: bool) -> Array:
    """The covariance of the parameters, or its inverse."""
    sampling, labels = part.sampling, part.labels
    what = "the information on" if inverse else "the covariance of"
    check_parameter_count(len(labels) - sampling.has_contamination, "The matrix")
    if kind is None:
        values = sampling.covariance(np.eye(len(labels)))
    else:
        values = part.exact.information(kind) if inverse else part.exact.covariance(kind)
    with np.errstate(all="ignore"):
        units = 1 / sampling.units if inverse else sampling.units
    symmetric = values / 2 + values.T / 2
    return held(symmetric, [units] * 2, lambda i, j: f"{what} {labels[i]} and {labels[j]}")


def contamination(part: Part, alpha: float) -> tuple[float, float]:
    return _contamination.interval(part.sampling, part.smallest, alpha)


def unit_table(part: Part, alpha: float) -> Array:
    sampling = part.sampling
    table = np.array(_intervals.parameters(sampling, alpha))
    if not sampling.has_contamination:
        return table
    pvalue = _contamination.pvalue(sampling, part.smallest)
    last = [sampling.contamination, sampling.errors[-1], *contamination(part, alpha), pvalue]
    return np.column_stack([table, last])


def pvalues(part: Part) -> pd.Series:
    index = pd.Index(part.labels, name="parameter")
    return pd.Series(unit_table(part, 0.05)[4], index, name="pvalue")


def tidy(part: Part, alpha: float) -> pd.DataFrame:
    table = unit_table(part, alpha)
    table[:4] = in_units(part, table[:4])
    return as_table(_intervals.Estimates(*table), pd.Index(part.labels, name="parameter"))


def as_table(found: _intervals.Estimates, index: pd.Index, **more: Any) -> pd.DataFrame:
    return pd.DataFrame(found._asdict() | more, index, copy=True)


def means(part: Part, alpha: float) -> pd.DataFrame:
    """`location`, with intervals and the classical estimate."""
    index, rows = (None, np.ones((1, 1))) if part.plain else part.recipe.grid()
    return _linear(part, index, rows, alpha).drop(columns="pvalue")


def coefficients(part: Part, alpha: float) -> pd.DataFrame:
    terms = pd.Index(part.recipe.design_names, name="term")
    return _linear(part, terms, np.eye(len(terms)), alpha)


def _linear(part: Part, index: pd.Index | None, rows: Array, alpha: float) -> pd.DataFrame:
    labels = responses(part) if index is None else crossed(index, responses(part))
    with np.errstate(all="ignore"):
        classical = (rows @ part.digest.classical.coef).ravel()
    return as_table(_intervals.linear(part.sampling, rows, alpha), labels, classical=classical)


def scales(part: Part, alpha: float) -> pd.DataFrame:
    with np.errstate(all="ignore"):
        classical = part.digest.classical.scales
    found = _intervals.scales(part.sampling, alpha)
    return as_table(found, responses(part), classical=classical).drop(columns="pvalue")


def correlations(part: Part, alpha: float, partial: bool, adjust: str) -> pd.DataFrame:
    found, names = _intervals.correlations(part.sampling, alpha, partial), responses(part)
    first, second = np.triu_indices(len(names), 1)
    index = nested([names[first].rename("first"), names[second].rename("second")])
    more = {} if adjust == "none" else {"adjusted": adjusted(found.pvalue, adjust)}
    try:
        with np.errstate(all="ignore"):
            classical = _intervals.pair_correlations(part.digest.classical, partial)[0]
    except np.linalg.LinAlgError:  # Far outliers can make the classical covariance singular.
        classical = np.full(len(first), np.nan)
    return as_table(found, index, **more, classical=classical)


def parameter_position(part: Part, label: str) -> int:
    if label not in part.labels:
        raise TrimlikError(
            f"The fit has no parameter {quoted(label)}. They are named as in fit.params, "
            f"such as {quoted(part.labels[0])}."
        )
    return part.labels.index(label)
