"""The door to the data: everything numerical sees rows only through `Rows`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce
from operator import add
from typing import Any, NamedTuple, Protocol, Self, TypeVar, cast

import numpy as np
from scipy import sparse

from .conditional import MissingCells
from .linalg import DOUBLE, Array, median, robust_spread, rows_at
from .progress import pulse

Sums = TypeVar("Sums")
_Value = TypeVar("_Value")

# Cells per block: a block and its whitened copy stay in the processor's cache.
_BLOCK_CELLS = 40_000
# glibc hands freed memory back at once, until it has freed one larger array (see mallopt(3)). Then
# every block's temporaries would be paged in afresh, which can triple a fit's time.
np.empty(30 * 2**20, dtype=np.uint8)
# Only so many cells keep what a pass has worked out from them, which takes up to 100 MB.
_REMEMBERED_CELLS = 4_000_000
# A row of a censored table is spread over about so many, on average.
_CENSORED_COPIES = 16
ROWS_PER_LEVEL, _ROWS_PER_COLUMN = 40, 5
# Theorem 3.3 asks only that the start be consistent, so it need not see every row.
START_ROWS = 5000
_SAMPLE_ROWS_PER_COLUMN = 20


class Groupings(NamedTuple):
    sizes: tuple[int, ...]
    """The number of groups in each."""
    factors: tuple[int, ...]
    blocks: tuple[int, ...]
    """For each column of the random effects: its grouping, and its term."""


@dataclass(frozen=True)
class Block:
    """Some rows, in memory."""

    responses: Array
    """NaN stands for a cell that is missing, or set aside."""
    design: Array | None = None
    """None stands for one column of ones: plain location."""
    strata: tuple[Array, ...] = ()
    """For each factor of the design, the code of each row's level."""
    roots: Array | None = None
    """The roots of precision weights, by which responses and design are already multiplied."""
    clusters: Array | None = None
    """The code of each row's cluster; or two columns of them, for two-way clusters."""
    recorded: Array | None = None
    """The responses before any cell was set aside."""
    bounds: Array | None = None
    """Rows by three by responses. For a censored cell: its lower and upper limit, and a uniform
    number of its own. Its response is then only a stand-in. Other cells have NaN limits."""
    spread: Array | None = None
    """The design of the log scale, less its typical row."""
    ratios: Array | None = None
    """By which each residual has been divided, to bring its spread to that of the others."""
    effects: Array | None = None
    """The design of the random effects."""
    groups: Array | None = None
    """Rows by groupings: the code of each row's group, whose effects are random or absorbed."""
    grouping: Groupings | None = None
    given: Array | None = None
    """The responses before the effects of those groups were taken off them."""
    known: Array | None = None
    """Two columns: each row's offset, and its number of trials."""
    covariate_columns: Array | None = None
    """Terms by numeric covariates: the design times this gives them."""
    covariate_distances: Array | None = None
    """Each row's squared distance in those, if it has been measured."""

    def __len__(self) -> int:
        return len(self.responses)

    @property
    def terms(self) -> int:
        return 1 if self.design is None else self.design.shape[1]

    @property
    def design_rows(self) -> Array:
        return np.ones((len(self), 1)) if self.design is None else self.design

    @cached_property
    def ways(self) -> tuple[Array, ...]:
        """For each way of clustering, codes that count up from zero."""
        columns = () if self.clusters is None else self.clusters.reshape(len(self), -1).T
        return tuple(np.unique(column, return_inverse=True)[1] for column in columns)

    @cached_property
    def missing_cells(self) -> MissingCells | None:
        mask = np.isnan(self.responses)
        return MissingCells(mask) if mask.any() else None

    @property
    def cells(self) -> Array | int:
        """How many each row has: one number, if the rows are complete."""
        return (
            self.responses.shape[1] if self.missing_cells is None else self.missing_cells.observed
        )

    @property
    def observed(self) -> Array:
        return np.broadcast_to(self.cells, len(self))

    @property
    def censored(self) -> Array:
        """Whether each cell is."""
        if self.bounds is None:
            return np.zeros(self.responses.shape, dtype=bool)
        return ~np.isnan(self.bounds[:, 0])

    def remembered(self, name: str, source: object, compute: Callable[[], _Value]) -> _Value:
        """What depends only on these rows and on `source`. It is kept only within `remembering`."""
        memory = vars(self).get("memory", {})
        if name not in memory or memory[name][0] is not source:
            memory[name] = source, compute()
        return memory[name][1]

    def dimensions(self) -> list[tuple[int, Array | slice]]:
        """Each number of cells that a row has, and the rows that have it."""
        if self.missing_cells is None:
            return [(self.responses.shape[1], slice(None))]
        return [(q, self.observed == q) for q in np.unique(self.observed).tolist()]

    def patterns(self) -> list[tuple[Array, Array]]:
        """Each set of cells that a row has, as a mask, and the positions of those rows."""
        if self.missing_cells is None:
            return [(np.ones(self.responses.shape[1], dtype=bool), np.arange(len(self)))]
        masks, codes = np.unique(self.missing_cells.mask, axis=0, return_inverse=True)
        return list(zip(~masks, level_members(codes.ravel()), strict=True))

    def together(self) -> Array:
        """For each pair of responses, the number of rows that have both."""
        seen = 1.0 * ~np.isnan(self.responses)
        return seen.T @ seen

    def column(self, j: int) -> "Block":
        """One response, in the rows that have it."""
        bounds = None if self.bounds is None else self.bounds[:, :, [j]]
        own = replace(self.holding(self.responses[:, j : j + 1]), bounds=bounds, ratios=None)
        return own if self.missing_cells is None else own.take(~self.missing_cells.mask[:, j])

    def holding(self, responses: Array) -> "Block":
        return replace(self, responses=responses, recorded=None, bounds=None, given=None)

    def without(self, cells: Array) -> "Block":
        responses = np.where(cells, np.nan, self.responses)
        return replace(self, responses=responses, recorded=self.responses)

    def restored(self) -> "Block":
        return self if self.recorded is None else self.holding(self.recorded)

    def take(self, which: Any) -> "Block":
        parts = {name: getattr(self, name) for name in _BY_ROW}
        taken: dict[str, Any] = {
            name: rows_at(part, which) for name, part in parts.items() if part is not None
        }
        strata = tuple(codes[which] for codes in self.strata)
        part = replace(self, **taken, strata=strata)
        if vars(self).get("missing_cells", True) is None:  # Complete rows are searched only once.
            vars(part)["missing_cells"] = None
        return part

    def weighted(self, weights: Array | None) -> "Block":
        """Rows with scatter Σ/w, as rows with scatter Σ."""
        if weights is None:
            return self
        roots = np.sqrt(weights)[:, None]
        both = roots[:, 0] if self.roots is None else roots[:, 0] * self.roots
        own = replace(self, design=self.design_rows * roots, roots=both)
        return own.mapped(lambda values: values * roots)

    def mapped(self, increasing: Callable[[Array], Array]) -> "Block":
        """With a function of rows by responses applied to them, and to their limits."""
        bounds = self.bounds
        if bounds is not None:
            bounds = np.stack([increasing(bounds[:, 0]), increasing(bounds[:, 1]), bounds[:, 2]], 1)
        return replace(self, responses=increasing(self.responses), bounds=bounds)

    def unweighted(self, values: Array) -> Array:
        """Rows of values on this block's scale, back in the caller's units."""
        return values if self.roots is None else values / self.roots[:, None]

    def unweighted_design(self) -> "tuple[Block, Array | float]":
        """The designs alone, as the caller gave them; and the weights."""
        design, weights = (
            self.unweighted(self.design_rows),
            1.0 if self.roots is None else self.roots**2,
        )
        return replace(self.holding(np.zeros((len(self), 0))), design=design, roots=None), weights


