"""What the four likelihoods share. Each is the inside rows' log density plus a term in P."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from .._core.ellipsoid import Ellipsoid, as_points
from .._core.fields import schema
from ..families import Family, Gaussian
from ..families._base import CanonicalForm, checked_family, checked_pair


@schema("inside outside")
@dataclass(frozen=True)
class Probability:
    """P_θ(A) and 1 − P_θ(A), each with all its digits."""

    inside: float
    outside: float

    @property
    def log_inside(self) -> float:
        return math.log1p(-self.outside) if self.outside < 0.5 else _log(self.inside)

    @property
    def log_outside(self) -> float:
        return _log(self.outside)

    @property
    def odds(self) -> float:
        return self.inside / max(self.outside, 1e-300)


def _log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


Term = Callable[[Probability, float], tuple[float, float]]
"""Given P and the share q of rows inside: the term per row, and its slope in log P."""


@dataclass(frozen=True)
class Pieces:
    """A user's rows, θ and region, reduced to what the likelihoods need."""

    n: int
    share: float
    log_density: float
    probability: Probability

    @classmethod
    def of(
        cls,
        x: ArrayLike,
        location: ArrayLike,
        scatter: ArrayLike,
        region: Ellipsoid,
        family: Family | None,
    ) -> "Pieces":
        family = checked_family(Gaussian() if family is None else family)
        theta, ball = checked_pair(location, scatter, region)
        rows = as_points(x, len(theta.root))
        inside = rows.take(ball.holds(rows))
        density = family._log_generator(theta.squared_distances(inside), len(theta.root))
        mass = family._mass(CanonicalForm.of(theta, ball))
        return cls(
            len(rows),
            len(inside) / max(len(rows), 1),
            float(density.sum()) - len(inside) * theta.log_det / 2,
            Probability(float(mass.inside[0]), float(mass.outside[0])),
        )

    def total(self, term: Term) -> float:
        return self.log_density + self.n * term(self.probability, self.share)[0]
