"""A likelihood on one region, as a well-scaled function of a vector.

The region is the unit ball. Σ = exp S, and the coefficients are M₀ + HΣ on an orthonormal
design, so that a truncated estimate that runs off does so along a straight line. With a
design, P is the geometric mean of the inside rows' own probabilities (docs/covariates.md).
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._core.ellipsoid import Region, Theta
from ..._core.errors import DegenerateError
from ..._core.linalg import Array, distinct_rows, eigh, identity, triangle
from ..._distributions.asymptotics import Constants
from ...families import Family, Gaussian
from ...families._base import CanonicalForm
from ...likelihoods._terms import Probability, Term
from ...starts._least_squares import invert_design
from .sums import InsideSums

# Past these, a trial point's integrals would leave the range of a float.
_LARGEST_LOG_VARIANCE, _LEAST_LOG_PROBABILITY = 60.0, -650.0
# A variance this far below the largest is the rounding error of the sums.
_SINGULAR = 1e-14
# So many times the limit on distinct rows are looked at first, to spare a sort of them all.
_LOOK_AHEAD = 4
# The concentric limit is trusted to move the first point by no more than this share.
_TRUSTED = 0.5


class Point(NamedTuple):
    value: float
    """Per row inside."""
    gradient: Array
    probability: Probability
    density: float
    """The mean log density of the rows inside."""
    coef: Array
    variances: Array
    axes: Array


def design_points(basis: Array, most: int) -> tuple[Array, Array]:
    """The distinct rows of an orthonormal design, and their shares.

    Past `most`, k points with the same second moments stand in for them. log P is even in a
    row's offset, so the error is of the fourth order in a quantity of order 1/√n.
    """
    k = basis.shape[1]
    most = max(most, k)
    if (
        len(basis) <= _LOOK_AHEAD * most
        or len(distinct_rows(basis[: _LOOK_AHEAD * most])[0]) <= most
    ):
        rows, codes = distinct_rows(basis)
        if len(rows) <= most:
            return rows, np.bincount(codes) / len(basis)
    return math.sqrt(k) * np.eye(k), np.full(k, 1 / k)


def _linearised(logs: Array, at: Constants, squared: float, share: float) -> tuple[Array, bool]:
    """A Gaussian's log variances after one step of scoring, and whether the count informs them.

    `logs` would be right if the region were concentric, with this squared radius. The step is
    taken in that limit (Proposition 2.10), so it needs no integral.
    """
    mean = float(logs.sum()) / at.p
    seen, kept = mean + math.log(squared), at.kappa * at.probability
    size = seen * at.p * kept / (2 * at.truncated_scale)
    by_count = (share - at.probability) / at.slope
    censored = by_count < size
    if censored:
        size = by_count + (size - by_count) * at.truncated_scale / at.censored_scale
    step = (logs - mean) * (kept / at.shape - 1) + (size - seen)
    return logs + np.minimum(np.maximum(step, -_TRUSTED), _TRUSTED), censored


class Objective:
    def __init__(
        self,
        sums: InsideSums,
        n: int,
        family: Family,
        outside: float,
        most_means: int,
        over: Any = None,
    ) -> None:
        """`outside` is a guess at 1 − P, which sets the first point and the scaling.

        `over` sums a function over the rows inside, if `sums` has not kept them.
        """
        self.family, self.count, self.share = family, sums.count, sums.count / n
        self.p = p = len(sums.total)
        self.points, self.shares = np.ones((1, 1)), np.ones(1)
        self.design_root = np.full((1, 1), sums.count**-0.5)
        self.basis, self.over = None, over
        centre = sums.total[None, :] / sums.count
        if sums.rows:
            columns = np.hstack([block.responses.T for block in sums.rows])
            self.over = lambda summarise: summarise(columns, self.basis)
            if sums.rows[0].design is not None:
                design = np.vstack([b.design for b in sums.rows if b.design is not None])
                self.design_root = invert_design(triangle(design))
                self.basis = design @ (self.design_root * math.sqrt(self.count))
                self.points, self.shares = design_points(self.basis, most_means)
                centre = (columns @ self.basis).T / self.count
        self.spread, self.frame = eigh(sums.products / self.count - centre.T @ centre)
        if not self.spread[0] > _SINGULAR * max(self.spread[-1], float((centre**2).sum())):
            raise DegenerateError(self.frame[:, 0], centre @ self.frame[:, 0])
        # Axes that the data fix keep an approximate integral equivariant.
        self.frame = self.frame * np.where(sums.total @ self.frame < 0, -1.0, 1.0)
        self.centre = centre @ self.frame

        at = Constants.of(family, p, outside)
        guess = self.spread
        if not isinstance(family, Gaussian):
            roots = np.full(p, float(family._isf(outside, p)) ** -0.5)
            guess = self._over_rows(self.centre, roots, identity(p))[2].diagonal() * roots**2
        variances = guess * (at.probability / (at.probability + 2 * at.slope / p))
        logs, shift, censored = np.log(variances), 0 * self.centre, 1 - self.share < outside
        if isinstance(family, Gaussian):
            logs, censored = _linearised(logs, at, float(family._isf(outside, p)), self.share)
            shift = self.centre / variances * min(at.probability / at.location - 1, _TRUSTED)
        self.identity = identity(p)
        self.origin = np.concatenate([shift, self.identity * logs]).ravel()

        # Each part of a position is scaled by its information in the concentric limit.
        split, self.size = self.centre.size, self.centre.size + p * p
        shape_unit = math.sqrt(2 * at.probability / at.shape)
        size_unit = math.sqrt(p * at.probability / at.scale(censored))
        self.units = np.full(self.size, shape_unit)
        self.units[:split].reshape(-1, p)[:] = np.sqrt(at.probability / at.location / variances)
        self.trace = np.concatenate([np.zeros(split), self.identity.ravel()])
        self.resizing = self.trace * ((size_unit - shape_unit) / p)

    def __call__(self, position: Array, term: Term) -> Point:
        p, split, scaled = self.p, self.centre.size, self.origin + self._scaled(position)
        shift = scaled[:split].reshape(-1, p)
        logs, axes = eigh(scaled[split:].reshape(p, p))
        ordered = logs.tolist()
        if max(ordered[-1], -ordered[0]) > _LARGEST_LOG_VARIANCE:
            return Point(-math.inf, position, Probability(0, 1), -math.inf, shift, logs, axes)
        variances = np.exp(logs)
        roots = np.sqrt(variances)
        scales = roots[:, None] * roots
        # From here on everything is along the axes of Σ.
        shift = shift.dot(axes)
        moved = shift * variances
        coef = self.centre.dot(axes) + moved
        if isinstance(self.family, Gaussian):
            products = ((axes.T * self.spread).dot(axes) + moved.T.dot(moved)) / scales
            density = -(sum(products.diagonal().tolist()) + p * math.log(2 * math.pi)) / 2
            by_coef = -shift
        else:
            density, by_coef, products = self._over_rows(coef, roots, axes)
        density -= sum(ordered) / 2

        mass = self.family._mass(CanonicalForm(variances, self.points.dot(coef), axes))
        inside = np.maximum(mass.inside, 1e-300)
        near_one = max(mass.outside.tolist()) < 0.5
        log_inside = float(self.shares.dot(np.log1p(-mass.outside) if near_one else np.log(inside)))
        probability = Probability(math.exp(min(log_inside, 0)), -math.expm1(min(log_inside, 0)))
        value, slope = term(probability, self.share)
        by_mean, by_mass = mass.gradient(self.shares * (slope / self.share) / inside)
        by_coef = by_coef + self.points.T.dot(by_mean)
        # In whitened units. Only its symmetric part counts.
        by_scatter = (products - self.identity) / 2 + (by_mass + shift.T.dot(by_coef)) * scales

        # The derivative of exp S, by the divided differences of its eigenvalues.
        half = (logs[:, None] - logs) / 2 + 1e-30
        by_log = axes.dot(by_scatter * (np.sinh(half) / half)).dot(axes.T)
        by_shift = (by_coef * variances).dot(axes.T)
        gradient = self._scaled(np.concatenate([by_shift, (by_log + by_log.T) / 2]).ravel())
        value = density + value / self.share if log_inside > _LEAST_LOG_PROBABILITY else -math.inf
        return Point(value, gradient, probability, density, coef, variances, axes)

    def theta(self, point: Point, region: Region) -> Theta:
        """A point, in the caller's units."""
        axes = region.root @ (self.frame @ point.axes)
        coef = self.design_root @ point.coef * math.sqrt(self.count)
        return Theta(region.coef + coef @ axes.T, axes * np.sqrt(point.variances))

    def _scaled(self, vector: Array) -> Array:
        """The map is symmetric, so it serves a gradient as it does a position."""
        return vector * self.units + self.trace.dot(vector) * self.resizing

    def _over_rows(self, coef: Array, roots: Array, axes: Array) -> tuple[float, Array, Array]:
        """Means over the rows inside: of log g, of its gradient in B, and of the weighted zzᵀ."""
        whitener = (self.frame @ axes / roots).T
        means = self.over(partial(_weighted_sums, self.family, whitener, coef / roots)) / self.count
        return float(means[0, 0]), means[1 : -self.p] / roots, means[-self.p :]


def _weighted_sums(
    family: Family, whitener: Array, coef: Array, columns: Array, basis: Array | None
) -> Array:
    whitened, p = (
        whitener @ columns - (coef.T if basis is None else coef.T @ basis.T),
        len(whitener),
    )
    squared = np.einsum("ij,ij->j", whitened, whitened)
    weighted = whitened * family._weight(squared, p)
    pull = weighted.sum(axis=1)[None, :] if basis is None else (weighted @ basis).T
    logs = np.full((1, p), family._log_generator(squared, p).sum())
    return np.concatenate([logs, pull, weighted @ whitened.T])
