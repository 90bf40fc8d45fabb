"""The equations of rows with missing cells (docs/missing.md).

A row with q cells follows the family in q dimensions, and has that one's band. With P the
projection on what its cells span, and z its filled residual:

    δ: v·x⊗z        E: v·zzᵀ − m·P

So the bread is that of complete rows, times the share of the information that is not missing.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg, special

from ..._core.covariance import Concentric, Covariance, Dense, Gradients
from ..._core.edge import SoftEdge
from ..._core.ellipsoid import Theta
from ..._core.errors import TrimlikError
from ..._core.fields import schema
from ..._core.linalg import Array, Triangle, eigh, pair_positions, pairs, triangle
from ..._core.rows import Block, MemoryRows, Rows
from ..._distributions.asymptotics import Constants
from ..._distributions.bands import model_cutoff, narrowed_constant, share_outside, soft_constants
from ...likelihoods._terms import Probability
from ..linear.equations import Complete, Moments, Slopes, Sums, Weights
from ..linear.weights import by_em

# Up to so many responses, what missing cells take from each element of Σ is worked out exactly.
_MOST_EXACT = 40


@schema("together missing aside by_count")
@dataclass(frozen=True)
class Seen:
    """How much of its rows a fit saw."""

    together: Array
    """For each pair of responses, the share of the rows that have both."""
    missing: Array
    aside: Array
    """For each response, the number of cells that are missing, and that are set aside."""
    by_count: Array
    """The share of the rows that have no cell, one cell, two and so on."""

    @classmethod
    def of(cls, block: Block) -> "Seen":
        shares = MemoryRows(block).reduce(Block.together) / len(block)
        missing, unseen = (np.isnan(b.responses).sum(axis=0) for b in (block.restored(), block))
        by_count = np.bincount(block.observed, minlength=len(shares) + 1) / len(block)
        return cls(shares, missing, unseen - missing, by_count)

    @property
    def share(self) -> float:
        """Of the information on Σ that complete rows would hold."""
        shares = self.together
        return float((shares.sum() + shares.trace()) / (shares.size + len(shares)))


class RowBands(NamedTuple):
    """With a value for each row."""

    edge: SoftEdge
    kappa: Array
    probability: Array
    cutoff: Array
    """Of the M-scale's loss."""


