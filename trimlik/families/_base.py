"""What a fit asks of a family."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core.ellipsoid import Ellipsoid, Region, Theta, as_points, theta_of
from .._core.errors import TrimlikError
from .._core.linalg import Array


@dataclass(frozen=True)
class CanonicalForm:
    """A model as seen from a region that is the unit ball, along the axes of Σ."""

    variances: Array
    """The eigenvalues of Σ."""
    means: Array
    """One row for each distinct mean."""
    axes: Array
    """The eigenvectors of Σ, as columns."""

    @classmethod
    def of(cls, theta: Theta, region: Region, design: Array | None = None) -> "CanonicalForm":
        axes, singular, _ = np.linalg.svd(region.whitener @ theta.root)
        offsets = theta.coef - region.coef
        offsets = offsets if design is None else design @ offsets
        return cls(singular**2, offsets @ region.whitener.T @ axes, axes)


class Mass(NamedTuple):
    """P_θ(A) for each mean of a pose."""

    inside: Array
    outside: Array
    """1 − P, with all its digits when it is small."""
    gradient: Callable[[Array], tuple[Array, Array]]
    """Given weights, the gradient of Σ weight·P in the means and in Σ, along the pose's axes."""


class RadialMoments(NamedTuple):
    """E[· 1{u ≤ c}] of functions of the squared distance u and the weight w = −2g′/g."""

    wu: float
    wwu: float
    wwuu: float


class Family(ABC):
    """The common interface of `Gaussian`, `StudentT` and `Elliptical`.

    The density is g(u)/√det Σ, where u is the squared Mahalanobis distance (2.1).
    For a family of your own, give its generator to `Elliptical`.
    """

    def logpdf(self, points: ArrayLike, location: ArrayLike, scatter: ArrayLike) -> Array:
        """The log density (2.1) at each point."""
        theta = theta_of(location, scatter)
        p = len(theta.root)
        squared = theta.squared_distances(as_points(points, p))
        return self._log_generator(squared, p) - theta.log_det / 2

    def probability(self, region: Ellipsoid, location: ArrayLike, scatter: ArrayLike) -> float:
        """P_θ(A): the probability of any ellipsoid, concentric with the model or not.

        >>> import trimlik as tl
        >>> round(tl.Gaussian().probability(tl.Ellipsoid([0], [[1]], 1.96), [0], [[1]]), 4)
        0.95
        """
        return float(
            self._mass(CanonicalForm.of(*checked_pair(location, scatter, region))).inside[0]
        )

    def radius(self, trim: float, p: int) -> float:
        """The distance (not squared) beyond which the family has probability `trim`."""
        if not 0 < trim < 1:
            raise TrimlikError(f"trim must lie between 0 and 1, not {trim!r}.")
        return float(np.sqrt(self._isf(trim, checked_dimension(p))))

    def sample(
        self,
        size: int,
        location: ArrayLike,
        scatter: ArrayLike,
        rng: int | np.random.Generator | None = None,
    ) -> Array:
        """Draw `size` rows."""
        theta = theta_of(location, scatter)
        generator = np.random.default_rng(rng)
        directions = generator.standard_normal((size, len(theta.root)))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        radii = np.sqrt(self._isf(1 - generator.random(size), len(theta.root)))
        return theta.coef + (directions * radii[:, None]) @ theta.root.T

    @abstractmethod
    def _log_generator(self, squared: Array, p: int) -> Array:
        """log g, with its constant."""

    @abstractmethod
    def _weight(self, squared: Array, p: int) -> Array:
        """w = −2g′/g."""

    def _weighted(self, weights: Array, squared: Array, p: Any) -> Array:
        """An edge's weights times the family's. The Gaussian and the t take a p for each row."""
        return weights * self._weight(squared, p)

    @abstractmethod
    def _sf(self, squared: ArrayLike, p: int) -> Array:
        """The probability of a larger squared distance."""

    @abstractmethod
    def _isf(self, tail: ArrayLike, p: int) -> Array:
        """The inverse of `_sf`."""

    @abstractmethod
    def _radial_moments(self, squared: float, p: int) -> RadialMoments:
        """Moments over the concentric region u ≤ squared, which may be infinite."""

    @abstractmethod
    def _covariance_factor(self, p: int) -> float:
        """E[u]/p; infinite when there is no covariance."""

    @abstractmethod
    def _tail_df(self, p: int) -> float:
        """The ν with which g falls like u^(−(ν+p)/2); infinite for lighter tails."""

    def _similar_df(self, p: int) -> float:
        """The degrees of freedom of the most similar t, whose calibration this family borrows."""
        return self._tail_df(p)

    @abstractmethod
    def _mass(self, form: CanonicalForm) -> Mass:
        """The probability of the unit ball."""

    @abstractmethod
    def _score_products(self, form: CanonicalForm) -> Array:
        """E[w² φ φᵀ 1_A] for a pose with one mean.

        φ holds the whitened point z, then z_i z_j for the pairs i ≤ j.
        """


def checked_dimension(p: int) -> int:
    if not isinstance(p, Integral) or isinstance(p, bool) or p < 1:
        raise TrimlikError(f"p is the number of columns, 1 or more, not {p!r}.")
    return int(p)


def checked_family(family: Family) -> Family:
    if not isinstance(family, Family):
        raise TrimlikError(
            "family must be tl.Gaussian(), tl.StudentT(df) or tl.Elliptical(log_generator), "
            f"not {family!r}. Counts, shares and costs are fitted by robust_regression."
        )
    return family


def checked_pair(
    location: ArrayLike, scatter: ArrayLike, region: Ellipsoid
) -> tuple[Theta, Region]:
    """A user's θ and region, for plain location."""
    theta = theta_of(location, scatter)
    if not isinstance(region, Ellipsoid):
        raise TrimlikError("region must be a tl.Ellipsoid(center, shape, radius).")
    if len(theta.coef) != 1 or region._region.coef.shape != theta.coef.shape:
        raise TrimlikError(
            "location and the region's center must be vectors of the same length, but their "
            f"shapes are {np.shape(location)} and {region.center.shape}."
        )
    return theta, region._region
