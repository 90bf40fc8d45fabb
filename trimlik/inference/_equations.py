"""A fit's estimating equations ψ and their slope, the sandwich's bread (docs/intervals.md).

With z a row's whitened residual, w its weight at the edge and v that times the family's:

    δ: v·x⊗z        E: v·zzᵀ − m·I        π: mean(w) − w

where m is κw, or for a censored fit what the rows outside add to that.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np

from .._core.conditional import Conditional
from .._core.layout import Layout
from .._core.linalg import Array, pairs
from .._core.rows import Block, Rows
from .._fitting.records import Estimate
from .._laws.bands import SoftEdge
from .._laws.marginals import own_weights
from ..families import Family, Gaussian

# Past so many responses, Σ is left out of the matrix.
MOST_RESPONSES = 20
# A hard edge has no slope, so it borrows that of a ramp this wide, in Gaussian standard units.
_RAMP = 1.8
# The bread moves from its three scalars to the full matrix as rows outnumber its columns
# by this factor.
_ROWS_PER_PARAMETER = 2.0
# A slope is held to this share of what it is on average, since one row at the edge can undo it.
_LEAST_SLOPE = 0.25
_STEP = 1e-4
_MODEL_QUANTILES = 4000


class Weights(NamedTuple):
    """For each row: u, then w, v and m, each with its derivative in u."""

    u: Array
    w: Array
    dw: Array
    v: Array
    dv: Array
    m: Array
    dm: Array
    observed: Array | float = 1.0
    """The share of its cells that the row has."""
    conditional: Conditional | None = None


def with_family(
    family: Family, p: Array | int, u: Array, w: Array, dw: Array
) -> tuple[Array, Array]:
    """v and its derivative."""
    if isinstance(family, Gaussian):
        return w, dw
    own, higher = (own_weights(family, u * factor, p) for factor in (1, 1 + _STEP))
    return w * own, dw * own + w * (higher - own) / (_STEP * u)


@dataclass(frozen=True)
class _Sums:
    scalars: Array
    design: Array
    edge: Array

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(
            self.scalars + other.scalars, self.design + other.design, self.edge + other.edge
        )


@dataclass(frozen=True)
class Slopes:
    """The bread of an elliptical law, which needs only these (Proposition 2.10)."""

    location: float
    """Over the weighted XᵀX."""
    shape: float
    size: float
    count: float
    """Of the sum of the weights in log size."""


@dataclass(frozen=True, eq=False)
class Equations:
    estimate: Estimate
    censored: bool
    most_responses: ClassVar[int] = MOST_RESPONSES

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.estimate.terms, self.estimate.p, ("contamination",))

    @cached_property
    def _ramp(self) -> SoftEdge:
        estimate = self.estimate
        outside = min(max(estimate.solution.probability.outside, 1e-300), 0.5)
        share = _RAMP / 2 / math.sqrt(Gaussian()._isf(outside, estimate.p))
        return estimate.edge or SoftEdge.around(estimate.radius, share * estimate.radius)

    def weights(self, squared: Array, placed: Array) -> Weights:
        """`placed` is the squared distance that the edge sees, in the units of its radius."""
        estimate, family, at = self.estimate, self.estimate.spec.family, self.estimate.constants
        w = self._ramp.weights(placed) if estimate.edge else 1.0 * (placed <= estimate.radius**2)
        near = placed < self._ramp.outer**2
        u, placed = (
            np.where(near, squared, 1.0) + 1e-300,
            np.where(near, placed, self._ramp.outer**2),
        )
        dw = self._ramp.slopes(placed) * placed / u
        v, dv = with_family(family, estimate.p, u, w, dw)
        if not self.censored:
            return Weights(u, w, dw, v, dv, at.kappa * w, at.kappa * dw)
        outside = 2 * at.slope / (estimate.p * max(1 - at.probability, 1e-300))
        return Weights(u, w, dw, v, dv, w + outside * (1 - w), (1 - outside) * dw)

    def rows(self, block: Block) -> tuple[Array, Array, Weights]:
        """x and z, as columns by rows, and the weights."""
        estimate = self.estimate
        z, squared = estimate.solution.theta.whiten(block)
        placed = estimate.region.squared_distances(block) * estimate.radius**2
        far = ~(placed < self._ramp.outer**2)
        design = np.ones((len(block), 1)) if block.design is None else block.design
        with np.errstate(over="ignore", invalid="ignore"):
            x = estimate.design_root.T @ design.T
        x[:, far], z[:, far] = 0.0, 0.0
        return x, z, self.weights(squared, placed)

    def _stacked(self, x: Array, z: Array, v: Array, m: Array, w: Array, whole: bool) -> Array:
        """Parameters by rows: ψ of these weights, or only its part in δ."""
        weighted = z * v
        by_coef = (x[:, None, :] * weighted).reshape(len(x) * len(z), len(v))
        if not whole:
            return by_coef
        i, j = pairs(len(z))
        by_scatter = weighted[i] * z[j]
        by_scatter[i == j] -= m
        return np.concatenate([by_coef, by_scatter, -w[None, :]])

    def psi(self, x: Array, z: Array, at: Weights, whole: bool = True) -> Array:
        return self._stacked(x, z, at.v, at.m, at.w - self.estimate.share, whole)

    def _scalars(self, at: Weights) -> Array:
        parts = at.v, at.m, at.dv * at.u, at.dv * at.u**2, at.dm * at.u, at.dw * at.u
        return np.array(parts).sum(axis=1)

    def _slopes(self, scalars: Array) -> Slopes:
        v, m, dvu, dvuu, dmu, dwu = scalars.tolist()
        p, at = self.estimate.p, self.estimate.constants
        least = _LEAST_SLOPE / at.probability
        return Slopes(
            max(1 + 2 * dvu / (p * v), least * at.location),
            max(m + 2 * dvuu / (p * (p + 2)), least * at.shape * v),
            max(m + dvuu / p - dmu, least * 2 * at.truncated_scale / p * v),
            -dwu,
        )

    def _structured(self, slopes: Slopes, design: Array, n: float, whole: bool) -> Array:
        p, layout = self.estimate.p, self.layout
        by_coef = slopes.location * (design if p == 1 else np.kron(design, np.eye(p)))
        if not whole:
            return by_coef
        own, diagonal = layout.blocks["scatter"], np.equal(*pairs(p)) / p
        bread = np.diag(np.full(layout.size, slopes.shape))
        bread[: len(by_coef), : len(by_coef)] = by_coef
        bread[own, own] += (slopes.size - slopes.shape) * p * np.outer(diagonal, diagonal)
        bread[-1, own], bread[-1, -1] = (
            slopes.count * diagonal,
            n * self.estimate.constants.probability,
        )
        return bread

    def _edge_terms(self, x: Array, z: Array, at: Weights, whole: bool) -> tuple[Array, Array]:
        """For the rows where ψ has a slope in u: that slope, and how u falls in each parameter."""
        sloping = at.dv != 0
        x, z, ones = x[:, sloping], z[:, sloping], np.ones(np.count_nonzero(sloping))
        by_u = self._stacked(x, z, at.dv[sloping], at.dm[sloping], at.dw[sloping], whole)
        return by_u, self._stacked(x, z, 2 * ones, z * z, 0 * ones, whole)

    def _summarise(self, whole: bool, block: Block) -> _Sums:
        x, z, at = self.rows(block)
        by_u, falls = self._edge_terms(x, z, at, whole)
        return _Sums(self._scalars(at), (x * at.v) @ x.T, by_u @ falls.T)

    def edge_terms(self, block: Block, whole: bool) -> tuple[Array, Array]:
        return self._edge_terms(*self.rows(block), whole)

    def inverse_bread(self, rows: Rows, whole: bool) -> tuple[Array, Slopes]:
        """Of all the parameters, or of δ alone."""
        sums = rows.reduce(partial(self._summarise, whole))
        slopes, plain = self._slopes(sums.scalars), float(sums.scalars[1])
        structured = self._structured(slopes, sums.design, rows.count, whole)
        full = sums.edge + self._structured(
            Slopes(1, plain, plain, 0), sums.design, rows.count, whole
        )
        share = rows.count / (rows.count + _ROWS_PER_PARAMETER * len(full))
        inverse = np.linalg.inv(structured)
        relative = share * inverse @ full + (1 - share) * np.eye(len(full))
        values, vectors = np.linalg.eig(relative)
        if values.real.min() < _LEAST_SLOPE:
            raised = vectors * np.maximum(_LEAST_SLOPE - values.real, 0)
            relative += (raised @ np.linalg.pinv(vectors)).real
        return np.linalg.solve(relative, inverse), slopes

    @cached_property
    def model_inverse_bread(self) -> Array:
        """Its expectation under the fitted model, which needs no rows."""
        estimate = self.estimate
        tails = (np.arange(_MODEL_QUANTILES) + 0.5) / _MODEL_QUANTILES
        squared = estimate.spec.family._isf(tails, estimate.p)
        at = self.weights(squared, squared)
        scalars = self._scalars(at) * estimate.count / at.w.sum()
        design = np.eye(estimate.terms) * at.v.sum() / at.w.sum()
        return np.linalg.inv(self._structured(self._slopes(scalars), design, estimate.n, True))
