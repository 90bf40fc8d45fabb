"""Two passes over a Dask frame, for a sample from which a formula can be learnt (docs/dask.md).

The first counts the usable rows, and finds those that a random sample would miss: some of each
level, and each column's extremes. The second fetches them with the sample.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.linalg import Array
from .._core.rows import ROWS_PER_LEVEL, START_ROWS, evenly, level_members
from . import limits
from .dataset import check_missing
from .formula.evaluation import complete_rows
from .frames.columns import kind_of, to_levels
from .frames.grouping import group_column
from .frames.tables import Columns
from .lazy import collected, summed

# With its design, the sample takes about 64 MB.
_SAMPLE_CELLS, _FEWEST_ROWS = 8_000_000, 30_000
_RUN_ROWS = 20
_MOST_LEVELS = 2 * limits.MAX_DESIGN_COLUMNS


class Needs(NamedTuple):
    """What a fit reads of each partition."""

    required: list[Hashable]
    """The columns in which a missing value drops the row."""
    by: tuple[Hashable, ...]
    terms: list[list[int]]
    """For each term, the positions of the columns whose levels it may cross."""
    missing: str

    def groups(self, frame: pd.DataFrame) -> Iterator[tuple[Any, int, Array]]:
        """Each level of by=, its number of rows, and the positions of the usable ones."""
        columns = Columns(frame)
        sources = [columns.series(label) for label in self.required]
        used = complete_rows(sources, len(frame))
        if self.missing == "raise" and not used.all():
            check_missing(sources, self.missing)
        if not self.by:
            yield None, len(frame), np.flatnonzero(used)
            return
        codes, levels = to_levels(group_column(columns, self.by))
        for rows in filter(len, level_members(codes)):
            code = codes[rows[0]]
            if code >= 0:
                yield levels[code], len(rows), rows[used[rows]]


@dataclass(frozen=True, eq=False)
class Survey:
    needs: Needs
    total: int
    seen: Counter[Any]
    used: Counter[tuple[Any, int]]
    """By level, and by level and partition."""
    rare: pd.DataFrame
    """Rows in a random order. The index is a random key, the partition and the position."""

    @classmethod
    def of(cls, needs: Needs, frame: pd.DataFrame, number: int) -> "Survey":
        groups, rng = list(needs.groups(frame)), np.random.default_rng(number)
        order = rng.permutation(np.concatenate([np.zeros(0, int), *(g[2] for g in groups)]))
        kept = _telling(frame.iloc[order], needs.terms)
        keys = np.sort(rng.random(len(order)))[kept], np.full(len(kept), number), order[kept]
        rare = frame.iloc[order[kept]].set_axis(pd.MultiIndex.from_arrays(keys))
        used = Counter({(level, number): len(rows) for level, _, rows in groups})
        return cls(needs, len(frame), Counter({g[0]: g[1] for g in groups}), used, rare)

    def __add__(self, other: "Survey") -> "Survey":
        rare = _joined([self.rare, other.rare]).sort_index()
        counts = {name: vars(self)[name] + vars(other)[name] for name in ("total", "seen", "used")}
        return replace(self, rare=rare.iloc[_telling(rare, self.needs.terms)], **counts)

    @property
    def width(self) -> int:
        """Roughly, that of the responses and the design."""
        levels = [
            1 if column.dtype.kind == "f" else min(column.nunique(), _MOST_LEVELS)
            for _, column in self.rare.items()
        ]
        return len(levels) + sum(math.prod(levels[j] for j in term) for term in self.needs.terms)


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    from dask.dataframe.dispatch import concat  # Unlike pandas, it unites the categories.

    return concat([frame for frame in frames if len(frame)] or frames[:1], uniform=True)


def _telling(frame: pd.DataFrame, terms: list[list[int]]) -> Array:
    """The positions of the first rows of each term's levels, and of each column's extremes."""
    found, codes = [np.arange(min(len(frame), 1))], {}
    for j in range(frame.shape[1] if len(frame) else 0):
        column = frame.iloc[:, j]
        if kind_of(column) == "number" and column.notna().any():
            found.append(np.array([column.argmin(), column.argmax()]))
        if any(j in term for term in terms) and column.iloc[:10_000].nunique() <= _MOST_LEVELS:
            codes[j] = pd.factorize(column)[0]
    for term in terms:
        keys = [codes[j] for j in term if j in codes]
        if keys:
            cells = pd.Series(keys[0]).groupby(keys, sort=False)
            first = (cells.cumcount() < ROWS_PER_LEVEL) & (cells.ngroup() < _MOST_LEVELS)
            found.append(np.flatnonzero(first))
    return np.unique(np.concatenate(found))


def glimpse(pieces: list[Any]) -> pd.DataFrame:
    """One pass, for rows from all over the table, by which to tell what each column holds."""
    size = math.ceil(_FEWEST_ROWS / len(pieces) / _RUN_ROWS)
    return _joined(collected(pieces, [partial(_runs, size)] * len(pieces)))


def _runs(count: int, frame: pd.DataFrame) -> pd.DataFrame:
    """Neighbouring rows stay together, so that a column that counts the rows shows."""
    firsts = evenly(math.ceil(len(frame) / _RUN_ROWS), count) * _RUN_ROWS
    positions = (firsts[:, None] + np.arange(_RUN_ROWS)).ravel()
    return frame.iloc[positions[positions < len(frame)]].copy()


class Held(NamedTuple):
    """How a group's sampled rows stand among all its rows."""

    ranks: Array
    """Their positions among the usable ones."""
    usable: int
    total: int


