"""The estimates of one group, labelled and in the caller's units."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...._core.errors import TrimlikError
from ...._core.linalg import Array
from ...._input.frames.labels import label_index
from ...._input.grid import grid
from ...._input.recipe import Recipe
from ...._input.wording import listing, quoted
from ...._results import naming
from ....inference._information import check_parameter_count
from ....inference._pvalues import adjusted
from ..groups import Group, Groups, crossed, nested
from ..inference import contamination as _contamination
from ..inference import intervals as _intervals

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


def responses(group: Group) -> pd.Index:
    return label_index(group.recipe.names, "response")


def location(group: Group) -> pd.Series | pd.DataFrame:
    coef, names = group.fit.theta.coef, group.recipe.names.copy()
    if group.plain:
        return pd.Series(coef[0], names, name="location", copy=True)
    index, at = grid(group.recipe)
    return pd.DataFrame(at.design_rows @ coef, index, names)


def coef(group: Group) -> pd.DataFrame:
    terms = pd.Index(group.recipe.design_names, name="term")
    return pd.DataFrame(group.fit.theta.coef, terms, group.recipe.names.copy(), copy=True)


def matrix(group: Group, what: str, log_factor: float | None = 0.0) -> pd.DataFrame:
    """Σ times a factor; with None, its correlations."""
    theta, names = group.fit.theta, group.recipe.names
    values = theta.correlation.copy()
    if log_factor is not None:
        with np.errstate(over="ignore", under="ignore"):
            scales = theta.scales * np.exp(log_factor / 2)
        values = held(values, [scales] * 2, lambda i, j: f"{what}[{names[i]},{names[j]}]")
    return pd.DataFrame(values, names.copy(), names.copy())


def covariance(group: Group) -> pd.DataFrame:
    family = group.estimate.family
    factor = family._covariance_factor(group.estimate.p)
    if math.isinf(factor):
        raise TrimlikError(
            f"{family!r} has no covariance, because its tails are too heavy. "
            "Use scatter and correlation, which exist for every family."
        )
    return matrix(group, "covariance", math.log(factor))


def log_size(group: Group) -> float:
    return group.fit.theta.log_det / group.estimate.p


def size(group: Group) -> float:
    with np.errstate(over="ignore", under="ignore"):
        return float(held(np.ones(1), [np.exp([log_size(group)])], lambda _: "the size")[0])


def in_units(group: Group, values: Array) -> Array:
    return held(values, [group.fit.units], lambda *place: group.labels[place[-1]])


def vector(
    groups: Groups, values: Callable[[Group], Array], name: str, has_units: bool = True
) -> pd.Series:
    """A value for each parameter of each group. Stacking a Series for each would be slow."""
    each = groups.by_level.values()
    index = label_index((label for group in each for label in group.labels), "parameter")
    if groups.by is not None:
        index = nested([groups.levels.repeat([len(group.labels) for group in each]), index])
    joined = np.concatenate([in_units(g, values(g)) if has_units else values(g) for g in each])
    return pd.Series(joined, index, name=name)


def check_information(group: Group, what: str) -> None:
    if option := group.estimate.option:
        raise TrimlikError(
            f"{what} is for the paper's model, and a fit with {option} has none. Its errors are "
            "in bse and cov_params(), and its rows' weights in robustness_weights."
        )


def square(group: Group, kind: str | None, inverse: bool) -> Array:
    """The covariance of the parameters, or its inverse."""
    fit, labels = group.fit, group.labels
    what = "the information on" if inverse else "the covariance of"
    fit.check_unbiased("The matrix of the parameters")
    check_parameter_count(fit.layout.blocks["scatter"].stop, "The matrix")
    if kind is not None:
        check_information(group, "The information matrix")
    if kind is not None and inverse:
        values = fit.information(kind)
    else:
        if kind is None:
            covariance = fit.covariance
        elif kind == "information":
            covariance = fit.model_covariance
        else:
            covariance = fit.inverse_information(kind)
        values = covariance.matrix(fit.whitened(np.eye(len(labels))))
    with np.errstate(all="ignore"):
        units = 1 / fit.units if inverse else fit.units
    symmetric = values / 2 + values.T / 2
    return held(symmetric, [units] * 2, lambda i, j: f"{what} {labels[i]} and {labels[j]}")


def contamination(group: Group, alpha: float) -> tuple[float, float]:
    return _contamination.interval(group.fit, group.smallest, alpha)


def unit_table(group: Group, alpha: float) -> Array:
    fit, scalars = group.fit, {}
    if where := fit.layout.blocks.get("contamination"):
        pvalue, limits = _contamination.pvalue(fit, group.smallest), contamination(group, alpha)
        found = fit.contamination, fit.errors[where][0], *limits, pvalue
        scalars["contamination"] = _intervals.Estimates(*np.array(found)[:, None])
    if fit.tails is not None:
        found = fit.tails.df, fit.errors[-1], *fit.tails.limits(alpha), np.nan
        scalars["df"] = _intervals.Estimates(*np.array(found)[:, None])
    return np.array(_intervals.parameters(fit, alpha, **scalars))


def pvalues(group: Group) -> pd.Series:
    index = pd.Index(group.labels, name="parameter")
    return pd.Series(unit_table(group, 0.05)[4], index, name="pvalue")


def tidy(group: Group, alpha: float, exponentiate: bool = False) -> pd.DataFrame:
    table, blocks = unit_table(group, alpha), group.fit.layout.blocks
    table[:4] = in_units(group, table[:4])
    if exponentiate:
        logs = natural_logs(group.recipe, table[:4, blocks["coef"]])
        table[:4, blocks["coef"]] = in_order(*logs)
    for where in (blocks[name] for name in ("coef", "spread") if exponentiate and name in blocks):
        with np.errstate(over="ignore"):
            table[[0, 2, 3], where] = np.exp(table[[0, 2, 3], where])
    return as_table(_intervals.Estimates(*table), pd.Index(group.labels, name="parameter"))


def natural_logs(recipe: Recipe, values: Array) -> Array:
    """From any other base. Along the last axis, the responses take turns."""
    bases = [recipe.log_base(j) or 1.0 for j in range(len(recipe.names))]
    return values * np.resize(bases, values.shape[-1])


def in_order(
    estimate: Array, error: Array, lower: Array, upper: Array
) -> tuple[Array, Array, Array, Array]:
    """After a change of scale that may be falling, as that from -log10(y) to y is."""
    return estimate, np.abs(error), np.minimum(lower, upper), np.maximum(lower, upper)


def of_ratios(recipe: Recipe) -> str:
    """The fit cannot know that a column was logged beforehand."""
    unlogged = [name for j, name in enumerate(recipe.names) if recipe.log_base(j) is None]
    if not unlogged:
        return ""
    return f" Those of {listing(unlogged)} are ratios only if you logged it, to base e."


def as_table(found: _intervals.Estimates, index: pd.Index, **more: Any) -> pd.DataFrame:
    """A column that is given as None is left out."""
    columns = {name: each for name, each in (found._asdict() | more).items() if each is not None}
    return pd.DataFrame(columns, index, copy=True)


def means(group: Group, alpha: float) -> pd.DataFrame:
    """`location`, with intervals and the classical estimate."""
    index, at = grid(group.recipe)
    return _linear(group, None if group.plain else index, at.design_rows, alpha, pvalue=None)


def spread_ratios(group: Group, alpha: float) -> pd.DataFrame:
    """What multiplies each scale, for a unit more of each term."""
    assert group.recipe.spread is not None
    estimate, error, lower, upper, pvalue = unit_table(group, alpha)[
        :, group.fit.layout.blocks["spread"]
    ]
    terms = pd.Index(naming.terms(group.recipe.spread)[1:], name="term")
    with np.errstate(over="ignore"):
        found = np.exp(estimate), np.exp(estimate) * error, np.exp(lower), np.exp(upper), pvalue
    return as_table(_intervals.Estimates(*found), crossed(terms, responses(group)))


def coefficients(group: Group, alpha: float, labels: Any = None) -> pd.DataFrame:
    terms = pd.Index(naming.terms(group.recipe.design, labels), name="term")
    dof = _intervals.degrees(group.fit)[group.fit.layout.blocks["coef"]]
    return _linear(group, terms, np.eye(len(terms)), alpha, dof=dof)


def _linear(
    group: Group, index: pd.Index | None, rows: Array, alpha: float, **more: Any
) -> pd.DataFrame:
    labels = responses(group) if index is None else crossed(index, responses(group))
    with np.errstate(all="ignore"):
        classical = (rows @ group.diagnostics.classical.coef).ravel()
    return as_table(_intervals.linear(group.fit, rows, alpha), labels, classical=classical, **more)


def scales(group: Group, alpha: float) -> pd.DataFrame:
    with np.errstate(all="ignore"):
        classical = group.diagnostics.classical.scales
    found = _intervals.scales(group.fit, alpha)
    return as_table(found, responses(group), classical=classical, pvalue=None)


def correlations(group: Group, alpha: float, partial: bool, adjust: str) -> pd.DataFrame:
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


def parameter_position(group: Group, label: str) -> int:
    if label not in group.labels:
        raise TrimlikError(
            f"The fit has no parameter {quoted(label)}. They are named as in fit.params, "
            f"such as {quoted(group.labels[0])}."
        )
    return group.labels.index(label)
