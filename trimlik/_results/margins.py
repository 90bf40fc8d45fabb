"""Estimated marginal means, and the contrasts between them."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.linalg import Array
from .._input.formula.grammar import symbols_in
from .._input.grid import Reference
from .._input.wording import counted, listing, quoted
from .._present.labels import label_text
from ..inference import _contrasts, _estimates
from . import parameters, ranges
from .groups import Group, Groups, crossed, nested, stacked
from .testing import no_groups

MOST_CONTRASTS = 200_000


def _names(groups: Groups, given: Any) -> list[str]:
    """Every table has the groups of the fit's own by= already."""
    names = given if isinstance(given, list | tuple) and given != groups.by else [given]
    recipe = groups.recipe
    found = recipe.factor_names([str(n) for n in names if n is not None and n != groups.by])
    known = {*recipe.factors, *map(str, recipe.symbols.values())}
    return [part for name in found for part in _parts(name, known)]


def _parts(name: str, known: set[str]) -> list[str]:
    """The factors of an interaction, which may be written as for emmeans: "~ a * b"."""
    if name in known:
        return [name]
    parts = [part.strip() for part in re.split(r"[:*|]", name.strip().removeprefix("~"))]
    if not known >= set(parts):
        return [name]
    if "|" in name:
        raise TrimlikError(f"Give what follows the | as by=, as in by={parts[-1]!r}.")
    return parts


def means(
    groups: Groups, grid: Reference, factor: Any, by: Any, original: bool, alpha: float
) -> pd.DataFrame:
    """Or slopes, if that is what the grid holds."""
    recipe, within = groups.recipe, _names(groups, by)
    others = [name for name in grid.default_factors if name not in within]
    cells, rows = grid.grid(within + (others if factor is None else _names(groups, factor)))

    def table(group: Group) -> pd.DataFrame:
        found = _estimates.linear(group.fit, rows.design_rows, alpha)
        names = parameters.responses(group)
        if original:
            centre, error, *limits = (each.reshape(len(rows), -1) for each in found[:4])
            own = group.with_transform_error(np.array([centre, *limits]), rows, alpha)
            values, names = ranges.in_original_units(
                recipe, group.inverse_link(np.array([*own, centre + 1e-4 * error]))
            )
            centre, lower, upper, near = values.reshape(4, -1)
            ordered = parameters.in_order(centre, (near - centre) / 1e-4, lower, upper)
            found = _estimates.Estimates(*ordered, found.pvalue)
        index = names if cells.names == [None] else crossed(cells, names)
        return parameters.as_table(found, index)

    return groups.stack(table)


@dataclass(frozen=True)
class Pairs:
    """Which differences are asked for, and how they are reported."""

    alpha: float
    simultaneous: bool = True
    """Within each family."""
    reference: Any = None
    ratios: bool = False
    interaction: bool = False
    past_link: bool = False
    """Whether they are differences of the means themselves, by the delta method."""


def contrasts(groups: Groups, grid: Reference, factor: Any, by: Any, pairs: Pairs) -> pd.DataFrame:
    recipe, within = groups.recipe, _names(groups, by)
    apart = (
        len(groups.by_level) > 1
        and (factor is None or factor == groups.by)
        and (by is None or by != groups.by)
    )
    others = [name for name in grid.default_factors if name not in within]
    others = others or [name for name in [*grid.two_valued, *recipe.factors] if name not in within]
    if factor is None and not apart and others[1:] and not pairs.interaction:
        tables = [contrasts(groups, grid, name, by, pairs) for name in others]
        return stacked(tables, pd.Index(others, name="factor"))
    compared = [] if apart else others if factor is None else _names(groups, factor)
    if not (apart or compared):
        raise no_groups("contrasts()", groups, None)
    compared = grid.with_outer_factors(compared, within)
    cells, at_cells = grid.grid(within + compared)
    outer = [name for name in cells.names if name is not None and name not in compared]
    compare = _pairs_of_pairs if pairs.interaction else _pairs
    sign = " / " if pairs.ratios else " - "
    families = []
    for members in _families(cells, outer):
        levels = groups.levels if apart else cells[members].droplevel(outer)
        # A route that has a single drug has no contrast of drugs.
        if len(levels) > 1 or not recipe.design.nests:
            families.append((members, *compare(levels, len(recipe.names), pairs.reference, sign)))
    if not families:
        raise TrimlikError(f"There is only one level of {listing(compared)} to compare.")
    index = families[0][1].append([names for _, names, _ in families[1:]])
    if outer:
        first = cells[[members[0] for members, names, _ in families for _ in names]]
        index = nested([*map(first.get_level_values, outer), index])
    responses = parameters.responses(groups.first)
    if pairs.ratios:
        responses = ranges.in_original_units(recipe, np.ones(len(recipe.names)))[1]

    def table(fits: list[Group]) -> pd.DataFrame:
        found = []
        for members, _, signs in families:
            means, rows = zip(
                *(_linearised(g, at_cells.design_rows[members], pairs) for g in fits), strict=True
            )
            if apart:
                each = [np.outer(column, own) for column, own in zip(signs.T, rows, strict=True)]
            else:
                each = [signs @ rows[0]]
            pieces = [(group.fit, own) for group, own in zip(fits, each, strict=True)]
            estimate = np.sum([(own @ fit.theta.coef).ravel() for fit, own in pieces], axis=0)
            if pairs.past_link:
                estimate = (signs @ np.vstack(means)).ravel()
            found.append(_contrasts.contrasts(estimate, pieces, pairs.alpha, pairs.simultaneous))
        own = _estimates.Estimates(*np.hstack(found))
        return parameters.as_table(
            _as_ratios(groups.first, own) if pairs.ratios else own, crossed(index, responses)
        )

    return (
        table(list(groups.by_level.values()))
        if apart
        else groups.stack(lambda group: table([group]))
    )


