"""Rows in a Dask frame or array. Only a sample and small sums ever reach the caller's memory."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.linalg import Array
from .._core.rows import Block, MemoryRows, Sums
from . import checks, limits
from .dataset import check_arguments, every_column
from .frames.columns import epsilon_of, kind_of, not_numbers
from .frames.tables import Columns, as_frame
from .recipe import NewRows, Recipe
from .wording import literal, quoted, rows_where, sentences

_FAN_IN = 8
_SAMPLE_ROWS = 30_000
_KEEP = 'If the data fit in memory, call .compute() and pass missing="keep".'


def is_dask(table: Any) -> bool:
    return hasattr(type(table), "__dask_graph__")


def not_on_dask(what: str, remedy: str = "") -> TrimlikError:
    remedy = remedy or "Call .compute() on the data first, if they fit in memory."
    return TrimlikError(f"{what} is not supported on Dask data. {remedy}")


@dataclass(frozen=True, eq=False)
class _Lowest:
    """The rows with the lowest keys, and how many rows were seen and used."""

    size: int
    keys: Array
    responses: Array
    index: pd.Index
    seen: int
    used: int

    def kept(self) -> "_Lowest":
        rows = np.sort(np.argsort(self.keys, kind="stable")[: self.size])
        parts = self.keys[rows], self.responses[rows], self.index[rows]
        return _Lowest(self.size, *parts, self.seen, self.used)

    def __add__(self, other: "_Lowest") -> "_Lowest":
        keys = np.append(self.keys, other.keys)
        responses = np.vstack([self.responses, other.responses])
        indexes = [index for index in (self.index, other.index) if len(index)] or [self.index]
        counts = self.seen + other.seen, self.used + other.used
        return _Lowest(self.size, keys, responses, indexes[0].append(indexes[1:]), *counts).kept()


class _Reader(NamedTuple):
    recipe: Recipe
    missing: str

    def read(self, partition: Any) -> tuple[NewRows, Block]:
        frame = as_frame(partition)
        rows = self.recipe.apply(frame)
        if self.missing == "raise" and not rows.used.all():
            column = frame.columns[frame.isna().any().to_numpy().argmax()]
            raise TrimlikError(
                f"{quoted(column)} is missing in {rows_where(rows.index, ~rows.used)}. "
                'Fill in the values, or pass missing="drop" to leave such rows out.'
            )
        assert rows.responses is not None
        return rows, Block(rows.responses)

    def summarise(self, summarise: Callable[[Block], Sums], partition: Any, _: int) -> Sums:
        with np.errstate(all="ignore"):
            return MemoryRows(self.read(partition)[1]).reduce(summarise)

    def lowest(self, size: int, key: Callable[..., Array], partition: Any, number: int) -> _Lowest:
        rows, block = self.read(partition)
        labels, counts = rows.index[rows.used], (len(rows.used), len(block))
        if isinstance(partition, np.ndarray):
            labels = pd.Index([f"block {number}"]).repeat(len(block)) + ", " + labels.astype(str)
        return _Lowest(size, key(block, number), block.responses, labels, *counts).kept()

    def spread(
        self, per_row: Callable[[Block], Array], fill: Any, name: str, partition: Any
    ) -> Any:
        rows, block = self.read(partition)
        values = np.full(len(rows.used), fill)
        values[rows.used] = MemoryRows(block).map(per_row)
        return (
            values
            if isinstance(partition, np.ndarray)
            else pd.Series(values, rows.index, name=name)
        )


def _random_keys(seed: int, block: Block, number: int) -> Array:
    return np.random.default_rng([seed, number]).random(len(block))


def _negated(per_row: Callable[[Block], Array], block: Block, _: int) -> Array:
    return -MemoryRows(block).map(per_row)


def _side_by_side(function: Callable[[pd.DataFrame], Any], *columns: pd.Series) -> Any:
    return function(pd.concat(columns, axis=1))


def _total(*parts: Any) -> Any:
    return reduce(add, parts)


class Partitions:
    """The `Rows` of a Dask collection, for plain location."""

    has_design = False

    def __init__(self, x: Any, data: Any, missing: str, by: Any) -> None:
        check_arguments(x, data, missing, by)
        if isinstance(x, str):
            raise not_on_dask("A formula", "Choose and transform the columns with Dask instead.")
        if missing == "keep":
            raise not_on_dask('missing="keep"')
        if by is not None:
            raise not_on_dask("by=", "Select each group's rows with Dask, and fit them in turn.")
        self._is_array = hasattr(x, "map_blocks")
        if not self._is_array and not hasattr(x, "to_dask_array"):
            raise not_on_dask(f"A {type(x).__name__}", "Pass a Dask frame, Series or array.")
        self._source = _whole_rows(x) if self._is_array else x.copy()
        if self._is_array:
            empty = as_frame(np.empty((0, self._source.shape[1]), x.dtype))
        else:
            self._source = self._source.to_frame() if x.ndim == 1 else self._source
            empty = pd.DataFrame(columns=self._source.columns)
        limits.check_response_count(empty.shape[1])
        formula = every_column(Columns(empty))
        if not self._is_array and any(d.kind not in "biuf" for d in self._source.dtypes):
            _check_kinds(self._source.partitions[0].compute())
        self.recipe = Recipe(None, empty.columns, formula.symbols, formula.responses)
        self._reader = _Reader(self.recipe, missing)
        dtypes = [x.dtype] * empty.shape[1] if self._is_array else self._source.dtypes
        self.precision = np.array([epsilon_of(dtype) for dtype in dtypes])

        size = max(_SAMPLE_ROWS, 100 * (empty.shape[1] + 1))
        drawn = self._sum(partial(self._reader.lowest, size, partial(_random_keys, 0)))
        self.total, self.count, self.width = drawn.seen, drawn.used, empty.shape[1] + 1
        self.block, self.labels = Block(drawn.responses), drawn.index
        checks.check_row_count(self.count, self.total, empty.shape[1], 1)
        checks.check_variation(drawn.responses, self.recipe.names)
        checks.warn_of_dropped(self.count, self.total, lambda: _KEEP)

    def sample(self, size: int, rng: np.random.Generator) -> Block:
        return MemoryRows(self.block).sample(size, rng)

    def reduce(self, summarise: Callable[[Block], Sums]) -> Sums:
        return self._sum(partial(self._reader.summarise, summarise))

    def map(self, per_row: Callable[[Block], Array], fill: Any = np.nan, name: str = "") -> Any:
        """Lazily, over all the caller's rows, with `fill` for those that were dropped."""
        spread, dtype = partial(self._reader.spread, per_row, fill, name), np.array(fill).dtype
        if self._is_array:
            return self._source.map_blocks(spread, drop_axis=1, meta=np.empty(0, dtype))
        from dask.dataframe import map_partitions

        # Dask merges the partitions of a file reader from which few columns are asked. Unless it
        # sees us ask for each, it does so on one side of rows[~mask] only, and then fails.
        columns = [self._source[label] for label in self._source.columns]
        return map_partitions(partial(_side_by_side, spread), *columns, meta=(name, dtype))

    def largest(self, per_row: Callable[[Block], Array], count: int) -> tuple[Block, pd.Index]:
        found = self._sum(partial(self._reader.lowest, count, partial(_negated, per_row)))
        return Block(found.responses), found.index

    def frame(self) -> Any:
        if self._is_array:
            raise not_on_dask("augment() of an array", "Use distances and outliers, or a frame.")
        return self._source

    def _sum(self, summarise: Callable[[Any, int], Any]) -> Any:
        from dask import delayed

        pieces = self._source.to_delayed()
        pieces = pieces.ravel() if self._is_array else pieces
        task = delayed(summarise, name="trimlik-pass", pure=False)
        layer = [task(piece, number) for number, piece in enumerate(pieces)]
        while len(layer) > 1:
            layer = [
                delayed(_total)(*layer[i : i + _FAN_IN]) for i in range(0, len(layer), _FAN_IN)
            ]
        return layer[0].compute()


def _check_kinds(head: pd.DataFrame) -> None:
    bad = [name for name in head if kind_of(head[name]) not in ("number", "boolean")]
    if bad:
        faults = sentences(str(not_numbers(head[name], name)) for name in bad)
        call = f"robust_location(df.drop(columns={literal(bad)}))"
        raise TrimlikError(
            f"{faults}\nTo fit the rest: {call}." if head.shape[1] > len(bad) else faults
        )


def _whole_rows(array: Any) -> Any:
    if array.ndim not in (1, 2) or (array.ndim == 2 and np.isnan(array.shape[1])):
        raise TrimlikError(f"The array has shape {array.shape}, and must be rows by known columns.")
    if array.ndim == 1:
        return array[:, None]
    return array.copy() if array.numblocks[1] == 1 else array.rechunk({1: -1})