_SHARED = "strata", "covariate_columns", "grouping"
_BY_ROW = [each.name for each in fields(Block) if each.name not in _SHARED]


def with_bounds(block: Block, limits: Array | None) -> Block:
    """`limits` is rows by two by responses. Stand-ins lie within them, and are never tied."""
    if limits is None or not len(block):
        return block
    (lower, upper), values = limits.transpose(1, 0, 2), block.responses
    # The numbers go by the rows' ranks, so that their order does not matter.
    keys = [*block.design_rows.T, *lower.T, *upper.T, *values.T]
    uniform = np.empty(values.shape)
    uniform[np.lexsort(keys)] = np.random.default_rng(0).random(values.shape)
    with np.errstate(invalid="ignore"):
        known = np.nan_to_num(values)
        beyond = uniform * robust_spread(known - median(known.T))
        within = lower + uniform * (upper - lower)
    kinds = [np.isnan(lower), np.isinf(lower), np.isinf(upper)]
    values = np.select(kinds, [values, upper - beyond, lower + beyond], within)
    return replace(block, responses=values, bounds=np.concatenate([limits, uniform[:, None]], 1))


class Additive:
    """A dataclass of sums over some rows, which adds field by field."""

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(add, vars(self).values(), vars(other).values()))


def level_members(codes: Array) -> list[Array]:
    """The positions of the rows of each level that has any."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def group_sums(codes: Array, values: Array, groups: int | None = None) -> Array:
    """statsmodels has this, but transposes its result before version 0.15."""
    n, groups = len(codes), int(codes.max()) + 1 if groups is None else groups
    return sparse.csc_array((np.ones(n), codes, np.arange(n + 1)), (groups, n)) @ values


def equal_groups(codes: Array) -> Iterator[tuple[Array, Array]]:
    """For each size of group: those groups' codes, and their rows as groups by members."""
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    firsts = np.cumsum(sizes) - sizes
    for members in level_members(sizes):
        yield members, order[firsts[members, None] + np.arange(sizes[members[0]])]


