"""Equations for a centre and a scatter, and what a result asks of them beyond ψ.

A step is whitened: B = B̂ + TδRᵀ and Σ = R(I + E)Rᵀ, where T is `design_root`. The answers here
are those for complete rows with one scatter. A model overrides those in which it differs.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from ..._core.covariance import Concentric, Covariance
from ..._core.edge import SoftEdge
from ..._core.ellipsoid import Region, Theta
from ..._core.fields import Count, Positive, schema
from ..._core.layout import Layout
from ..._core.linalg import (
    Array,
    Triangle,
    cholesky,
    identity,
    invert_triangle,
    pair_positions,
    triangle,
)
from ..._core.optimise import fixed_point
from ..._core.resolution import Resolution
from ..._core.rows import Block, Rows, remembering
from ..._distributions.asymptotics import Constants
from ..._distributions.bands import bisquare, narrowing, soft_constants, soft_edge
from ..._distributions.cells import CellRule
from ..._engine.equations import Equations
from ..._engine.weighted import WeightedEquations
from ...families import Family
from ...inference._sandwich import Sandwich
from ...likelihoods._terms import Probability
from ...starts._base import Start
from .spec import Spec

# The band is placed at the fit's own scale, drawn this far towards the M-scale, and kept between
# these multiples of it. A longer pull is steadier in benchmarks/steadiness.py, but from a third
# it lets near leverage points in (benchmarks/regression.py).
_PULL, _BOUNDS = 0.25, (0.7, 1.0)
# In any direction, it reaches at most this many times as far as at the start.
_FARTHEST = 10.0
# Beside a reweighted start's, its shape may stretch this far along one axis. Without that limit, a
# fifth of the rows at five units draw it to them (benchmarks/regression.py).
_LONGEST_AXIS = 1.25
# In standard units: past any digit that a table shows.
_CLASSICAL_TOLERANCE = 1e-7


@schema(
    "spec start resolution edge region stretch bound probability inside steps llf",
    added={4: "narrowed"},
)
@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(WeightedEquations):
    """Before any small-sample correction of its size."""

    most_responses: ClassVar[float] = math.inf
    """Past so many, the sandwich leaves Σ out of its matrix."""
    elliptical: ClassVar[bool] = True
    """Whether the good rows' distances follow the family, and Σ has no bias."""
    option: ClassVar[str] = ""
    """What asks for this model, if it has no information matrix, and so no influence function."""

    spec: Spec
    start: Start
    resolution: Resolution
    edge: SoftEdge
    region: Region
    """Where a complete row's weight is a half."""
    stretch: Positive | None = None
    """The multiple of Σ that places the edge, if the region has its shape."""
    bound: Positive | None = None
    """The squared M-scale of the distances from θ, if that bounds the band."""
    probability: Probability
    narrowed: Constants | None = None
    """The rows' mean constants, if those with far covariates have narrower bands."""
    inside: Count = 0
    steps: Count = 0
    llf: float = math.nan
    rival: tuple[float, int] = (0.0, 0)
    """The most standard errors by which the fit from a rival start differs, and in which of B."""

    @property
    def family(self) -> Family:
        return self.spec.family

    @property
    def share(self) -> float:
        return self.count / self.n

    @cached_property
    def layout(self) -> Layout:
        bound = {} if self.bound is None else {"bound": 1}
        own = {name: len(values) for name, (values, _) in self.own_parameters.items()}
        return Layout.of(self.terms, self.p, **own, **bound, contamination=1)

    def moved(self, step: Array) -> Self:
        shift, root = self._shift_and_root(step)
        return self._at(self.theta.moved(self.design_root @ shift, root), step)

    def _shift_and_root(self, step: Array) -> tuple[Array, Array]:
        """δ, and the Cholesky factor of I + E."""
        split = self.theta.coef.size
        scatter = step[split:].take(pair_positions(self.p)) + identity(self.p)
        return step[:split].reshape(self.terms, self.p), cholesky(scatter)

    def _at(self, theta: Theta, step: Array, **others: Any) -> Self:
        """With the band that θ places. The step ends with those of the log bound and of π."""
        bound = self.bound and self.bound * math.exp(step[-2])
        factor = self._stretch(bound)
        own = self._within_reach(theta).stretched(factor)
        placing = self.resolution.widened(own)
        stretch = factor if placing is own and own.unit_root is theta.unit_root else None
        count = self.count - step[-1] * self.n * self.probability.inside
        region = placing.region(self.edge.radius**2)
        return replace(
            self, theta=theta, region=region, stretch=stretch, bound=bound, count=count, **others
        )

    # The bound

    def _stretch(self, bound: float | None) -> float:
        own = self.spec.shortfall(self.n, self.terms)
        if bound is None:
            return own
        low, high = (limit**2 * bound for limit in _BOUNDS)
        return min(max(own ** (1 - _PULL) * bound**_PULL, low), high)

    @property
    def bound_share(self) -> float:
        """How far the band follows the M-scale, and not Σ, within that scale's own error."""
        if self.bound is None:
            return 0.0
        error = math.sqrt(2 / (self.p * self.n))
        low, high = (self._stretch(self.bound * math.exp(side)) for side in (-error, error))
        return math.log(high / low) / (2 * error)

    def _within_reach(self, theta: Theta) -> Theta:
        """Bad rows can draw θ along one axis, or up a ladder, and the M-scale hardly notices."""
        start, size = self.start.theta, self.start.effective_n
        relative = start.whitener @ theta.root
        if (self.p == 1 or size is None) and np.vdot(relative, relative) < _FARTHEST**2:
            return theta
        axes, lengths, _ = np.linalg.svd(relative)
        # A sample's shortest axis errs by about this (Marchenko and Pastur).
        chance = 1 / max(1 - math.sqrt(self.p / (size or 1e-9)), 1e-9)
        longest = min(max(chance, _LONGEST_AXIS) * math.exp(np.log(lengths).mean()), _FARTHEST)
        if lengths[0] < longest:
            return theta
        return Theta(theta.coef, start.root @ (axes * np.minimum(lengths, longest)))

    def _rounding(self, block: Block) -> Array | float:
        """What the rounding adds to a row's squared distance, on average."""
        return self.resolution.rounding(self.theta)

    def scale_losses(
        self, block: Block, squared: Array, cutoffs: Array | float
    ) -> tuple[Array, Array]:
        """The M-scale's equation, and its slope in log u. A rounded value counts as a range."""
        assert self.bound is not None
        loss, slope = bisquare((squared + self._rounding(block)) / (cutoffs * self.bound))
        return loss - (self.n - self.terms) / (2 * self.n), slope

    # The edge

    @property
    def smart(self) -> Self:
        """The estimate that gives the contamination, whatever the method."""
        return self

    @property
    def branch(self) -> str:
        return "truncated"

    @cached_property
    def constants(self) -> Constants:
        return self.narrowed or soft_constants(self.family, self.p, self.edge)

    def edge_of(self, q: int) -> SoftEdge:
        """For a row with q cells. It is widened for the estimate's error as a complete row's is."""
        if q == self.p:
            return self.edge
        wider = (self.edge.radius / soft_edge(self.family, self.p, self.trim).radius) ** 2
        return soft_edge(self.family, q, self.trim).stretched(wider)

    def farness(self, block: Block) -> Array | None:
        """Of each row's covariates, from 0 to 1. None if all rows have one band."""
        covariates = self.start.covariates
        return None if covariates is None else covariates.farness(block, self.trim)

    def placed(self, block: Block, farness: Array | None, squared: Array | None = None) -> Array:
        """The squared distances that the edge sees, given those from θ if they are at hand."""
        if squared is None or self.stretch is None:
            placed = self.region.squared_distances(block) * self.edge.radius**2
        else:
            placed = squared / self.stretch
        return placed if farness is None else placed / narrowing(farness) ** 2

    def weights(self, block: Block) -> Array:
        """Each row's share of the regions that hold it."""
        return self.edge.weights(self.placed(block, self.farness(block)))

    # The rows

    @property
    def seen_share(self) -> float:
        """Of the information on Σ that complete rows would hold."""
        return 1.0

    @property
    def commonest(self) -> tuple[int, float]:
        """The commonest number of cells in a row, and the share of the rows that have it."""
        return self.p, 1.0

    @property
    def cell_counts(self) -> dict[str, Array]:
        """By response, of each kind of cell that the fit did not see as it is."""
        return {}

    @property
    def varying(self) -> Array:
        """Whether each response does."""
        return np.ones(self.p, dtype=bool)

    def downdate(self, pull: float, dof: float) -> tuple[float, float]:
        """What a row of weight 1 adds to Σ, and among how many, given those of a plain scatter."""
        return pull, dof

    def marginal(self, block: Block, scores: Array) -> Array:
        """The scores of standardised rows, as those of each cell given only its covariates."""
        return scores

    def averaged(self, per_row: Callable[[Block], Array], block: Block) -> Array:
        """Over what is not known of each row."""
        return per_row(block)

    def expected(self, block: Block) -> Array:
        """Standardised rows, with a conditional mean in each cell that is not known."""
        return self.theta.expected(block)

    def offsets(self, block: Block) -> Array:
        """What each row's own group adds to its mean."""
        return np.zeros((1, self.p))

    def limited(self, spread: Array) -> Array:
        """The design of a spread, as far as that spread is extrapolated."""
        return spread

    def log_ratios(self, spread: Array | None) -> Array:
        """Of each row's scales to those of Σ, given the design of its spread."""
        return np.zeros((1, self.p))

    def spread_leverage(self, block: Block | None) -> Array | None:
        """What the error of those ratios adds to one over the number of rows."""
        return None

    def suspects(self, block: Block) -> Array:
        """The cells that the fit would not trust."""
        return np.zeros(block.responses.shape, dtype=bool)

    def completed(self, block: Block, theta: Theta) -> Block:
        """Whole rows, which follow θ if these follow the model. They serve only as a guide."""
        return block

    def cell_rule(self, theta: Theta, size: float) -> CellRule:
        """What finds a row's suspect cells."""
        return CellRule(theta, self.family._similar_df(self.p), size)

    def group_scores(self, block: Block) -> Iterator[tuple[Array, Array]]:
        """For each grouping with random effects: each row's group, and that group's score."""
        return iter(())

    def without_rows(self) -> Self:
        """Medians and modes are values of single rows, and only a refit needs them."""
        return replace(self, resolution=Resolution(*np.zeros((6, self.p))))

    # Beside the sandwich

    def for_sandwich(self, rows: Rows) -> tuple[Equations, Rows]:
        """The equations from which it is made, and their rows."""
        return self, rows

    def model_covariance(self, complete: Concentric) -> Covariance:
        """If the model is right, given what it would be for complete rows."""
        return complete

    def steadied_sandwich(self, found: Sandwich) -> Array:
        """Its matrix, raised wherever the model knows that few rows have informed it."""
        return found.values

    def least_covariances(self, rows: Rows) -> dict[str, Array]:
        """For any blocks in which a sandwich is often far too small."""
        return {}

    def model_influence(self, block: Block) -> Array:
        """Parameters by rows: how each row moves the estimate, by a bread that needs no rows."""
        raise NotImplementedError

    @np.errstate(all="ignore")
    def classical(self, rows: Rows, near: Theta) -> Theta:
        """The fit that gives every row weight 1, to set beside the robust one."""
        return least_squares(rows, near, _residual_triangle, rows.count - self.terms)


