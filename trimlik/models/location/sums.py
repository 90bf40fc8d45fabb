"""One pass over the rows: what lies inside a region, and how far out the rest is."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._core.ellipsoid import Region
from ..._core.linalg import Array
from ..._core.rows import Additive, Block, Rows

# Upper edges of bins of log squared distance, for rows outside the unit ball. They run to the
# largest float, and each is under 1% wider than the one before.
_EDGES = np.geomspace(1e-3, 720, 2048)


@dataclass(frozen=True)
class InsideSums(Additive):
    """Rows are in coordinates where the region is the unit ball."""

    count: int
    total: Array
    products: Array
    outside: Array
    """A histogram, which adds across blocks in constant memory."""
    rows: tuple[Block, ...] = ()
    """The rows inside, if the likelihood needs more than their sums."""

    def beyond(self, squared: float) -> int:
        """How many rows lie beyond a squared distance of 1 or more."""
        return int(self.outside[_EDGES.searchsorted(math.log(max(squared, 1.0))) :].sum())

    def reach(self, count: int) -> float:
        """A squared distance that just covers this many rows."""
        position = int(np.searchsorted(np.cumsum(self.outside), count - self.count))
        return float(np.exp(_EDGES[min(position, len(_EDGES) - 1)]))


def inside_sums(rows: Rows, region: Region, keep_rows: bool) -> InsideSums:
    return rows.reduce(partial(_summarise, region, keep_rows))


def over_inside(rows: Rows, region: Region, summarise: Callable[[Array, None], Array]) -> Array:
    """Sum a function of the rows inside, as columns, where they are too many to keep."""
    return rows.reduce(partial(_of_inside, region, summarise))


def _of_inside(region: Region, summarise: Callable[[Array, None], Array], block: Block) -> Array:
    whitened, squared = region.whiten(block)
    return summarise(whitened[:, squared <= 1], None)


def _summarise(region: Region, keep_rows: bool, block: Block) -> InsideSums:
    whitened, squared = region.whiten(block)
    out = (squared > 1).nonzero()[0]
    bins = _EDGES.searchsorted(np.log(squared[out]))
    outside = np.bincount(bins, minlength=len(_EDGES) + 1)
    kept: tuple[Block, ...] = ()
    if keep_rows:
        inside = squared <= 1
        design = None if block.design is None else block.design[inside]
        kept = (Block(np.compress(inside, whitened, axis=1).T, design),)
    whitened[:, out] = 0.0
    total = whitened @ np.ones(len(block))
    return InsideSums(len(block) - len(out), total, whitened @ whitened.T, outside, kept)
