"""The equations of rows with censored cells (docs/censored.md).

A row's equations are the mean of a complete row's, given what was seen of it. The mean is taken
over pseudo-rows, which have draws in the cells that are censored or missing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ..._core.conditional import Conditional, MissingCells
from ..._core.ellipsoid import Theta
from ..._core.fields import Positive, schema
from ..._core.linalg import Array, Triangle, pairs, triangle
from ..._core.rows import Block, MemoryRows, Rows, group_sums
from ...inference._sandwich import Sandwich, at_least
from ..linear.equations import BreadSums, Complete, Moments, Sums, Weights
from ..linear.weights import by_em

# A sandwich from so few rows is often far too small (benchmarks/censored.py).
_FEW_ROWS = 20

# With so many Sobol points, shifted for each row, the error is under a tenth of a standard error.
POINTS = 32
# In standard units. The normal's tail is still a float here, and beyond it a draw is at its limit.
_LAST_TAIL, _FARTHEST = 30.0, 1e100


class Pseudo(NamedTuple):
    block: Block
    owners: Array
    shares: Array
    """Each pseudo-row's row, and its share of that."""
    log_masses: Array
    """Of each row's limits, given its other cells."""

    def means(self, values: Array) -> Array:
        """For each row. `values` has the pseudo-rows along its first axis."""
        return group_sums(self.owners, (values.T * self.shares).T)


