"""The transforms of a fit, and its quantiles in the caller's own units."""

from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError
from ..._core.options import checked_share
from ..._input.frames.labels import label_index
from ..._input.recipe import Recipe
from ...inference import _intervals
from .groups import Group, crossed

LIMITS = ["estimate", "lower", "upper"]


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


def conditions(recipe: Recipe) -> str:
    """Say which rows the quantiles are for, where the table's labels do not."""
    held = [
        f"{factor.name} = {factor.typical[0]:.6g}" if factor.width == 1 else factor.name
        for factor in recipe.design.factors.values()
        if factor.typical
    ]
    note = f" Covariates are at their medians: {', '.join(held)}." if held else ""
    return note + " The quantiles are for a row of weight 1." * recipe.weighted


def quantiles(group: Group, levels: list[float], alpha: float) -> pd.DataFrame:
    index = given_responses(group.recipe)
    rows = np.ones((1, 1))
    if not group.plain:
        cells, rows = group.recipe.grid()
        index = crossed(cells, index) if group.recipe.factors else index
    found = [
        group.recipe.untransformed(_intervals.quantiles(group.fit, rows, q, alpha)) for q in levels
    ]
    values = np.stack(found, axis=-1).reshape(3, -1).T
    return pd.DataFrame(values, crossed(index, pd.Index(levels, name="q")), LIMITS)
