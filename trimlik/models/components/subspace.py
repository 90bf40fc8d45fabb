"""The components of a table with too few rows for a whole scatter."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError
from ..._core.fields import schema
from ..._core.linalg import Array, row_norms
from ..._core.low_rank import LowRank
from ..._core.rows import Block
from ..._input import limits
from ..._input.wide import WideRows
from ..._present.blocks import Cell
from ..._results import parameters
from ..._results.screening import Sample, high_or_low, without_rows
from ...inference._wald import critical_value
from ..linear.groups import LinearGroups
from ..linear.inference.row_pvalues import MOST_NAMED
from .base import Model, RowDistances
from .search import LeftOut, normalised, widening

# In the table's own units. A sum of the squares of such numbers is still a float.
_FARTHEST = 1e100
_NAMING_LEVEL = 0.05


@schema("rows left_out near")
@dataclass(frozen=True, eq=False)
class FittedRows:
    rows: WideRows
    left_out: LeftOut
    near: Array
    """Those whose scores were fitted."""


@schema(
    "names scale chosen deviations loadings centre scales unit residual_deviations of_scores "
    "of_distances counts notes fitted keeps"
)
@dataclass(frozen=True, eq=False)
class Subspace(Model):
    """Scores and orthogonal distances are those of (row − centre)/scales."""

    kind = "subspace"

    names: pd.Index
    scale: bool
    chosen: bool
    deviations: Array
    loadings: Array
    centre: Array
    scales: Array
    unit: float
    """Of the scores and distances that the two fits saw, so that no square overflows."""
    residual_deviations: Array
    """Of each column about the subspace, in that unit."""
    of_scores: LinearGroups
    of_distances: LinearGroups
    """A fit to the orthogonal distances, once they are `normalised`."""
    counts: tuple[int, int, int]
    """The rows given, used, and kept for the components."""
    notes: tuple[str, ...]
    fitted: FittedRows | None
    keeps: bool = False
    """Whether an incomplete row gets scores."""

    def without_rows(self) -> Self:
        return replace(self, fitted=None)

    @property
    def has_rows(self) -> bool:
        return self.fitted is not None

    @property
    def warnings(self) -> tuple[str, ...]:
        fits = {"scores": self.of_scores, "orthogonal distances": self.of_distances}
        return self.notes + tuple(
            f"Among the {name}: {text}" for name, fit in fits.items() for text in fit.first.warnings
        )

    @property
    def no_intervals(self) -> str:
        return (
            "There are no intervals for variances, shares or loadings, since they need a whole "
            "scatter. With so few rows, the first variances and shares are also somewhat too large."
        )

    def facts(self) -> list[tuple[str, Cell]]:
        total, used, kept = self.counts
        return [
            ("Fitted", f"the subspace alone, since {used:,} rows are too few for a whole scatter"),
            ("Rows", f"{used:,} used, {total - used:,} dropped as missing, {kept:,} kept"),
        ]

    def sample(self, new: Any, what: str, **weighing: Any) -> Sample:
        if weighing.get("weights") is not None:
            raise TrimlikError("weights= needs a whole scatter, and this fit has only a subspace.")
        if new is not None:
            keeps = weighing.get("fewest") or self.keeps
            missing = "keep" if keeps else "drop"
            rows = WideRows.new(new, self.names, missing, weighing.get("judging", False))
        elif self.fitted is None:
            raise without_rows(what)
        else:
            rows = self.fitted.rows
        return Sample(rows.index.copy(), rows.used, Block(rows.values), new is None, rows.faults)

    def _standardised(self, block: Block) -> Array:
        return standardised(block.responses, self.centre, self.scales * self.unit)

    def scores(self, block: Block) -> Array:
        return self._projected(block)[0] * self.unit

    def _projected(self, block: Block) -> tuple[Array, Array]:
        """An incomplete row is fitted on its own cells, whose residuals stand for the rest's."""
        residuals, squares = self._standardised(block), self.residual_deviations**2
        scores, absent = residuals @ self.loadings, np.isnan(residuals)
        for row in np.flatnonzero(absent.any(axis=1)):
            seen = ~absent[row]
            scores[row] = np.linalg.lstsq(self.loadings[seen], residuals[row, seen], None)[0]
        residuals -= scores @ self.loadings.T
        residuals[absent] = 0.0
        return scores, residuals / np.sqrt(1 - absent @ squares / squares.sum())[:, None]

    def judged(self, sample: Sample) -> RowDistances:
        if sample.fitted and self.fitted is not None:
            return self._judged(self.fitted.left_out, self.fitted.near, True)
        scores, residuals = self._projected(sample.block)
        count, variances = self.counts[2], (self.deviations[: self.k] / self.unit) ** 2
        distances = np.sqrt(np.einsum("ij,ij->i", residuals, residuals))
        found = LeftOut(scores, distances / widening(scores, variances * (count - 1), count))
        return self._judged(found, np.zeros(len(scores), dtype=bool), False)

    def _judged(self, found: LeftOut, near: Array, fitted: bool) -> RowDistances:
        inner, outer = self.of_scores.first.fit, self.of_distances.first.fit
        scores, roots = Block(found.scores), Block(normalised(found.distances)[:, None])
        within = np.where(near, inner.row_tests.fitted(scores), inner.row_tests.new(scores))
        # Only a large distance is outlying.
        half = (outer.row_tests.fitted if fitted else outer.row_tests.new)(roots) / 2
        across = np.where(outer.theta.residuals(roots)[0] > 0, half, 1 - half)
        least = np.minimum(within, across)
        distances = inner.theta.distances(scores), found.distances * self.unit
        return RowDistances(*distances, within, across, least * (2 - least))

    def cutoffs(self, alpha: float, fitted: bool) -> tuple[float, float]:
        inner, outer = self.of_scores.first.fit, self.of_distances.first.fit
        reach = outer.row_tests.cutoff(2 * alpha, None, fitted)[0]
        root = outer.theta.coef[0, 0] + reach * outer.theta.scales[0]
        return float(inner.row_tests.cutoff(alpha, None, fitted)[0]), root**1.5 * self.unit

    @cached_property
    def _total_deviations(self) -> Array:
        common = row_norms(self.loadings * self.deviations[: self.k] / self.unit)
        return np.hypot(common, self.residual_deviations)

    def responsible(self, block: Block) -> list[str]:
        """The columns that add most to the distance that is the more surprising."""
        cut = critical_value(_NAMING_LEVEL / len(self.names), self.counts[2] - self.k - 1)
        found = self.judged(Sample(pd.RangeIndex(len(block)), np.ones(len(block)), block, False))
        named = []
        for number, across in enumerate(found.orthogonal_pvalue <= found.score_pvalue):
            row = block.take([number])
            values = np.nan_to_num(self._projected(row)[1] if across else self._standardised(row))[
                0
            ]
            usual = self.residual_deviations if across else self._total_deviations
            odd = np.abs(values) > cut * usual
            order = np.lexsort([usual**2 - values**2, ~odd])[: np.clip(odd.sum(), 1, MOST_NAMED)]
            names = (high_or_low(self.names[j], values[j] > 0) for j in order)
            more = f" and {odd.sum() - MOST_NAMED:,} more" if odd.sum() > MOST_NAMED else ""
            named.append(", ".join(names) + more)
        return named

    def contributions(self, block: Block) -> Array:
        rest = np.maximum(self.residual_deviations, 1e-9 * self.residual_deviations.max())
        factor = (self.loadings * self.deviations[: self.k] / self.unit).T / rest
        theta = LowRank.of(np.zeros((1, len(rest))), rest, factor)
        values = self._standardised(block)
        scores, absent = self._projected(block)[0], np.isnan(values)
        filled = Block(np.where(absent, scores @ self.loadings.T, values))
        return np.where(absent, np.nan, theta.contributions(filled))

    def filled(self, values: Array) -> Array:
        """With each missing cell on the subspace."""
        nearest = self._projected(Block(values))[0] @ self.loadings.T
        return np.where(np.isnan(values), self.centre + nearest * self.scales * self.unit, values)

    def covariance(self) -> pd.DataFrame:
        names, p = self.names, len(self.names)
        if p * p > limits.MAX_DESIGN_CELLS:
            raise TrimlikError(
                f"The covariance of {p:,} columns has {p * p:,} cells, and the limit is "
                f"{limits.MAX_DESIGN_CELLS:,}. Use loadings and variances, which determine it."
            )
        root = self.loadings * self.deviations[: self.k] / self.unit
        matrix = root @ root.T
        matrix[np.diag_indices(p)] += self.residual_deviations**2
        units = [self.scales * self.unit] * 2
        matrix = parameters.held(matrix, units, lambda i, j: f"covariance[{names[i]},{names[j]}]")
        return pd.DataFrame(matrix, names.copy(), names.copy(), copy=False)


def standardised(values: Array, centre: Array, scales: Array) -> Array:
    with np.errstate(over="ignore"):
        result = values - centre
        result /= scales
    return result.clip(-_FARTHEST, _FARTHEST, out=result)