@schema("seen of_coef of_scatter")
@dataclass(frozen=True, eq=False, kw_only=True)
class Incomplete(Complete):
    kind = "incomplete"
    fewest_cells = 1
    most_responses = _MOST_EXACT

    seen: Seen
    of_coef: Array | None = None
    """The share of the information on δ, as a matrix. It and the next come with the solution."""
    of_scatter: Array | None = None
    """The mean products of the distinct elements of a row's P."""

    def bands(self, block: Block) -> RowBands:
        table: Any = np.zeros((5, self.p + 1))
        for q in np.flatnonzero(np.bincount(block.observed)).tolist():
            edge = self.edge_of(q)
            at = soft_constants(self.family, q, edge)
            cutoff = model_cutoff(self.family, q)
            table[:, q] = edge.inner, edge.outer, at.kappa, at.probability, cutoff
        inner, outer, *rest = table[:, block.observed]
        return RowBands(SoftEdge(inner, outer), *rest)

    def weights(self, block: Block) -> Array:
        return self.bands(block).edge.weights(self.placed(block, self.farness(block)))

    def expect(self, block: Block) -> Moments:
        conditional, bands = self.theta.conditional(block), self.bands(block)
        z, u = self.theta.whiten(block, conditional)
        found = self._moments(block, z, u, bands.edge, block.observed, bands.cutoff)
        return found._replace(conditional=conditional)

    def _kappas(self, block: Block, farness: Array | None) -> Array:
        farness = np.zeros(len(block)) if farness is None else farness
        kappas = np.empty(len(block))
        for q, rows in block.dimensions():
            kappas[rows] = narrowed_constant(
                "kappa", self.family, q, self.edge_of(q), farness[rows]
            )
        return kappas

    def _unseen(self, at: Moments) -> Array:
        """Parameters by rows: I − P."""
        assert at.conditional is not None
        return at.conditional.unseen(self.theta.unit_whitener).T

    def _stacked(self, at: Moments, by: Weights, rows: Any = slice(None)) -> Array:
        psi = super()._stacked(at, by, rows)
        if self.whole:
            psi[self.layout.blocks["scatter"]] += (self._unseen(at) * by.m)[:, rows]
        return psi

    def _sums(self, at: Moments) -> Sums:
        """With the EM algorithm's term: a filled cell lacks its conditional scatter."""
        assert at.conditional is not None
        sums, k, whitener = super()._sums(at), self.terms, self.theta.unit_whitener
        sums.products[k:, k:] += whitener @ at.conditional.scatter_sum(at.w * at.kappa) @ whitener.T
        return sums

    # What the rows hold, once θ is known

    def informed(self, rows: Rows) -> Self:
        llf, outside = rows.reduce(self._likelihood).tolist()
        # What narrower bands leave out is taken to be the same for any number of cells.
        narrower = self.probability.outside - share_outside(self.family, self.p, self.edge)
        outside = max(outside / self.n + narrower, 1e-300)
        exact = self.p <= _MOST_EXACT
        return replace(
            self,
            llf=llf,
            probability=Probability(1 - outside, outside),
            of_coef=rows.reduce(self._coef_information),
            of_scatter=rows.reduce(self._projection_products) / self.count if exact else None,
        )

    def _likelihood(self, block: Block) -> Array:
        """The sum of the weighted log densities of the observed cells, and that of 1 − E[w]."""
        at, expected = self.expect(block), self.bands(block).probability
        logs = -self.theta.log_dets(block) / 2 - np.log(expected)
        for q, rows in block.dimensions():
            logs[rows] += self.family._log_generator(at.u[rows], q)
        return np.array([at.w @ logs, (1 - expected).sum()])

    def _coef_information(self, block: Block) -> Array:
        x = np.sqrt(self.weights(block))[:, None] * block.design_rows @ self.design_root
        lost = self.theta.conditional(block).kronecker_sum(x, self.theta.unit_whitener)
        return np.kron(x.T @ x, np.eye(self.p)) - lost

    def _projection_products(self, block: Block) -> Array:
        unseen = self.theta.conditional(block).unseen(self.theta.unit_whitener)
        projections = (np.equal(*pairs(self.p)) - unseen) * np.sqrt(self.weights(block))[:, None]
        return projections.T @ projections

    @cached_property
    def constants(self) -> Constants:
        return replace(super().constants, probability=self.probability.inside)

    @property
    def seen_share(self) -> float:
        return self.seen.share

    @property
    def commonest(self) -> tuple[int, float]:
        return int(self.seen.by_count.argmax()), float(self.seen.by_count.max())

    @property
    def cell_counts(self) -> dict[str, Array]:
        return {"missing": self.seen.missing}

    def completed(self, block: Block, theta: Theta) -> Block:
        """With a draw from its conditional distribution in each missing cell.

        The draws go by the ranks of the rows and columns, and so do not depend on their order.
        """
        rng, conditional = np.random.default_rng(0), theta.conditional(block)
        with np.errstate(all="ignore"):
            squared, df = theta.squared_distances(block), self.family._tail_df(self.p)
            sizes = np.nansum(np.arctan(np.abs(theta.residuals(block).T / theta.scales)), axis=0)
            rows, columns = (key.argsort().argsort() for key in (squared, sizes))
            noise = conditional.noise(rng.standard_normal(block.responses.shape)[rows][:, columns])
            if np.isfinite(df):
                mixing = special.chdtri(df + block.observed, rng.random(len(block))[rows])
                noise *= np.sqrt((df + squared) / mixing)[:, None]
            drawn = np.nan_to_num(theta.expected(block) + noise * theta.scales)
        return block.holding(np.where(conditional.missing_cells.mask, drawn, block.responses))

    # The bread

    def _structured(self, slopes: Slopes, design: Array) -> Array:
        p, by_coef = self.p, slopes.location * np.kron(design, np.eye(self.p)) @ self.of_coef
        if not self.whole:
            return by_coef
        if self.of_scatter is None:
            raise TrimlikError(
                f"With missing values, influence() takes at most {_MOST_EXACT} responses."
            )
        bread, own = super()._structured(slopes, design), self.layout.blocks["scatter"]
        diagonal = np.equal(*pairs(p))
        traces = self.of_scatter * (2 - diagonal)
        bread[: len(by_coef), : len(by_coef)] = by_coef
        bread[own, own] = slopes.shape * _both_sides(self.of_scatter, p)
        bread[own, own] += (slopes.size - slopes.shape) / p * traces
        bread[-1, own] = slopes.weight * diagonal @ traces / (p * self.seen.together.trace())
        return bread

    def _selection(self, at: Moments) -> Array | float:
        """The bread's terms in (I − P)·ψ. Their mean is zero only if cells are missing by chance,
        and make the difference between the observed information and the expected.
        """
        if not self.whole:
            return 0.0
        (i, j), place, (coef, own, *_) = (
            pairs(self.p),
            pair_positions(self.p),
            self.layout.blocks.values(),
        )
        products, terms = self._unseen(at) @ self._psi(at).T, np.zeros((self.layout.size,) * 2)
        by_coef = products[:, coef].reshape(len(i), self.terms, self.p)
        across = by_coef[place[i], :, j[:, None]] + by_coef[place[j], :, i[:, None]]
        terms[own, coef] = across.transpose(0, 2, 1).reshape(len(i), -1)
        terms[coef, own] = terms[own, coef].T * np.where(i == j, 0.5, 1.0)
        terms[own, own] = _both_sides(products[:, own] + products[:, own].T, self.p)
        return -terms

    def slopes(self, rows: Rows) -> Slopes:
        """Without the whole bread, Σ is taken to be as ill seen as its worst pair."""
        found, least = super().slopes(rows), float(self.seen.together.min())
        return found._replace(shape=found.shape * least, size=found.size * least)

    def model_covariance(self, complete: Concentric) -> Covariance:
        """That of complete rows, widened in each direction for the information that is lost."""
        together, layout, p = self.seen.together, self.layout, self.p
        if self.of_scatter is None or self.of_coef is None:
            pair, single = float(together.min()), float(together.diagonal().min())
            shape, size = complete.shape / pair, complete.size / pair
            return replace(complete, coef=complete.coef / single, shape=shape, size=size)
        # An element off the diagonal stands for two, so this basis is the orthonormal one.
        sizes = np.sqrt(2 - np.equal(*pairs(p)))
        of_scatter = _inverse_root(_both_sides(self.of_scatter, p) * sizes[:, None] / sizes)
        widening = linalg.block_diag(
            _inverse_root(self.of_coef),
            of_scatter / sizes[:, None] * sizes,
            np.eye(len(layout.others)),
        )
        coef, scatter, *_, last = (widening[:, where] for where in layout.blocks.values())
        by_scatter = (scatter / sizes**2)[:, pair_positions(p)]
        gradients = Gradients(
            layout.size, coef.reshape(layout.size, -1, p), by_scatter, {"contamination": last}
        )
        degrees: dict[str, Array | float] = {"coef": complete.degrees}
        return Dense(layout, complete.matrix(gradients), degrees, complete.description)

    def classical(self, rows: Rows, near: Theta) -> Theta:
        """On the cells as they were recorded."""
        return by_em(rows, near, _filled_triangle)


def _filled_triangle(near: Theta, block: Block) -> Triangle:
    block = block.restored()
    conditional = near.conditional(block)
    filled = conditional.filled(near.residuals(block).T / near.scales)
    values, vectors = eigh(conditional.scatter_sum(np.ones(len(block))))
    cells = np.vstack([filled, (vectors * np.sqrt(np.abs(values))).T]) * near.scales
    return Triangle(
        triangle(np.hstack([np.pad(block.design_rows, ((0, len(values)), (0, 0))), cells]))
    )


def _both_sides(products: Array, p: int) -> Array:
    """The mean of the map E -> PEP, from the mean products of P's distinct elements."""
    (i, j), at = pairs(p), pair_positions(p)
    both = products[at[i][:, i], at[j][:, j]] + products[at[i][:, j], at[j][:, i]]
    return both * np.where(i == j, 0.5, 1.0)


def _inverse_root(matrix: Array) -> Array:
    values, vectors = eigh(matrix)
    return (vectors / np.sqrt(np.maximum(values, 1e-12))) @ vectors.T
