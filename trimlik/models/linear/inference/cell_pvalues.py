"""P-values for single cells, each given the cells of its row that are not suspect."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ...._core.linalg import Array, left_of, left_out
from ...._core.rows import Block
from ...._distributions.cells import CellRule, Residuals, cell_residuals, scores_of
from ..fit import LinearFit


@dataclass(frozen=True)
class CellTests:
    """Student's t for a regression's residual, with the cell left out if it was fitted."""

    fit: LinearFit

    def __post_init__(self) -> None:
        self.fit.check_unbiased("A test of single cells")

    @property
    def _size(self) -> float:
        estimate = self.fit.estimate
        return self.fit.spare * estimate.seen_share if self.fit.small else math.inf

    @cached_property
    def _rule(self) -> CellRule:
        return self.fit.estimate.cell_rule(self.fit.theta, self._size)

    def _residuals(self, block: Block) -> Residuals:
        theta, block = self.fit.theta, block.restored()
        return cell_residuals(
            theta, self._rule.df, scores_of(theta, block), self._rule.suspects(block)
        )

    def expected(self, block: Block) -> Array:
        theta = self.fit.theta
        return theta.means(block) + self._residuals(block).expected * theta.scales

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
                leverage = self.fit.row_tests.leverage(block)[:, None] + own * rest / size
                squared = squared * spare / (spare + others) / left_of(weights * leverage)
                squared /= 1 + (1 - weights) * leverage
                pulls = weights * (1 + 1 / (df + others)) / (1 + squared / (df + others))
                squared = left_out(squared, weights, pulls, spare)
            dof = 1 / (1 / spare + 1 / (df + others) + 1e-12)
            return 2 * special.stdtr(dof, -np.sqrt(squared))
