"""From a formula's random terms or absorbed factors to the groups of the rows."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.absorbing import demeaned, without_singletons
from .._core.errors import TrimlikError
from .._core.linalg import row_norms, triangle
from . import checks, limits
from .formula.design import Design, learn_design
from .formula.expressions import Interpreter
from .formula.grammar import Formula, Terms
from .frames.columns import to_levels
from .frames.grouping import group_column
from .frames.labels import label_index
from .frames.tables import Columns
from .recipe import Effects, Grouping, Recipe
from .wording import listing, quoted, spelled

# Of a column's spread: what is left of it by rounding, once the effects have absorbed it.
_ABSORBED = 1e-7


def groupings(
    formula: Formula, columns: Columns, used: np.ndarray
) -> tuple[tuple[Grouping, ...], np.ndarray]:
    """Each grouping, and the codes of the used rows, as rows by groupings."""
    found, codes = [], []
    for crossing in formula.groupings:
        labels = tuple(formula.symbols[name] for name in crossing)
        column = group_column(columns, labels)[used]
        own, levels = to_levels(column)
        found.append(Grouping(labels, label_index(levels, column.name)))
        codes.append(own)
    return tuple(found), np.array(codes).T


def informative_rows(formula: Formula, columns: Columns, used: np.ndarray) -> np.ndarray:
    """A row that is alone in an absorbed level is fitted exactly, and so says nothing."""
    found, codes = groupings(formula, columns, used)
    kept = used.copy()
    kept[used] = without_singletons(codes)
    if not kept.any():
        raise TrimlikError(
            f"The effects of {listing([each.name for each in found])} fit every row exactly, since "
            "the levels have one row each. Absorb a factor whose levels have several rows."
        )
    return kept


def unabsorbed_terms(
    terms: Terms, design: Design, matrix: np.ndarray, codes: np.ndarray
) -> tuple[Terms, list[str]]:
    """The terms that the effects leave something of, and the names of the others."""
    centred = matrix - matrix.mean(axis=0)
    centred /= np.maximum(row_norms(centred.T), 1e-300)
    within = demeaned(codes, centred, np.ones(len(centred))).residuals
    upper, kept, lost = triangle(within), list[int](), np.zeros(len(design.names), bool)
    for j in range(1, len(lost)):
        lost[j] = not np.linalg.svd(upper[:, [*kept, j]], compute_uv=False)[-1] > _ABSORBED
        kept += [] if lost[j] else [j]
    gone = [term for term in design.terms if lost[term.columns].any()]
    for term in gone:
        if not lost[term.columns].all():
            raise TrimlikError(
                f"The absorbed effects and the other terms already give "
                f"{listing(np.array(design.names)[lost])}, which is part of {quoted(term.name)}. "
                "Absorb that term's factor too, or put the columns that you want of it in the data."
            )
    absent = [set(term.factors) for term in gone]
    return tuple(term for term in terms if set(term) not in absent), [term.name for term in gone]


def with_groupings(
    recipe: Recipe, formula: Formula, columns: Columns, used: np.ndarray, interpreter: Interpreter
) -> tuple[Recipe, Mapping[str, Any]]:
    """And the fields that the groups add to a `Dataset`."""
    found, codes = groupings(formula, columns, used)
    if formula.absorbed:
        return replace(recipe, groupings=found), {"groups": codes}
    effects, matrices = [], []
    for term in formula.effects:
        design, values = learn_design(term.terms, interpreter)
        effects.append(Effects(design, formula.groupings.index(term.group)))
        _check_width(found[effects[-1].factor], len(design.names))
        matrices.append(design.matrix(values, len(codes)))
    widths = []
    for f, grouping in enumerate(found):
        own = [j for j, term in enumerate(effects) if term.factor == f]
        names = [name for j in own for name in effects[j].design.names]
        _check_terms(grouping, names)
        checks.check_rank(np.hstack([matrices[j] for j in own]), names)
        widths.append(len(grouping.levels) * len(names))
    limits.check_effect_count(sum(widths) - max(widths))
    recipe = replace(recipe, groupings=found, effects=tuple(effects))
    return recipe, {"groups": codes, "effects": np.hstack(matrices)}


def _check_width(grouping: Grouping, width: int) -> None:
    name, count = grouping.name, len(grouping.levels)
    if count < checks.MIN_LEVEL_ROWS:
        raise TrimlikError(
            f"Random effects need {checks.MIN_LEVEL_ROWS} groups or more, and {quoted(name)} has "
            f"{count}. Give it a fixed effect, with {as_fixed(grouping.columns)}. For a logical "
            "or, write I(a | b)."
        )
    if width > limits.MAX_RANDOM_COLUMNS or width >= 2 * count:
        raise TrimlikError(
            f"The random term of {quoted(name)} gives each of its {count:,} groups {width:,} "
            f"effects, whose covariances cannot be estimated. The limit is "
            f"{min(limits.MAX_RANDOM_COLUMNS, 2 * count - 1)}. For a factor k within the groups g, "
            "write (1 | g/k), which has one variance for each."
        )


def _check_terms(grouping: Grouping, names: list[str]) -> None:
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise TrimlikError(
            f"The random terms of {quoted(grouping.name)} have {quoted(repeated)} twice. Give it "
            "once. A term has an intercept unless it begins with 0, as in (0 + x | group)."
        )
    _check_width(grouping, len(names))


def as_fixed(columns: tuple[Hashable, ...]) -> str:
    return ":".join(f"C({spelled(name)})" for name in columns)
