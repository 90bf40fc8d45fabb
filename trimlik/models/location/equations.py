"""The paper's estimate, on a hard region, and the equations that it solves.

They are those of complete rows, with weights of 0 and 1. In a censored fit, the rows outside add
to m. A jump has no slope, so the bread takes that of the ramp in `edge`.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from ..._core.edge import SoftEdge
from ..._core.ellipsoid import Theta
from ..._core.fields import Count, schema
from ..._core.linalg import Array
from ..._core.options import Method
from ..._core.rows import Block
from ..._distributions.asymptotics import Constants
from ...families import Gaussian
from ...likelihoods._terms import Probability
from ..linear.equations import Complete, Moments, Weights

# In Gaussian standard units.
_RAMP = 1.8


@schema("theta probability likelihood llf converged")
@dataclass(frozen=True)
class Solution:
    """The maximum of one likelihood on one region."""

    theta: Theta
    probability: Probability
    likelihood: Method
    """The one whose maximum it is: a smart estimate is a truncated or a censored one."""
    llf: float
    converged: bool


def ramp(radius: float, outside: float, p: int) -> SoftEdge:
    share = _RAMP / 2 / math.sqrt(Gaussian()._isf(min(max(outside, 1e-300), 0.5), p))
    return SoftEdge.around(radius, share * radius)


@schema("likelihood by_smart far")
@dataclass(frozen=True, eq=False, kw_only=True)
class Hard(Complete):
    kind = "hard"

    likelihood: Method
    by_smart: Solution
    """On the same region."""
    far: Count
    """Rows so far outside that no good row would be."""

    @cached_property
    def smart(self) -> Self:
        return self if self.spec.method == "smart" else replace(self, **vars(self.by_smart))

    @property
    def branch(self) -> str:
        return self.likelihood

    @property
    def censored(self) -> bool:
        """Whether the count outside informs the size, as it does too on the boundary of (2.13)."""
        on_natural = self.likelihood == "restricted" and not self.spec.min_probability
        return self.likelihood == "censored" or on_natural

    @cached_property
    def constants(self) -> Constants:
        return Constants.of(self.family, self.p, self.probability.outside)

    def weights(self, block: Block) -> Array:
        return self.region.holds(block).astype(float)

    def _weights(self, edge: SoftEdge, placed: Array) -> Array:
        return 1.0 * (placed <= edge.radius**2)

    @property
    def _beyond(self) -> float:
        """What each row outside adds to m."""
        at = self.constants
        return 2 * at.slope / (self.p * max(1 - at.probability, 1e-300))

    def values(self, at: Moments) -> Weights:
        found = super().values(at)
        return found._replace(m=at.w + self._beyond * (1 - at.w)) if self.censored else found

    def _edge_derivatives(self, at: Moments) -> Weights:
        found = super()._edge_derivatives(at)
        return found._replace(m=(1 - self._beyond) * found.w) if self.censored else found
