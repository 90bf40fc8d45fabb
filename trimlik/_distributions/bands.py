"""Where a family's soft edge lies, and the information that it leaves (docs/method.md)."""

import math
from dataclasses import astuple
from functools import lru_cache

import numpy as np
from scipy import optimize

from .._core.edge import SoftEdge
from .._core.linalg import Array
from ..families import Family, Gaussian
from .asymptotics import Constants

# In √u, whose spread under the Gaussian is about 0.7 in any dimension: so three such units.
WIDTH = 2.1
# A row whose covariates are far has its band multiplied by this. A narrower one resists nearer
# clusters, but costs more with skewed covariates (benchmarks/groups.py and regression.py).
NARROWEST = 0.7
# Chebyshev's nodes. The constants are smooth in the band's size, and so few give five digits.
_FARNESS_NODES = (1 - np.cos(np.pi * np.arange(1, 5) / 4)) / 2
# The model's mean loss is averaged over so many of its quantiles.
_QUANTILES = 400
# The logs of the least and the greatest squared distance that can be told from 0 and infinity.
_LOG_RANGE = -200, 690
_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(20)
_PLACES = (_NODES + 1) / 2
# The share of the regions at each place in the band: minus the slope of the weight.
_SHARES = 3 * _PLACES * (1 - _PLACES) * _GAUSS_WEIGHTS


def _squared_radii(edge: SoftEdge) -> Array:
    """Of the regions at which the band's integrals are taken."""
    return (edge.inner + (edge.outer - edge.inner) * _PLACES) ** 2


def share_outside(family: Family, p: int, edge: SoftEdge) -> float:
    """1 − E[w]."""
    return float(_SHARES @ family._sf(_squared_radii(edge), p))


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
        return math.log(max(share_outside(family, p, band(log_radius)), 1e-300) / trim)

    hard = math.log(min(float(family._isf(trim, p)), 1e200)) / 2
    reach = next((2.0**k for k in range(7) if excess(hard + 2.0**k) < 0), None)
    return band(hard if reach is None else optimize.brentq(excess, hard - 1, hard + reach))


@lru_cache(maxsize=512)
def soft_constants(family: Family, p: int, edge: SoftEdge) -> Constants:
    """w and w² are both mixtures of hard regions, so their moments are mixtures of those."""
    radii = _squared_radii(edge)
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


def narrowing(farness: Array) -> Array:
    """The factor on the radii of each row's band."""
    return 1 - (1 - NARROWEST) * farness


@lru_cache(maxsize=512)
def _narrowed_polynomials(family: Family, p: int, edge: SoftEdge) -> dict[str, Array]:
    """For each constant: the coefficients of a polynomial in a row's farness."""
    own = soft_constants(family, p, edge)
    edges = [edge.stretched(factor**2) for factor in narrowing(_FARNESS_NODES).tolist()]
    changes = np.array([astuple(soft_constants(family, p, each)) for each in edges]) - astuple(own)
    slopes = np.linalg.solve(np.vander(_FARNESS_NODES, len(edges) + 1)[:, :-1], changes)
    return dict(zip(vars(own), np.vstack([slopes, astuple(own)]).T, strict=True))


def narrowed_constant(name: str, family: Family, p: int, edge: SoftEdge, farness: Array) -> Array:
    """One of the `Constants`, for each row's own band."""
    found = np.full(len(farness), getattr(soft_constants(family, p, edge), name))
    far = np.flatnonzero(farness > 0)
    if len(far):
        found[far] = np.polyval(_narrowed_polynomials(family, p, edge)[name], farness[far])
    return found


def bisquare(scaled: Array) -> tuple[Array, Array]:
    """Tukey's loss at squared distances over its cut-off, and its slope in their logarithm."""
    within = np.minimum(scaled, 1.0)
    rest = (1 - within) ** 2
    return 1 - rest * (1 - within), 3 * rest * within


def bisquare_cutoff(squared: Array, loss: float) -> float:
    """The squared distance at which the bisquare must level off for this mean loss."""

    def excess(log_cutoff: float) -> float:
        return float(bisquare(squared / math.exp(log_cutoff))[0].mean()) - loss

    if excess(_LOG_RANGE[0]) <= 0 or excess(_LOG_RANGE[1]) >= 0:
        return max(float(np.median(squared)), 1.0)
    return math.exp(optimize.brentq(excess, *_LOG_RANGE))


@lru_cache(maxsize=512)
def model_cutoff(family: Family, p: int, loss: float = 0.5) -> float:
    """That cut-off for the family's own rows."""
    return bisquare_cutoff(family._isf((np.arange(_QUANTILES) + 0.5) / _QUANTILES, p), loss)
