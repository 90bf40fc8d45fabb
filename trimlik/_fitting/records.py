"""What a fit is asked for, and what it finds."""

from dataclasses import dataclass, field
from functools import cached_property

from .._asymptotics import Constants
from .._edge import SoftEdge, soft_constants
from .._ellipsoid import Region, Theta
from .._linalg import Array
from .._rows import Block
from ..families import Family, Gaussian
from ..likelihoods._terms import Probability
from ..starts._base import Start, Starter
from ..starts._resolution import Resolution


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

    @property
    def rows_inside(self) -> int:
        return int(self.count) if self.edge is None else self.inside

    @cached_property
    def constants(self) -> Constants:
        if self.edge is not None:
            return soft_constants(self.spec.family, self.p, self.edge)
        return Constants.of(self.spec.family, self.p, self.solution.probability.outside)

    def weights(self, block: Block) -> Array:
        """Each row's share of the regions that hold it."""
        if self.edge is None:
            return self.region.holds(block).astype(float)
        return self.edge.weights(self.region.squared_distances(block) * self.radius**2)

    @property
    def p(self) -> int:
        return len(self.region.root)

    @property
    def terms(self) -> int:
        return len(self.region.coef)

    @property
    def share(self) -> float:
        return self.count / self.n
