"""The equations of rows whose scales follow a design of their own (docs/reference.md).

Row i has the scales of Σ times exp(sᵢΓ). With e its residual over those ratios, and f = Σ⁻¹e:

    B: v·x⊗(f over the ratios)        Γ: s⊗(v·e∘f − κw)

and the others are those of complete rows. Γ's allows for the leverage in B, as REML does.
That leverage also weighs a weak prior, which draws the row's ratios towards 1. A row whose
spread is hardly more than that of its rounding gets some variance added, in both Σ's and Γ's.
"""

import math
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from ..._core.edge import SoftEdge
from ..._core.ellipsoid import Theta
from ..._core.fields import schema
from ..._core.linalg import (
    Array,
    cholesky,
    invert_triangle,
    kron,
    left_of,
    pair_positions,
    pairs,
    row_norms,
)
from ..._core.rows import Block, Rows, whole
from ..._engine.equations import Equations
from ...starts._halves import FAINT
from ..censored.equations import Censored
from ..linear.equations import Moments, Sums

# A step moves the log scales by at most this, in root mean square, since e² grows so fast.
_LONGEST_STEP = 0.5
# A ratio of spreads past e to this power is a row far off the design, and would overflow.
_LARGEST_LOG = 100.0


def within(reach: Array, spread: Array) -> Array:
    """A row's say in Γ. Far off the design, even a small residual would decide Γ alone."""
    squared = np.minimum(np.abs(spread - reach[0]) / reach[1], 1e100) ** 2
    return SoftEdge(1.0, 2.0).weights(squared.max(axis=1, initial=0.0))


@dataclass(frozen=True)
class _SpreadSums(Sums):
    psi: Array
    of_coef: Array
    of_spread: Array
    spread_total: Array
    of_prior: Array
    """The information on δ; the weighted products and sum of the spread's design; its prior's."""
    of_rounding: Array
    """For each response: those products, over the rows that its rounding bounds."""


