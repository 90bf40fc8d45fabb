"""The sandwich covariance: the spread of the rows' own influences (docs/intervals.md)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np

from .._core.errors import TrimlikError
from .._core.lazy import submodule
from .._core.linalg import Array, eigh, kron, pairs
from .._core.rows import Block, MemoryRows, Rows
from ._covariance import Dense, Gradients, JointDof, PairVariances
from ._equations import MOST_RESPONSES, Equations, Slopes
from ._fit import Fit

# Past so many cells of influence held at once, Σ is left out of the matrix.
_MOST_CELLS = 50_000_000
# Its errors then come from this many cells' worth of independent rows, which fixes them to 1%.
_SAMPLED_CELLS, _FEWEST_SAMPLED = 200_000_000, 5000
_CHUNK_CELLS = 1_000_000
# As for one row that decides a variance alone, when it is Gaussian.
_FEWEST_DOF = 2.0
# A row with less than this left of 1 − leverage is fitted exactly, and shows no error of its own.
_LEAST_LEFT = 1e-8


class Dependence(NamedTuple):
    """How influences add up: by row, by cluster, or with Bartlett's weights over lags."""

    clusters: Array | None
    lags: int | None

    @property
    def independent(self) -> bool:
        return self.clusters is None and self.lags is None

    def units(self, values: Array) -> Array:
        if self.clusters is None:
            return values
        # statsmodels' group_sums does this, but transposes its result before version 0.15.
        return np.array([np.bincount(self.clusters, column) for column in values.T]).T

    def products(self, units: Array) -> Array:
        if not self.lags:
            return units.T @ units
        return submodule("stats.sandwich_covariance").S_hac_simple(units, self.lags)

    def squares(self, units: Array) -> Array:
        """The diagonal of `products`."""
        total = np.einsum("ij,ij->j", units, units)
        for lag, weight in enumerate(self._bartlett, 1):
            total += 2 * weight * np.einsum("ij,ij->j", units[lag:], units[:-lag])
        return total

    @property
    def _bartlett(self) -> Array:
        return 1 - np.arange(1, (self.lags or 0) + 1) / ((self.lags or 0) + 1)

    def count(self, n: int) -> int:
        return n if self.clusters is None else int(self.clusters.max()) + 1

    def factor(self, n: int, terms: int) -> float:
        """For what the fit takes out of the residuals. Independent rows have their leverages."""
        if self.independent:
            return 1.0
        blocks = self.count(n) / ((self.lags or 0) + 1)
        return blocks / (blocks - 1) * (n - 1) / (n - terms)

    def most_dof(self, n: int, terms: int) -> float:
        return self.thinned(min(self.count(n) - 1, n - terms))

    def dof(self, powers: Array, n: int, terms: int) -> Array:
        """Satterthwaite's, from the sums of the units' second and fourth powers."""
        spread = powers[1] / np.maximum(powers[0], 1e-150) ** 2 - 1 / self.count(n)
        return np.clip(self.thinned(2 / np.maximum(spread, 1e-300)), 1.0, self.most_dof(n, terms))

    def thinned(self, dof: Array | float) -> Any:
        return np.maximum(dof / (1 + 2 * (self._bartlett**2).sum()), 1.0)

    def describe(self, n: int) -> str:
        if self.clusters is not None:
            return f"the sandwich, over {self.count(n):,} clusters"
        if self.lags is not None:
            return f"the sandwich, over {self.lags} lag{'s' * (self.lags != 1)} (Newey–West)"
        return "the sandwich (HC3)"


def _powers(units: Array) -> Array:
    squares = units * units
    return np.array([squares.sum(axis=0), np.einsum("ij,ij->j", squares, squares)])


@dataclass(frozen=True)
class _Meat:
    products: Array
    powers: Array

    def __add__(self, other: "_Meat") -> "_Meat":
        return _Meat(self.products + other.products, self.powers + other.powers)


