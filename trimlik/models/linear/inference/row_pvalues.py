"""P-values for rows, and the columns that make a row outlying."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ...._core.ellipsoid import Theta
from ...._core.linalg import Array, left_of, left_out
from ...._core.rows import Block
from ...._distributions.asymptotics import Constants
from ...._distributions.calibration import Correction
from ...._distributions.predictive import marginal_distribution
from ..weights import Estimate

KNOT = -math.log(0.025)
# A row's columns are named until the rest would be ordinary at this level.
_ORDINARY = 0.05
MOST_NAMED = 5
_CHUNK_CELLS = 400_000


@dataclass(frozen=True)
class DistanceTests:
    """Hotelling's distribution, with −log p then stretched on either side of p = 0.025."""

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
        return self._pvalues(self.fitted_minus_log_p, at.fitted_row, at.fitted_tail, block)

    def _pvalues(
        self, raw: Callable[[Block], Array], row: float, tail: float, block: Block
    ) -> Array:
        return self.estimate.averaged(
            lambda rows: np.exp(-_straightened(raw(rows), row, tail)), block
        )

    def below(self, level: float, block: Block) -> Array:
        """Those p-values of fitted rows that are at most `level`. Few rows need one computed."""
        squared = self.theta.squared_distances(block) / left_of(self.leverage(block))
        # Half of the cut-off for a row outside, less the most that a row's own pull can hide.
        reach = float(self.cutoff(level, None, True)[0]) ** 2 * math.exp(self.correction.size) / 2
        pull = self.estimate.family._weight(np.zeros(1), self.estimate.p)[0] / self.spare
        suspect = (squared >= reach / (1 + pull * reach)) | (block.cells < self.estimate.p)
        pvalues = self.fitted(block.take(suspect))
        return pvalues[pvalues <= level]

    def new(self, block: Block) -> Array:
        at = self.correction
        return self._pvalues(self.new_minus_log_p, at.new_row, at.new_tail, block)

    def new_minus_log_p(self, block: Block) -> Array:
        squared = self.theta.squared_distances(block)
        return _minus_log(self._tails(0, squared / self._widening(block), block))

    def fitted_minus_log_p(self, block: Block) -> Array:
        """−log p before calibration. A row is judged as if it had been left out."""
        estimate = self.estimate
        if not estimate.spec.small_sample:
            return self.new_minus_log_p(block)
        weights, squared = estimate.weights(block), self.theta.squared_distances(block)
        with np.errstate(invalid="ignore", over="ignore"):
            pulls = estimate.family._weighted(weights, squared, block.cells)
            squared /= left_of(weights * self.leverage(block))
            squared = left_out(squared, weights, pulls, self.spare * self._worth(block))
            squared /= 1 + (1 - weights) * (self._widening(block) - 1)
        return _minus_log(self._tails(weights >= 0.5, squared, block))

    def cutoff(
        self, alpha: float, block: Block | None, fitted: bool, complete: bool = False
    ) -> Array:
        """The distance at which a row outside the fit has this p-value, or would if `complete`."""
        at = self.correction
        row, tail = (at.fitted_row, at.fitted_tail) if fitted else (at.new_row, at.new_tail)
        wanted = -math.log(alpha)
        minus_log_p = min(wanted, KNOT) * math.exp(row) + max(wanted - KNOT, 0) * math.exp(tail)
        level = max(math.exp(-minus_log_p), 1e-300)
        squared = np.empty(1 if block is None else len(block))
        for distribution, rows in self._distributions(0, block, complete):
            squared[rows] = distribution.isf(level)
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

    def responsible(self, block: Block) -> list[list[tuple[int, bool]]]:
        theta = self.theta.stretched(math.exp(self.correction.size))
        return responsible_columns(
            theta, block, float(self.estimate.family._isf(0.5, self.estimate.p))
        )

    def leverage(self, block: Block | None) -> Array:
        return self.estimate.leverage(block)

    def _widening(self, block: Block | None) -> Array:
        at = self.constants
        return (
            1
            + self.estimate.spec.small_sample * self.leverage(block) * at.probability / at.location
        )

    def _worth(self, block: Block | None) -> Array | float:
        """The share of the rows that a row's own spread is worth, in steps of a tenth."""
        leverage = self.estimate.spread_leverage(block)
        if leverage is None or math.isinf(self.dof):
            return 1.0
        worth = np.exp(-np.log1p(np.minimum(leverage * self.spare, self.spare)).round(1))
        return np.maximum(worth, min((self.estimate.p + 2) / self.dof, 1.0))

    def _distributions(
        self, fitted: Array | int, block: Block | None, complete: bool = False
    ) -> Iterator[tuple[Any, Array]]:
        """Each distribution and its rows: by their number of cells and degrees of freedom."""
        family, p, n = self.estimate.family, self.estimate.p, 1 if block is None else len(block)
        cells = p if block is None or complete else block.cells
        dof = self.dof * self._worth(block) - fitted
        for q, each in itertools.product(np.unique(cells).tolist(), np.unique(dof).tolist()):
            yield (
                marginal_distribution(family, p, q, each),
                np.broadcast_to((cells == q) & (dof == each), n),
            )

    def _tails(self, fitted: Array | int, squared: Array, block: Block) -> Array:
        """A fitted row leaves one row fewer."""
        found = np.empty(len(block))
        for distribution, rows in self._distributions(fitted, block):
            found[rows] = distribution.sf(squared[rows])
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
    named: list[list[tuple[int, bool]]] = [[] for _ in range(len(block))]
    with np.errstate(over="ignore", invalid="ignore"):
        scores = np.nan_to_num(theta.residuals(block).T / theta.scales).clip(-1e100, 1e100)
        scores /= math.sqrt(median / special.chdtri(len(theta.root), 0.5))
        for kept, members in block.patterns():
            own, precision = np.flatnonzero(kept), theta.marginal(kept).unit_precision
            for rows in np.array_split(members, 1 + len(members) * len(own) // _CHUNK_CELLS):
                # Rows that are already ordinary go on through the sums, and may overflow unseen.
                for row, found in zip(rows, _greedy(scores[rows][:, own], precision), strict=True):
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
