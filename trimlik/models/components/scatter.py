"""The components of a fit's whole scatter."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import lapack

from ..._core.covariance import Gradients
from ..._core.errors import TrimlikError
from ..._core.fields import Count, schema
from ..._core.linalg import DOUBLE, Array, row_norms
from ..._core.rows import Block
from ..._input import limits
from ..._input.dataset import Dataset
from ..._input.wording import quoted
from ..._present.blocks import Cell
from ..._results import rowwise
from ..._results.screening import Sample, without_rows
from ..linear.groups import LinearGroups
from ..linear.tables import estimates
from .base import Model, RowDistances, checked_options, enough, signs_of
from .distributions import PartDistributions

# In the fit's own units. The products of two such numbers are still floats.
_FARTHEST = 1e140


def _decomposed(root: Array) -> tuple[Array, Array, Array]:
    """An SVD by Jacobi's method, which keeps the small values' digits whatever the units."""
    values, right, left, work, _, failed = lapack.dgejsv(root.T, joba=0, jobr=0, jobt=0, jobp=0)
    if failed:
        left, values, turn = np.linalg.svd(root)
        return left, values, turn
    return left, values * (work[0] / work[1]), right.T


@schema("groups n_components scale chosen")
@dataclass(eq=False)
class Scatter(Model):
    """With A the root of Σ, or of its correlations, A = axes · diag(deviations) · turn."""

    kind = "scatter"

    groups: LinearGroups
    n_components: Count | None
    scale: bool
    chosen: bool

    @classmethod
    def of(cls, groups: LinearGroups, n_components: Any, scale: Any) -> "Scatter":
        if groups.by is not None:
            raise TrimlikError(
                "With by=, each group has its own scatter, and so its own components. Choose "
                f"one: fit.groups[{quoted(groups.levels[0])}].pca()."
            )
        k, scale = checked_options(n_components, scale, len(groups.recipe.names))
        limits.check_response_count(len(groups.recipe.names))
        if isinstance(k, float):
            k = enough(cls(groups, 1, scale, False).shares, k)
        return cls(groups, k, scale, k is None)

    def __post_init__(self) -> None:
        self.fit, self.names = self.groups.first.fit, self.groups.recipe.names
        # A constant column stays without variance, whatever the scale.
        varying = np.where(self.fit.estimate.varying, 1.0, DOUBLE**0.5)[:, None]
        self.root = self.fit.theta.unit_root * varying if self.scale else self.fit.theta.root
        axes, self.deviations, turn = _decomposed(self.root)
        signs = signs_of(axes)
        self.axes, self.turn = axes * signs, turn * signs[:, None]
        self.n_components = self.n_components or enough(self.shares)
        self.loadings = self.axes[:, : self.n_components]

    @property
    def has_rows(self) -> bool:
        return isinstance(self.groups.source, Dataset)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.groups.first.warnings

    @cached_property
    def no_intervals(self) -> str:
        if not self.fit.estimate.elliptical:
            return "There are no intervals, since the scatter is shrunk, and so biased."
        try:
            self.fit.covariance.matrix(Gradients(1, scatter=np.eye(len(self.names))[None]))
        except TrimlikError:
            if self.groups.source is not None:
                raise
            return (
                "There are no intervals, since with so many columns the sandwich needs the fitted "
                "rows, and this fit was stored without them."
            )
        return ""

    def facts(self) -> list[tuple[str, Cell]]:
        used, formula = self.fit.estimate.n, self.groups.recipe.formula
        return [
            *[("Formula", formula)] * (formula is not None),
            (
                "Fitted",
                "the whole scatter" + (" of the residuals" if not self.groups.first.plain else ""),
            ),
            ("Family", repr(self.fit.estimate.family).removesuffix("()")),
            ("Errors from", self.fit.covariance.description),
            ("Rows", f"{used:,} used, {self.groups.total - used:,} dropped as missing"),
        ]

    def sample(self, new: Any, what: str, **weighing: Any) -> Sample:
        groups = self.groups
        if new is None and groups.source is None:
            raise without_rows(what)
        weighing.setdefault("fewest", groups.fewest)
        batch = (
            rowwise.Batch.fitted(groups, what)
            if new is None
            else rowwise.Batch.new(groups, new, what, **weighing)
        )
        ((_, positions, block),) = batch.pieces
        used = np.zeros(len(batch.index), dtype=bool)
        used[positions] = True
        return Sample(batch.index, used, block, new is None, batch.faults)

    def _standard_scores(self, block: Block) -> Array:
        """On every axis, in its own deviation. Missing cells are at their conditional means."""
        theta = self.fit.theta
        with np.errstate(over="ignore"):
            residuals = (theta.residuals(block).T / theta.scales).clip(-_FARTHEST, _FARTHEST)
        filled = theta.conditional(block).filled(residuals)
        return filled @ (self.turn @ theta.unit_whitener).T

    def scores(self, block: Block) -> Array:
        scores = self._standard_scores(self.fit.estimate.view(block))
        if block.ratios is not None:  # Scores are of the rows as they are.
            means = self.fit.theta.means(block)
            scores = self._standard_scores(
                block.holding(means + (block.responses - means) * block.ratios)
            )
        return block.unweighted(scores[:, : self.k] * self.deviations[: self.k])

    @cached_property
    def _distributions(self) -> PartDistributions:
        return PartDistributions(self.fit, self.deviations, self.turn, self.k)

    def judged(self, sample: Sample) -> RowDistances:
        block, k, parts = sample.block, self.k, self._distributions
        scores = self._standard_scores(block)
        rest = scores[:, k:] * self.deviations[k:] if k < len(self.names) else 0 * scores
        distances = np.array([row_norms(scores[:, :k]), row_norms(rest)])
        pvalues = np.empty(distances.shape)
        relative = distances / parts.widening(block)
        for observed, rows in block.patterns():
            pvalues[:, rows] = parts.pvalues(relative[:, rows], observed, sample.fitted)
        whole = self.fit.row_tests.fitted if sample.fitted else self.fit.row_tests.new
        return RowDistances._make([*distances, *pvalues, whole(block)])

    def cutoffs(self, alpha: float, fitted: bool) -> tuple[float, float]:
        return self._distributions.cutoffs(alpha, fitted)

    def responsible(self, block: Block) -> list[str]:
        return rowwise.responsible(self.groups.first, block)

    def contributions(self, block: Block) -> Array:
        return self.fit.theta.contributions(block)

    def covariance(self) -> pd.DataFrame:
        return estimates.covariance(self.groups.first)