def _linearised(group: Group, rows: Array, pairs: Pairs) -> tuple[Array, Array]:
    """The means that are compared, and their gradients in the coefficients."""
    predictors = rows @ group.fit.theta.coef
    if not pairs.past_link:
        return predictors, rows
    step = 1e-4 * group.fit.linear_errors(rows)
    low, means, high = group.inverse_link(
        np.array([predictors - step, predictors, predictors + step])
    )
    return means, rows * (high - low) / (2 * step)


def _families(cells: pd.Index, outer: list[str]) -> list[Array]:
    """The positions of the cells that share their `outer` levels, which lie together."""
    codes = np.array([cells.get_level_values(name).factorize()[0] for name in outer])
    changes = np.diff(codes.reshape(len(outer), len(cells))).any(axis=0)
    return np.split(np.arange(len(cells)), np.flatnonzero(changes) + 1)


def contrasts_note(groups: Groups, table: pd.DataFrame, at: Any, simultaneous: bool) -> str:
    """Over what the limits are simultaneous, and at which covariates the contrasts are."""
    recipe, outer = groups.recipe, table.index.nlevels - 2
    keys = zip(*map(table.index.get_level_values, range(outer)), strict=True)
    sizes = set(Counter(keys).values()) or {len(table)}
    names = " and ".join(map(str, table.index.names[:outer]))
    rows = counted(max(sizes), "row") if len(sizes) == 1 else "rows"
    if len(table) == 1:
        note = ""
    elif not simultaneous or sizes == {1}:
        note = " Limits and p-values are for each row alone, with no adjustment for the others."
    elif outer:
        note = (
            f" Limits and p-values are simultaneous over the {rows} of each {names}, and not "
            "over the whole table."
        )
    else:
        note = f" Limits and p-values are simultaneous over all {rows}."
    interacts = any(symbols_in(*term.factors)[1:] for term in recipe.design.terms)
    return note + Reference(recipe, at).conditions() if interacts or at is not None else note


def _as_ratios(group: Group, found: _estimates.Estimates) -> _estimates.Estimates:
    recipe = group.recipe
    for j, name in enumerate(recipe.names):
        if recipe.log_base(j) is None and not group.ratios:
            raise TrimlikError(
                f"original=True gives ratios, and so needs a logged response, which {quoted(name)} "
                'is not. Fit it with transform="log", or use means(original=True).'
            )
    logs = parameters.natural_logs(recipe, np.array(found[:4]))
    estimate, error, lower, upper = parameters.in_order(*logs)
    ratios = np.exp(estimate)
    return _estimates.Estimates(ratios, ratios * error, np.exp(lower), np.exp(upper), found.pvalue)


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


def _pairs_of_pairs(
    cells: pd.Index, responses: int, reference: Any, sign: str
) -> tuple[pd.Index, Array]:
    """Each difference in one factor, crossed with each in the others."""
    if cells.nlevels < 2:
        raise TrimlikError(
            'interaction=True needs two factors of the formula, as in contrasts("arm:visit", '
            "interaction=True)."
        )
    references = reference if isinstance(reference, tuple | list) else [reference] * cells.nlevels
    if len(references) != cells.nlevels:
        raise TrimlikError(f"reference= takes a level for each of {listing(cells.names)}.")
    names, signs = [""], np.ones((1, len(cells)))
    for number, own in enumerate(references):
        codes, levels = cells.get_level_values(number).factorize()
        texts, pairs = _pairs(levels, responses * len(names), own, sign)
        names = [f"{name} × ({text})".removeprefix(" × ") for name in names for text in texts]
        signs = (signs[:, None] * pairs[:, codes]).reshape(len(names), -1)
    if (np.count_nonzero(signs, axis=1) < 2**cells.nlevels).any():
        raise TrimlikError(f"Some combinations of {listing(cells.names)} have no rows to compare.")
    return pd.Index(names, name="contrast"), signs
