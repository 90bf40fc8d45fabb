"""The equations of complete rows with a soft edge (docs/intervals.md).

With z a row's whitened residual, w its weight at the edge and v that times the family's:

    δ: v·x⊗z        E: v·zzᵀ − m·I        π: mean(w) − w        where m = κw.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..._core.conditional import Conditional
from ..._core.edge import SoftEdge
from ..._core.errors import UndeterminedError
from ..._core.layout import Layout
from ..._core.linalg import (
    Array,
    cholesky,
    eigh,
    identity,
    invert_triangle,
    kron,
    pairs,
    read_only,
    row_norms,
)
from ..._core.rows import Additive, Block, Rows
from ..._distributions.bands import model_cutoff, narrowed_constant, soft_constants
from ...families._base import Family
from ...likelihoods._terms import Probability
from ...starts._halves import FAINT
from .weights import Estimate, newton_step

# The bread moves from its three scalars to the full matrix as rows outnumber its columns
# by this factor.
_ROWS_PER_PARAMETER = 2.0
# A slope is held to this share of what it is on average, since one row at the edge can undo it.
# A band that the M-scale bounds moves less, so its slope can be held higher. With a quarter, the
# widths of its intervals jump about (benchmarks/steadiness.py).
_LEAST_SLOPE, _LEAST_BOUNDED_SLOPE = 0.25, 0.5
_STEP = 1e-4
_MODEL_QUANTILES = 4000
_AVERAGED = "probability", "shape", "truncated_scale", "censored_scale", "slope", "smoothing"


class Moments(NamedTuple):
    """What θ makes of some rows. Beyond the edge, z and u are zero."""

    x: Array
    z: Array
    """Both are columns by rows."""
    u: Array
    placed: Array
    """The squared distance, and that which the edge sees."""
    w: Array
    v: Array
    edge: SoftEdge
    kappa: Array | float
    cells: Array | int
    loss: Array
    loss_slope: Array
    """See `Estimate.scale_losses`. Rows beyond the edge have these too."""
    conditional: Conditional | None = None
    pseudo: Any = None
    """If these are pseudo-rows, whose weights already have their shares."""
    block: Block | None = None
    """The rows, if a model has rescaled them."""


class Weights(NamedTuple):
    """w, v and m, or their derivatives in u."""

    w: Array
    v: Array
    m: Array


@dataclass(frozen=True)
class Sums(Additive):
    products: Array
    """Of (x, z) with itself, weighted by v."""
    design: Array
    """Of x with itself, weighted by w."""
    totals: Array
    """Of w, the rows inside, the weighted log generator, m, and the loss and its slope."""


@dataclass(frozen=True)
class BreadSums(Additive):
    scalars: Array
    design: Array
    edge: Array
    selection: Array | float
    by_bound: Array
    of_bound: Array
    """How ψ falls as the band widens, and how the sum of the losses falls in each parameter."""


@dataclass(frozen=True)
class BandSums(Additive):
    good: float
    lost: float
    """The number of good rows, and of those that only a narrower band leaves out."""
    constants: Array
    information: Array
    """On δ."""


class Slopes(NamedTuple):
    """The bread of an elliptical distribution, which needs only these (Proposition 2.10)."""

    location: float
    """Over the weighted XᵀX."""
    shape: float
    size: float
    weight: float
    """Of the sum of the weights in log size."""


@lru_cache(maxsize=16)
def _model_distances(family: Family, p: int) -> Array:
    return read_only(family._isf((np.arange(_MODEL_QUANTILES) + 0.5) / _MODEL_QUANTILES, p))


@dataclass(frozen=True, eq=False, kw_only=True)
class Complete(Estimate):
    kind = "complete"
    most_responses: ClassVar[float] = 20

    whole: bool = True
    """False leaves the equations for δ alone."""

    @cached_property
    def layout(self) -> Layout:
        own = Layout({"coef": self.theta.coef.size}, self.terms, self.p)
        return super().layout if self.whole else own

    def expect(self, block: Block) -> Moments:
        z, u = self.theta.whiten(block)
        cutoff = model_cutoff(self.family, self.p) if self.bound else 0.0
        return self._moments(block, z, u, self.edge, self.p, cutoff)

    def moments(self, block: Block) -> Moments:
        """Those of `expect`, which the passes of a sandwich share."""
        return block.remembered("moments", self, lambda: self.expect(block))

    def _kappas(self, block: Block, farness: Array | None) -> Array | float:
        """Each row has the κ of its own band."""
        if farness is None:
            return self.constants.kappa
        return narrowed_constant("kappa", self.family, self.p, self.edge, farness)

    def _fixed_parts(self, block: Block) -> tuple[Array, Array | None, Array | float]:
        """The whitened design, and each row's farness and κ. No step of θ changes these."""
        with np.errstate(over="ignore", invalid="ignore"):
            x = self.design_root.T @ block.design_rows.T
            if not np.vdot(x, x) < np.inf:  # Such rows have no weight.
                x = np.nan_to_num(x).clip(-1e150, 1e150)
        farness = self.farness(block)
        return x, farness, self._kappas(block, farness)

    def _moments(
        self, block: Block, z: Array, u: Array, edge: SoftEdge, cells: Any, cutoff: Any
    ) -> Moments:
        x, farness, kappa = block.remembered(
            "design", self.design_root, lambda: self._fixed_parts(block)
        )
        placed = self.placed(block, farness, u)
        losses = self.scale_losses(block, u, cutoff) if self.bound else (u[:0], u[:0])
        far = (placed >= edge.outer**2).nonzero()[0]
        if len(far):  # They may be infinite.
            z[:, far], u[far] = 0.0, 0.0
        w = self._weights(edge, placed)
        return Moments(
            x, z, u, placed, w, self.family._weighted(w, u, cells), edge, kappa, cells, *losses
        )

    def _weights(self, edge: SoftEdge, placed: Array) -> Array:
        return edge.weights(placed)

    def values(self, at: Moments) -> Weights:
        return Weights(at.w, at.v, at.kappa * at.w)

    def _stacked(self, at: Moments, by: Weights, rows: Any = slice(None)) -> Array:
        """Parameters by rows: ψ with these weights."""
        x, z = at.x[:, rows], at.z[:, rows]
        weighted = z * by.v[rows]
        by_coef = (x[:, None, :] * weighted).reshape(len(x) * len(z), -1)
        if not self.whole:
            return by_coef
        i, j = pairs(len(z))
        by_scatter = weighted[i] * z[j]
        by_scatter[i == j] -= by.m[rows]
        by_bound = np.zeros((int(self.bound is not None), by_coef.shape[1]))
        return np.concatenate([by_coef, by_scatter, by_bound, -by.w[None, rows]])

    def _psi(self, at: Moments) -> Array:
        psi = self._stacked(at, self.values(at)._replace(w=at.w - self.share))
        if "bound" in self.layout.blocks:
            psi[-2] = at.loss
        return psi

    def psi(self, block: Block) -> Array:
        return self._psi(self.moments(block))

    def with_design(self, block: Block) -> tuple[Array, Array]:
        at = self.moments(block)
        return self._psi(at), at.x * np.sqrt(at.w)

    # One pass of the solver

    def summarise(self, block: Block) -> Sums:
        return self._sums(self.expect(block))

    def _sums(self, at: Moments) -> Sums:
        columns, k = np.concatenate([at.x, at.z]), self.terms
        products = (columns * at.v) @ columns.T
        design = products[:k, :k] if at.v is at.w else (at.x * at.w) @ at.x.T
        logs = at.w @ self.family._log_generator(at.u, self.p)
        totals = at.w.sum(), np.count_nonzero(at.w >= 0.5), logs, (at.kappa * at.w).sum()
        return Sums(products, design, np.array([*totals, at.loss.sum(), at.loss_slope.sum()]))

    def update(self, position: Array, sums: Sums) -> Array:
        k, products = self.terms, sums.products
        # A level whose rows are all outside stays where it is, and is named in the end.
        slopes = np.linalg.solve(
            products[:k, :k] + FAINT**2 * self.n * identity(k), products[:k, k:]
        )
        return self._updated(position, slopes, products[k:, k:] - products[k:, :k] @ slopes, sums)

    def _updated(self, position: Array, slopes: Array, squares: Array, sums: Sums) -> Array:
        """Given the regression of z on x, and its residuals' sums of squares."""
        shift, root = self._shift_and_root(position)
        scatter = root @ squares @ root.T / sums.totals[3]
        change = (scatter - identity(self.p))[pairs(self.p)]
        # The M-scale takes Newton's step, and is then put in the units of the new Σ.
        growth = 2 * np.log(cholesky(scatter).diagonal() / root.diagonal()).mean()
        bound = position[-2] + newton_step(*sums.totals[4:]) - growth
        return np.concatenate([(shift + slopes @ root.T).ravel(), change, [bound, 0.0]])

    def finished(self, sums: Sums) -> Self:
        """With what its last pass counted."""
        count, inside, logs, *_ = sums.totals.tolist()
        llf = logs - count * (self.theta.log_det / 2 + self.probability.log_inside)
        values, vectors = eigh(sums.design)
        basis = self.design_root
        if not values[0] > FAINT**2 * values[-1]:
            raise UndeterminedError(basis @ vectors[:, 0] / row_norms(basis))
        root = basis @ invert_triangle(cholesky(sums.design).T)
        return replace(self, count=count, inside=int(inside), llf=llf, design_root=root)

    def with_mean_constants(self, rows: Rows) -> Self:
        """The solution, with the constants of the bands that its good rows have."""
        if self.start.covariates is None:
            return self
        sums = rows.reduce(self._band_sums)
        own = soft_constants(self.family, self.p, self.edge)
        means = dict(zip(_AVERAGED, (sums.constants / sums.good).tolist(), strict=True))
        # Far rows say most about the slopes, so the model's errors take the worst direction.
        location = means["probability"] * float(eigh(sums.information)[0][0])
        mean = replace(own, **means, location=location)
        probability = Probability(
            mean.probability, self.probability.outside + sums.lost / sums.good
        )
        return replace(self, narrowed=mean, probability=probability)

    def _band_sums(self, block: Block) -> BandSums:
        at = self.expect(block)
        rows = at.pseudo.block if at.pseudo else block
        farness = self.farness(rows)
        assert farness is not None

        def each(name: str) -> Array:
            return narrowed_constant(name, self.family, self.p, self.edge, farness)

        probability = each("probability")
        # A row inside stands for the good rows like it, of which its band holds only some.
        good = at.w / probability
        lost = good @ (soft_constants(self.family, self.p, self.edge).probability - probability)
        constants = np.array([good @ each(name) for name in _AVERAGED])
        return BandSums(
            good.sum(), float(lost), constants, (at.x * (good * each("location"))) @ at.x.T
        )

    # The bread

    def _edge_derivatives(self, at: Moments) -> Weights:
        """Those that come from the edge alone."""
        u = at.u + 1e-300
        dw = at.edge.slopes(at.placed) * np.minimum(at.placed, at.edge.outer**2) / u
        return Weights(dw, self.family._weighted(dw, u, at.cells), at.kappa * dw)

    def _derivatives(self, at: Moments) -> Weights:
        by, u = self._edge_derivatives(at), at.u + 1e-300
        if at.v is at.w:
            return by
        own = (self.family._weighted(at.w, u * (1 + _STEP), at.cells) - at.v) / (_STEP * u)
        return by._replace(v=by.v + own)

    def _scalars(self, at: Moments, by: Weights) -> Array:
        """Each moment of u is carried from the row's dimension to that of a complete row."""
        u = at.u * (self.p / at.cells)
        second = u * at.u * ((self.p + 2) / (at.cells + 2))
        parts = at.v, self.values(at).m, by.v * u, by.v * second, by.m * u, by.w * u
        at_edge = self.family._weighted(by.w, at.u, at.cells) * second
        return np.array([*parts, at_edge]).sum(axis=1)

    @property
    def _least_slope(self) -> float:
        return _LEAST_SLOPE if self.bound is None else _LEAST_BOUNDED_SLOPE

    def _slopes(self, scalars: Array) -> Slopes:
        v, m, dvu, dvuu, dmu, dwu, at_edge = scalars.tolist()
        p, at, held = self.p, self.constants, self.bound_share
        # While the M-scale places the band, the size of Σ does not move it.
        size = m + (dvuu - held * at_edge) / p - (1 - held) * dmu
        least = self._least_slope / at.probability
        return Slopes(
            max(1 + 2 * dvu / (p * v), least * at.location),
            max(m + 2 * dvuu / (p * (p + 2)), least * at.shape * v),
            max(size, least * 2 * at.truncated_scale / p * v),
            (held - 1) * dwu,
        )

    def slopes(self, rows: Rows) -> Slopes:
        return self._slopes(rows.reduce(self._bread_sums).scalars)

    def _structured(self, slopes: Slopes, design: Array) -> Array:
        p, layout = self.p, self.layout
        by_coef = slopes.location * kron(design, identity(p))
        if not self.whole:
            return by_coef
        own, diagonal = layout.blocks["scatter"], np.equal(*pairs(p)) / p
        bread = np.diag(np.full(layout.size, slopes.shape))
        bread[: len(by_coef), : len(by_coef)] = by_coef
        bread[own, own] += (slopes.size - slopes.shape) * p * np.outer(diagonal, diagonal)
        bread[-1, own] = slopes.weight * diagonal
        bread[-1, -1] = self.n * self.constants.probability
        return bread

    def _bread_terms(self, at: Moments, by: Weights) -> tuple[Array, Array]:
        """For the rows where ψ has a slope in u: that slope, and how u falls in each parameter."""
        sloping = by.v.nonzero()[0]
        return self._stacked(at, by, sloping), self._falls(at, sloping)

    def _falls(self, at: Moments, rows: Array) -> Array:
        z, (i, j) = at.z[:, rows], pairs(self.p)
        falls = np.zeros((self.layout.size, len(rows)))
        by_coef = 2 * at.x[:, None, rows] * z
        falls[self.layout.blocks["coef"]] = by_coef.reshape(self.theta.coef.size, -1)
        if self.whole:
            falls[self.layout.blocks["scatter"]] = z[i] * z[j] * (2 - (i == j))[:, None]
        return falls

    def bread_terms(self, block: Block) -> tuple[Array, Array]:
        at = self.moments(block)
        return self._bread_terms(at, self._derivatives(at))

    def _selection(self, at: Moments) -> Array | float:
        """What the bread gains where the cells that are seen depend on the row."""
        return 0.0

    def _bread_sums(self, block: Block) -> BreadSums:
        at = self.moments(block)
        by = self._derivatives(at)
        by_u, falls = self._bread_terms(at, by)
        design, by_bound, of_bound = (at.x * at.v) @ at.x.T, *np.zeros((2, self.layout.size))
        if self.whole and self.bound_share:
            edge, rows = self._edge_derivatives(at), (at.u * at.loss_slope).nonzero()[0]
            sloping = edge.w.nonzero()[0]
            by_bound = self.bound_share * self._stacked(at, edge, sloping) @ at.u[sloping]
            of_bound = self._falls(at, rows) @ (at.loss_slope[rows] / at.u[rows])
            of_bound[-2] = at.loss_slope[rows].sum()
        sums = self._scalars(at, by), design, by_u @ falls.T, self._selection(at)
        return BreadSums(*sums, by_bound, of_bound)

    def inverse_bread(self, rows: Rows) -> Array:
        sums = rows.reduce(self._bread_sums)
        plain = Slopes(1, float(sums.scalars[1]), float(sums.scalars[1]), 0)
        structured = self._structured(self._slopes(sums.scalars), sums.design) + sums.selection
        full = sums.edge + self._structured(plain, sums.design) + sums.selection
        total = sums.of_bound[-2:-1].sum()
        if total:
            # The bound's own equation is solved, and put into the others.
            full[:, :-2] -= np.outer(sums.by_bound, sums.of_bound[:-2] / total)
        inverse = self._steadied(structured, full)
        if total:
            inverse[:, -2] -= inverse @ sums.by_bound / total
        return inverse

    def _steadied(self, structured: Array, full: Array) -> Array:
        """The inverse of the full bread, once it is drawn towards the structured one."""
        share = self.n / (self.n + _ROWS_PER_PARAMETER * len(full))
        inverse = np.linalg.inv(structured)
        relative = share * inverse @ full + (1 - share) * np.eye(len(full))
        values, vectors = np.linalg.eig(relative)
        if values.real.min() < self._least_slope:
            raised = vectors * np.maximum(self._least_slope - values.real, 0)
            relative += (raised @ np.linalg.pinv(vectors)).real
        return np.linalg.solve(relative, inverse)

    @cached_property
    def _model_slopes(self) -> tuple[Slopes, float]:
        """Those that the family's own rows would give, and their mean of v over that of w."""
        u = _model_distances(self.family, self.p)
        w, kappa = self.edge.weights(u), soft_constants(self.family, self.p, self.edge).kappa
        v = self.family._weighted(w, u, self.p)
        at = Moments(u, u, u, u, w, v, self.edge, kappa, self.p, u, u)
        slopes = self._slopes(self._scalars(at, self._derivatives(at)) * self.count / w.sum())
        return slopes, v.sum() / w.sum()

    @cached_property
    def _model_inverse_bread(self) -> Array:
        slopes, weight = self._model_slopes
        return np.linalg.inv(self._structured(slopes, np.eye(self.terms) * weight))

    def model_influence(self, block: Block) -> Array:
        return self._model_inverse_bread @ self.psi(block)
