"""What random and absorbed effects share: each row's mean has a part from each of its groups."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..._core.ellipsoid import Theta
from ..._core.fields import schema
from ..._core.layout import Layout
from ..._core.linalg import Array, eigh
from ..._core.rows import Block, MemoryRows, Rows, whole
from ..._engine.equations import Equations
from ..linear.weights import Estimate

# A far edge leaves out this share of what its edge does.
FAR = 0.05


@schema("values errors carried sizes")
class Effects(NamedTuple):
    """Of one grouping. Each group has an entry, and all but `sizes` have a last for a new group."""

    values: Array
    errors: Array
    carried: Array
    """The effects over σ, their variance over σ², and how they fall as δ rises."""
    sizes: Array


class Scores(NamedTuple):
    """The equations for δ, as those of a regression on independent rows."""

    psi: Array
    design: Array
    """Both are rows by terms. The design's cross product is the information."""
    bread: Array
    clusters: Array | None


@dataclass(frozen=True, eq=False)
class _Scored(Equations):
    """For the sandwich, with ψ in place of the responses. Other parameters get no variance."""

    own_layout: Layout
    inverse: Array

    @property
    def layout(self) -> Layout:
        return self.own_layout

    def moved(self, step: Array) -> Self:
        raise NotImplementedError("The bread is given.")

    def psi(self, block: Block) -> Array:
        return np.pad(block.responses.T, [(0, self.layout.size - block.terms), (0, 0)])

    def with_design(self, block: Block) -> tuple[Array, Array]:
        return self.psi(block), block.design_rows.T

    def inverse_bread(self, rows: Rows) -> Array:
        return np.pad(self.inverse, (0, self.layout.size - len(self.inverse)))


def roots_of(block: Block) -> Array:
    """Of the rows' precision weights, as a column."""
    return np.ones((1, 1)) if block.roots is None else block.roots[:, None]


def as_given(block: Block) -> Block:
    """The rows behind a view."""
    return block if block.given is None else replace(block, responses=block.given, ratios=None)


@schema("effects variances slopes within")
@dataclass(frozen=True, eq=False, kw_only=True)
class WithEffects(Estimate):
    effects: tuple[Effects, ...] = ()
    variances: Array | None = None
    """The covariance of the estimates of log σ², and of the other parameters of the variance."""
    slopes: Array | None = None
    """Of the covariance of δ, in each of those others."""
    within: float = math.inf
    """The degrees of freedom of σ²."""

    @property
    def sigma(self) -> float:
        return float(self.theta.scales[0])

    def placed_at(self, theta: Theta) -> Self:
        region = self.resolution.widened(theta).region(self.edge.radius**2)
        return replace(self, theta=theta, region=region)

    @property
    def rounded(self) -> float:
        """The factor on a squared distance by which the edge allows for a rounded response."""
        return float(self.sigma * self.edge.radius / self.region.scales[0]) ** 2

    @abstractmethod
    def designs(self, block: Block) -> list[Array]:
        """For each grouping: the rows by its effects, without their weights."""

    @abstractmethod
    def between_variances(self, block: Block) -> Array:
        """Over σ²: what the effects add to the variance of a row of any group, as a column."""

    @abstractmethod
    def total_dof(self, block: Block) -> Array:
        """Satterthwaite's, of the variance of a row of any group."""

    @abstractmethod
    def scores(self, block: Block) -> Scores:
        """Of all the fitted rows."""

    def psi(self, block: Block) -> Array:
        return self.scores(block).psi.T

    def for_sandwich(self, rows: Rows) -> tuple[Equations, Rows]:
        psi, design, bread, clusters = self.scores(as_given(whole(rows)))
        values, vectors = eigh(design.T @ design)
        root = vectors / np.sqrt(values) @ vectors.T
        equations = _Scored(self.layout, np.linalg.inv(root @ bread))
        return equations, MemoryRows(Block(psi @ root, design @ root, clusters=clusters))

    def least_covariances(self, rows: Rows) -> dict[str, Array]:
        """The variances keep the model's errors."""
        assert self.variances is not None
        found = {}
        for name, own in self.layout.blocks.items():
            if name in ("scatter", "spread"):
                own = slice(own.start - self.terms, own.stop - self.terms)
                found[name] = self.variances[own, own]
        return found

    # The rows

    def spread_ratios(self, block: Block) -> Array:
        return np.exp(self.log_ratios(block.spread))

    def _rescaled(self, block: Block, residuals: Array, ratios: Array) -> Block:
        """`residuals` are over σ."""
        responses = self.theta.means(block) + (self.sigma * residuals / ratios)[:, None]
        return replace(block, responses=responses, ratios=ratios[:, None], given=block.responses)

    def standardised(self, block: Block, fitted: bool = True) -> Block:
        if fitted:
            return block
        roots = roots_of(block)
        residuals = self.theta.residuals(block)[0] - (roots * self.offsets(block))[:, 0]
        of_mean = roots[:, 0] ** 2 * sum(self.mean_variances(block))
        ratios = np.sqrt(self.spread_ratios(block)[:, 0] ** 2 + of_mean)
        return self._rescaled(block, residuals / self.sigma, ratios)

    def marginal(self, block: Block, scores: Array) -> Array:
        assert block.ratios is not None
        offsets = roots_of(block) * self.offsets(block) / self.sigma
        return (scores * block.ratios + offsets) / self.total_ratios(block)

    def total_ratios(self, block: Block) -> Array:
        """Of the spread of a row of any group to σ."""
        between = roots_of(block) ** 2 * self.between_variances(block)
        return np.sqrt(self.spread_ratios(block) ** 2 + between)

    def codes(self, block: Block) -> Array:
        """Groupings by rows. A row of no known group has −1."""
        if block.groups is None:
            return np.full((len(self.effects), len(block)), -1)
        return block.groups.T

    def offsets(self, block: Block) -> Array:
        each = zip(self.designs(block), self.effects, self.codes(block), strict=True)
        parts = [(z * own.values[codes]).sum(axis=1, keepdims=True) for z, own, codes in each]
        return self.sigma * np.sum(parts, axis=0)

    def mean_variances(self, block: Block, of_new_groups: bool = True) -> tuple[Array, Array]:
        """Of each row's mean in its own groups, over σ²: from its effects, and from β."""
        x, own = block.unweighted(block.design_rows) @ self.design_root, np.zeros(len(block))
        for z, effects, codes in zip(
            self.designs(block), self.effects, self.codes(block), strict=True
        ):
            x = x - np.einsum("ij,ijk->ik", z, effects.carried[codes])
            counts = of_new_groups | (codes >= 0)
            own += counts * np.einsum("ij,ijk,ik->i", z, effects.errors[codes], z)
        return own, (x * x).sum(axis=1)

    def leverage(self, block: Block | None) -> Array:
        """The rows' distances already allow for it."""
        return np.zeros(1 if block is None else len(block))

    def hat_values(self, block: Block) -> Array:
        assert block.ratios is not None
        ratios = (block.ratios / self.spread_ratios(block))[:, 0]
        return 1 - np.minimum(ratios, 1 / ratios) ** 2
