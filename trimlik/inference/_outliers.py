"""P-values for rows, and the columns that make a row outlying."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._core.ellipsoid import Theta
from .._core.linalg import Array, row_norms, triangle
from .._core.rows import Block, level_members
from .._fitting.records import Estimate
from .._laws.asymptotics import Constants
from .._laws.calibration import Correction
from .._laws.marginals import marginal_law, own_weights

KNOT = -math.log(0.025)
# A row's columns are named until the rest would be ordinary at this level.
_ORDINARY = 0.05
MOST_NAMED = 5
# A row that fixes a coefficient or an axis alone leaves nothing of it when left out.
_LEAST_LEFT = 1e-9


@dataclass(frozen=True)
class DistanceLaw:
    """Hotelling's law, with −log p then stretched on either side of p = 0.025."""

    estimate: Estimate
    constants: Constants
    correction: Correction
    theta: Theta
    """Before the correction of its size."""
    spare: float
    dof: float

    def fitted(self, block: Block) -> Array:
        """P-values for rows that were in the fit."""
        at = self.correction
        return np.exp(-_straightened(self.fitted_minus_log_p(block), at.fitted_row, at.fitted_tail))

    def below(self, level: float, block: Block) -> Array:
        """Those p-values of fitted rows that are at most `level`. Few rows need one computed."""
        if block.gaps is not None:
            return (pvalues := self.fitted(block))[pvalues <= level]
        squared = self.theta.squared_distances(block)
        left = np.maximum(1 - self.leverage(block), _LEAST_LEFT)
        # Half of the cut-off for a row outside, less the most that a row's own pull can hide.
        reach = float(self.cutoff(level, None, True)[0]) ** 2 * math.exp(self.correction.size) / 2
        pull = self.estimate.spec.family._weight(np.zeros(1), self.estimate.p)[0] / self.spare
        pvalues = self.fitted(block.take(squared / left >= reach / (1 + pull * reach)))
        return pvalues[pvalues <= level]

    def new(self, block: Block) -> Array:
        at = self.correction
        return np.exp(-_straightened(self.new_minus_log_p(block), at.new_row, at.new_tail))

    def new_minus_log_p(self, block: Block) -> Array:
        squared = self.theta.squared_distances(block)
        return _minus_log(self._tails(0, squared / self._widening(block), block, slice(None)))

    def fitted_minus_log_p(self, block: Block) -> Array:
        """−log p before calibration. A row is judged as if it had been left out."""
        estimate = self.estimate
        if not estimate.spec.small_sample:
            return self.new_minus_log_p(block)
        weights, leverage = estimate.weights(block), self.leverage(block)
        squared, left = self.theta.squared_distances(block), 1 - weights * leverage
        with np.errstate(invalid="ignore", over="ignore"):
            observed = estimate.p if block.gaps is None else block.observed
            pull = weights * own_weights(estimate.spec.family, squared, observed)
            squared /= np.maximum(left, _LEAST_LEFT)
            pull *= squared
            kept = np.maximum(1 - np.where(weights > 0, pull, 0.0) / self.spare, _LEAST_LEFT)
            error = 1 + (1 - weights) * (self._widening(block) - 1)
            left_out = squared * (1 - weights / self.spare) / (kept * error)
        inside = weights >= 0.5
        pvalues = np.empty(len(block))
        pvalues[inside] = self._tails(1, left_out, block, inside)
        pvalues[~inside] = self._tails(0, left_out, block, ~inside)
        return _minus_log(pvalues)

    def cutoff(
        self, alpha: float, block: Block | None, fitted: bool, complete: bool = False
    ) -> Array:
        """The distance at which a row outside the fit has this p-value, or would if `complete`."""
        at = self.correction
        row, tail = (at.fitted_row, at.fitted_tail) if fitted else (at.new_row, at.new_tail)
        wanted = -math.log(alpha)
        minus_log_p = min(wanted, KNOT) * math.exp(row) + max(wanted - KNOT, 0) * math.exp(tail)
        level = max(math.exp(-minus_log_p), 1e-300)
        observed = np.full(1, self.estimate.p) if block is None or complete else block.observed
        squared = self._by_dimension(0, observed, lambda law, _: law.isf(level))
        return np.sqrt(squared / math.exp(at.size) * self._widening(block))

    def quantiles(self, tails: Array, like: Block) -> Array:
        """The distances that these shares of fitted rows exceed, at the design row of `like`."""
        theta = self.theta.stretched(math.exp(self.correction.size))
        farthest = float(self.cutoff(float(tails.min()), like, True, complete=True)[0])
        grid = np.geomspace(1e-5, 2, 2000) * farthest
        design = None if like.design is None else np.repeat(like.design, len(grid), axis=0)
        centre = theta.coef if design is None else design @ theta.coef
        pvalues = self.fitted(Block(centre + np.outer(grid, theta.root[:, 0]), design))
        return np.interp(-np.log(tails), np.maximum.accumulate(_minus_log(pvalues)), grid)

    def leverage(self, block: Block | None) -> Array:
        """xᵀ(XᵀX)⁻¹x over the rows inside; their mean if no design is given."""
        estimate = self.estimate
        if block is None or block.design is None:
            return np.full(1 if block is None else len(block), estimate.terms / estimate.count)
        return np.minimum(row_norms(block.design @ estimate.design_root), 1e150) ** 2

    def _widening(self, block: Block | None) -> Array:
        at = self.constants
        return (
            1
            + self.estimate.spec.small_sample * self.leverage(block) * at.probability / at.location
        )

    def _tails(self, lost: int, squared: Array, block: Block, which: Array | slice) -> Array:
        family, p, squared = self.estimate.spec.family, self.estimate.p, squared[which]
        if block.gaps is None:
            return marginal_law(family, p, p, self.dof - lost).sf(squared)
        observed = block.observed[which]
        return self._by_dimension(lost, observed, lambda law, rows: law.sf(squared[rows]))

    def _by_dimension(self, lost: int, observed: Array, ask: Callable[[Any, Any], Any]) -> Array:
        """Ask each row's law, which is that of as many responses as the row has."""
        family, p = self.estimate.spec.family, self.estimate.p
        counts, found = np.flatnonzero(np.bincount(observed)).tolist(), np.empty(len(observed))
        for q in counts:
            rows = observed == q if counts[1:] else slice(None)
            found[rows] = ask(marginal_law(family, p, q, self.dof - lost), rows)
        return found


