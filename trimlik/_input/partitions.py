"""Rows in a Dask frame or array. Only a sample and small sums ever reach the caller's memory."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.linalg import Array
from .._core.rows import Block, MemoryRows, Sums, count_clusters, filled_out, shortest_step
from . import checks
from .dataset import Dataset, check_arguments, formula_of, prepare, with_groups
from .formula.grammar import symbols_in
from .frames import per_row
from .frames.columns import match_levels
from .frames.grouping import by_columns, group_column
from .frames.tables import Columns, with_sorted_levels
from .lazy import as_dask_frame, is_dask, mapped, not_on_dask, summed
from .measurements import Choice, LeftOut
from .recipe import NewRows, Recipe
from .survey import Held, Needs, glimpse, sampled
from .wording import listing

_KEEP = 'If the data fit in memory, call .compute() and pass missing="keep".'
# A partition's design is built so many cells at a time.
_SLICE_CELLS = 1_000_000
PerRow = Callable[[Block], Array]


@dataclass(frozen=True, eq=False)
class _Largest:
    """The rows with the largest keys."""

    size: int
    keys: Array
    rows: pd.DataFrame

    def kept(self) -> "_Largest":
        order = np.argsort(-self.keys, kind="stable")[: self.size]
        order = order[~np.isnan(self.keys[order])]
        return _Largest(self.size, self.keys[order], self.rows.iloc[order])

    def __add__(self, other: "_Largest") -> "_Largest":
        rows = pd.concat([each.rows for each in (self, other) if len(each.keys)] or [self.rows])
        return _Largest(self.size, np.append(self.keys, other.keys), rows).kept()


class _Reader(NamedTuple):
    """What a worker does with a partition."""

    recipe: Recipe
    functions: dict[str, Any]
    level: Any

    def read(self, frame: pd.DataFrame) -> NewRows:
        self.recipe.memory.functions.update(self.functions)  # A pickled recipe has none.
        return self.recipe.apply(frame, weighing=True)

    def own(self, frame: pd.DataFrame) -> Array:
        """The positions of this group's rows."""
        recipe = self.recipe
        if recipe.by is None:
            return np.arange(len(frame))
        column = group_column(Columns(frame), recipe.by_columns)
        codes = match_levels(column, recipe.by_levels, recipe.by)
        return np.flatnonzero(codes == recipe.by_levels.index(self.level))

    def taken(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame.iloc[self.own(frame)]

    @property
    def slice_rows(self) -> int:
        return _SLICE_CELLS // (len(self.recipe.names) + len(self.recipe.design_names))

    def blocks(self, frame: pd.DataFrame, parts: Any = None) -> Iterator[tuple[Array, Block]]:
        """The usable rows of each of these sets of positions, or else of short runs."""
        if parts is None:
            own, size = self.own(frame), self.slice_rows
            parts = (own[first : first + size] for first in range(0, len(own), size))
        for positions in parts:
            rows = self.read(frame.iloc[positions])
            if rows.used.any():
                yield positions[rows.used], rows.block

    @np.errstate(all="ignore")
    def summarise(self, summarise: Callable[[Block], Any], frame: pd.DataFrame, _: int) -> "_Maybe":
        return _Maybe.of(MemoryRows(block).reduce(summarise) for _, block in self.blocks(frame))

    @np.errstate(all="ignore")
    def by_cluster(
        self, labels: list[Hashable], summarise: Callable[..., Any], frame: pd.DataFrame, _: int
    ) -> "_Maybe":
        """Each cluster is whole within the partition, and stays so."""
        frame = self.taken(frame)
        codes = frame.groupby(labels, observed=True, dropna=False).ngroup().to_numpy()
        order, firsts = np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))
        cuts = firsts[np.unique(firsts // self.slice_rows, return_index=True)[1]]
        sums = []
        for rows, block in self.blocks(frame, filter(len, np.split(order, cuts))):
            per_row.cluster_codes(labels, Columns(frame.iloc[rows]), np.ones(len(rows), bool))
            sums.append(summarise(np.unique(codes[rows], return_inverse=True)[1], block))
        return _Maybe.of(iter(sums))

    def values(self, by_level: Mapping[Any, PerRow], fill: Any, frame: pd.DataFrame) -> pd.Series:
        values = np.full(len(frame), fill)
        for level, function in by_level.items():
            for positions, block in self._replace(level=level).blocks(frame):
                values[positions] = MemoryRows(block).map(function)
        return pd.Series(values, frame.index)

    def largest(self, size: int, key: PerRow, frame: pd.DataFrame, _: int) -> _Largest:
        return _Largest(
            size, self.values({self.level: key}, np.nan, frame).to_numpy(), frame
        ).kept()


class _Maybe(NamedTuple):
    """A sum, or None for a partition without rows."""

    value: Any

    @classmethod
    def of(cls, parts: Iterator[Any]) -> "_Maybe":
        first = next(parts, None)
        return cls(None if first is None else reduce(add, parts, first))

    def __add__(self, other: Any) -> "_Maybe":
        return self.of(each.value for each in (self, other) if each.value is not None)


@dataclass(frozen=True, eq=False)
class Partitions:
    """The `Rows` of a Dask collection, or of one of its groups."""

    given: Any
    """The caller's collection."""
    columns: Any
    """Those that the fit reads, as a Dask frame."""
    clusters: list[Hashable]
    sample_rows: Dataset
    held: Mapping[Any, Held]
    total: int
    level: Any = None

    @classmethod
    def of(
        cls, x: Any, data: Any, namespace: Mapping[str, Any], choose: Choice | None, **options: Any
    ) -> "Partitions":
        check_arguments(x, data, options["missing"], options["by"])
        if options["missing"] == "keep":
            raise not_on_dask('missing="keep"')
        text, given = (x, data) if isinstance(x, str) else (None, x)
        frame = as_dask_frame(given)
        columns = Columns(frame._meta)
        by, clusters = by_columns(columns, options["by"]), _labels(options, "cluster", columns)
        aside = (*_labels(options, "weights", columns), *clusters)
        left_out: LeftOut = ()
        if text is None and choose is not None:
            left_out = choose(Columns(glimpse(frame.to_delayed())), (*by, *aside))
        formula = formula_of(text, columns, by, (*aside, *dict(left_out)), ())
        if formula.groupings:
            what = "An absorbed factor" if formula.absorbed else "A random effect"
            raise not_on_dask(what, "Use cluster=, or call .compute() on the data.")
        required = [*formula.symbols.values(), *by]
        # A formula may also name a column in order to leave it out.
        labels = [c for c in frame.columns if c in (*required, *aside) or str(c) in (text or "")]
        crossed = [[formula.symbols[name] for name in symbols_in(*t)] for t in formula.terms or ()]
        terms = [[*map(labels.index, (*term, *by))] for term in (*crossed, *zip(clusters), ())]
        frame, needs = frame[labels], Needs(required, by, terms, options["missing"])
        sample, held, total = sampled(frame.to_delayed(), needs)
        sample = _with_unknown_levels_sorted(sample, frame)
        count = sum(each.usable for each in held.values())
        if not count:
            checks.check_row_count(count, total, len(formula.responses), 1)
        empty = [level for level, each in held.items() if not each.usable]
        if empty:
            raise TrimlikError(f"No row of {listing(empty)} is complete. Leave such a group out.")
        rows = prepare(*((text, sample) if text else (sample,)), namespace=namespace, **options)
        rows = with_groups(replace(rows, recipe=replace(rows.recipe, left_out=left_out)))
        checks.warn_of_dropped(count, total, lambda: _KEEP)
        return cls(given, frame, clusters, rows, held, total)

    @property
    def recipe(self) -> Recipe:
        return self.sample_rows.recipe

    @property
    def block(self) -> Block:
        """The sample."""
        return self.sample_rows.block

    @property
    def labels(self) -> pd.Index:
        return self.sample_rows.labels

    @property
    def count(self) -> int:
        return self.held[self.level].usable

    @property
    def has_design(self) -> bool:
        return self.block.design is not None

    @property
    def precision(self) -> Array:
        return self.sample_rows.precision

    @property
    def width(self) -> int:
        return MemoryRows(self.block).width

    @property
    def tolerance(self) -> float:
        return shortest_step(self.count)

    def split(self) -> "dict[Any, Partitions]":
        groups, frame = {}, as_dask_frame(self.given)
        for level, rows in self.sample_rows.split().items():
            own = frame.map_partitions(self._reader._replace(level=level).taken, meta=frame._meta)
            total = self.held[level].total
            groups[level] = replace(self, given=own, sample_rows=rows, level=level, total=total)
        return groups

    def sample(self, size: int, rng: np.random.Generator) -> Block:
        """Each row that is drawn, or else the next that is held."""
        ranks = self.held[self.level].ranks
        if len(ranks) <= size:
            return self.block
        drawn = ranks[:-1].searchsorted(rng.choice(self.count, size, replace=False))
        return filled_out(self.block, np.unique(drawn))

    def reduce(self, summarise: Callable[[Block], Sums]) -> Sums:
        return summed(self._pieces, partial(self._reader.summarise, summarise)).value

    @cached_property
    def cluster_counts(self) -> tuple[int, ...]:
        return tuple(self.by_cluster([way], count_clusters) for way in range(len(self.clusters)))

    def by_cluster(self, ways: list[int], summarise: Callable[[Array, Block], Sums]) -> Sums:
        labels = [self.clusters[way] for way in ways]
        # The index may have the name of a column, which pandas would find ambiguous.
        pieces = self.columns.reset_index(drop=True).shuffle(labels).to_delayed()
        return summed(pieces, partial(self._reader.by_cluster, labels, summarise)).value

    def lazily(self, by_level: Mapping[Any, PerRow], fill: Any, name: str) -> Any:
        """Over all the caller's rows, with `fill` for those that were dropped."""
        values = partial(self._reader.values, by_level, fill)
        # After .rename(name), Dask's optimiser would turn rows[found] into `found` itself.
        found = mapped(as_dask_frame(self.given), values, (name, np.array(fill).dtype))
        if not hasattr(self.given, "map_blocks"):
            return found
        lengths = self.given.chunks[0]
        return found.to_dask_array(None if np.isnan(lengths).any() else lengths)

    def largest(self, key: PerRow, count: int) -> tuple[Block, pd.Index]:
        rows = summed(self._pieces, partial(self._reader.largest, count, key)).rows
        return self._reader.read(rows).block, rows.index

    def frame(self) -> Any:
        if hasattr(self.given, "map_blocks"):
            raise not_on_dask("augment() of an array", "Use distances and outliers, or a frame.")
        return as_dask_frame(self.given)

    @cached_property
    def _pieces(self) -> list[Any]:
        return self.columns.to_delayed()

    @property
    def _reader(self) -> _Reader:
        return _Reader(self.recipe, self.recipe.memory.functions, self.level)


def _with_unknown_levels_sorted(sample: pd.DataFrame, frame: Any) -> pd.DataFrame:
    """Dask lists unknown categories as the partitions bring them, and the first is the baseline."""
    for label, dtype in frame.dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype) and not frame[label].cat.known:
            sample[label] = with_sorted_levels(sample[[label]])[label]
    return sample


def _labels(options: Mapping[str, Any], name: str, columns: Columns) -> list[Hashable]:
    """The columns that an option names."""
    given = [] if options[name] is None else per_row.ways(options[name])
    if not all(isinstance(each, Hashable) and not is_dask(each) for each in given):
        raise not_on_dask(f"{name}= as values", "Add them to the frame, and name that column.")
    return [columns.label(each) for each in given]
