"""Results with a value for each cell: flags, their table, and imputation."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...._core.errors import TrimlikError
from ...._core.linalg import Array
from ...._core.rows import Block, MemoryRows
from ...._input.censoring import as_numbers
from ...._input.frames.columns import to_numbers
from ...._input.frames.labels import label_index
from ...._input.frames.tables import Columns, as_new_frame
from ...._input.recipe import Recipe
from ...._input.wording import quoted
from ...._results import ranges
from ...._results.groups import in_memory, nested
from ...._results.rowwise import Batch
from ...._results.screening import check_in_memory, high_or_low
from ....inference._pvalues import DEFAULT_RULE, PValues, adjusted
from ..groups import LinearGroup, LinearGroups
from ..inference.cell_pvalues import CellTests


def in_callers_units(group: LinearGroup, block: Block, values: Array) -> Array:
    """Rows by responses, from the scale on which they were fitted."""
    return group.recipe.untransformed(
        group.fit.theta.unstandardised(block, values) + group.estimate.offsets(block)
    )


def _adjusted(pvalues: Array, adjust: str) -> Array:
    """Among all the cells that have one."""
    result, seen = pvalues.copy(), ~np.isnan(pvalues)
    result[seen] = adjusted(pvalues[seen], adjust, PValues.of(pvalues[seen]))
    return result


def flagged(group: LinearGroup, block: Block, fitted: bool = True) -> Array:
    """If they are `fitted`, `block` holds all of the group's rows."""
    tests = CellTests(group.fit)
    pvalues = MemoryRows(block).map(tests.fitted if fitted else tests.new)
    return _adjusted(pvalues, DEFAULT_RULE[1]) <= DEFAULT_RULE[0]


def outliers(groups: LinearGroups) -> pd.DataFrame:
    batch, names = Batch.fitted(groups, "cell_outliers"), groups.recipe.own_names.copy()
    return pd.DataFrame(batch.gather(flagged, False, len(names)), batch.index, names)


def table(group: LinearGroup, alpha: float, adjust: str) -> pd.DataFrame:
    source = in_memory(group.source, "cell_table()")
    pvalues = MemoryRows(group.block).map(CellTests(group.fit).fitted)
    corrected = _adjusted(pvalues, adjust)
    rows, columns = np.nonzero(corrected <= alpha)
    order = np.argsort(pvalues[rows, columns], kind="stable")
    rows, columns = rows[order], columns[order]
    distinct, places = np.unique(rows, return_inverse=True)
    block = group.block.restored().take(distinct)
    values = {"value": block.responses, "expected": CellTests(group.fit).expected(block)}
    found = {
        name: in_callers_units(group, block, each)[places, columns] for name, each in values.items()
    }
    if group.recipe.powers:  # A value that has no transform cannot be had back from it.
        recorded = replace(group.recipe, powers=()).apply(source.frame(), fewest=1).responses
        assert recorded is not None
        found["value"] = recorded[rows, columns]
    found |= {"pvalue": pvalues[rows, columns], "adjusted": corrected[rows, columns]}
    labels = source.labels[rows]
    levels = [labels.get_level_values(level) for level in range(labels.nlevels)]
    return pd.DataFrame(
        found, nested([*levels, label_index(group.recipe.own_names, "response")[columns]])
    )


def _bad_cells(level: float, group: LinearGroup, block: Block) -> Array:
    """For each new row, its bad cells. A share `level` of good rows has one named."""
    tests, names = CellTests(group.fit), group.recipe.own_names.tolist()
    bad = MemoryRows(block).map(tests.new) * block.observed[:, None] <= level
    rows, texts = np.flatnonzero(bad.any(axis=1)), np.full(len(block), "", dtype=object)
    high = block.responses[rows] > tests.expected(block.take(rows))
    texts[rows] = [
        ", ".join(high_or_low(names[j], up[j]) for j in np.flatnonzero(own))
        for own, up in zip(bad[rows], high, strict=True)
    ]
    return texts


def with_bad_cells(screened: pd.DataFrame, batch: Batch, alpha: float, adjust: str) -> pd.DataFrame:
    if not batch.pieces[0][0].estimate.spec.cellwise:
        return screened
    level = PValues.of(screened["pvalue"].dropna().to_numpy()).level(alpha, adjust)
    return screened.assign(cells=batch.gather(partial(_bad_cells, level), np.array("", object)))


def impute(groups: LinearGroups, new: Any, weights: Any) -> pd.DataFrame:
    recipe, what = groups.recipe, "impute()"
    check_in_memory(new, what)
    if new is None:
        frame = in_memory(groups.source, "impute() without new rows").frame().copy()
    else:
        frame = as_new_frame(new, [*recipe.symbols.values(), *recipe.by_columns]).copy()
    # Only within limits does a conditional mean depend on the row's weight.
    weighing = recipe.censoring is not None
    batch = Batch.new(groups, frame, what, weighing=weighing, weights=weights, fewest=0)
    bad = np.zeros((len(frame), len(recipe.names)), dtype=bool)
    if groups.first.estimate.spec.cellwise and new is None:
        bad = Batch.fitted(groups, what).gather(flagged, False, len(recipe.names))
    elif groups.first.estimate.spec.cellwise:
        judged = Batch.new(groups, frame, what, weights=weights, fewest=1)
        bad = judged.gather(partial(flagged, fitted=False), False, len(recipe.names))
    values = np.full(bad.shape, np.nan)
    for group, positions, block in batch.pieces:
        kept = block.without(bad[positions])
        filled = in_callers_units(group, kept, MemoryRows(kept).map(group.estimate.expected))
        values[positions] = np.where(np.isnan(kept.responses) | kept.censored, filled, np.nan)
    columns = Columns(frame)
    if recipe.censoring:
        # A limit must not pass for a measurement in a row that cannot be filled.
        readings = {
            name: found._replace(values=np.where(np.isnan(found.lower), found.values, np.nan))
            for name, found in recipe.censoring.read(recipe.symbols, columns).items()
        }
        columns = as_numbers(readings, recipe.symbols, columns)
        frame = columns.frame.copy()
    for j in np.flatnonzero(~np.isnan(values).all(axis=0)).tolist():
        label, filling = _source_column(recipe, j, values[:, j])
        column = columns.series(label)
        whole = np.where(np.isnan(filling), to_numbers(column, label), filling)
        dtype = frame.dtypes.iloc[columns.position(label)]
        filled = pd.array(whole, dtype=dtype if dtype.kind == "f" else float)
        frame.isetitem(columns.position(label), filled)
    return frame


def _source_column(recipe: Recipe, j: int, values: Array) -> tuple[Any, Array]:
    """The column behind a response, and these values of the response as values of that column."""
    found = recipe.source_of(j)
    if found is not None:
        return found[0], ranges.undone(recipe, values, j)
    raise TrimlikError(
        f"impute() cannot turn {quoted(recipe.own_names[j])} back into a column of the data. "
        "It can undo a log or a square root. Make that response a column of its own, and "
        "fit again."
    )
