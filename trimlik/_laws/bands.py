"""The soft edge: the average of a band of nested regions (docs/method.md)."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize

from .._core.linalg import Array
from ..families import Family, Gaussian
from .asymptotics import Constants

# In √u, whose spread under the Gaussian is about 0.7 in any dimension: so three such units.
WIDTH = 2.1
_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(20)
_PLACES = (_NODES + 1) / 2
# The share of the regions at each place in the band: minus the slope of the weight.
_SHARES = 3 * _PLACES * (1 - _PLACES) * _GAUSS_WEIGHTS


@dataclass(frozen=True)
class SoftEdge:
    """A row's weight falls from 1 to 0 as its distance goes from `inner` to `outer`."""

    inner: float
    outer: float

    @classmethod
    def around(cls, radius: float, half_width: float) -> "SoftEdge":
        half_width = min(half_width, radius)
        return cls(radius - half_width, radius + half_width)

    @property
    def radius(self) -> float:
        """Where the weight is a half."""
        return (self.inner + self.outer) / 2

    def stretched(self, factor: float) -> "SoftEdge":
        """With squared distances multiplied by `factor`."""
        return SoftEdge(self.inner * math.sqrt(factor), self.outer * math.sqrt(factor))

    def _remaining(self, squared: Array) -> Array:
        remaining = (self.outer - np.sqrt(squared)) / (self.outer - self.inner)
        return np.minimum(np.maximum(remaining, 0.0, out=remaining), 1.0, out=remaining)

    def weights(self, squared: Array) -> Array:
        remaining = self._remaining(squared)
        return remaining * remaining * (3 - 2 * remaining)

    def slopes(self, squared: Array) -> Array:
        """The derivative of the weight in the squared distance."""
        remaining, width = self._remaining(squared), self.outer - self.inner
        return 3 * remaining * (remaining - 1) / (width * np.sqrt(np.maximum(squared, 1e-300)))

    @property
    def squared_radii(self) -> Array:
        """Of the regions at which the band's integrals are taken."""
        return (self.inner + (self.outer - self.inner) * _PLACES) ** 2

    def outside(self, family: Family, p: int) -> float:
        """1 − E[w]."""
        return float(_SHARES @ family._sf(self.squared_radii, p))


@lru_cache(maxsize=512)
def soft_edge(family: Family, p: int, trim: float) -> SoftEdge:
    """The band that leaves out this share of the model.

    Another family keeps the Gaussian band's ratio of radii, since its scale is arbitrary.
    """
    share = None
    if not isinstance(family, Gaussian):
        gaussian = soft_edge(Gaussian(), p, trim)
        share = gaussian.outer / gaussian.radius - 1

    def band(log_radius: float) -> SoftEdge:
        radius = math.exp(log_radius)
        return SoftEdge.around(radius, WIDTH / 2 if share is None else share * radius)

    def excess(log_radius: float) -> float:
        return math.log(max(band(log_radius).outside(family, p), 1e-300) / trim)

    hard = math.log(min(float(family._isf(trim, p)), 1e200)) / 2
    reach = next((2.0**k for k in range(7) if excess(hard + 2.0**k) < 0), None)
    return band(hard if reach is None else optimize.brentq(excess, hard - 1, hard + reach))


@lru_cache(maxsize=512)
def soft_constants(family: Family, p: int, edge: SoftEdge) -> Constants:
    """w and w² are both mixtures of hard regions, so their moments are mixtures of those."""
    radii = edge.squared_radii
    moments = [family._radial_moments(c, p) for c in radii.tolist()]
    hard = np.column_stack([1 - family._sf(radii, p), moments])
    (inside, wu, wwu, wwuu) = _SHARES @ hard
    (inside2, wu2, wwu2, wwuu2) = (2 * edge.weights(radii) * _SHARES) @ hard
    kappa = wu / (p * inside)
    # The equation for the size is ψ = w·(ωu − pκ)/2, where ω is the family's own weight.
    response = (wwuu - p * kappa * wu) / 4
    variance = (wwuu2 - 2 * p * kappa * wu2 + (p * kappa) ** 2 * inside2) / 4
    with_weight = (wu2 - p * kappa * inside2) / 2
    return Constants(
        p=p,
        probability=float(inside),
        location=float(wwu**2 / (p * wwu2)),
        shape=float(wwuu**2 / (p * (p + 2) * wwuu2)),
        truncated_scale=float(response**2 / variance),
        censored_scale=float(response**2 / variance),
        slope=float((wu - p * inside) / 2 - with_weight * response / variance),
        kappa=float(kappa),
        smoothing=float(inside - inside2 + with_weight**2 / variance),
    )
