"""The estimating equations of rows with gaps (docs/gaps.md).

With P the projection on what a row's observed cells span, and z its filled residual:

    δ: v·x⊗z        E: v·zzᵀ − m·P

So the bread is that of complete rows, times the share of the information that the gaps leave.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from .._core.linalg import Array, congruence, eigh, pair_positions, pairs, row_norms
from .._core.rows import Block, Rows
from .._fitting.records import MOST_EXACT, Estimate, Seen
from .._laws.cells import own_shares
from ._covariance import Concentric, Covariance, Dense, Gradients
from ._equations import Equations, Slopes, Weights, with_family


@dataclass(frozen=True, eq=False)
class IncompleteEquations(Equations):
    selection: Array | float = 0.0
    """What the bread gains where the gaps depend on the observed cells."""
    most_responses = MOST_EXACT

    @property
    def _seen(self) -> Seen:
        assert self.estimate.seen is not None
        return self.estimate.seen

    def rows(self, block: Block) -> tuple[Array, Array, Weights]:
        estimate, observed = self.estimate, block.observed
        theta, family = estimate.solution.theta, estimate.spec.family
        edge, kappa, _ = estimate.bands.rows(observed)
        conditional = theta.conditional(block)
        z, squared = theta.whiten(block, conditional)
        placed = estimate.region.squared_distances(block) * estimate.radius**2
        near = placed < edge.outer**2
        u, placed = np.where(near, squared, 1.0) + 1e-300, np.where(near, placed, edge.outer**2)
        w, dw = edge.weights(placed), edge.slopes(placed) * placed / u
        v, dv = with_family(family, observed, u, w, dw)
        design = np.ones((len(block), 1)) if block.design is None else block.design
        x = estimate.design_root.T @ np.where(near, design.T, 0.0)
        at = Weights(u, w, dw, v, dv, kappa * w, kappa * dw, observed / estimate.p, conditional)
        return x, np.where(near, z, 0.0), at

    def _unseen(self, at: Weights) -> Array:
        """Parameters by rows: I − P, and what is restored for good cells that were set aside."""
        theta, seen = self.estimate.solution.theta, self._seen
        assert at.conditional is not None
        unseen = at.conditional.unseen(theta.unit_whitener)
        if seen.rule is not None:
            change = theta.whitener @ seen.rule.theta.root
            unseen += (change @ seen.restored @ change.T)[pairs(len(change))]
        return unseen.T

    def psi(self, x: Array, z: Array, at: Weights, whole: bool = True) -> Array:
        psi = super().psi(x, z, at, whole)
        if whole:
            psi[self.layout.blocks["scatter"]] += self._unseen(at) * at.m
        return psi

    def _edge_terms(self, x: Array, z: Array, at: Weights, whole: bool) -> tuple[Array, Array]:
        by_u, falls = super()._edge_terms(x, z, at, whole)
        if whole:
            by_u[self.layout.blocks["scatter"]] += (self._unseen(at) * at.dm)[:, at.dv != 0]
        return by_u, falls

    def _scalars(self, at: Weights) -> Array:
        """Each moment of u is carried from the row's dimension to that of a complete row."""
        p, u = self.estimate.p, at.u / at.observed
        second = u * at.u * (p + 2) / (p * at.observed + 2)
        return np.array([at.v, at.m, at.dv * u, at.dv * second, at.dm * u, at.dw * u]).sum(axis=1)

    def _structured(self, slopes: Slopes, design: Array, n: float, whole: bool) -> Array:
        seen, p = self._seen, self.estimate.p
        good = self.estimate.count / self.estimate.constants.probability
        by_coef = slopes.location * np.kron(design, np.eye(p)) @ seen.of_coef
        if seen.losses is not None:
            spread = np.eye(len(design)) * good / self.estimate.count
            by_coef -= seen.losses.slope * np.kron(spread, self._cells.T @ self._cells)
        if not whole:
            return by_coef
        assert seen.of_scatter is not None
        bread, own = super()._structured(slopes, design, n, True), self.layout.blocks["scatter"]
        diagonal = np.equal(*pairs(p))
        traces = seen.of_scatter * (2 - diagonal)
        bread[: len(by_coef), : len(by_coef)] = by_coef
        bread[own, own] = slopes.shape * _both_sides(seen.of_scatter, p)
        bread[own, own] += (slopes.size - slopes.shape) / p * traces - good * self._lost_to_tails
        bread[-1, own] = (
            slopes.count * diagonal @ traces / (p * p * seen.together.diagonal().mean())
        )
        return bread + self.selection

    def _selection(self, block: Block) -> Array:
        """The bread's terms in (I − P)·ψ. They have mean zero only if gaps are wholly random,
        and make the difference between the observed information and the expected.
        """
        (x, z, at), p = self.rows(block), self.estimate.p
        (i, j), place, (coef, own, _) = pairs(p), pair_positions(p), self.layout.blocks.values()
        products, terms = self._unseen(at) @ self.psi(x, z, at).T, np.zeros((self.layout.size,) * 2)
        by_coef = products[:, coef].reshape(len(i), len(x), p)
        across = by_coef[place[i], :, j[:, None]] + by_coef[place[j], :, i[:, None]]
        terms[own, coef] = across.transpose(0, 2, 1).reshape(len(i), -1)
        terms[coef, own] = terms[own, coef].T * np.where(i == j, 0.5, 1.0)
        terms[own, own] = _both_sides(products[:, own] + products[:, own].T, p)
        return -terms

    @cached_property
    def _cells(self) -> Array:
        """Cells by whitened axes: each one's residual, shortened by how seldom it is cut off."""
        theta, seen = self.estimate.solution.theta, self._seen
        assert seen.rule is not None
        shares = own_shares(theta, seen.rule.level) * seen.together.diagonal()
        return theta.unit_whitener.T * (np.sqrt(shares) / row_norms(theta.unit_whitener.T))[:, None]

    @cached_property
    def _lost_to_tails(self) -> Array | float:
        """Cells cross their cut-off as θ moves, which the slope at a fixed choice does not see."""
        losses, (i, j) = self._seen.losses, pairs(self.estimate.p)
        if losses is None:
            return 0.0
        cells, unit = self._cells, np.eye(self.estimate.p)
        total, squares = cells.T @ cells, cells[:, i] * cells[:, j] / row_norms(cells)[:, None]
        across = congruence(unit + total) - congruence(total) - congruence(unit)
        along = squares.T @ squares * np.where(i == j, 1.0, 2.0)
        return losses.slope * across + (losses.curvature - 2 * losses.slope) * along

    def inverse_bread(self, rows: Rows, whole: bool) -> tuple[Array, Slopes]:
        """Without the whole bread, Σ is taken to be as ill seen as its worst pair."""
        observed = replace(self, selection=rows.reduce(self._selection)) if whole else self
        inverse, slopes = Equations.inverse_bread(observed, rows, whole)
        least = float(self._seen.together.min())
        return inverse, replace(slopes, shape=slopes.shape * least, size=slopes.size * least)

    def model_covariance(self, complete: Concentric) -> Covariance:
        """That of complete rows, widened in each direction for the information that is lost."""
        seen, layout, p = self._seen, self.layout, self.estimate.p
        if seen.of_scatter is None:
            pair, single = float(seen.together.min()), float(seen.together.diagonal().min())
            shape, size = complete.shape / pair, complete.size / pair
            return replace(complete, coef=complete.coef / single, shape=shape, size=size)
        assert seen.of_coef is not None
        # An element off the diagonal stands for two, so this basis is the orthonormal one.
        sizes = np.sqrt(2 - np.equal(*pairs(p)))
        of_scatter = _inverse_root(_both_sides(seen.of_scatter, p) * sizes[:, None] / sizes)
        widening = linalg.block_diag(
            _inverse_root(seen.of_coef), of_scatter / sizes[:, None] * sizes, 1.0
        )
        coef, scatter, last = (widening[:, where] for where in layout.blocks.values())
        by_scatter = (scatter / sizes**2)[:, pair_positions(p)]
        gradients = Gradients(
            layout.size, coef.reshape(layout.size, -1, p), by_scatter, {"contamination": last[:, 0]}
        )
        degrees: dict[str, Array | float] = {"coef": complete.degrees}
        return Dense(layout, complete.matrix(gradients), degrees, complete.description)


def equations_of(estimate: Estimate, censored: bool) -> Equations:
    return (Equations if estimate.seen is None else IncompleteEquations)(estimate, censored)


def _both_sides(products: Array, p: int) -> Array:
    """The mean of the map E -> PEP, from the mean products of P's distinct elements."""
    (i, j), at = pairs(p), pair_positions(p)
    both = products[at[i][:, i], at[j][:, j]] + products[at[i][:, j], at[j][:, i]]
    return both * np.where(i == j, 0.5, 1.0)


def _inverse_root(matrix: Array) -> Array:
    values, vectors = eigh(matrix)
    return (vectors / np.sqrt(np.maximum(values, 1e-12))) @ vectors.T
