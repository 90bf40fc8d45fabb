"""The sandwich covariance of any equations: the spread of the rows' own influences.

A unit, which is a row or a cluster, draws the fit towards itself, and so shows too little of its
error. That is undone along each direction of the design in which it has leverage. The same
leverages give a coefficient's degrees of freedom (Bell and McCaffrey, 2002; docs/intervals.md).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._core.covariance import FEWEST_BY_ROWS, Dense, JointDof
from .._core.layout import Layout
from .._core.linalg import DOUBLE, Array, eigh
from .._core.rows import Additive, Block, MemoryRows, Rows, count_clusters, equal_groups, group_sums
from .._engine.equations import Equations
from ._dependence import Dependence

# A unit with less than this left of 1 − leverage is fitted exactly, and shows no error of its own.
_EXACTLY_FITTED = 1e-8
# The variance of two-way clusters is a difference, and is kept above this share of the cells' own.
_LEAST_TWO_WAY = 0.5
# Clusters' exact degrees of freedom cost the cube of the design's width. Past this, a bound serves.
_MOST_EXACT_TERMS = 100


@dataclass(frozen=True)
class _Meat(Additive):
    products: Array
    powers: Array
    """Of the lengths of each reported set's influences: the sums of squares and fourth powers."""
    by_design: Array
    """Of each set of loadings: the share of its variance that the units show, and its noise."""
    shared: Array
    """A matrix for each set, whose sum of squares is the part of that noise still to be added."""
    leverages: Array
    """Q, with which ℓᵀQℓ bounds that noise for any unit vector ℓ."""
    alone: Array
    """The projection on the directions that one unit decides alone."""


@dataclass(frozen=True, eq=False)
class Influences:
    """Each row's influence on the parameters. It holds no rows, so Dask can send it."""

    equations: Equations
    inverse_bread: Array
    reported: Array
    """Sets by functions by parameters. Each set of functions gets its degrees of freedom."""
    loadings: Array
    """Sets by axes by terms: what the first sets span in the whitened design."""
    power: float
    """Of 1 − leverage, by which a row's ψ is divided: a half is HC2."""
    exact: Callable[[Block], Array] | None = None

    def __call__(self, block: Block) -> Array:
        return self._parts(block)[0] @ self.inverse_bread.T

    def _parts(self, block: Block) -> tuple[Array, Array, Array]:
        """ψ and the design, as rows by columns; and the leverages."""
        parts = zip(*map(self.equations.with_design, MemoryRows(block).blocks()), strict=True)
        psi, design = ((np.hstack(each) if each[1:] else each[0]).T for each in parts)
        if self.exact is not None:
            psi = np.linalg.solve(self.inverse_bread, MemoryRows(block).map(self.exact).T).T
        leverages = np.einsum("ij,ij->i", design, design)
        left = 1 - leverages
        gains = np.where(left < _EXACTLY_FITTED, 1.0, left) ** -self.power
        return psi * gains[:, None], design, leverages

    def by_row(self, how: Dependence, block: Block) -> _Meat:
        psi, design, leverages = self._parts(block)
        return self._meat(how, psi, [(design[:, None, :], leverages[:, None])])

    def by_cluster(self, how: Dependence, count: int, codes: Array, block: Block) -> _Meat:
        """CR2, since Xᵀ(I − XXᵀ)^(−1/2) = (I − XᵀX)^(−1/2)Xᵀ."""
        psi, design, _ = self._parts(block)
        (psi, terms), layout = (group_sums(codes, psi), design.shape[1]), self.equations.layout
        coef, spectra = slice(terms * layout.p), []
        psi[:, coef.stop :] *= math.sqrt(count / (count - 1))
        for members, rows in equal_groups(codes) if terms else ():
            _, roots, axes = np.linalg.svd(design[rows], full_matrices=False)
            own, left = psi[members, coef].reshape(len(members), terms, -1), 1 - roots**2
            gains = np.where(left < _EXACTLY_FITTED, 1.0, left) ** -0.5 - 1
            own += axes.transpose(0, 2, 1) @ (gains[:, :, None] * (axes @ own))
            psi[members, coef] = own.reshape(len(members), -1)
            spectra.append((axes * roots[:, :, None], roots**2))
        meat = self._meat(how, psi, spectra)
        exact = 0 < terms <= _MOST_EXACT_TERMS and self.loadings.shape[1] == 1
        return self._with_exact_noise(meat, spectra) if exact else meat

    def _with_exact_noise(self, meat: _Meat, spectra: list[tuple[Array, Array]]) -> _Meat:
        """Bell and McCaffrey's Σ G²: G is ℓᵀMℓ for one cluster, and −b·b′ between two.

        M is a cluster's XᵀX, and b is (I − M)^(−1/2)Mℓ.
        """
        sets, _, terms = self.loadings.shape
        noise, shared = np.zeros(sets), np.zeros((sets, terms, terms))
        for axes, leverages in spectra:
            shown = 1 - leverages >= _EXACTLY_FITTED
            gains = np.maximum(1 - leverages, _EXACTLY_FITTED) ** -0.5
            for j, loading in enumerate(self.loadings[:, 0]):
                along = axes @ loading * shown
                b = np.einsum("ca,cat->ct", along * gains, axes)
                noise[j] += ((along**2).sum(axis=1) ** 2 - (b**2).sum(axis=1) ** 2).sum()
                shared[j] += b.T @ b
        return replace(meat, by_design=np.array([meat.by_design[0], noise]), shared=shared)

    def _meat(self, how: Dependence, psi: Array, spectra: list[tuple[Array, Array]]) -> _Meat:
        """`spectra` has the units' scaled axes, as units by axes by terms, and their leverages."""
        units, (sets, _, terms) = psi @ self.inverse_bread.T, self.loadings.shape
        by_design, (bound, alone) = np.zeros((2, sets)), np.zeros((2, terms, terms))
        for axes, leverages in spectra if terms else ():
            shown, flat = 1 - leverages >= _EXACTLY_FITTED, axes.reshape(-1, terms)
            gains = shown / np.maximum(1 - leverages, _EXACTLY_FITTED)
            squares = _squared_lengths(flat, self.loadings).reshape(*shown.shape, sets)
            own, raised = (np.einsum("ij,ijk->ik", by, squares) for by in (1.0 * shown, gains))
            by_design += own.sum(axis=0), np.einsum("ij,ij->j", own, raised)
            bound += (flat.T * (gains * (leverages * shown).max(axis=1)[:, None]).ravel()) @ flat
            alone += axes[~shown].T @ axes[~shown]
        squares = _squared_lengths(units, self.reported)
        powers = np.array([squares.sum(axis=0), np.einsum("ij,ij->j", squares, squares)])
        return _Meat(how.products(units), powers, by_design, np.zeros((sets, 0, 0)), bound, alone)

    def meats(self, rows: Rows, how: Dependence) -> list[_Meat]:
        """One for each way of clustering, or else one of the rows."""
        by_cluster = [
            rows.by_cluster([way], partial(self.by_cluster, how, count))
            for way, count in enumerate(how.counts)
        ]
        return by_cluster or [how.reduce(rows, partial(self.by_row, how))]

    def bread_noise(self, left: Array, right: Array, block: Block) -> Array:
        """The variance that the bread adds to that of each function, on the model's scale.

        A variance goes as one over the square of the bread, which few rows at the edge decide.
        """
        by_u, falls = self.equations.bread_terms(block)
        return 4 * (((left @ by_u) * (right @ falls)) ** 2).sum(axis=1)

    def joint_noise(self, left: Array, right: Array, block: Block) -> Array:
        """Likewise, summed over the elements of their covariance; and to its trace."""
        by_u, falls = self.equations.bread_terms(block)
        a, b = left @ by_u, right @ falls
        crossed, aligned = (a * a).sum(axis=0) @ (b * b).sum(axis=0), (a * b).sum(axis=0)
        return np.array([2 * (crossed + aligned @ aligned), 4 * aligned @ aligned])


