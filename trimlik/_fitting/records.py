"""What a fit is asked for, and what it finds."""

from dataclasses import dataclass, field

from .._ellipsoid import Region, Theta
from .._linalg import Array
from ..families import Family, Gaussian
from ..likelihoods._terms import Probability
from ..starts._base import Start, Starter
from ..starts._resolution import Resolution


@dataclass(frozen=True)
class Spec:
    method: str = "smart"
    trim: float | str = 0.05
    steps: int | None = None
    enlarge: bool = True
    min_probability: float | None = None
    family: Family = field(default_factory=Gaussian)
    small_sample: bool = True
    start: str | Starter = "mve"
    support: float | None = None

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
    count: int
    """Rows inside."""
    far: int
    """Rows so far outside that no good row would be."""
    design_root: Array
    """T with T Tᵀ = (XᵀX)⁻¹ over the rows inside."""
    trim: float
    steps: int

    @property
    def p(self) -> int:
        return len(self.region.root)

    @property
    def terms(self) -> int:
        return len(self.region.coef)

    @property
    def share(self) -> float:
        return self.count / self.n