def evenly(count: int, size: int) -> Array:
    """At most `size` positions, evenly spread over `count`."""
    size = min(size, count)
    return ((np.arange(size) + 0.5) * (count / max(size, 1))).astype(int)


def with_every_term(block: Block, drawn: Array, each: int) -> Array:
    """Add to a sample some rows of each level, and of each covariate that seldom varies."""
    if block.design is None:
        return drawn
    groups = [members for codes in block.strata for members in level_members(codes)]
    # Fewer than `each` other values cannot outvote the usual one among so many rows.
    first = block.design[drawn[: 2 * each + 1]]
    usual = median(first.T)
    for column in np.flatnonzero((first != usual).sum(axis=0) < each):
        differs = block.design[:, column] != usual[column]
        if differs[drawn].sum() < each:
            groups.append(np.flatnonzero(differs))
    added = [members[evenly(len(members), each)] for members in groups if len(members)]
    return np.unique(np.concatenate([drawn, *added])) if added else drawn


def _with_every_response(block: Block, drawn: Array, each: int) -> Array:
    """Add to a sample some rows that have each response which is seldom observed."""
    if block.responses.shape[1] == 1 or block.missing_cells is None:
        return drawn
    seldom = np.flatnonzero((~block.missing_cells.mask[drawn]).sum(axis=0) < each)
    having = (np.flatnonzero(~block.missing_cells.mask[:, j]) for j in seldom)
    return np.unique(np.concatenate([drawn, *(rows[evenly(len(rows), each)] for rows in having)]))


def filled_out(block: Block, drawn: Array) -> Block:
    """The rows that were drawn, and others that the model cannot do without."""
    each = _ROWS_PER_COLUMN * (block.responses.shape[1] + block.terms)
    drawn = with_every_term(block, drawn, ROWS_PER_LEVEL)
    return block.take(_with_every_response(block, drawn, each))


