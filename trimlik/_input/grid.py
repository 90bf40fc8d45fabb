"""The rows at which a fit is reported: each combination of levels, with covariates held fixed."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.rows import Block
from . import limits
from .formula.design import Design
from .formula.expressions import Interpreter
from .formula.factors import Factor
from .formula.grammar import symbols_in
from .frames.labels import label_index
from .recipe import Recipe
from .wording import listing, quoted


class Grid(NamedTuple):
    labels: pd.Index
    rows: Block
    """It has designs, and no responses."""


def all_factors(recipe: Recipe) -> dict[str, tuple[Any, ...]]:
    """Those of the mean, and then any that only the spread has."""
    return recipe.factors | (recipe.spread.levels if recipe.spread else {}) | recipe.factors


def checked_values(recipe: Recipe, at: Any) -> dict[str, tuple[Any, ...]]:
    """at=, as the values of each column that it names."""
    if not isinstance(at, Mapping | None):
        raise TrimlikError(f'at= takes a dict, such as {{"age": [40, 60]}}, not {at!r:.60}.')
    known = [str(recipe.symbols[s]) for d in recipe.designs for s in symbols_in(*d.factors)]
    found = {}
    for name, values in (at or {}).items():
        if str(name) not in known:
            raise TrimlikError(
                f"at= names {quoted(name)}, but the covariates are "
                f"{listing(dict.fromkeys(known), 12) or 'none'}."
            )
        found[str(name)] = tuple(
            dict.fromkeys(values if pd.api.types.is_list_like(values) else [values])
        )
        if not found[str(name)] or pd.isna(list(found[str(name)])).any():
            raise TrimlikError(f"at= needs a value for {quoted(name)}.")
    return found


def grid(recipe: Recipe, factors: Sequence[str] | None = None, at: Any = None) -> Grid:
    """Averaged with equal weights over the factors that are not named. None names all the mean's.

    A covariate is at its median, or at its value in `at`. With several there, each has its rows.
    """
    given = checked_values(recipe, at)
    levels = all_factors(recipe) | given
    chosen = list(recipe.factors) if factors is None else recipe.factor_names(factors)
    for name in chosen:
        if name not in levels or chosen.count(name) > 1:
            known = f"Name each of {listing(levels)} once at most." if levels else "It has none."
            more = f" To set a covariate's values, give at={{{quoted(name)}: [...]}}."
            raise TrimlikError(f"{quoted(name)} is not a further factor of the fit. {known}{more}")
    chosen = [name for name in given if name not in chosen and given[name][1:]] + chosen
    shape = [len(levels[name]) for name in chosen]
    if (size := math.prod(shape)) > limits.MAX_GRID_ROWS:
        raise TrimlikError(
            f"The levels of {listing(chosen)} make {size:,} combinations, and the limit is "
            f"{limits.MAX_GRID_ROWS:,}. Ask for fewer factors at a time, or use predict()."
        )
    places = dict(zip(chosen, np.indices(shape).reshape(len(shape), size), strict=True))
    positions = dict.fromkeys(given, np.zeros(size, int)) | places
    cells = {name: pd.Series(label_index(levels[name])[own]) for name, own in positions.items()}

    def values(factor: Factor) -> np.ndarray | None:
        sources = {name: str(recipe.symbols[name]) for name in symbols_in(factor.code)}
        if factor.levels is not None and factor.name in places and factor.name not in given:
            return np.array(list(map(factor.levels.index, levels[factor.name])))[
                places[factor.name]
            ]
        if not cells.keys() & sources.values() or not (given or factor.levels is None):
            return None if factor.levels else np.tile(np.array(factor.typical), (size, 1))
        if lacking := [label for label in sources.values() if label not in cells]:
            raise TrimlikError(
                f"{quoted(factor.name)} needs {listing(lacking)} too. Add it to at=."
            )
        columns = {name: cells[label] for name, label in sources.items()}
        return factor.evaluate(
            Interpreter(columns, pd.RangeIndex(size), recipe.symbols, recipe.memory)
        )

    def matrix(design: Design) -> np.ndarray:
        found = {code: values(factor) for code, factor in design.factors.items()}
        return design.matrix({code: own for code, own in found.items() if own is not None}, size)

    indexes = [label_index(levels[name], name) for name in chosen]
    index = indexes[0] if indexes else pd.Index(["all"])
    if indexes[1:]:
        index = pd.MultiIndex(indexes, list(places.values()), names=chosen)
    spread = None if recipe.spread is None else recipe.spread.centred(matrix(recipe.spread))
    effects = None if recipe.effects is None else matrix(recipe.effects.design)
    return Grid(
        index, Block(np.zeros((size, 0)), matrix(recipe.design), spread=spread, effects=effects)
    )


def conditions(recipe: Recipe, at: Any = None, spread: bool = False) -> str:
    """Say which rows a table is for, where its labels do not."""
    given = checked_values(recipe, at)
    designs = filter(None, [recipe.design, recipe.spread if spread else None])
    held = {
        f"{factor.name} = {factor.typical[0]:.6g}" if factor.width == 1 else factor.name: None
        for design in designs
        for factor in design.factors.values()
        if factor.typical
        and not given.keys() & {str(recipe.symbols[s]) for s in symbols_in(factor.code)}
    }
    fixed = ", ".join(f"{name} = {values[0]}" for name, values in given.items() if not values[1:])
    return f" At {fixed}." * bool(
        fixed
    ) + f" Covariates are at their medians: {', '.join(held)}." * bool(held)
