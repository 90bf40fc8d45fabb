"""P-values for single cells, each given the cells of its row that are not suspect."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._core.linalg import Array
from .._core.rows import Block
from .._laws.cells import CellRule, Residuals, cell_residuals, scores_of
from ._fit import Fit

# A cell that fixes a coefficient or a variance alone leaves nothing of it when left out.
_LEAST_LEFT = 1e-9


@dataclass(frozen=True)
class CellLaw:
    """Student's law of a regression's residual, with the cell left out if it was fitted."""

    fit: Fit

    @property
    def _size(self) -> float:
        estimate = self.fit.estimate
        return self.fit.spare * estimate.seen_share if self.fit.small else math.inf

    @cached_property
    def _rule(self) -> CellRule:
        estimate = self.fit.estimate
        if estimate.seen is not None and estimate.seen.rule is not None:
            return estimate.seen.rule
        return CellRule(self.fit.theta, estimate.spec.family._similar_df(estimate.p), self._size)

    def _residuals(self, block: Block) -> Residuals:
        theta, block = self.fit.theta, block.restored()
        return cell_residuals(
            theta, self._rule.df, scores_of(theta, block), self._rule.suspects(block)
        )

    def expected(self, block: Block) -> Array:
        theta = self.fit.theta
        means = theta.coef if block.design is None else block.design @ theta.coef
        return means + self._residuals(block).expected * theta.scales

    def fitted(self, block: Block) -> Array:
        weights = self.fit.estimate.weights(block)[:, None] * ~np.isnan(block.responses)
        return self._pvalues(block, weights)

    def new(self, block: Block) -> Array:
        return self._pvalues(block, 0.0)

    def _pvalues(self, block: Block, weights: Array | float) -> Array:
        (_, squared, others, rest), size, df = self._residuals(block), self._size, self._rule.df
        spare = np.maximum(size - others, 2.0)
        with np.errstate(over="ignore", invalid="ignore"):
            if self.fit.small:
                own = (1 + others / df) / (1 + rest / df)
                leverage = self.fit.law.leverage(block)[:, None] + own * rest / size
                left = np.maximum(1 - weights * leverage, _LEAST_LEFT)
                squared = squared * spare / (spare + others) / left / (1 + (1 - weights) * leverage)
                pull = weights * squared * (1 + 1 / (df + others)) / (1 + squared / (df + others))
                squared *= (1 - weights / spare) / np.fmax(1 - pull / spare, _LEAST_LEFT)
            dof = 1 / (1 / spare + 1 / (df + others) + 1e-12)
            return 2 * special.stdtr(dof, -np.sqrt(squared))