def _squared_lengths(rows: Array, sets: Array) -> Array:
    products = sets.reshape(-1, sets.shape[2]) @ rows.T
    products = products.reshape(*sets.shape[:2], len(rows))
    products *= products
    return (products[:, 0] if sets.shape[1] == 1 else products.sum(axis=1)).T


def whitening(gradients: Array, covariance: Array) -> Array:
    """Combinations of these functions that are uncorrelated, with variance 1."""
    values, vectors = eigh(gradients @ covariance @ gradients.T)
    spanned = values > DOUBLE / 2 * values[-1]  # With few clusters the matrix may be singular.
    return (vectors[:, spanned] / np.sqrt(values[spanned])).T @ gradients


class Sandwich(NamedTuple):
    influences: Influences
    rows: Rows
    how: Dependence
    values: Array
    dof: Array
    """Of the variance of each function that was to be reported."""
    leverages: Array
    alone: Array
    added: Array | float = 0.0
    """The part of `values` that allows for equations that flatten. It changes no dof."""

    def joint_dof(self, gradients: Array) -> JointDof:
        """How uncertain the covariance of several functions is (Tipton and Pustejovsky, 2015)."""
        own, layout, measured = self.influences, self.layout, self.values - self.added
        left = whitening(gradients, measured)
        by_coef = left[:, layout.blocks["coef"]].reshape(len(left), layout.terms, -1)
        span = linalg.orth(np.hstack(list(by_coef)), math.sqrt(DOUBLE)).T
        meats = replace(own, reported=left[None], loadings=span[None]).meats(self.rows, self.how)
        sides = left @ own.inverse_bread, left @ measured
        noise = self.rows.reduce(partial(own.joint_noise, *sides))[:, None]
        return JointDof(*self.degrees(meats, noise, len(left), len(span))[:, 0].tolist())

    @property
    def layout(self) -> Layout:
        return self.influences.equations.layout

    def covariance(self, values: Array, layout: Layout) -> Dense:
        """With these `values`, which a model may have raised, in blocks of this layout."""
        degrees: dict[str, Array | float] = {k: self.dof[own] for k, own in layout.blocks.items()}
        degrees["correlation"] = self.dof[layout.size :]
        n, how = self.rows.count, self.how
        most = how.most_dof(n, layout.terms)
        return Dense(
            layout,
            values,
            degrees,
            how.describe(n),
            units=most,
            noise=self.leverages + np.eye(layout.terms) / most,
            alone=self.alone if how.counts and self.alone.any() else None,
            from_rows=self.joint_dof,
        )

    def degrees(self, meats: list[_Meat], noise: Array, m: int = 1, axes: int = 1) -> Array:
        """The two of a `JointDof`, by sets of m functions that span so many axes of the design.

        They are worked out as reciprocals, in which independent sources of noise add.
        """
        how, n, r, worst = self.how, self.rows.count, max(m / max(axes, 1), 1), np.zeros(1)
        least = 1 / (how.most_dof(n, self.layout.terms) * np.array([[1], [m]]))
        moments = [[m * m + m, 2 * m * m], [m, m * m], [r * r + r, 2 * r]]
        scale, centre, gaussian = np.array(moments)[..., None]
        for meat in meats:
            (squares, fourths), (shown, spread) = meat.powers, meat.by_design
            spread = spread + (meat.shared**2).sum(axis=(1, 2))
            of_coef = np.repeat(spread * (axes / np.maximum(shown, 1e-100)) ** 2, self.layout.p)
            design = np.append(of_coef, np.zeros(len(squares)))[: len(squares)] * gaussian
            seen = fourths * (m / np.maximum(squares, 1e-150)) ** 2 - centre / how.count(n)
            by_design, by_rows = (np.clip(v * how.spread / scale, least, 1) for v in (design, seen))
            more = np.maximum(by_rows + noise / scale - by_design, 0.0)
            room = np.maximum(1 / FEWEST_BY_ROWS - by_design, 1e-300)
            worst = np.maximum(worst, by_design + more * room / (more + room))
        return 1 / worst