def sampled(pieces: list[Any], needs: Needs) -> tuple[pd.DataFrame, dict[Any, Held], int]:
    """The sample, in the order of the data; each group's part of it; and the number of rows."""
    survey = summed(pieces, partial(Survey.of, needs))
    share = max(_SAMPLE_CELLS // survey.width, _FEWEST_ROWS) / max(survey.used.total(), 1)
    starts, wanted = {}, {}
    for level in survey.seen:
        starts[level] = np.cumsum([0, *(survey.used[level, k] for k in range(len(pieces)))])
        n = int(starts[level][-1])
        # The rows from which a fit in memory would start are among them.
        sizes = START_ROWS, math.ceil(share * n)
        drawn = [np.random.default_rng(0).choice(n, min(size, n), replace=False) for size in sizes]
        wanted[level] = np.union1d(*drawn)
    rare = np.array([survey.rare.index.get_level_values(k) for k in (1, 2)], dtype=int)
    # Each task is sent its own part only, since a worker holds many tasks at once.
    fetchers = []
    for number in range(len(pieces)):
        own = {}
        for level, ranks in wanted.items():
            ends = starts[level][number : number + 2]
            first, last = ranks.searchsorted(ends)
            own[level] = ends[0], ranks[first:last]
        fetchers.append(partial(_fetched, needs, own, rare[1, rare[0] == number]))
    parts = collected(pieces, fetchers)
    held = {
        level: Held(
            np.concatenate([ranks.get(level, np.zeros(0, int)) for _, ranks in parts]),
            int(starts[level][-1]),
            survey.seen[level],
        )
        for level in starts
    }
    return _joined([frame for frame, _ in parts]), held, survey.total


def _fetched(
    needs: Needs, wanted: dict[Any, tuple[int, Array]], rare: Array, frame: pd.DataFrame
) -> tuple[pd.DataFrame, dict[Any, Array]]:
    """`wanted` has each level's count of earlier usable rows, and the ranks to take."""
    taken, ranks = np.zeros(len(frame), dtype=bool), {}
    taken[rare] = True
    for level, _, rows in needs.groups(frame) if len(frame) else ():
        earlier, drawn = wanted[level]
        taken[rows[drawn - earlier]] = True
        ranks[level] = earlier + np.flatnonzero(taken[rows])
    return frame[taken].copy(), ranks