def _minus_log(pvalues: Array) -> Array:
    with np.errstate(divide="ignore"):
        return -np.log(pvalues)


def _straightened(minus_log_p: Array, row: float, tail: float) -> Array:
    knot = KNOT * math.exp(row)
    return np.minimum(minus_log_p, knot) / knot * KNOT + np.maximum(
        minus_log_p - knot, 0
    ) / math.exp(tail)


def responsible_columns(theta: Theta, block: Block, median: float) -> list[list[tuple[int, bool]]]:
    """For each row, the columns to leave out to make it ordinary, and whether each is too high.

    Leaving out a column takes its squared standardised residual, given the others, off the
    squared distance. The largest goes first. `median` is the family's median squared distance.
    """
    p = len(theta.root)
    if block.gaps is not None:
        return _by_pattern(theta, block, median)
    with np.errstate(over="ignore", invalid="ignore"):
        scores = np.nan_to_num(theta.residuals(block).T / theta.scales).clip(-1e100, 1e100)
    scores /= math.sqrt(median / special.chdtri(p, 0.5))
    precision = theta.unit_precision
    chunk = max(1, 2_000_000 // (p * MOST_NAMED))
    # Rows that are already ordinary go on through the sums, and may overflow unseen.
    with np.errstate(over="ignore", invalid="ignore"):
        pieces = [_greedy(scores[i : i + chunk], precision) for i in range(0, len(scores), chunk)]
    return [named for piece in pieces for named in piece]


def _by_pattern(theta: Theta, block: Block, median: float) -> list[list[tuple[int, bool]]]:
    assert block.gaps is not None
    named: list[list[tuple[int, bool]]] = [[] for _ in range(len(block))]
    patterns, codes = np.unique(block.gaps.mask, axis=0, return_inverse=True)
    for pattern, members in zip(patterns, level_members(codes.ravel()), strict=True):
        own, rows = np.flatnonzero(~pattern), block.take(members)
        root = theta.scales[own, None] * triangle(theta.unit_root[own].T).T
        scaled = median * special.chdtri(len(own), 0.5) / special.chdtri(len(pattern), 0.5)
        part = Theta(theta.coef[:, own], root), rows.holding(rows.responses[:, own])
        for row, found in zip(members, responsible_columns(*part, scaled), strict=True):
            named[row] = [(int(own[j]), high) for j, high in found]
    return named


def _greedy(scores: Array, precision: Array) -> list[list[tuple[int, bool]]]:
    n, p = scores.shape
    scores, rows = scores.copy(), np.arange(n)
    named: list[list[tuple[int, bool]]] = [[] for _ in rows]
    diagonal, left = np.tile(precision.diagonal(), (n, 1)), np.ones((n, p), dtype=bool)
    removed: list[Array] = []
    for step in range(min(p, MOST_NAMED)):
        # The precision of the remaining columns is the full one less a rank-one term for each.
        pulls = scores @ precision
        for vector in removed:
            pulls -= vector * (vector * scores).sum(axis=1, keepdims=True)
        odd = (pulls * scores).sum(axis=1) > special.chdtri(p - step, _ORDINARY) * (step > 0)
        if not odd.any():
            break
        worst = np.where(left, pulls**2 / np.maximum(diagonal, 1e-300), -1.0).argmax(axis=1)
        for row in np.flatnonzero(odd):
            named[row].append((int(worst[row]), bool(pulls[row, worst[row]] > 0)))
        column = precision[worst] - sum(vector * vector[rows, worst, None] for vector in removed)
        removed.append(column / np.sqrt(np.maximum(column[rows, worst], 1e-300))[:, None])
        diagonal -= removed[-1] ** 2
        left[rows, worst], scores[rows, worst] = False, 0.0
        scores[~odd] = 0.0
    return named
