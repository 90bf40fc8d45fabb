"""Results with a value for each row: of the caller's frame, or of a new batch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._input.partitions import Partitions, is_dask, not_on_dask
from .._input.recipe import NewRows
from .._linalg import Array
from .._rows import Block, MemoryRows
from ..inference._digest import DEFAULT_RULE
from ..inference._outliers import responsible_columns
from ..inference._tally import Tally, adjusted
from . import estimates
from .part import Part, Whole, in_memory, present

PerRow = Callable[[Block], Array]


@dataclass(frozen=True)
class _AtMost:
    """A class, because Dask sends it to its workers."""

    per_row: PerRow
    limit: float

    def __call__(self, block: Block) -> Array:
        return self.per_row(block) <= self.limit


def _nowhere(block: Block) -> Array:
    return np.zeros(len(block), dtype=bool)


COLUMNS: dict[str, tuple[Callable[[Part], PerRow], Any]] = {
    "distance": (lambda part: part.sampling.theta.distances, np.nan),
    "pvalue": (lambda part: part.law.fitted, np.nan),
    "outlier": (lambda part: _AtMost(part.law.fitted, part.tally.threshold(*DEFAULT_RULE)), False),
    "inside": (lambda part: _AtMost(part.estimate.region.squared_distances, 1.0), False),
    "dropped": (lambda part: _nowhere, True),
}


@dataclass(frozen=True, eq=False)
class Batch:
    """Rows dealt out to the parts that judge them."""

    index: pd.Index
    pieces: list[tuple[Part, Array, Block]]
    """A part, the positions of its usable rows, and those rows."""

    @classmethod
    def fitted(cls, whole: Whole, what: str) -> "Batch":
        pieces = []
        for part in whole.parts.values():
            rows = in_memory(part.source, what)
            positions = np.flatnonzero(rows.used) if whole.by is None else rows.used_positions
            pieces.append((part, positions, rows.block))
        return cls(in_memory(whole.source, what).index.copy(), pieces)

    @classmethod
    def new(cls, whole: Whole, table: Any, what: str, responses: bool = True) -> "Batch":
        if is_dask(table):
            raise not_on_dask(what, "Apply it to each partition, with map_partitions.")
        rows = whole.recipe.apply(table, responses=responses)
        return cls(rows.index, list(_dealt(whole, rows)))

    def gather(self, values: Callable[[Part, Block], Array], fill: Any, *width: int) -> Array:
        result = np.full((len(self.index), *width), fill)
        for part, positions, block in self.pieces:
            result[positions] = values(part, block)
        return result


def _dealt(whole: Whole, rows: NewRows) -> Iterator[tuple[Part, Array, Block]]:
    positions = np.flatnonzero(rows.used)
    responses = np.zeros((len(positions), 0)) if rows.responses is None else rows.responses
    block = Block(responses, rows.design)
    if rows.by_values is None:
        yield whole.first, positions, block
        return
    codes = whole.levels.get_indexer(pd.Index(rows.by_values[positions], tupleize_cols=False))
    for code, part in enumerate(whole.parts.values()):
        yield part, positions[codes == code], block.take(codes == code)


def used_values(name: str, part: Part, block: Block) -> Array:
    if name == "pvalue":
        return part.pvalues
    if name == "outlier":
        return part.pvalues <= part.tally.threshold(*DEFAULT_RULE)
    return MemoryRows(block).map(COLUMNS[name][0](part))


def column(whole: Whole, name: str, what: str) -> Any:
    per_row, fill = COLUMNS[name]
    if isinstance(whole.source, Partitions):
        return whole.source.map(per_row(whole.first), fill, name)
    batch = Batch.fitted(whole, what)
    return pd.Series(batch.gather(partial(used_values, name), fill), batch.index, name=name)


def augment(whole: Whole) -> Any:
    frame = present(whole.source, "augment()").frame().copy()
    for name in COLUMNS:
        values, free = column(whole, name, "augment()"), name
        while free in frame.columns:
            free += "_robust"
        key = (free, *[""] * (frame.columns.nlevels - 1)) if frame.columns.nlevels > 1 else free
        frame[key] = values.to_numpy() if isinstance(values, pd.Series) else values
    return frame


def fitted_means(part: Part, block: Block) -> Array:
    coef = part.sampling.theta.coef
    return np.repeat(coef, len(block), axis=0) if block.design is None else block.design @ coef


def residuals(part: Part, block: Block) -> Array:
    return part.sampling.theta.residuals(block).T


def by_response(whole: Whole, batch: Batch, values: Callable[[Part, Block], Array]) -> pd.DataFrame:
    names = whole.recipe.names.copy()
    return pd.DataFrame(batch.gather(values, np.nan, len(names)), batch.index, names)


def influence_of(part: Part, block: Block, which: Any = slice(None)) -> Array:
    jacobian, units = part.exact.jacobian[which], part.sampling.units[which]
    labels = np.array(part.labels)[which]
    values = MemoryRows(block).map(lambda rows: part.exact.influence(rows) @ jacobian.T)
    return estimates.held(values, [units], lambda _, j: f"the influence on {labels[j]}")


def influence(whole: Whole, batch: Batch) -> pd.DataFrame:
    labels = pd.Index(whole.first.labels, name="parameter")
    whole.first.exact.jacobian  # noqa: B018 (refuses too many parameters before the memory is taken)
    return pd.DataFrame(batch.gather(influence_of, np.nan, len(labels)), batch.index, labels)


def responsible(part: Part, block: Block) -> list[str]:
    median = float(part.estimate.spec.family._isf(0.5, part.estimate.p))
    names = part.recipe.names.tolist()
    return [
        ", ".join(f"{names[j]} ({'high' if high else 'low'})" for j, high in row)
        for row in responsible_columns(part.sampling.theta, block, median)
    ]


def _described(part: Part, block: Block, index: pd.Index, adjust: str) -> pd.DataFrame:
    pvalues = part.law.fitted(block)
    table = {
        "distance": part.sampling.theta.distances(block),
        "pvalue": pvalues,
        "adjusted": adjusted(pvalues, adjust, part.tally),
        "responsible": np.array(responsible(part, block), dtype=object),
    }
    return pd.DataFrame(table, index).iloc[np.lexsort([-table["distance"], pvalues])]


def outlier_table(part: Part, alpha: float, adjust: str) -> pd.DataFrame:
    rows = in_memory(part.source, "outlier_table()")
    flagged = adjusted(part.pvalues, adjust, part.tally) <= alpha
    return _described(part, rows.block.take(flagged), rows.labels[flagged], adjust)


def most_outlying(part: Part, count: int) -> pd.DataFrame:
    source, distances = present(part.source, "This"), part.sampling.theta.distances
    if isinstance(source, Partitions):
        block, index = source.largest(distances, count)
    else:
        worst = np.argsort(-MemoryRows(source.block).map(distances), kind="stable")[:count]
        block, index = source.block.take(worst), source.index[np.flatnonzero(source.used)[worst]]
    return _described(part, block, index, DEFAULT_RULE[1])


def screen(batch: Batch, alpha: float, adjust: str) -> pd.DataFrame:
    pvalues = batch.gather(lambda part, block: part.law.new(block), np.nan)
    usable = ~np.isnan(pvalues)
    corrected, tally = pvalues.copy(), Tally.of(pvalues[usable])
    corrected[usable] = adjusted(pvalues[usable], adjust, tally)
    level, flagged = tally.level(alpha, adjust), corrected <= alpha
    named = np.full(len(pvalues), "", dtype=object)
    for part, positions, block in batch.pieces:
        named[positions[flagged[positions]]] = responsible(part, block.take(flagged[positions]))
    table = {
        "distance": batch.gather(lambda part, block: part.sampling.theta.distances(block), np.nan),
        "cutoff": batch.gather(lambda part, block: part.law.cutoff(level, block, False), np.nan),
        "pvalue": pvalues,
        **({} if adjust == "none" else {"adjusted": corrected}),
        "outlier": flagged,
        "responsible": named,
    }
    return pd.DataFrame(table, batch.index)
