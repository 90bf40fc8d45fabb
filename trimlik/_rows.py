"""The door to the data: everything numerical sees rows only through `Rows`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, Protocol, TypeVar

import numpy as np

from ._linalg import DOUBLE, Array

Sums = TypeVar("Sums")

# Cells per block: a block and its whitened copy stay in the processor's cache.
_BLOCK_CELLS = 40_000
_ROWS_PER_LEVEL = 40


@dataclass(frozen=True)
class Block:
    """Some rows, in memory."""

    responses: Array
    design: Array | None = None
    """None stands for one column of ones: plain location."""
    strata: tuple[Array, ...] = ()
    """For each factor of the design, the code of each row's level."""

    def __len__(self) -> int:
        return len(self.responses)

    @property
    def terms(self) -> int:
        return 1 if self.design is None else self.design.shape[1]

    def take(self, which: Any) -> "Block":
        design = None if self.design is None else self.design[which]
        return Block(self.responses[which], design, tuple(codes[which] for codes in self.strata))


def level_members(codes: Array) -> list[Array]:
    """The positions of the rows of each level that has any."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def evenly(count: int, size: int) -> Array:
    """At most `size` positions, evenly spread over `count`."""
    size = min(size, count)
    return ((np.arange(size) + 0.5) * (count / size)).astype(int)


def spread_over_levels(strata: tuple[Array, ...], each: int) -> Array:
    """Positions of up to `each` rows from every level."""
    groups = [members for codes in strata for members in level_members(codes)]
    return np.concatenate([members[evenly(len(members), each)] for members in groups])


class Rows(Protocol):
    """Responses and a design, wherever they are kept."""

    @property
    def count(self) -> int: ...

    @property
    def has_design(self) -> bool: ...

    @property
    def precision(self) -> Array | float: ...

    @property
    def width(self) -> int: ...

    def sample(self, size: int, rng: np.random.Generator) -> Block:
        """About `size` rows drawn at random, or all of them if there are no more."""

    def reduce(self, summarise: Callable[[Block], Sums]) -> Sums:
        """Summarise each block, and add the summaries with `+`."""

    def map(self, per_row: Callable[[Block], Array]) -> Any:
        """One value, or one row of values, for each row. The result may be lazy."""


@dataclass(frozen=True)
class MemoryRows:
    """Rows in numpy arrays, visited in blocks so that no pass copies them whole."""

    block: Block
    precision: Array | float = DOUBLE
    """The relative error of the floats in which each response came."""

    @property
    def width(self) -> int:
        return self.block.responses.shape[1] + self.block.terms

    @property
    def count(self) -> int:
        return len(self.block)

    @property
    def has_design(self) -> bool:
        return self.block.design is not None

    def sample(self, size: int, rng: np.random.Generator) -> Block:
        if self.count <= size:
            return self.block
        drawn = np.sort(rng.choice(self.count, size, replace=False))
        if self.block.strata:
            # A plain sample could miss a small group.
            drawn = np.union1d(drawn, spread_over_levels(self.block.strata, _ROWS_PER_LEVEL))
        return self.block.take(drawn)

    def reduce(self, summarise: Callable[[Block], Sums]) -> Sums:
        return reduce(add, (summarise(block) for block in self._blocks()))

    def map(self, per_row: Callable[[Block], Array]) -> Array:
        return np.concatenate([per_row(block) for block in self._blocks()])

    def _blocks(self) -> Iterator[Block]:
        size = max(1024, _BLOCK_CELLS // self.block.responses.shape[1])
        for first in range(0, max(self.count, 1), size):
            yield self.block.take(slice(first, first + size))
