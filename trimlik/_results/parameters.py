"""The parameters of one group, labelled and in the caller's units."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.linalg import Array
from .._input.frames.labels import label_index
from .._input.recipe import Recipe
from .._input.wording import listing
from .._present.aliases import Parameters
from ..inference import _estimates
from ..inference._information import check_parameter_count
from . import naming
from .groups import Group, Groups, crossed, nested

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


def coef(group: Group) -> pd.DataFrame:
    terms = pd.Index(group.recipe.design_names, name="term")
    return pd.DataFrame(group.fit.theta.coef, terms, group.recipe.names.copy(), copy=True)


def in_units(group: Group, values: Array) -> Array:
    return held(values, [group.fit.units], lambda *place: group.labels[place[-1]])


def vector(
    groups: Groups, values: Callable[[Group], Array], name: str, has_units: bool = True
) -> pd.Series:
    """A value for each parameter of each group. Stacking a Series for each would be slow."""
    each, shown = groups.by_level.values(), groups.first.shown
    index = label_index((label for group in each for label in group.labels[shown]), "parameter")
    if groups.by is not None:
        index = nested([groups.levels.repeat(len(groups.first.labels[shown])), index])
    found = [in_units(group, values(group)) if has_units else values(group) for group in each]
    series = pd.Series(np.concatenate([own[shown] for own in found]), index, name=name)
    return Parameters.of(series, naming.aliases(groups))


def tidy(group: Group, alpha: float, exponentiate: bool = False) -> pd.DataFrame:
    table, blocks = group.parameter_table(alpha), group.fit.layout.blocks
    table[:4] = in_units(group, table[:4])
    if exponentiate:
        logs = natural_logs(group.recipe, table[:4, blocks["coef"]])
        table[:4, blocks["coef"]] = in_order(*logs)
    for where in (blocks[name] for name in ("coef", "spread") if exponentiate and name in blocks):
        with np.errstate(over="ignore"):
            table[[0, 2, 3], where] = np.exp(table[[0, 2, 3], where])
    index = pd.Index(group.labels, name="parameter")
    return as_table(_estimates.Estimates(*table), index).iloc[group.shown]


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


def as_table(found: _estimates.Estimates, index: pd.Index, **more: Any) -> pd.DataFrame:
    """A column that is given as None is left out."""
    columns = {name: each for name, each in (found._asdict() | more).items() if each is not None}
    return pd.DataFrame(columns, index, copy=True)


def coefficients(group: Group, alpha: float, labels: Any = None) -> pd.DataFrame:
    terms = pd.Index(naming.terms(group.recipe.design, labels), name="term")
    dof = group.degrees()[group.fit.layout.blocks["coef"]]
    return linear_table(group, terms, np.eye(len(terms)), alpha, dof=dof)


def linear_table(
    group: Group, index: pd.Index | None, rows: Array, alpha: float, **more: Any
) -> pd.DataFrame:
    labels = responses(group) if index is None else crossed(index, responses(group))
    coef = group.classical_coef()
    with np.errstate(all="ignore"):
        classical = None if coef is None else (rows @ coef).ravel()
    return as_table(_estimates.linear(group.fit, rows, alpha), labels, classical=classical, **more)


def square(group: Group, values: Array, what: str, inverse: bool = False) -> Array:
    """A covariance of the parameters in their units, or its inverse, in the caller's units."""
    with np.errstate(all="ignore"):
        units = 1 / group.fit.units if inverse else group.fit.units
    labels, shown = group.labels, group.shown
    symmetric = (values / 2 + values.T / 2)[shown, shown]
    return held(symmetric, [units[shown]] * 2, lambda i, j: f"{what} {labels[i]} and {labels[j]}")


def covariance(group: Group) -> Array:
    fit = group.fit
    fit.check_unbiased("The matrix of the parameters")
    check_parameter_count(fit.layout.size, "The matrix")
    values = fit.covariance.matrix(fit.whitened(np.eye(fit.layout.size)))
    return square(group, values, "the covariance of")


def without_response(groups: Groups, table: pd.DataFrame) -> pd.DataFrame:
    """A regression has one response, which its tables need not repeat."""
    if groups.recipe.regression and "response" in table.index.names and table.index.nlevels > 1:
        return table.droplevel("response")
    return table
