"""The transforms of a fit, and its quantiles in the caller's own units."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.linalg import Array
from .._core.options import checked_share
from .._core.rows import Block
from .._input.formula.grammar import spelling, symbols_in
from .._input.frames.labels import label_index
from .._input.frames.tables import Columns, as_new_frame
from .._input.grid import Reference
from .._input.recipe import Recipe
from .groups import Group, Groups, crossed, nested
from .rowwise import Batch

LIMITS = ["estimate", "lower", "upper"]


def undone(recipe: Recipe, values: Array, j: int) -> Array:
    """Past the formula's own function of one response, where that can be undone."""
    return recipe.scale(j).undo(values)


def in_original_units(recipe: Recipe, values: Array) -> tuple[Array, pd.Index]:
    """Past any transform, the formula's own too; and the names of what results."""
    values, names = recipe.untransformed(values).copy(), recipe.own_names.tolist()
    for j in range(len(names)):
        scale = recipe.scale(j)
        if scale.function:
            names[j] = recipe.symbols.get(scale.inner, spelling(scale.inner, recipe.symbols))
            values[..., j] = scale.undo(values[..., j])
    return values, label_index(names, "response")


def given_responses(recipe: Recipe) -> pd.Index:
    return label_index(recipe.own_names, "response")


def transforms(recipe: Recipe) -> pd.DataFrame:
    rows = [(each.power, each.estimate, each.lower, each.upper) for each in recipe.powers]
    rows = rows or [(1.0, np.nan, np.nan, np.nan)] * len(recipe.names)
    return pd.DataFrame(rows, given_responses(recipe), ["power", *LIMITS])


def checked_levels(q: Any) -> list[float]:
    given = np.ravel(np.asarray(q, dtype=object)).tolist()
    levels = list(dict.fromkeys(checked_share("Each q", level) for level in given))
    if not levels:
        raise TrimlikError("q is empty. Give at least one probability, such as q=0.975.")
    return levels


def _limits(group: Group, block: Block, levels: list[float], alpha: float) -> Array:
    """Rows by responses by levels by limits."""
    found = [group.quantiles(block, q, alpha) for q in levels]
    return group.recipe.untransformed(np.array(found)).transpose(2, 3, 0, 1)


def _table(values: Array, index: pd.Index, levels: list[float]) -> pd.DataFrame:
    return pd.DataFrame(values.reshape(-1, 3), crossed(index, pd.Index(levels, name="q")), LIMITS)


def quantiles(group: Group, levels: list[float], alpha: float) -> pd.DataFrame:
    recipe, index = group.recipe, given_responses(group.recipe)
    reference = Reference(recipe, spread=True)
    factors = reference.default_factors
    cells, rows = reference.grid(factors)
    return _table(
        _limits(group, rows, levels, alpha), crossed(cells, index) if factors else index, levels
    )


def limits_at(groups: Groups, batch: Batch, levels: list[float], alpha: float) -> Array:
    shape = len(groups.recipe.names), len(levels), 3
    return batch.gather(partial(_limits, levels=levels, alpha=alpha), np.nan, *shape)


def quantiles_at(groups: Groups, batch: Batch, levels: list[float], alpha: float) -> pd.DataFrame:
    index = crossed(batch.index, given_responses(groups.recipe))
    return _table(limits_at(groups, batch, levels, alpha), index, levels)


def zscores(groups: Groups, batch: Batch) -> pd.DataFrame:
    names = groups.recipe.own_names.copy()
    values = batch.gather(lambda group, block: group.normal_scores(block), np.nan, len(names))
    return pd.DataFrame(values, batch.index, names)


def predictions(groups: Groups, batch: Batch) -> pd.DataFrame:
    def centres(group: Group, block: Block) -> Array:
        return group.recipe.untransformed(group.means(block))

    names = groups.recipe.own_names.copy()
    return pd.DataFrame(batch.gather(centres, np.nan, len(names)), batch.index, names)


def intervals(groups: Groups, batch: Batch, kind: str, alpha: float) -> pd.DataFrame:
    def limits(group: Group, block: Block) -> Array:
        return np.moveaxis(group.recipe.untransformed(group.limits(block, kind, alpha)), 0, 2)

    names = groups.recipe.names
    values = batch.gather(limits, np.nan, len(names), 3).reshape(len(batch.index), 3 * len(names))
    columns: Any = pd.Index(LIMITS)
    if len(names) > 1:
        columns = crossed(given_responses(groups.recipe), columns)
    return pd.DataFrame(values, batch.index, columns)


def around(means: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """The tail's prediction limits, with the fit's own means, which they are stretched to hold."""
    limits = table.to_numpy().reshape(*means.shape, 3)
    centres = means.to_numpy()
    columns = centres, np.minimum(limits[..., 1], centres), np.maximum(limits[..., 2], centres)
    return pd.DataFrame(np.stack(columns, -1).reshape(table.shape), table.index, table.columns)


def past_formula(recipe: Recipe, table: pd.DataFrame, levels: int) -> pd.DataFrame:
    """A table of quantiles, with the formula's own functions of the responses undone."""
    values = table.to_numpy().reshape(-1, len(recipe.names), levels, 3)
    values, names = in_original_units(replace(recipe, powers=()), values.transpose(0, 2, 3, 1))
    values = values.transpose(0, 3, 1, 2).reshape(-1, 3)
    values[:, 1:] = np.sort(values[:, 1:], axis=1)
    index = table.rename(dict(zip(recipe.own_names, names, strict=True)), level="response").index
    q = index.get_level_values("q").to_numpy()
    # The lower quantiles of -log10(y) are the upper ones of y.
    falling = np.repeat([recipe.scale(j).unit < 0 for j in range(len(names))], levels)
    q = pd.Index(np.where(np.resize(falling, len(q)), (1 - q).round(12), q), name="q")
    outer = [index.get_level_values(level) for level in range(index.nlevels - 1)]
    return pd.DataFrame(values, nested([*outer, q]), LIMITS)


def by_covariates(recipe: Recipe, new: Any, index: pd.Index, row_levels: int) -> pd.Index:
    """The index of a table at `new`, with the covariates in place of the rows' labels."""
    codes = [code for design in recipe.designs for code in design.factors]
    codes += filter(None, [recipe.offset])
    labels = [*recipe.by_columns, *(recipe.symbols[name] for name in symbols_in(*codes))]
    columns = Columns(as_new_frame(new, labels))
    each = len(index) // max(len(columns.frame), 1)
    outer = [pd.Index(columns.series(label).array, name=label).repeat(each) for label in labels]
    return nested([*outer, *map(index.get_level_values, range(row_levels, index.nlevels))])
