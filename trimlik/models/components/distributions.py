"""The distributions of the score distance and the orthogonal distance, given a whole scatter.

A whitened row is its distance times a direction, which is uniform whatever the family. So each
part is that distance, whose distribution the fit has calibrated, times a factor that the
direction gives.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.conditional import Conditional, MissingCells
from ..._core.linalg import Array, row_norms
from ..._core.rows import Block
from ..linear.fit import LinearFit

_DIRECTIONS = 8192
_NODES = 48
_GRID = np.geomspace(1e-4, 1e5, 700)


@dataclass(frozen=True, eq=False)
class PartDistributions:
    fit: LinearFit
    deviations: Array
    turn: Array
    k: int

    @cached_property
    def _like(self) -> Block:
        """A row at the centre, whose design row has the average leverage."""
        estimate = self.fit.estimate
        if estimate.terms == 1:
            return Block(self.fit.theta.coef)
        design = np.linalg.inv(estimate.design_root).sum(axis=0)[None] / math.sqrt(estimate.count)
        return Block(design @ self.fit.theta.coef, design)

    def widening(self, block: Block) -> Array:
        """How much farther a row may lie for its leverage."""
        own = self.fit.row_tests.cutoff(0.5, block, False, complete=True)
        return own / self.fit.row_tests.cutoff(0.5, self._like, False, complete=True)

    @cached_property
    def _whole(self) -> dict[bool, Array]:
        """The p-value at each distance of the grid, for fitted rows and for new ones."""
        like, tests = self._like, self.fit.row_tests
        with np.errstate(over="ignore"):
            responses = like.responses + np.outer(_GRID, self.fit.theta.root[:, 0])
        design = None if like.design is None else np.repeat(like.design, len(_GRID), axis=0)
        block = Block(responses, design)
        return {True: np.minimum.accumulate(tests.fitted(block)), False: tests.new(block)}

    @cached_property
    def _directions(self) -> Array:
        # Fixed draws, so that a p-value is a function of the data.
        draws = np.random.default_rng(0).standard_normal((_DIRECTIONS, len(self.turn)))
        return draws / row_norms(draws)[:, None]

    def _table(self, observed: Array, fitted: bool) -> tuple[Array, Array]:
        """For each part: a unit, and the p-value at each multiple of it on the grid."""
        ratios = new_row_ratios(self.deviations, math.inf if fitted else self.fit.scatter_dof)
        if not self.fit.estimate.elliptical:
            ratios = self.fit.theta.seen_shares(self.turn)
        scores = self._directions * np.sqrt(ratios / ratios.mean())
        # What the observed cells show of each direction.
        theta, missing = self.fit.theta, MissingCells(np.tile(~observed, (len(observed), 1)))
        shown = Conditional(missing, theta.unit_precision).filled(self.turn @ theta.unit_root.T)
        scores = scores @ (shown @ (self.turn @ theta.unit_whitener).T)
        factors = [row_norms(scores[:, : self.k])]
        if self.k < len(ratios):
            factors.append(row_norms(scores[:, self.k :] * self.deviations[self.k :]))
        # The largest factors make the tail, so they are pooled the least.
        edges = np.unique(np.geomspace(1, _DIRECTIONS + 1, _NODES).round().astype(int)) - 1
        edges = np.union1d(edges, np.linspace(0, _DIRECTIONS, _NODES).astype(int))
        units, tails = np.ones(2), np.ones((2, len(_GRID)))
        logs = np.log(np.maximum(self._whole[fitted], 1e-300))
        for part, values in enumerate(factors):
            if values.max() > 0:
                units[part] = values.max()
                nodes = np.add.reduceat(np.sort(values)[::-1], edges[:-1]) / np.diff(edges)
                needed = np.outer(_GRID, units[part] / np.maximum(nodes, 1e-9 * units[part]))
                tails[part] = np.exp(np.interp(needed, _GRID, logs)) @ np.diff(edges) / _DIRECTIONS
        return units, np.log(tails)

    def pvalues(self, distances: Array, observed: Array, fitted: bool) -> Array:
        """Of the two rows of `distances`."""
        parts = zip(distances, *self._table(observed, fitted), strict=True)
        return np.exp([np.interp(d / unit, _GRID, logs).clip(None, 0) for d, unit, logs in parts])

    def cutoffs(self, alpha: float, fitted: bool) -> tuple[float, float]:
        parts = zip(*self._table(np.ones(len(self.turn), dtype=bool), fitted), strict=True)
        score, orthogonal = (u * np.interp(-math.log(alpha), -logs, _GRID) for u, logs in parts)
        return float(score), float(orthogonal)


def new_row_ratios(deviations: Array, dof: float) -> Array:
    """The variance of a new row along each estimated axis, over the estimated variance.

    The first variances are too large and the last too small, since their axes were chosen to make
    them so. This is Ledoit and Wolf's quadratic-inverse shrinkage.
    """
    p = len(deviations)
    if math.isinf(dof):
        return np.ones(p)
    c = min(p / dof, 0.9)
    width = (c * c / p) ** 0.35
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        ratios = np.nan_to_num((deviations / deviations[:, None]) ** 2, nan=1.0).clip(0, 1e100)
    shared = 1 / ((1 - ratios) ** 2 + width**2)
    real, imaginary = (shared * (1 - ratios)).mean(axis=1), (shared * width).mean(axis=1)
    return 1 / ((1 - c + c * real) ** 2 + (c * imaginary) ** 2)
