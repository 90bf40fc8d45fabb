"""Results with a value for each row: of the caller's frame, or of a new batch."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError, warn
from .._core.linalg import Array, kth_smallest
from .._core.rows import Block, MemoryRows
from .._input.dataset import Dataset
from .._input.frames.faults import Faults
from .._input.partitions import Partitions
from .._input.recipe import NewRows
from .._input.wording import quoted, rows_where
from ..inference._pvalues import DEFAULT_RULE, PValues, adjusted
from .groups import Group, Groups, in_memory, present
from .screening import check_in_memory, high_or_low, unjudged_texts, warn_of_unjudged

_MOST_DROPPED = 100_000
_MOST_FROM_DASK = 1000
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


COLUMNS: dict[str, tuple[Callable[[Group], PerRow], Any]] = {
    "distance": (lambda group: group.distances, np.nan),
    "pvalue": (lambda group: group.fit.row_tests.fitted, np.nan),
    "outlier": (
        lambda group: _AtMost(
            group.fit.row_tests.fitted, group.pvalue_counts.threshold(*DEFAULT_RULE)
        ),
        False,
    ),
    "inside": (lambda group: group.estimate.holds, False),
    "dropped": (lambda group: _nowhere, True),
    "weight": (lambda group: group.estimate.weights, np.nan),
}
_AUGMENTED = ("distance", "pvalue", "outlier", "inside", "dropped")


@dataclass(frozen=True, eq=False)
class Batch:
    """Rows dealt out to the groups that judge them."""

    index: pd.Index
    pieces: list[tuple[Any, Array, Block]]
    """A group, the positions of its usable rows, and those rows."""
    faults: Faults | None = None

    @classmethod
    def fitted(cls, groups: Groups, what: str, standardised: bool = True) -> "Batch":
        pieces = []
        for group in groups.by_level.values():
            rows = in_memory(group.source, what)
            positions = np.flatnonzero(rows.used) if groups.by is None else rows.used_positions
            pieces.append((group, positions, group.block if standardised else rows.block))
        return cls(in_memory(groups.source, what).index.copy(), pieces)

    @classmethod
    def new(
        cls,
        groups: Groups,
        table: Any,
        what: str,
        responses: bool = True,
        judging: bool = False,
        **options: Any,
    ) -> "Batch":
        """In `judging` rows, one that has an unseen level or an infinite value is set aside."""
        check_in_memory(table, what)
        apply = groups.recipe.apply_to_batch if judging else groups.recipe.apply
        options.setdefault("weighing", responses)
        rows = apply(table, responses=responses, **options)
        for term, beyond in rows.beyond.items():
            if what and beyond.any():
                where = rows_where(rows.index[rows.used], beyond)
                warn(
                    f"{quoted(term)} is beyond its knots in {where}. "
                    "The curve goes on straight from its end, so results there are extrapolated."
                )
        pieces = _dealt(groups, rows)
        if responses:
            pieces = (
                (group, at, group.estimate.standardised(block, False))
                for group, at, block in pieces
            )
        return cls(rows.index, list(pieces), rows.faults)

    def gather(self, values: Callable[[Any, Block], Array], fill: Any, *width: int) -> Array:
        result = np.full((len(self.index), *width), fill)
        for group, positions, block in self.pieces:
            if len(positions):
                result[positions] = values(group, block)
        return result


def _dealt(groups: Groups, rows: NewRows) -> Iterator[tuple[Group, Array, Block]]:
    positions, block = np.flatnonzero(rows.used), rows.block
    if rows.by_values is None:
        yield groups.first, positions, block
        return
    codes = groups.levels.get_indexer(pd.Index(rows.by_values[positions], tupleize_cols=False))
    for code, group in enumerate(groups.by_level.values()):
        yield group, positions[codes == code], block.take(codes == code)


def used_values(name: str, group: Group, block: Block) -> Array:
    if name == "pvalue":
        return group.pvalues
    if name == "outlier":
        return group.pvalues <= group.pvalue_counts.threshold(*DEFAULT_RULE)
    return MemoryRows(block).map(COLUMNS[name][0](group))


def column(groups: Groups, name: str, what: str) -> Any:
    per_row, fill = COLUMNS[name]
    if isinstance(groups.source, Partitions):
        by_level = {group.source.level: per_row(group) for group in groups.by_level.values()}  # type: ignore[union-attr]
        return groups.source.lazily(by_level, fill, name)
    batch = Batch.fitted(groups, what)
    return pd.Series(batch.gather(partial(used_values, name), fill), batch.index, name=name)


def augment(groups: Groups) -> Any:
    frame = present(groups.source, "augment()").frame().copy()
    for name in _AUGMENTED:
        fits = groups.judges if name in ("pvalue", "outlier") else groups
        values, free = column(fits, name, "augment()"), name
        while free in frame.columns:
            free += "_robust"
        key = (free, *[""] * (frame.columns.nlevels - 1)) if frame.columns.nlevels > 1 else free
        frame[key] = values.to_numpy() if isinstance(values, pd.Series) else values
    return frame


def by_response(
    groups: Groups, batch: Batch, values: Callable[[Any, Block], Array]
) -> pd.DataFrame:
    names = groups.recipe.names.copy()
    return pd.DataFrame(batch.gather(values, np.nan, len(names)), batch.index, names)


def responsible(group: Group, block: Block) -> list[str]:
    names = group.recipe.own_names.tolist()
    return [
        ", ".join(high_or_low(names[j], high) for j, high in row)
        for row in group.fit.row_tests.responsible(block)
    ]


def of_tail(groups: Groups) -> str:
    """A note for a table whose distances are not those of `Results.distances`."""
    return "" if groups.judges is groups else " Distances and p-values are those of fit.tail."


def _described(group: Group, block: Block, index: pd.Index, adjust: str) -> pd.DataFrame:
    pvalues = group.fit.row_tests.fitted(block)
    table = {
        "distance": group.distances(block),
        "pvalue": pvalues,
        "adjusted": adjusted(pvalues, adjust, group.pvalue_counts),
        "responsible": np.array(responsible(group, block), dtype=object),
    }
    order = np.lexsort([-table["distance"], pvalues])
    return pd.DataFrame({name: column[order] for name, column in table.items()}, index[order])


def outlier_table(group: Group, alpha: float, adjust: str) -> pd.DataFrame:
    if isinstance(group.source, Partitions):
        block, index = group.source.largest(group.distances, _MOST_FROM_DASK)
        table = _described(group, block, index, adjust)
        return table[table["adjusted"] <= alpha]
    rows = in_memory(group.source, "outlier_table()")
    flagged = adjusted(group.pvalues, adjust, group.pvalue_counts) <= alpha
    return _described(group, group.block.take(flagged), rows.labels[flagged], adjust)


def most_outlying(group: Group, count: int) -> pd.DataFrame:
    source, distances = present(group.source, "This"), group.distances
    if isinstance(source, Partitions):
        block, index = source.largest(distances, count)
    else:
        values = group.comparable_distances(group.block)
        worst = np.flatnonzero(values >= kth_smallest(values, max(len(values) - count + 1, 1)))
        worst = worst[np.argsort(-values[worst], kind="stable")[:count]]
        block, index = group.block.take(worst), source.index[np.flatnonzero(source.used)[worst]]
    return _described(group, block, index, DEFAULT_RULE[1])


def far_among_dropped(groups: Groups) -> None:
    """A dropped row is not flagged, so say so if the cells that it has are surely bad."""
    source = groups.source
    if not isinstance(source, Dataset) or source.used.all() or len(groups.recipe.names) == 1:
        return
    dropped = source.frame()[~source.used].iloc[:_MOST_DROPPED]

    def far_from(fits: Groups) -> Array:
        batch = Batch.new(fits, dropped, "", fewest=1, judging=True)
        pvalues = batch.gather(lambda group, block: group.fit.row_tests.new(block), 1.0)
        return pvalues < DEFAULT_RULE[0] / source.total

    with suppress(TrimlikError):  # Their weights may have been given as values.
        far = far_from(groups)
        if far.any():  # Only then is the tail worth fitting.
            far &= far_from(groups.judges)
        if far.any():
            warn(
                f"The fit drops {rows_where(dropped.index, far)} for a missing value, so outliers "
                'is False there, but the other values are far out. With missing="keep", such rows '
                "are judged on the values that they have."
            )


def screen(batch: Batch, alpha: float, adjust: str) -> pd.DataFrame:
    pvalues = batch.gather(lambda group, block: group.fit.row_tests.new(block), np.nan)
    distances = batch.gather(lambda group, block: group.distances(block), np.nan)
    faults = batch.faults or Faults({}, [])
    pvalues[faults.infinite], distances[faults.infinite] = 0.0, np.inf
    usable = ~np.isnan(pvalues)
    warn_of_unjudged(batch.index, usable, faults)
    corrected, pvalue_counts = pvalues.copy(), PValues.of(pvalues[usable])
    corrected[usable] = adjusted(pvalues[usable], adjust, pvalue_counts)
    level, flagged = pvalue_counts.level(alpha, adjust), corrected <= alpha
    named = unjudged_texts(usable, faults)
    for group, positions, block in batch.pieces:
        named[positions[flagged[positions]]] = responsible(group, block.take(flagged[positions]))
    table = {
        "distance": distances,
        "cutoff": batch.gather(
            lambda group, block: group.fit.row_tests.cutoff(level, block, False), np.nan
        ),
        "pvalue": pvalues,
        **({} if adjust == "none" else {"adjusted": corrected}),
        "outlier": flagged,
        "responsible": named,
    }
    return pd.DataFrame(table, batch.index)