def sandwich(
    equations: Equations,
    rows: Rows,
    lags: int | None = None,
    reported: Array | None = None,
    loadings: Array | None = None,
    units: Array | float = 1.0,
    exact: Callable[[Block], Array] | None = None,
) -> Sandwich:
    """Of the steps of `moved`, each times its entry of `units`.

    `reported` holds the linear functions that get degrees of freedom: by default, the steps. If
    they begin with the coefficients, `loadings` has those in the whitened design. `exact` gives the
    rows' influences, where they are known otherwise.
    """
    how, n, layout = Dependence.of(rows, lags), rows.count, equations.layout
    reported = np.eye(layout.size) if reported is None else reported
    inverse = np.reshape(units, (-1, 1)) * equations.inverse_bread(rows)
    loadings = np.zeros((0, 0)) if loadings is None else loadings
    sets = reported[:, None], loadings[:, None]
    own = Influences(equations, inverse, *sets, how.independent / 2, exact)
    meats = own.meats(rows, how)
    values = meats[0].products * (1.0 if how.counts else how.factor(n, layout.terms))
    if meats[1:]:
        cells = rows.by_cluster([0, 1], count_clusters)
        both = rows.by_cluster([0, 1], partial(own.by_cluster, how, cells)).products
        values = _two_way(values + meats[1].products - both, both, layout)
    along = reported @ values
    along /= np.maximum((along * reported).sum(axis=1, keepdims=True), 1e-300)
    noise = rows.reduce(partial(own.bread_noise, reported @ inverse, along))
    total = reduce(add, meats)
    found = Sandwich(own, rows, how, values, noise, total.leverages * how.spread, total.alone)
    return found._replace(dof=found.degrees(meats, noise)[0])


def _two_way(values: Array, cells: Array, layout: Layout) -> Array:
    """Cameron, Gelbach and Miller's (2011) difference, raised where it is too small."""
    for own in layout.blocks.values():
        values[own, own] = at_least(values[own, own], _LEAST_TWO_WAY * cells[own, own])
    return values


def at_least(covariance: Array, least: Array) -> Array:
    """Raised along each direction in which it is the smaller."""
    sizes, axes = eigh(least)
    root = axes * np.sqrt(np.maximum(sizes, DOUBLE * sizes[-1] + 1e-300))
    sizes, axes = eigh(np.linalg.solve(root, np.linalg.solve(root, covariance).T))
    return covariance + (root @ axes * np.maximum(1 - sizes, 0)) @ axes.T @ root.T