@dataclass(frozen=True, eq=False)
class _Influences:
    """Each row's influence on the whitened parameters. It holds no rows, so Dask can send it."""

    equations: Equations
    inverse_bread: Array
    whole: bool
    by_leverage: bool

    def __call__(self, block: Block) -> Array:
        x, z, at = self.equations.rows(block)
        left = 1 - at.w * np.einsum("ij,ij->j", x, x)
        psi = self.equations.psi(x, z, at, self.whole)
        if self.by_leverage:
            psi /= np.where(left < _LEAST_LEFT, 1.0, left)
        return psi.T @ self.inverse_bread.T

    def unseen(self, block: Block) -> Array:
        """XᵀX of the rows that are fitted exactly, whose variance only the model can give."""
        estimate = self.equations.estimate
        assert block.design is not None
        with np.errstate(over="ignore", invalid="ignore"):
            x = estimate.design_root.T @ block.design.T
            high = np.flatnonzero(np.einsum("ij,ij->j", x, x) > 1 - _LEAST_LEFT)
        alone = x[:, high[estimate.holds(block.take(high))] if len(high) else high].T
        return alone.T @ alone


def _meat(
    influences: Callable[[Block], Array], reported: Array, how: Dependence, block: Block
) -> _Meat:
    units = how.units(MemoryRows(block).map(influences))
    return _Meat(how.products(units), _powers(units @ reported.T))


def _bread_noise(own: _Influences, left: Array, right: Array, block: Block) -> Array:
    """The variance, from these rows, of each diagonal element of left·bread·rightᵀ."""
    by_u, falls = own.equations.edge_terms(block, own.whole)
    return (((left @ by_u) * (right @ falls)) ** 2).sum(axis=1)


@dataclass(frozen=True, eq=False)
class _JointNoise:
    """How uncertain the covariance of several functions is, as the rows show it."""

    rows: Rows
    own: _Influences
    influences: Callable[[Block], Array]
    how: Dependence
    products: Array

    def __call__(self, gradients: Array) -> JointDof:
        m, n, how = len(gradients), self.rows.count, self.how
        values, vectors = eigh(gradients @ self.products @ gradients.T)
        # With few clusters the matrix may be singular.
        spanned = values > _LEAST_LEFT**2 * values[-1]
        unit = (vectors[:, spanned] / np.sqrt(values[spanned])).T @ gradients
        sums = partial(_joint_sums, self.own, self.influences, how, unit, unit @ self.products)
        rows = self.rows
        fourths, crossed, aligned = rows.reduce(sums) if how.independent else sums(_whole(rows))
        rank, most = len(unit), how.most_dof(n, self.own.equations.estimate.terms)

        def dof(spread: float, scale: float, limit: float, noise: float) -> float:
            by_meat = min(float(how.thinned(scale / max(spread, 1e-300))), limit)
            return max(1 / (1 / by_meat + noise / scale), min(_FEWEST_DOF, limit))

        return JointDof(
            dof(fourths - rank / how.count(n), rank * (rank + 1), most, 2 * (crossed + aligned)),
            dof(fourths - rank**2 / how.count(n), 2 * rank**2, m * most, 4 * aligned),
        )


def _joint_sums(
    own: _Influences,
    influences: Callable[[Block], Array],
    how: Dependence,
    left: Array,
    right: Array,
    block: Block,
) -> Array:
    units = how.units(MemoryRows(block).map(lambda rows: influences(rows) @ left.T))
    by_u, falls = own.equations.edge_terms(block, own.whole)
    a, b = left @ own.inverse_bread @ by_u, right @ falls
    lengths = (units * units).sum(axis=1)
    crossed, aligned = (a * a).sum(axis=0) @ (b * b).sum(axis=0), (a * b).sum(axis=0)
    return np.array([lengths @ lengths, crossed, aligned @ aligned])


def _whole(rows: Rows) -> Block:
    """Clusters and lags are refused on Dask, so such rows are in memory."""
    return cast(MemoryRows, rows).block


def dependence(rows: Rows, lags: int | None) -> Dependence:
    clusters = rows.block.clusters if isinstance(rows, MemoryRows) else None
    return Dependence(
        None if clusters is None else np.unique(clusters, return_inverse=True)[1], lags
    )


