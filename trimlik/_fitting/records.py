"""What a fit is asked for, and what it finds."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._core.ellipsoid import Region, Theta
from .._core.linalg import Array
from .._core.resolution import Resolution
from .._core.rows import Block, MemoryRows
from .._laws.asymptotics import Constants
from .._laws.bands import SoftEdge, soft_constants
from .._laws.cells import CellRule, Losses
from .._laws.marginals import Bands
from ..families import Family, Gaussian
from ..likelihoods._terms import Probability
from ..starts._base import Start, Starter

# Up to so many responses, what the gaps take from each element of Σ is worked out exactly.
MOST_EXACT = 40


@dataclass(frozen=True)
class Spec:
    method: str = "smart"
    trim: float | str | None = None
    steps: int | None = None
    enlarge: bool = True
    min_probability: float | None = None
    family: Family = field(default_factory=Gaussian)
    small_sample: bool = True
    start: str | Starter = "mve"
    support: float | None = None
    edge: str = "hard"
    cov_type: str = "information"
    lags: int | None = None
    """The choice of errors changes no estimate, but a refit keeps it."""
    cellwise: bool = False

    @property
    def start_name(self) -> str:
        return self.start.upper() if self.start in ("mve", "mcd", "s") else "given"


@dataclass(frozen=True)
class Solution:
    """The maximum of one likelihood on one region."""

    theta: Theta
    probability: Probability
    branch: str
    llf: float
    converged: bool


@dataclass(frozen=True)
class Seen:
    """How much of its rows a fit saw, where cells are missing or set aside."""

    share: float
    """Of the information on Σ that complete rows would hold."""
    together: Array
    """For each pair of responses, the share of the rows that have both."""
    missing: Array
    aside: Array
    """For each response, the number of cells that are missing, and that are set aside."""
    by_count: Array
    """The share of the rows that have no cell, one cell, two and so on."""
    of_coef: Array | None = None
    """The share of the information on δ, as a matrix. It and the next come with the solution."""
    of_scatter: Array | None = None
    """The mean products of the distinct elements of a row's projection on its observed cells."""
    rule: CellRule | None = None
    losses: Losses | None = None
    restored: Array | None = None
    """What is added to Σ for the good cells set aside, in the rule's whitened coordinates."""

    @classmethod
    def of(cls, block: Block) -> "Seen":
        def together(rows: Block) -> Array:
            seen = 1.0 * ~np.isnan(rows.responses)
            return seen.T @ seen

        shares = MemoryRows(block).reduce(together) / len(block)
        share = float((shares.sum() + shares.trace()) / (shares.size + len(shares)))
        missing, unseen = (np.isnan(b.responses).sum(axis=0) for b in (block.restored(), block))
        by_count = np.bincount(block.observed, minlength=len(shares) + 1) / len(block)
        return cls(share, shares, missing, unseen - missing, by_count)


@dataclass(frozen=True)
class Estimate:
    """The paper's estimate, before any small-sample correction of its size."""

    spec: Spec
    start: Start
    resolution: Resolution
    region: Region
    radius: float
    """The region's radius, in the units of the estimate that placed it."""
    solution: Solution
    smart: Solution
    """On the same region. It gives the contamination, whatever the method."""
    n: int
    count: float
    """Rows inside, or the sum of their weights."""
    far: int
    """Rows so far outside that no good row would be."""
    design_root: Array
    """T with T Tᵀ = (XᵀX)⁻¹ over the rows inside."""
    trim: float
    steps: int
    edge: SoftEdge | None = None
    """A soft edge, in the units of `radius`. The region is where its weight is a half."""
    inside: int = 0
    """With a soft edge, the rows in the region."""
    crept: bool = False
    """Whether a soft edge was stopped early, because it crept away from its start."""
    seen: Seen | None = None
    """None if it saw every cell."""

    @property
    def seen_share(self) -> float:
        return 1.0 if self.seen is None else self.seen.share

    @property
    def commonest(self) -> tuple[int, float]:
        """The commonest number of cells in a row, and the share of the rows that have it."""
        if self.seen is None:
            return self.p, 1.0
        return int(self.seen.by_count.argmax()), float(self.seen.by_count.max())

    @property
    def bands(self) -> Bands:
        assert self.edge is not None
        return Bands(self.spec.family, self.p, self.trim, self.edge)

    @property
    def rows_inside(self) -> int:
        return int(self.count) if self.edge is None else self.inside

    @cached_property
    def constants(self) -> Constants:
        if self.edge is not None:
            at = soft_constants(self.spec.family, self.p, self.edge)
            if self.seen is None:
                return at
            # A cell's tail holds information on its mean, and on each of its covariances twice.
            kept = 1 - (self.seen.losses.slope if self.seen.losses else 0.0)
            inside, location = self.solution.probability.inside, at.location * kept
            return replace(at, probability=inside, location=location, shape=at.shape * kept**2)
        return Constants.of(self.spec.family, self.p, self.solution.probability.outside)

    def weights(self, block: Block) -> Array:
        """Each row's share of the regions that hold it."""
        if self.edge is None:
            return self.region.holds(block).astype(float)
        edge = self.edge if block.gaps is None else self.bands.rows(block.observed).edge
        return edge.weights(self.region.squared_distances(block) * self.radius**2)

    def holds(self, block: Block) -> Array:
        return self.region.holds(block) if self.seen is None else self.weights(block) >= 0.5

    @property
    def p(self) -> int:
        return len(self.region.root)

    @property
    def terms(self) -> int:
        return len(self.region.coef)

    @property
    def share(self) -> float:
        return self.count / self.n