def count_clusters(codes: Array, _: Block) -> int:
    return int(codes.max()) + 1


def shortest_step(count: int) -> float:
    """A thousandth of a standard error. Each further digit would cost another pass."""
    return 1e-3 / math.sqrt(count)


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

    @property
    def tolerance(self) -> float:
        """In standard units: a step too short to be worth another pass."""

    @property
    def cluster_counts(self) -> tuple[int, ...]:
        """For each way of clustering."""

    def sample(self, size: int, rng: np.random.Generator) -> Block:
        """About `size` rows drawn at random, or all of them if there are no more."""

    def reduce(self, summarise: Callable[[Block], Sums]) -> Sums:
        """Summarise each block, and add the summaries with `+`."""

    def by_cluster(self, ways: list[int], summarise: Callable[[Array, Block], Sums]) -> Sums:
        """Likewise, with whole clusters and their codes. Several ways are crossed."""


@dataclass(frozen=True)
class MemoryRows:
    """Rows in numpy arrays, visited in blocks so that no pass copies them whole."""

    block: Block
    precision: Array | float = DOUBLE
    """The relative error of the floats in which each response came."""

    @property
    def tolerance(self) -> float:
        return 0.0 if self.count <= START_ROWS else shortest_step(self.count)

    @property
    def cluster_counts(self) -> tuple[int, ...]:
        return tuple(count_clusters(codes, self.block) for codes in self.block.ways)

    def by_cluster(self, ways: list[int], summarise: Callable[[Array, Block], Sums]) -> Sums:
        cells = np.ravel_multi_index(
            [self.block.ways[way] for way in ways], [self.count] * len(ways)
        )
        return summarise(np.unique(cells, return_inverse=True)[1], self.block)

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
        return filled_out(self.block, np.sort(rng.choice(self.count, size, replace=False)))

    def reduce(self, summarise: Callable[[Block], Sums]) -> Sums:
        pulse()
        return reduce(add, (summarise(block) for block in self.blocks()))

    def map(self, per_row: Callable[[Block], Array]) -> Array:
        return np.concatenate([per_row(block) for block in self.blocks()])

    def blocks(self) -> Iterator[Block]:
        # A design is only read, so its cells take less of the cache than the responses' copies.
        size = max(1024, _BLOCK_CELLS // (self.block.responses.shape[1] + self.block.terms // 4))
        if self.block.bounds is not None:
            size = max(size // _CENSORED_COPIES, 256)
        if self.count <= size or self.block.effects is not None:  # A group stays together.
            yield self.block
            return
        for first in range(0, self.count, size):
            yield self.block.take(slice(first, first + size))


class _RememberingRows(MemoryRows):
    @cached_property
    def _kept(self) -> list[Block]:
        blocks = [block.take(slice(None)) for block in super().blocks()]
        for block in blocks:
            vars(block)["memory"] = {}
        return blocks

    def blocks(self) -> Iterator[Block]:
        return iter(self._kept)


def remembering(rows: Rows) -> Rows:
    """The same rows, for several passes that share their work (see `Block.remembered`)."""
    if not isinstance(rows, MemoryRows):
        return rows
    copies = 1 if rows.block.bounds is None else _CENSORED_COPIES
    if rows.count * rows.width * copies > _REMEMBERED_CELLS:
        return rows
    return _RememberingRows(rows.block, rows.precision)


def whole(rows: Rows) -> Block:
    """For what is refused on Dask, and so has its rows in memory."""
    return cast(MemoryRows, rows).block


def start_sample(rows: Rows) -> Block:
    """The same for every seed: off the model, a few steps do not forget the sample."""
    size = max(START_ROWS, _SAMPLE_ROWS_PER_COLUMN * rows.width)
    if isinstance(rows, MemoryRows) and rows.count <= size:
        return rows.block  # Spares a small fit the seeding of a generator.
    return rows.sample(size, np.random.default_rng(0))
