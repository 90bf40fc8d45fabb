"""Equations for a centre and a scatter, and what a result asks of them beyond ψ.

A step is whitened: B = B̂ + TδRᵀ and Σ = R(I + E)Rᵀ, where T is `design_root`. The answers here
are those for complete rows with one scatter. A model overrides those in which it differs.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from .._core.covariance import Concentric, Covariance
from .._core.edge import SoftEdge
from .._core.ellipsoid import Region, Theta
from .._core.fields import Count, Positive, Share
from .._core.layout import Layout
from .._core.linalg import (
    Array,
    Triangle,
    cholesky,
    identity,
    invert_triangle,
    pair_positions,
    triangle,
)
from .._core.resolution import Resolution
from .._core.rows import Block, Rows
from .._laws.asymptotics import Constants
from .._laws.bands import soft_constants, soft_edge
from .._laws.cells import CellRule
from ..families import Family
from ..likelihoods._terms import Probability
from ..starts._base import Start
from .base import Equations
from .spec import Spec


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(Equations):
    """Before any small-sample correction of its size."""

    kind: ClassVar[str]
    """Its name in a stored file."""
    fewest_cells: ClassVar[int | None] = None
    """That a new row needs, to be treated as the fitted ones were. None is all."""
    most_responses: ClassVar[float] = math.inf
    """Past so many, the sandwich leaves Σ out of its matrix."""

    spec: Spec
    start: Start
    resolution: Resolution
    trim: Share
    edge: SoftEdge
    theta: Theta
    region: Region
    """Where a complete row's weight is a half."""
    stretch: Positive | None = None
    """The multiple of Σ that places the edge, if the region has its shape."""
    probability: Probability
    design_root: Array
    """T with T Tᵀ = (XᵀWX)⁻¹."""
    n: Count
    count: Positive
    """The sum of the rows' weights."""
    inside: Count = 0
    steps: Count = 0
    converged: bool = False
    llf: float = math.nan
    crept: bool = False

    @property
    def p(self) -> int:
        return len(self.theta.root)

    @property
    def terms(self) -> int:
        return len(self.theta.coef)

    @property
    def family(self) -> Family:
        return self.spec.family

    @property
    def share(self) -> float:
        return self.count / self.n

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.terms, self.p, contamination=1)

    def moved(self, step: Array) -> Self:
        shift, root = self._shift_and_root(step)
        theta = self.theta.moved(self.design_root @ shift, root)
        count = self.count - step[-1] * self.n * self.probability.inside
        return replace(self, theta=theta, count=count, **self._placed_by(theta))

    def _shift_and_root(self, step: Array) -> tuple[Array, Array]:
        """δ, and the Cholesky factor of I + E."""
        split = self.theta.coef.size
        scatter = step[split:].take(pair_positions(self.p)) + identity(self.p)
        return step[:split].reshape(self.terms, self.p), cholesky(scatter)

    def _placed_by(self, theta: Theta) -> dict[str, Any]:
        placing, stretch = self.resolution.widened(theta), self.spec.shortfall(self.n, self.terms)
        region = placing.region(self.edge.radius**2 * stretch)
        return {"region": region, "stretch": stretch if placing is theta else None}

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
        return soft_constants(self.family, self.p, self.edge)

    def edge_of(self, q: int) -> SoftEdge:
        """For a row with q cells. It is widened for the estimate's error as a complete row's is."""
        if q == self.p:
            return self.edge
        wider = (self.edge.radius / soft_edge(self.family, self.p, self.trim).radius) ** 2
        return soft_edge(self.family, q, self.trim).stretched(wider)

    def placed(self, block: Block, squared: Array | None = None) -> Array:
        """The squared distances that the edge sees, given those from θ if they are at hand."""
        if squared is None or self.stretch is None:
            return self.region.squared_distances(block) * self.edge.radius**2
        return squared / self.stretch

    def weights(self, block: Block) -> Array:
        """Each row's share of the regions that hold it."""
        return self.edge.weights(self.placed(block))

    def holds(self, block: Block) -> Array:
        return self.weights(block) >= 0.5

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
    def cell_counts(self) -> dict[str, int]:
        """Of each kind of cell that the fit did not see as it is."""
        return {}

    def view(self, block: Block) -> Block:
        """The caller's rows, as the fit takes them."""
        return block

    def completed(self, block: Block, theta: Theta) -> Block:
        """Whole rows, which follow θ if these follow the model. They serve only as a guide."""
        return block

    def cell_rule(self, theta: Theta, size: float) -> CellRule:
        """What finds a row's suspect cells."""
        return CellRule(theta, self.family._similar_df(self.p), size)

    # Beside the sandwich

    def model_covariance(self, complete: Concentric) -> Covariance:
        """If the model is right, given what it would be for complete rows."""
        return complete

    def model_influence(self, block: Block) -> Array:
        """Parameters by rows: how each row moves the estimate, by a bread that needs no rows."""
        raise NotImplementedError

    @np.errstate(all="ignore")
    def classical(self, rows: Rows, near: Theta) -> Theta:
        """The fit that gives every row weight 1, to set beside the robust one."""
        return least_squares(rows, near, _residual_triangle, rows.count - self.terms)


def _residual_triangle(near: Theta, block: Block) -> Triangle:
    return Triangle(triangle(np.hstack([block.design_rows, near.residuals(block).T])))


def least_squares(
    rows: Rows, near: Theta, summarise: Callable[[Theta, Block], Triangle], divisor: int
) -> Theta:
    """By QR, since far rows have weight. Residuals from a nearby fit keep their digits."""
    upper, k = rows.reduce(partial(summarise, near)).upper, len(near.coef)
    coef = near.coef + invert_triangle(upper[:k, :k]) @ upper[:k, k:]
    return Theta(coef, upper[k:, k:].T / np.sqrt(divisor))
