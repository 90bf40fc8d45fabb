"""The test of the random terms that one fit has, and another lacks."""

import numpy as np
import pandas as pd

from ..._input.recipe import Recipe
from ..._results.groups import Groups, in_memory
from ..._results.nested import check_same_fixed_terms
from ..linear.groups import LinearGroup
from . import tables
from .likelihood import ratio_test
from .pattern import Pattern


def _blocks(recipe: Recipe) -> dict[tuple[frozenset[str], str], int]:
    """From each effect, by its grouping's columns and its name, to its term."""
    return {
        (frozenset(map(str, recipe.groupings[term.factor].columns)), name): block
        for block, term in enumerate(recipe.effects)
        for name in term.design.names
    }


def effects_test(small: Groups, large: Groups) -> pd.DataFrame | None:
    """None unless the random terms of `small` are some of those of `large`."""
    own, other, whole = _blocks(small.recipe), _blocks(large.recipe), large.first.estimate.pattern
    pattern = Pattern(whole.factors, tuple(own.get(effect, -1) for effect in other))
    is_part = own.keys() <= other.keys() and (pattern.free <= whole.free).all()
    if small.recipe.absorbs or not is_part or (pattern.free == whole.free).all():
        return None
    check_same_fixed_terms(small, large)
    names = tables.components(large.first, 0.05).index
    i, j = whole.pairs
    order = np.argsort(i != j, kind="stable")
    added = " + ".join(names[: len(i)][~pattern.free[i, j][order]])

    def table(group: LinearGroup) -> pd.DataFrame:
        block = in_memory(group.source, "A test of random terms").block
        statistic, df, pvalue = ratio_test(tables.mixed(group).estimate, block, pattern)
        found = {"statistic": statistic, "df": df, "df_denom": np.nan, "pvalue": pvalue}
        return pd.DataFrame(found, pd.Index([added], name="term"))

    return large.stack(table)
