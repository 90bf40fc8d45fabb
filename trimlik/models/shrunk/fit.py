"""The errors of a shrunk fit: of each mean on its own, and of nothing that rests on all of Σ."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..._core.covariance import Covariance
from ..._core.ellipsoid import Theta
from ..._core.layout import Layout
from ..._core.linalg import Array
from ..._core.rows import Block
from ..linear.fit import LinearFit, fit_of
from ..linear.inference import ranges as _ranges
from ..linear.inference.row_pvalues import MOST_NAMED, DistanceTests
from .equations import Shrunk


@dataclass(frozen=True)
class _MeasuredTests(DistanceTests):
    estimate: Shrunk

    def new(self, block: Block) -> Array:
        return self.estimate.distribution.sf(self.estimate.squared(block))

    def fitted(self, block: Block) -> Array:
        """They have been moved to where they would be as new rows."""
        return self.new(block)

    def cutoff(
        self, alpha: float, block: Block | None, fitted: bool, complete: bool = False
    ) -> Array:
        distribution = self.estimate.distribution
        lacking = 0.0 if block is None or complete else 1 - block.observed / self.estimate.p
        return np.sqrt(
            np.maximum(distribution.isf(alpha) - lacking * distribution.unit, 0)
            * (1 + self.leverage(block))
        )

    def quantiles(self, tails: Array, like: Block) -> Array:
        return np.sqrt(self.estimate.distribution.isf(tails) * (1 + self.leverage(like)))

    def responsible(self, block: Block) -> list[list[tuple[int, bool]]]:
        """The columns with the largest parts, until the rest would be an ordinary row's."""
        parts, named = np.nan_to_num(self.theta.contributions(block)), []
        for own, high in zip(parts, self.theta.residuals(block).T > 0, strict=True):
            order = np.argsort(-own, kind="stable")[:MOST_NAMED]
            rest = own.sum() - own[order].cumsum()
            needed = 1 + int((rest > self.estimate.distribution.isf(0.05)).sum())
            named.append([(int(j), bool(high[j])) for j in order[:needed]])
        return named


@dataclass(frozen=True, eq=False)
class ShrunkFit(LinearFit):
    estimate: Shrunk

    @cached_property
    def theta(self) -> Theta:
        return self.estimate.theta

    @cached_property
    def row_tests(self) -> DistanceTests:
        parts = self.constants, self.correction, self.theta, self.spare, self.scatter_dof
        return _MeasuredTests(self.estimate, *parts)

    @cached_property
    def contamination(self) -> float:
        return self.by_count

    @cached_property
    def layout(self) -> Layout:
        return self.estimate.layout

    @cached_property
    def model_covariance(self) -> Covariance:
        return replace(self.concentric, description="the model, for each response alone")

    @cached_property
    def units(self) -> Array:
        return np.outer(self.term_units, self.theta.scales).ravel()

    @cached_property
    def values(self) -> Array:
        return self.theta.coef.ravel() / self.units

    @cached_property
    def errors(self) -> Array:
        return np.full(self.layout.size, np.sqrt(self.concentric.coef))

    def linear_errors(self, rows: Array) -> Array:
        return np.sqrt(self.concentric.coef) * self.loadings(rows)[1] * self.theta.scales


@_ranges.row_scales.register
def _row_scales(fit: ShrunkFit, at: Block, alpha: float) -> _ranges.RowScales:
    """Only the correlations are shrunk, so a column's own spread has its usual limits."""
    scales, dof = fit.theta.scales[None], 2 * fit.good / fit.constants.diagonal_variance(False)
    lower, upper = (
        scales * np.sqrt(dof / special.chdtri(dof, t)) for t in (alpha / 2, 1 - alpha / 2)
    )
    return _ranges.RowScales(scales, lower, upper, dof)


fit_of.register(Shrunk, ShrunkFit)