def newton_step(total: float, slope: float) -> float:
    """For the logarithm of a scale, whose equation levels off on both sides."""
    return total / max(slope, abs(total), 1e-300)


def _residual_triangle(near: Theta, block: Block) -> Triangle:
    return Triangle(triangle(np.hstack([block.design_rows, near.residuals(block).T])))


@np.errstate(all="ignore")
def by_em(rows: Rows, near: Theta, summarise: Callable[[Theta, Block], Triangle]) -> Theta:
    """Least squares, repeated, of rows that `summarise` completes under the last fit."""
    (terms, p), n, rows = near.coef.shape, rows.count, remembering(rows)
    origin = found = least_squares(rows, near, summarise, n)

    def step(position: Array) -> Array:
        nonlocal found
        shift, scatter = position[p * p :].reshape(terms, p), position[: p * p].reshape(p, p)
        found = least_squares(rows, origin.moved(shift, cholesky(scatter)), summarise, n)
        root = origin.whitener @ found.root
        return np.append(root @ root.T, (found.coef - origin.coef) @ origin.whitener.T)

    # Far rows can make the scatter singular to a float, and then the last step must serve.
    with suppress(np.linalg.LinAlgError):
        tolerance = max(_CLASSICAL_TOLERANCE, rows.tolerance)
        fixed_point(step, np.append(np.eye(p), np.zeros(terms * p)), tolerance)
    return found.stretched(n / (n - terms))


def least_squares(
    rows: Rows, near: Theta, summarise: Callable[[Theta, Block], Triangle], divisor: int
) -> Theta:
    """By QR, since far rows have weight. Residuals from a nearby fit keep their digits."""
    upper, k = rows.reduce(partial(summarise, near)).upper, len(near.coef)
    coef = near.coef + invert_triangle(upper[:k, :k]) @ upper[:k, k:]
    return Theta(coef, upper[k:, k:].T / np.sqrt(divisor))
