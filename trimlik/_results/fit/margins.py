"""Estimated marginal means, and the contrasts between them."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError
from ..._core.linalg import Array
from ..._input.grid import checked_values, grid
from ..._input.recipe import Recipe
from ..._input.wording import listing, quoted
from ..._present.labels import label_text
from ...inference import _contrasts, _intervals
from ...inference._profiled import with_profiled
from . import estimates, ranges
from .groups import Group, Groups, crossed, stacked
from .testing import no_groups

MOST_CONTRASTS = 200_000


def _names(groups: Groups, given: Any) -> list[str]:
    """Every table has the groups of the fit's own by= already."""
    names = given if isinstance(given, list | tuple) and given != groups.by else [given]
    return groups.recipe.factor_names([str(n) for n in names if n is not None and n != groups.by])


def means(
    groups: Groups, factor: Any, by: Any, at: Any, original: bool, alpha: float
) -> pd.DataFrame:
    recipe = groups.recipe
    within = _names(groups, by)
    others = [name for name in recipe.factors if name not in within]
    cells, rows = grid(recipe, within + (others if factor is None else _names(groups, factor)), at)

    def table(group: Group) -> pd.DataFrame:
        found, names = (
            _intervals.linear(group.fit, rows.design_rows, alpha),
            estimates.responses(group),
        )
        if original:
            centre, error, *limits = (each.reshape(len(rows), -1) for each in found[:4])
            own = with_profiled(
                np.array([centre, *limits]), group.fit.profiled, group.fit.theta, rows, 0.5, alpha
            )
            values, names = ranges.in_original_units(
                recipe, np.array([*own, centre + 1e-4 * error])
            )
            centre, lower, upper, near = values.reshape(4, -1)
            found = _intervals.Estimates(centre, (near - centre) / 1e-4, lower, upper, found.pvalue)
        index = names if cells.names == [None] else crossed(cells, names)
        return estimates.as_table(found, index, pvalue=None)

    return groups.stack(table)


def contrasts(
    groups: Groups, factor: Any, by: Any, at: Any, reference: Any, original: bool, *options: Any
) -> pd.DataFrame:
    """`options` are α, and whether the limits are simultaneous within each family."""
    recipe, within = groups.recipe, _names(groups, by)
    apart = (
        len(groups.by_level) > 1
        and (factor is None or factor == groups.by)
        and (by is None or by != groups.by)
    )
    others = [name for name in recipe.factors if name not in within]
    if factor is None and not apart and others[1:]:
        tables = [contrasts(groups, name, by, at, reference, original, *options) for name in others]
        return stacked(tables, pd.Index(others, name="factor"))
    compared = [] if apart else others if factor is None else _names(groups, factor)
    if not (apart or compared):
        raise no_groups("contrasts()", groups, None)
    cells, at_cells = grid(recipe, within + compared, at)
    given = {
        name: values for name, values in checked_values(recipe, at).items() if name in compared
    }
    levels = groups.levels if apart else grid(recipe, compared, given).labels
    names, signs = _pairs(levels, len(recipe.names), reference, " / " if original else " - ")
    families = at_cells.design_rows.reshape(
        -1, 1 if apart else len(levels), len(recipe.design_names)
    )
    responses = (
        ranges.in_original_units(recipe, np.ones(len(recipe.names)))[1]
        if original
        else estimates.responses(groups.first)
    )
    outer = cells.nlevels - len(compared) - (cells.names == [None])

    def table(fits: list[Group]) -> pd.DataFrame:
        found = []
        for rows in families:
            each = [np.outer(sign, rows) for sign in signs.T] if apart else [signs @ rows]
            pieces = [(group.fit, own) for group, own in zip(fits, each, strict=True)]
            found.append(_contrasts.contrasts(pieces, *options))
        index = names
        if outer:
            index = crossed(cells[:: families.shape[1]].droplevel(compared), names)
        own = _intervals.Estimates(*np.hstack(found))
        return estimates.as_table(
            _as_ratios(recipe, own) if original else own, crossed(index, responses)
        )

    return (
        table(list(groups.by_level.values()))
        if apart
        else groups.stack(lambda group: table([group]))
    )


def _as_ratios(recipe: Recipe, found: _intervals.Estimates) -> _intervals.Estimates:
    for j, name in enumerate(recipe.names):
        if recipe.log_base(j) is None:
            raise TrimlikError(
                f"original=True gives ratios, and so needs a logged response, which {quoted(name)} "
                'is not. Fit it with transform="log", or use means(original=True).'
            )
    estimate, error, lower, upper = estimates.natural_logs(recipe, np.array(found[:4]))
    ratios = np.exp(estimate)
    return _intervals.Estimates(ratios, ratios * error, np.exp(lower), np.exp(upper), found.pvalue)


def _pairs(levels: pd.Index, responses: int, reference: Any, sign: str) -> tuple[pd.Index, Array]:
    count = len(levels) * (len(levels) - 1) // 2 if reference is None else len(levels) - 1
    if not 0 < count * responses <= MOST_CONTRASTS or (len(levels) > 200 and reference is None):
        raise TrimlikError(
            f"{len(levels):,} levels make {count * responses:,} contrasts; the limits are 200 "
            f"levels and 1 to {MOST_CONTRASTS:,} contrasts. Use wald_test() for those you need."
        )
    nested = isinstance(levels, pd.MultiIndex)
    texts = [":".join(map(str, level)) if nested else label_text(level) for level in levels]
    chosen, unit = list(itertools.combinations(range(len(levels)), 2)), np.eye(len(levels))
    if reference is not None:
        found = [i for i, level in enumerate(levels) if level == reference or texts[i] == reference]
        if not found:
            raise TrimlikError(
                f"reference= must be one of {listing(levels, 12)}, not {quoted(reference)}."
            )
        chosen = [(found[0], j) for j in range(len(levels)) if j != found[0]]
    names = pd.Index([f"{texts[j]}{sign}{texts[i]}" for i, j in chosen], name="contrast")
    return names, np.array([unit[j] - unit[i] for i, j in chosen])
