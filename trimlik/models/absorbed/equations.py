"""A regression whose factors' effects are absorbed, and not listed (docs/panels.md).

A row's weight comes from its residual given the other rows of its levels. The effects sum to zero
over the good rows, so the intercept is their common part.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..._core.absorbing import Demeaned, demeaned, is_nested
from ..._core.ellipsoid import Theta
from ..._core.fields import Count, schema
from ..._core.linalg import Array
from ..._core.rows import Block, Rows, whole
from ...inference._sandwich import Sandwich, at_least
from ..effects.base import Scores, WithEffects, as_given, roots_of

# With no cluster=, the levels of the first factor are the clusters, if there are so many.
_FEWEST_CLUSTERS = 20
# The bread is held to this share of what it would be if no weight had a slope.
_LEAST_SLOPE, _STEP = 0.5, 1e-5


class Step(NamedTuple):
    """A weighted least-squares fit."""

    coef: Array
    residuals: Array
    within: Demeaned
    """Of the covariates, and then the response."""


def columns_of(block: Block, near: Theta) -> Array:
    """The covariates, and the residuals from a nearby fit, without any weights."""
    residuals = np.nan_to_num(near.whiten(block)[0].T).clip(-1e100, 1e100)
    return block.unweighted(np.hstack([block.design_rows[:, 1:], residuals]))


def precisions_of(block: Block) -> Array:
    return np.ones(len(block)) if block.roots is None else block.roots**2


def least_squares(groups: Array, columns: Array, weights: Array, last: Step | None = None) -> Step:
    within = demeaned(groups, columns, weights, last and last.within)
    x, y = within.residuals[:, :-1], within.residuals[:, -1]
    weighted = x.T * weights
    products = weighted @ x
    sizes = np.sqrt(products.diagonal())
    coef = np.linalg.solve(products / np.outer(sizes, sizes), weighted @ y / sizes) / sizes
    return Step(coef, y - x @ coef, within)


def shares_left(groups: Array, weights: Array, totals: list[Array]) -> list[Array]:
    """For each factor: the share of a level's weight that is not the row's own."""
    each = zip(totals, groups.T, strict=True)
    return [np.maximum(1 - weights / total.take(codes), 1e-12) for total, codes in each]


@schema("rank explained between row_weights")
@dataclass(frozen=True, eq=False, kw_only=True)
class Absorbed(WithEffects):
    kind, option = "absorbed", "absorbed effects"

    rank: Count
    """The number of independent effects, with the intercept."""
    explained: float = 0.0
    between: float = 0.0
    """Over σ²: the squares that the covariates explain within the levels; the effects' variance."""
    row_weights: Array | None = None
    """With which the effects were found. Precision weights are included."""

    def without_rows(self) -> Self:
        return replace(super().without_rows(), row_weights=None)

    def designs(self, block: Block) -> list[Array]:
        return [np.ones((len(block), 1))] * len(self.effects)

    def between_variances(self, block: Block) -> Array:
        return np.full((len(block), 1), self.between)

    def total_dof(self, block: Block) -> Array:
        levels = max(len(each.sizes) for each in self.effects)
        noise = 1 / self.within + self.between**2 / max(levels - 1, 1)
        return np.full(len(block), (1 + self.between) ** 2 / noise)

    @property
    def _totals(self) -> list[Array]:
        """For each factor: the weight of each level."""
        return [1 / each.errors[:-1, 0, 0] for each in self.effects]

    def view(self, block: Block) -> Block:
        assert block.groups is not None and self.row_weights is not None
        ratios = residual_ratios(
            block.groups, self.row_weights, precisions_of(block), self._totals
        )[0]
        residuals = self.theta.residuals(block)[0] - (roots_of(block) * self.offsets(block))[:, 0]
        seen = self._rescaled(block, residuals / self.sigma, ratios)
        if self.start.covariates is None:
            return seen
        distances = self.start.covariates.squared_distances(about_medians(block))
        return replace(seen, covariate_distances=distances)

    def scores(self, block: Block) -> Scores:
        assert block.groups is not None and block.grouping is not None
        seen, clusters = self.view(block), block.clusters
        if clusters is None and block.grouping.sizes[0] >= _FEWEST_CLUSTERS:
            clusters = block.groups[:, 0]
        x, roots = block.unweighted(block.design_rows) @ self.design_root, roots_of(block)
        for own, codes in zip(self.effects, block.groups.T, strict=True):
            x -= own.carried[:, 0].take(codes, 0)
        x *= roots
        squared = self.placed(seen, self.farness(seen))
        weights = self.edge.weights(squared)
        slopes = weights + 2 * (self.edge.weights(squared * (1 + _STEP)) - weights) / _STEP
        residuals = np.where(weights > 0, (self.theta.whiten(seen)[0].T * seen.ratios)[:, 0], 0.0)
        # Effects take up part of each residual. Those within a cluster leave its sum as it was.
        ways = [] if clusters is None else list(clusters.reshape(len(block), -1).T)
        assert self.row_weights is not None
        lefts = shares_left(block.groups, self.row_weights, self._totals)
        for codes, left in zip(block.groups.T, lefts, strict=True):
            if not any(is_nested(codes, way) for way in ways):
                residuals /= np.sqrt(np.maximum(left, 0.1))
        design = x * np.sqrt(weights)[:, None]
        bread = at_least((x.T * slopes) @ x, _LEAST_SLOPE * design.T @ design)
        return Scores(x * (weights * residuals)[:, None], design, bread, clusters)

    def steadied_sandwich(self, found: Sandwich) -> Array:
        """Effects within clusters fit each cluster's mean, so the overall mean shows no error."""
        values = found.values.copy()
        values[0, 0] = max(values[0, 0], 1.0)
        return values

    def classical(self, rows: Rows, near: Theta) -> Theta:
        block = as_given(whole(rows))
        assert block.groups is not None
        columns, weights = columns_of(block, near), precisions_of(block)
        step = least_squares(block.groups, columns, weights)
        means = np.average(columns, axis=0, weights=weights)
        shift = np.append(means[-1] - means[:-1] @ step.coef, step.coef)
        variance = weights @ step.residuals**2 / (len(block) - self.rank - len(step.coef))
        return near.moved(shift[:, None], np.sqrt([[variance]]))


def residual_ratios(
    groups: Array, weights: Array, precisions: Array, totals: list[Array]
) -> tuple[Array, Array]:
    """Of each residual's spread to σ; and the share of a row that informs σ.

    Left out, a residual is 1/left times as large, and each level's error adds to its variance. A
    level whose other rows have all lost their weight adds no more than one row would, so that of
    two rows that disagree, both are far.
    """
    ratios, shares = np.ones((2, len(weights)))
    for codes, total, left in zip(
        groups.T, totals, shares_left(groups, weights, totals), strict=True
    ):
        others = total.take(codes) * left
        least = (np.bincount(codes, precisions).take(codes) - precisions) / (
            np.bincount(codes).take(codes) - 1
        )
        ratios *= left * np.sqrt(1 + precisions / np.maximum(others, least))
        shares *= others / (others + precisions)
    return ratios, shares


def about_medians(block: Block) -> Block:
    """The design less its medians in the largest factor's levels, which give a row no leverage."""
    assert block.groups is not None and block.grouping is not None
    design = block.unweighted(block.design_rows)
    codes = block.groups[:, np.argmax(block.grouping.sizes)]
    medians = pd.DataFrame(design[:, 1:]).groupby(codes).median().to_numpy()
    within = np.hstack([design[:, :1], design[:, 1:] - medians.take(codes, 0)])
    return Block(block.responses, within, covariate_columns=block.covariate_columns)