def _reported(fit: Fit, whole: bool) -> Array:
    """What gets degrees of freedom of its own: `params`, and then the correlations."""
    layout, root = fit.equations.layout, fit.theta.unit_root
    loadings = fit.estimate.design_root / fit.term_units[:, None]
    if not whole:
        return np.kron(loadings, root)
    mapping, (i, j) = layout.mapping(loadings, root), pairs(layout.p)
    scatter = mapping[layout.blocks["scatter"]]
    variances, r = scatter[i == j], fit.theta.correlation[i, j, None]
    return np.vstack([mapping, (scatter - r * (variances[i] + variances[j]) / 2)[i != j]])


def sandwich(rows: Rows, fit: Fit) -> Dense:
    estimate, equations, layout = fit.estimate, fit.equations, fit.equations.layout
    (terms, p), n, how = fit.theta.coef.shape, rows.count, dependence(rows, estimate.spec.lags)
    whole = p <= equations.most_responses and (how.independent or n * layout.size <= _MOST_CELLS)
    coef = layout.blocks["coef"]
    inverse, slopes = equations.inverse_bread(rows, whole)
    # δ is in units of the corrected θ.
    inverse[coef] *= estimate.solution.theta.scales[0] / fit.theta.scales[0]
    own = _Influences(equations, inverse, whole, how.independent)
    influences: Callable[[Block], Array] = own
    reported = _reported(fit, whole)
    if whole and not estimate.spec.enlarge:
        influences = fit.fixed_region_influence
    summarise = partial(_meat, influences, reported, how)
    meat = rows.reduce(summarise) if how.independent else summarise(_whole(rows))

    values, along = meat.products * how.factor(n, terms), reported @ meat.products
    along /= np.maximum((along * reported).sum(axis=1, keepdims=True), 1e-300)
    # A variance goes as one over the square of the bread, which few rows at the edge decide.
    noise = rows.reduce(partial(_bread_noise, own, reported @ inverse, along))
    dof = np.maximum(1 / (1 / how.dof(meat.powers, n, terms) + 2 * noise), _FEWEST_DOF)
    dof = np.minimum(dof, how.most_dof(n, terms))
    if terms > 1:
        values[coef, coef] += fit.concentric.coef * kron(rows.reduce(own.unseen), np.eye(p))
    degrees: dict[str, Array | float] = {name: dof[where] for name, where in layout.blocks.items()}
    degrees["correlation"] = dof[layout.size :]
    if whole:  # With few rows outside, or a count that the fit has matched, π shows no variance.
        least = fit.model_covariance.matrix(fit.contamination_gradient)[0, 0]
        values[-1, -1] = max(values[-1, -1], least)
    joint = _JointNoise(rows, own, influences, how, meat.products)
    dense = Dense(layout, values, degrees, how.describe(n), 1.0, how.most_dof(n, terms), joint)
    if whole:
        return dense
    return Wide(
        **vars(dense), root=fit.theta.unit_root, influences=WideInfluences(rows, own, slopes, how)
    )


