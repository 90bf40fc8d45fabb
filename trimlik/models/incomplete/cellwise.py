"""The equations of rows whose bad cells are set aside (docs/missing.md).

They are those of incomplete rows, with what is lost when a good cell's tail is cut off put back.
"""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from ..._core.ellipsoid import Theta
from ..._core.fields import schema
from ..._core.linalg import Array, congruence, pairs, row_norms
from ..._core.rows import Block, MemoryRows, Rows
from ..._distributions.asymptotics import Constants
from ..._distributions.cells import CellRule, Losses, cut_off_losses, own_shares
from ...likelihoods._terms import Probability
from ..linear.equations import Moments, Slopes, Sums
from .equations import Incomplete


@schema("rule losses restored")
@dataclass(frozen=True, eq=False, kw_only=True)
class Cellwise(Incomplete):
    kind = "cellwise"

    rule: CellRule
    losses: Losses
    restored: Array
    """What is added to Σ for the good cells set aside, in the rule's whitened coordinates."""

    @classmethod
    def of(cls, first: Incomplete, rule: CellRule, block: Block) -> "Cellwise":
        """`block` is what the rule has left of the rows, and `first` has the bands to assume."""
        q, shares = round(float(block.observed.mean())), own_shares(rule.theta, rule.level)
        lost = cut_off_losses(first.family, q, first.edge_of(q), rule.level)
        sums = MemoryRows(block).reduce(partial(_tail_sums, first, rule.theta, shares))
        scatter = (lost.along - lost.across) * sums[0] + lost.across * q * shares.mean() * sums[1]
        own = {each.name: getattr(first, each.name) for each in fields(first)}
        return cls(**own, rule=rule, losses=lost, restored=scatter / sums[2])

    def view(self, block: Block) -> Block:
        return self.rule(block)

    def suspects(self, block: Block) -> Array:
        return self.rule.suspects(block)

    def cell_rule(self, theta: Theta, size: float) -> CellRule:
        return self.rule

    @property
    def cell_counts(self) -> dict[str, Array]:
        return super().cell_counts | {"set aside (see cell_table())": self.seen.aside}

    @cached_property
    def _restored(self) -> Array:
        change = self.theta.whitener @ self.rule.theta.root
        return change @ self.restored @ change.T

    def _unseen(self, at: Moments) -> Array:
        return super()._unseen(at) + self._restored[pairs(self.p)][:, None]

    def _sums(self, at: Moments) -> Sums:
        sums = super()._sums(at)
        sums.products[self.terms :, self.terms :] += self._restored * sums.totals[3]
        return sums

    @cached_property
    def _shares(self) -> Array:
        return own_shares(self.theta, self.rule.level) * self.seen.together.diagonal()

    def informed(self, rows: Rows) -> Self:
        """Each cell that can be set aside rescues its own share of the good rows outside."""
        found = super().informed(rows)
        outside, rescued = (
            found.probability.outside,
            self._shares.sum() * max(self.losses.weight, 0),
        )
        outside *= math.exp(-min(rescued / outside, 30.0))
        return replace(found, probability=Probability(1 - outside, outside))

    @cached_property
    def constants(self) -> Constants:
        """A cell's tail holds information on its mean, and on each of its covariances twice."""
        at, kept = super().constants, 1 - self.losses.slope
        return replace(at, location=at.location * kept, shape=at.shape * kept**2)

    def _structured(self, slopes: Slopes, design: Array) -> Array:
        """Cells cross their cut-off as θ moves, which the slope at a fixed choice does not see."""
        bread, lost, (i, j) = super()._structured(slopes, design), self.losses, pairs(self.p)
        # Cells by whitened axes: each one's residual, shortened by how seldom it is cut off.
        axes = self.theta.unit_whitener.T
        cells = axes * (np.sqrt(self._shares) / row_norms(axes))[:, None]
        total, coef, unit = cells.T @ cells, self.layout.blocks["coef"], np.eye(self.p)
        bread[coef, coef] -= (
            lost.slope / self.probability.inside * np.kron(np.eye(self.terms), total)
        )
        own = self.layout.blocks.get("scatter")
        if own:
            squares = cells[:, i] * cells[:, j] / row_norms(cells)[:, None]
            across = congruence(unit + total) - congruence(total) - congruence(unit)
            along = squares.T @ squares * np.where(i == j, 1.0, 2.0)
            tails = lost.slope * across + (lost.curvature - 2 * lost.slope) * along
            bread[own, own] -= self.count / self.probability.inside * tails
        return bread


def _tail_sums(first: Incomplete, theta: Theta, shares: Array, block: Block) -> Array:
    """Over the good rows, in θ's whitened coordinates: Σⱼ eⱼeⱼᵀ, the projection, and wκ.

    eⱼ is the direction of cell j's residual, given the others that its row keeps.
    """
    own, conditional = first.bands(block), theta.conditional(block)
    weights = own.edge.weights(theta.squared_distances(block))
    good, whitener = weights / own.probability, theta.unit_whitener
    along = conditional.filled_sum(conditional.variances() * shares * good[:, None])
    seen = good.sum() * theta.correlation - conditional.scatter_sum(good)
    total = np.full_like(along, weights @ own.kappa)
    return np.array([whitener @ along @ whitener.T, whitener @ seen @ whitener.T, total])