@lru_cache(maxsize=64)
def _points(cells: int, count: int, quadrature: bool) -> tuple[Array, Array]:
    """Uniform numbers, as cells by points, and the points' weights."""
    if quadrature:  # Gauss and Legendre's, drawn towards the ends, where the normal quantile bends.
        nodes, weights = np.polynomial.legendre.leggauss(count * 3 // 4)
        return ((2 + 3 * nodes - nodes**3) / 4)[None], 0.75 * (1 - nodes**2) * weights
    from scipy.stats import qmc

    return qmc.Sobol(cells, scramble=False).random(count).T, np.full(count, 1 / count)


def _truncated(lower: Array, upper: Array, uniform: Array) -> tuple[Array, Array]:
    """Quantiles of the standard normal within these limits, and the log of their probability."""
    # In the lower tail, probabilities keep their digits.
    flip = lower > -upper
    lower, upper = np.where(flip, -upper, lower), np.where(flip, -lower, upper)
    beyond = np.minimum(upper + _LAST_TAIL, 0.0)
    below = special.ndtr(lower - beyond)
    mass = np.maximum(special.ndtr(upper - beyond) - below, 1e-300)
    draws = special.ndtri(below + np.where(flip, 1 - uniform, uniform) * mass) + beyond
    return np.where(flip, -draws, draws), np.log(mass) + beyond * (_LAST_TAIL - beyond / 2)


def pseudo_rows(theta: Theta, block: Block, count: int = POINTS, shifted: bool = False) -> Pseudo:
    """Each cell is drawn given those before it, as in Geweke, Hajivassiliou and Keane's method."""
    n, unseen = len(block), block.censored | np.isnan(block.responses)
    whole, means, log_masses = np.flatnonzero(~unseen.any(axis=1)), theta.means(block), np.zeros(n)
    parts = [(whole, block.responses[whole], np.ones(len(whole)))]
    bounds = np.full((n, 3, len(theta.root)), np.nan) if block.bounds is None else block.bounds
    missing = block.remembered("unseen", None, lambda: MissingCells(unseen))
    conditional = Conditional(missing, theta.unit_precision)
    with np.errstate(over="ignore", invalid="ignore"):
        scores = ((block.responses - means) / theta.scales).clip(-_FARTHEST, _FARTHEST)
        means = means + conditional.filled(scores) * theta.scales
        lower = np.fmax((bounds[:, 0] - means) / theta.scales, -np.inf).clip(max=_FARTHEST)
        upper = np.fmin((bounds[:, 1] - means) / theta.scales, np.inf).clip(min=-_FARTHEST)
    for (rows, columns), (scatters, which) in zip(
        missing.batches, conditional.by_pattern, strict=True
    ):
        cells, roots = columns.shape[1], np.linalg.cholesky(scatters)[which]
        points, weights = _points(cells, count, cells == 1)
        # Rows by cells by points: how far each cell is from its mean, given the cells so far.
        moves, logs = np.zeros((len(rows), cells, len(weights))), np.log(weights)
        for j in range(cells):
            own, uniform, pulled = (rows, columns[:, [j]]), points[j], moves[:, j] if j else 0.0
            if cells > 1:
                shifts = np.nan_to_num(bounds[:, 2][own]) if shifted else 0.5 / count
                uniform = uniform + shifts
                uniform = (uniform - (uniform >= 1)).clip(1e-12, 1 - 1e-12)
            limits = ((side[own] - pulled) / roots[:, j, [j]] for side in (lower, upper))
            draws, log_mass = _truncated(*limits, uniform)  # type: ignore[call-arg]
            moves[:, j:] += roots[:, j:, [j]] * draws[:, None]
            logs = logs + log_mass
        largest = logs.max(axis=1, keepdims=True)
        shares = np.exp(logs - largest)
        totals = shares.sum(axis=1, keepdims=True)
        log_masses[rows] = largest + np.log(totals)
        values = np.repeat(block.responses[rows], len(weights), axis=1)
        drawn = means[rows, columns][..., None] + moves * theta.scales[columns][..., None]
        values[np.arange(len(rows))[:, None], :, columns] = drawn
        owners = rows.repeat(len(weights))
        parts.append((owners, values.reshape(len(owners), -1), (shares / totals).ravel()))
    owners, values, shares = map(np.concatenate, zip(*parts, strict=True))
    rest = replace(block, responses=np.empty((n, 0)), bounds=None, strata=()).take(owners)
    return Pseudo(rest.holding(values), owners, shares, log_masses)


@schema("unseen points", added={4: "worth"})
@dataclass(frozen=True, eq=False, kw_only=True)
class Censored(Complete):
    kind, option = "censored", "censored="
    most_responses = math.inf

    unseen: Array
    """For each response, the number of cells that are censored, and that are missing."""
    points: int = POINTS
    worth: Positive | None = None
    """The `seen_share`. A fit that was stored without it took a censored cell for half a cell."""

    @property
    def fewest_cells(self) -> int | None:  # type: ignore[override]
        return 1 if self.unseen[1].any() else None

    def expect(self, block: Block) -> Moments:
        if block.bounds is None:
            return super().expect(block)
        pseudo = pseudo_rows(self.theta, block, self.points, shifted=True)
        at = super().expect(pseudo.block)
        w, loss, slope = (values * pseudo.shares for values in (at.w, at.loss, at.loss_slope))
        return at._replace(w=w, v=w, loss=loss, loss_slope=slope, pseudo=pseudo)

    def _psi(self, at: Moments) -> Array:
        psi = super()._psi(at)
        if at.pseudo:
            psi[-1] += self.share * (at.pseudo.shares - 1)
        return psi

    def psi(self, block: Block) -> Array:
        return self.with_design(block)[0]

    def with_design(self, block: Block) -> tuple[Array, Array]:
        at = self.moments(block)
        if not at.pseudo:
            return self._psi(at), at.x * np.sqrt(at.w)
        columns = np.concatenate([self._psi(at), at.x * at.w, at.w[None]])
        psi, x, w = np.split(group_sums(at.pseudo.owners, columns.T).T, [self.layout.size, -1])
        return psi, x / np.sqrt(np.maximum(w, 1e-300))

    def _sums(self, at: Moments) -> Sums:
        sums = super()._sums(at)
        if at.pseudo:
            sums.totals[1] = np.count_nonzero(np.bincount(at.pseudo.owners, at.w) >= 0.5)
        return sums

    # The bread

    def _edge_derivatives(self, at: Moments) -> Weights:
        found = super()._edge_derivatives(at)
        return Weights(*(each * at.pseudo.shares for each in found)) if at.pseudo else found

    def _selection(self, at: Moments) -> Array | float:
        """The draws follow θ. That takes the covariance of ψ and the score, within each row."""
        if not at.pseudo:
            return 0.0
        (block, owners, *_), (i, j) = at.pseudo, pairs(self.p)
        x = self.design_root.T @ block.design_rows.T
        z = self.theta.whiten(block)[0].clip(-_LAST_TAIL, _LAST_TAIL)
        by_coef = (x[:, None] * z).reshape(-1, len(block))
        scores = np.concatenate([by_coef, z[i] * z[j] / (1 + (i == j))[:, None]]).T
        scores -= at.pseudo.means(scores)[owners]
        return np.pad(-self._psi(at) @ scores, [(0, 0), (0, 2)])

    def _bread_sums(self, block: Block) -> BreadSums:
        sums = super()._bread_sums(block)
        if isinstance(sums.selection, np.ndarray):
            sums.of_bound[:] += sums.selection[-2] * bool(self.bound_share)
            sums.selection[-2] = 0.0
        return sums

    # The rows

    def informed(self, rows: Rows) -> Self:
        return replace(self, llf=float(rows.reduce(self._likelihood)))

    def _likelihood(self, block: Block) -> float:
        """Of what was seen: the density of the exact cells, and the probability of the limits."""
        exact = block.holding(np.where(block.censored, np.nan, block.responses))
        pseudo, squared = pseudo_rows(self.theta, block), self.theta.squared_distances(exact)
        logs = pseudo.log_masses - self.theta.log_dets(exact) / 2
        weights = pseudo.means(super().weights(pseudo.block))
        for q, rows in exact.dimensions():
            logs[rows] += self.family._log_generator(squared[rows], q) if q else 0.0
        return float(weights @ np.where(weights > 0, logs - self.probability.log_inside, 0.0))

    def weights(self, block: Block) -> Array:
        if not (block.censored | np.isnan(block.responses)).any():
            return super().weights(block)
        return self._mean(super().weights, block, shifted=True)

    def averaged(self, per_row: Callable[[Block], Array], block: Block) -> Array:
        """A row with no censored cell is judged on the cells that it has."""
        found, censored = np.empty(len(block)), block.censored.any(axis=1)
        found[~censored] = per_row(block.holding(block.responses).take(~censored))
        if censored.any():
            found[censored] = self._mean(per_row, block.take(censored))
        return found

    def _mean(
        self, per_row: Callable[[Block], Array], block: Block, shifted: bool = False
    ) -> Array:
        def means(rows: Block) -> Array:
            pseudo = pseudo_rows(self.theta, rows, shifted=shifted and rows.bounds is not None)
            return pseudo.means(per_row(pseudo.block))

        return MemoryRows(block).map(means) if len(block) else per_row(block)

    def expected(self, block: Block) -> Array:
        unseen = block.censored | np.isnan(block.responses)
        return np.where(unseen, self._mean(lambda rows: rows.responses, block), block.responses)

    def standardised(self, block: Block, fitted: bool = True) -> Block:
        """With its conditional mean as a censored cell's stand-in."""
        if block.bounds is None:
            return block
        return replace(
            block, responses=np.where(block.censored, self.expected(block), block.responses)
        )

    def completed(self, block: Block, theta: Theta) -> Block:
        """With one draw of each row: its pseudo-row, in proportion to their shares."""
        if block.bounds is None:
            return block

        def drawn(rows: Block) -> Array:
            assert rows.bounds is not None
            pseudo = pseudo_rows(theta, rows, shifted=True)
            order, uniform = pseudo.owners.argsort(kind="stable"), rows.bounds[:, 2].sum(axis=1) % 1
            chosen = pseudo.shares[order].cumsum().searchsorted(np.arange(len(rows)) + uniform)
            return pseudo.block.responses[order[chosen.clip(max=len(order) - 1)]]

        return block.holding(MemoryRows(block).map(drawn))

    @property
    def seen_share(self) -> float:
        if self.worth is None:
            return 1 - float(self.unseen[0].mean() / 2 + self.unseen[1].mean()) / self.n
        return self.worth

    @property
    def cell_counts(self) -> dict[str, Array]:
        kinds = zip(("censored", "missing"), self.unseen, strict=True)
        return {kind: counts for kind, counts in kinds if counts.any()}

    def classical(self, rows: Rows, near: Theta) -> Theta:
        return (
            by_em(rows, near, _pseudo_triangle)
            if self.unseen.any()
            else super().classical(rows, near)
        )

    def steadied_sandwich(self, found: Sandwich) -> Array:
        """Raised towards the model's covariance wherever that is larger.

        It goes all the way once censoring has added as much noise as a sandwich of few rows has.
        """
        share = min(_FEW_ROWS * (1 / self.seen_share - 1) / self.n, 1.0)
        if share <= 0:
            return found.values
        # The equations are the scores, but doubled for the diagonal of Σ.
        factors = np.append(np.ones(self.theta.coef.size), 1 + np.equal(*pairs(self.p)))
        own = slice(len(factors)), slice(len(factors))
        model = found.influences.inverse_bread[own] * factors
        values = found.values.copy()
        values[own] += share * (at_least(values[own], (model + model.T) / 2) - values[own])
        return values


def _pseudo_triangle(near: Theta, block: Block) -> Triangle:
    rows, _, shares, _ = pseudo_rows(near, block, shifted=block.bounds is not None)
    cells = np.hstack([rows.design_rows, near.residuals(rows).T])
    return Triangle(triangle(cells * np.sqrt(shares)[:, None]))