@dataclass(frozen=True, eq=False)
class WideInfluences:
    """With the bread of three scalars, a row's influence on E is a·zzᵀ + b·I."""

    rows: Rows
    on_coef: _Influences
    slopes: Slopes
    how: Dependence

    @cached_property
    def block(self) -> Block:
        if not self.how.independent:
            return _whole(self.rows)
        size = max(_SAMPLED_CELLS // self.on_coef.equations.layout.size, _FEWEST_SAMPLED)
        return self.rows.sample(size, np.random.default_rng(0))

    @cached_property
    def parts(self) -> tuple[Array, Array, Array]:
        """√a·z as rows by responses, b, and the influence on π."""
        equations, slopes, n = self.on_coef.equations, self.slopes, self.rows.count
        estimate, (_, z, at) = equations.estimate, equations.rows(self.block)
        radial = at.v * at.u / estimate.p
        size = (radial - at.m * at.observed) / slopes.size
        contamination = (estimate.share - at.w - slopes.count * size) / (
            n * estimate.constants.probability
        )
        return (z * np.sqrt(at.v / slopes.shape)).T, size - radial / slopes.shape, contamination

    @property
    def factor(self) -> float:
        n = self.rows.count
        return self.how.factor(n, self.on_coef.equations.estimate.terms) * n / len(self.block)

    def matrix(self, gradients: Gradients) -> Array:
        z, b, contamination = self.parts
        values = np.outer(
            contamination, gradients.scalars.get("contamination", np.zeros(gradients.count))
        )
        if gradients.coef is not None and gradients.coef.any():
            by_coef = gradients.coef.reshape(gradients.count, -1).T
            values += MemoryRows(self.block).map(lambda block: self.on_coef(block) @ by_coef)
        for number, matrix in enumerate(() if gradients.scatter is None else gradients.scatter):
            values[:, number] += np.einsum("ij,ij->i", z @ matrix, z) + b * matrix.trace()
        return self.how.products(self.how.units(values)) * self.factor

    def pair_variances(self, vectors: Array) -> tuple[PairVariances, Array]:
        """And the degrees of freedom of each element."""
        (z, b, _), how, (first, second) = self.parts, self.how, pairs(len(vectors))
        along, r = vectors @ z.T, (vectors @ vectors.T)[first, second]
        halves, rest = along * along / 2, np.maximum(1 - r * r, 1e-300)
        found, chunk = np.empty((5, len(r))), max(_CHUNK_CELLS // len(z), 1)
        for begun in range(0, len(r), chunk):
            own = slice(begun, begun + chunk)
            cross, mean = (
                along[first[own]] * along[second[own]],
                halves[first[own]] + halves[second[own]],
            )
            element = how.units((cross + r[own, None] * b).T)
            others = (how.units(values.T) for values in (mean + b, cross - r[own, None] * mean))
            found[:3, own] = [how.squares(units) for units in (element, *others)]
            found[3:, own] = _powers(element)
        element, scales, fisher = found[:3] * self.factor
        fisher = np.where(first == second, 0.0, fisher / rest) / rest
        dof = how.dof(found[3:], len(z), self.on_coef.equations.estimate.terms)
        return PairVariances(element, scales + 2 * fisher * rest, fisher), dof


@dataclass(frozen=True, eq=False)
class Wide(Dense):
    """`values` holds the coefficients alone. What concerns Σ is worked out from the rows."""

    root: Array = field(default_factory=lambda: np.zeros(0))
    influences: WideInfluences | None = None
    known: list[tuple[Array, PairVariances, Array]] = field(default_factory=list)
    """Vectors that have been asked about, and the answers. A stored fit keeps them."""
    contamination: float | None = None
    """The variance of π, in a fit that has no rows."""

    def _from_rows(self) -> WideInfluences:
        if self.influences is None:
            raise TrimlikError(
                f"With over {MOST_RESPONSES} responses, the sandwich covariance of Σ needs the "
                "fitted rows, and this fit was stored without them. tidy(), scales() and "
                "correlations() work without."
            )
        return self.influences

    def _pairs(self, vectors: Array) -> tuple[PairVariances, Array]:
        for asked, variances, dof in self.known:
            if asked.shape == vectors.shape and np.allclose(asked, vectors, 0, 1e-12):
                return variances, dof
        self.known.append((vectors, *self._from_rows().pair_variances(vectors)))
        return self.known[-1][1:]

    def dof(self, block: str) -> Array | float:
        if block in ("scatter", "correlation"):
            dof = self._pairs(self.root)[1]
            return dof if block == "scatter" else dof[np.not_equal(*pairs(self.layout.p))]
        return self.degrees["coef"] if block == "coef" else self.units or np.inf

    def matrix(self, gradients: Gradients) -> Array:
        by_contamination = gradients.scalars.get("contamination", np.zeros(gradients.count))
        if gradients.scatter is None and gradients.coef is None and self.contamination is not None:
            return self.contamination * np.outer(by_contamination, by_contamination)
        if gradients.scatter is None and gradients.coef is not None and not by_contamination.any():
            by_coef = gradients.coef.reshape(gradients.count, -1)
            return by_coef @ self.values @ by_coef.T
        return self._from_rows().matrix(gradients)

    def pair_variances(self, vectors: Array, given: int = 0) -> PairVariances:
        return self._pairs(vectors)[0]