@schema("gamma spread_root hat_root reach", added={4: "limits roundings"})
@dataclass(frozen=True, eq=False, kw_only=True)
class Spread(Censored):
    kind, option = "spread", "spread="

    gamma: Array
    """Γ, as terms by responses."""
    spread_root: Array
    """What `design_root` is to B."""
    hat_root: Array
    """The `design_root` of an earlier solution, which gives the leverages."""
    reach: Array
    """For each term of the spread: its centre, and how far from that a row counts in full."""
    limits: Array | None = None
    """For each term: the least and the greatest value to which the spread is extrapolated."""
    roundings: Array | None = None
    """The standard deviation of each response's rounding, if any is rounded."""

    @property
    def own_parameters(self) -> dict[str, tuple[Array, Array]]:
        return {"spread": (self.gamma.ravel(), kron(self.spread_root, np.eye(self.p)))}

    def moved(self, step: Array) -> Self:
        own = step[self.layout.blocks["spread"]].reshape(self.gamma.shape)
        parts = self._shift_and_root(step)
        theta = self.theta.moved(self.design_root @ parts[0], parts[1])
        return self._at(theta, step, gamma=self.gamma + self.spread_root @ own)

    def limited(self, spread: Array) -> Array:
        return spread if self.limits is None else spread.clip(*self.limits)

    def log_ratios(self, spread: Array | None) -> Array:
        if spread is None:
            return super().log_ratios(spread)
        return (self.limited(spread) @ self.gamma).clip(-_LARGEST_LOG, _LARGEST_LOG)

    def spread_leverage(self, block: Block | None) -> Array | None:
        if block is None or block.spread is None:
            return None
        return row_norms(self.limited(block.spread) @ self.spread_root) ** 2

    def _rescaled(self, block: Block) -> Block:
        """What the responses' ratios share is a weight. The rest is taken off the residuals."""
        logs = self.log_ratios(block.spread)
        if self.start.covariates is not None:
            block = self.start.covariates.measured(block)
        shared = logs.mean(axis=1)
        block = block.weighted(np.exp(-2 * shared))
        if self.p == 1:
            return block
        means, ratios = self.theta.means(block), np.exp(logs - shared[:, None])
        return replace(
            block.mapped(lambda values: means + (values - means) / ratios), ratios=ratios
        )

    def standardised(self, block: Block, fitted: bool = True) -> Block:
        return super().standardised(self._rescaled(block))

    def expect(self, block: Block) -> Moments:
        rows = self._rescaled(block)
        at = super().expect(rows)
        return at._replace(block=at.pseudo.block if at.pseudo else rows)

    def _magnified(self, rows: Block) -> Array:
        """Rows by responses: what rescaling has multiplied each residual by."""
        ratios = np.ones(rows.responses.shape) if rows.ratios is None else rows.ratios
        return 1 / rows.unweighted(ratios)

    def placed(self, block: Block, farness: Array | None, squared: Array | None = None) -> Array:
        """The band is widened for a typical row's rounding. A narrower row needs more."""
        if self.roundings is None:
            return super().placed(block, farness, squared)
        floors = (self.resolution.floors / self.theta.scales) ** 2 / self._stretch(self.bound)
        factors = np.sqrt((1 + floors) / (1 + floors * self._magnified(block) ** 2))
        means = self.theta.means(block)
        return super().placed(block.holding(means + (block.responses - means) * factors), farness)

    def _rounding_shares(self, rows: Block) -> Array:
        """Rows by responses: the variance of the rounding, over the row's own."""
        assert self.roundings is not None
        return (self.roundings / self.theta.scales * self._magnified(rows)) ** 2

    def _rounding(self, block: Block) -> Array | float:
        if self.roundings is None:
            return super()._rounding(block)
        return self._rounding_shares(block) @ self.theta.unit_precision.diagonal()

    def _added_variances(self, rows: Block) -> Array:
        """Rows by responses, over their own variances. They keep the spread of tied rows at that
        of the rounding, and are zero from √2 times that.
        """
        return np.maximum(2 * self._rounding_shares(rows) - 1, 0.0)

    def _hats(self, rows: Block) -> Array:
        return np.minimum(row_norms(rows.design_rows @ self.hat_root) ** 2, 1.0)

    @property
    def _prior(self) -> float:
        """The chance that the edge cuts a good row, and so starts a spread on its way to zero."""
        return -math.expm1(-self.n * self.trim)

    def _psi(self, at: Moments) -> Array:
        psi, root, rows = super()._psi(at), self.theta.unit_root, at.block
        assert rows is not None and rows.spread is not None
        pulls = self.theta.unit_whitener.T @ at.z
        if rows.ratios is not None:
            by_coef = at.x[:, None] * (root.T @ (pulls / rows.ratios.T) * at.v)
            psi[: self.theta.coef.size] = by_coef.reshape(-1, len(rows))
        hats = self._hats(rows)
        kept = 1 - self.terms / (self.n * self.probability.inside) * self.hat_root.any()
        excess = kept * at.v * (root @ at.z) * pulls - at.kappa * at.w * (1 - hats)
        excess -= 2 * self._prior * hats * at.w * np.arcsinh(self.log_ratios(rows.spread).T)
        if self.roundings is not None:
            (i, j), whitener = pairs(self.p), self.theta.unit_whitener
            added = self._added_variances(rows).T * at.kappa * at.w
            psi[self.layout.blocks["scatter"]] += (whitener[i] * whitener[j]) @ added
            excess += self.theta.unit_precision.diagonal()[:, None] * added
        excess *= within(self.reach, rows.spread)
        s = self.limited(rows.spread) @ self.spread_root
        by_spread = (s.T[:, None] * excess).reshape(-1, len(rows))
        return np.concatenate([psi[:-2], by_spread, psi[-2:]])

    # One pass of the solver

    def _sums(self, at: Moments) -> Sums:
        rows, root = at.block, kron(np.eye(self.terms), self.theta.unit_root)
        assert rows is not None and rows.spread is not None
        x = at.x if rows.ratios is None else (at.x[:, None] / rows.ratios.T).reshape(len(root), -1)
        of_coef = (x * at.v) @ x.T * np.tile(self.theta.unit_precision, (self.terms,) * 2)
        s, w = self.limited(rows.spread) @ self.spread_root, at.w * within(self.reach, rows.spread)
        own = self._psi(at).sum(axis=1), root.T @ of_coef @ root, (s.T * w) @ s, w @ s
        of_prior = (s.T * (w * self._prior * self._hats(rows))) @ s
        sums = super()._sums(at)
        of_rounding = np.zeros((self.p, *of_prior.shape))
        if self.roundings is not None:
            added, whitener = self._added_variances(rows).T, self.theta.unit_whitener
            k, total = self.terms, added @ (at.kappa * at.w)
            sums.products[k:, k:] += (whitener * total) @ whitener.T
            of_rounding = (s.T * (w * (added > 0))[:, None]) @ s
        return _SpreadSums(sums.products, sums.design, sums.totals, *own, of_prior, of_rounding)

    def _coupling(self) -> Array:
        """The information on a row's log scales."""
        return np.eye(self.p) + self.theta.correlation * self.theta.unit_precision

    def update(self, position: Array, sums: _SpreadSums) -> Array:  # type: ignore[override]
        blocks, k = self.layout.blocks, self.terms
        slopes = np.linalg.solve(sums.of_coef, sums.psi[blocks["coef"]]).reshape(k, self.p)
        plain = self._updated(position, slopes, sums.products[k:, k:], sums)
        # Along the mean of its design, Γ does what the scales of Σ do. So it takes only the rest
        # of the step. Otherwise both would correct one error, and swing about the solution.
        now, mean = self.moved(position), sums.spread_total / sums.totals[0]
        varying = sums.of_spread - np.outer(mean, sums.spread_total)
        information = kron(varying, now._coupling() * self.constants.kappa)
        information += kron(sums.of_prior, 2 * np.eye(self.p))
        for j, precision in enumerate(now.theta.unit_precision.diagonal()):
            information[j :: self.p, j :: self.p] += 2 * precision * sums.of_rounding[j]
        of_scales = now._as_scatter()[0] @ sums.psi[blocks["scatter"]]
        step = np.linalg.solve(information, sums.psi[blocks["spread"]] - np.kron(mean, of_scales))
        step /= max(float(np.linalg.norm(step)) / _LONGEST_STEP, 1.0)
        # Σ gives back what that step adds to the scales of the mean row.
        factors = np.exp(-mean @ step.reshape(self.gamma.shape))
        change = self.theta.unit_whitener * factors @ self.theta.unit_root
        scatter = plain[blocks["scatter"]][pair_positions(self.p)] + np.eye(self.p)
        plain[blocks["scatter"]] = (change @ scatter @ change.T - np.eye(self.p))[pairs(self.p)]
        return np.concatenate([plain[:-2], position[blocks["spread"]] + step, plain[-2:]])

    def finished(self, sums: _SpreadSums) -> Self:  # type: ignore[override]
        root = self.spread_root @ invert_triangle(cholesky(sums.of_spread).T)
        return replace(super().finished(sums), spread_root=root)

    def _likelihood(self, block: Block) -> float:
        rows, exact = self._rescaled(block), ~block.censored
        logs = (self.log_ratios(block.spread) * exact).sum(axis=1)
        return super()._likelihood(rows) - float(self.weights(rows) @ logs)

    # The bread is numerical.

    bread_terms = Equations.bread_terms

    def inverse_bread(self, rows: Rows) -> Array:
        full = rows.reduce(self._bread)
        if self.unseen.any():  # The structured bread is that of complete rows.
            return np.linalg.inv(full)
        sums = cast(_SpreadSums, rows.reduce(self.summarise))
        slopes, blocks = self._model_slopes[0], self.layout.blocks
        structured = self._structured(slopes, np.eye(self.terms))
        structured[blocks["coef"], blocks["coef"]] = slopes.location * sums.of_coef
        # Along the mean of its design, Γ does what the scales of Σ do. The rest is apart from Σ,
        # and does not move the M-scale.
        scatter, spread, (of_psi, of_step) = blocks["scatter"], blocks["spread"], self._as_scatter()
        mean, own = sums.spread_total[:, None] / self.count, structured[scatter, scatter]
        left, right = kron(mean, of_psi), kron(mean.T, of_step)
        free = self._structured(replace(self, bound=None)._model_slopes[0], np.eye(self.terms))
        varying = sums.of_spread / self.count - mean * mean.T
        structured[spread, spread] = kron(varying, of_psi @ free[scatter, scatter] @ of_step)
        structured[spread, spread] += left @ own @ right
        structured[spread, scatter], structured[scatter, spread] = left @ own, own @ right
        structured[-2] = full[-2]
        return self._steadied(structured, full)

    def least_covariances(self, rows: Rows) -> dict[str, Array]:
        """The model's for Γ, with HC3's gains. Where the fitted spread is too small, so is ψ's."""
        block = whole(rows)
        assert block.spread is not None
        rescaled, s = self._rescaled(block), self.limited(block.spread) @ self.spread_root
        weights = self.weights(rescaled)
        floors = self._of_rounding(rescaled, weights)
        weights = weights * within(self.reach, block.spread)
        s = (s - weights @ s / weights.sum()) * np.sqrt(weights)[:, None]
        basis, upper = np.linalg.qr(s)
        sides = np.linalg.solve(upper, basis.T / left_of(1 / self.count + row_norms(basis) ** 2))
        variance = self.constants.diagonal_variance(False) * self.constants.probability / 2
        of_spread = kron(sides @ sides.T, variance * np.linalg.inv(self._coupling()))
        return floors | {"spread": of_spread}

    def _of_rounding(self, rows: Block, weights: Array) -> dict[str, Array]:
        """The covariance that the added variances give δ. Tied rows show the sandwich none."""
        added = np.zeros(0) if self.roundings is None else self._added_variances(rows)
        if not added.any():
            return {}
        found = np.zeros((self.theta.coef.size,) * 2)
        for j, axis in enumerate(self.theta.unit_whitener.T):
            x = self._own_design(rows, j) @ self.design_root * np.sqrt(weights)[:, None]
            sides = np.linalg.pinv(x) * np.sqrt(added[:, j] + FAINT)  # Keeps it invertible.
            found += kron(sides @ sides.T, np.outer(axis, axis))
        return {"coef": found}

    def _own_design(self, rows: Block, j: int) -> Array:
        """Rescaled as one response's residuals are."""
        return rows.design_rows if rows.ratios is None else rows.design_rows / rows.ratios[:, [j]]

    def classical(self, rows: Rows, near: Theta) -> Theta:
        """Each response's weighted least squares, at the fitted ratios of its spread."""
        found, block = super().classical(rows, near), whole(rows)
        if block.ratios is None:
            return found
        filled = (
            replace(self, theta=found).expected(block) if self.unseen.any() else block.responses
        )
        residuals, shifts = filled - near.means(block), np.empty(near.coef.shape)
        for j in range(self.p):
            x = self._own_design(block, j) @ self.design_root
            shifts[:, j] = np.linalg.lstsq(x, residuals[:, j], rcond=None)[0]
        return Theta(near.coef + self.design_root @ shifts, found.root)

    def _as_scatter(self) -> tuple[Array, Array]:
        """A row's e∘f as a function of its zzᵀ, and the E that a step in its log scales makes."""
        (i, j), root, whitener = pairs(self.p), self.theta.unit_root, self.theta.unit_whitener
        both = whitener[i] * root.T[j] + whitener[j] * root.T[i]
        return both.T * np.where(i == j, 0.5, 1.0), both
