"""The equations of random effects, with a soft edge for rows and one for groups (docs/repeated.md).

A group has y = Xβ + Zb + e, where e has the variance σ² and b the matrix σ²Γ. A row's weight w
comes from its residual given the rest of its group, and a group's weight v from the distance of
its own coefficients. With all weights 1, these are the equations of REML.

Those distances take the other rows and groups at full weight, but for the few that are past a
far edge. So under the model they are chi-square, and the usual κ makes both variances consistent.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..._core.edge import SoftEdge
from ..._core.ellipsoid import Theta
from ..._core.errors import UndeterminedError
from ..._core.fields import schema
from ..._core.layout import Layout
from ..._core.linalg import Array, eigh, left_of, pair_positions, pairs, row_norms
from ..._core.optimise import fixed_point
from ..._core.rows import Block, Rows, group_sums, whole
from ..._distributions.bands import narrowed_constant, narrowing, soft_constants
from ...likelihoods._terms import Probability
from ...starts._halves import FAINT
from ..linear.weights import Estimate

# A row or group that decides a coefficient alone would have the distance 0/0. So this share of
# its leverage is not allowed for in its weight.
_SPARED = 0.05
# The worst rows of a group leave first, since they make the others look bad: this share at a time.
_AT_A_TIME = 0.05
_SINGULAR = 1e-12
# Of the projected gradient, which keeps Γ positive semidefinite.
_PROJECTIONS = 40
_LEAST_GROWTH, _CLASSICAL_TOLERANCE = 0.1, 1e-5


class Trust(NamedTuple):
    """A number for each row and for each group: mostly, their weights."""

    rows: Array
    groups: Array


class Pooled(NamedTuple):
    """What Γ makes of rows that have some weights. Each array has the groups first."""

    own: Array
    """ZᵀW(Z, X, r)."""
    between: Array
    """ZᵀV⁻¹(Z, X, r)."""
    errors: Array
    """N, the variance of a group's effects given its rows. It gives them as N·ZᵀWr."""

    @classmethod
    def of(cls, gamma: Array, codes: Array, columns: Array, weights: Trust) -> "Pooled":
        """The part of a group that lies between groups has its weight. The rest always counts."""
        (n, width), q = columns.shape, len(gamma)
        products = (columns[:, :q] * weights.rows[:, None])[:, :, None] * columns[:, None]
        own = group_sums(codes, products.reshape(n, -1), len(weights.groups)).reshape(-1, q, width)
        shrinking = np.linalg.inv(np.eye(q) + own[:, :, :q] @ gamma)
        errors, free = gamma @ shrinking, weights.groups < 1
        fixed = np.linalg.pinv(own[free, :, :q], _SINGULAR, hermitian=True)
        errors[free] += (1 - weights.groups[free, None, None]) * (fixed - errors[free])
        return cls(own, shrinking @ own, errors)

    def within(self, codes: Array, columns: Array) -> tuple[Array, Array]:
        """X and r less what each group's effects explain, and each row's leverage on those."""
        q = self.errors.shape[1]
        z = columns[:, :q]
        along = np.einsum("ij,ijk->ik", z, self.errors[codes])
        rest = columns[:, q:] - np.einsum("ij,ijk->ik", along, self.own[:, :, q:][codes])
        return rest, (along * z).sum(axis=1)


class Judged(NamedTuple):
    """Rows and groups, each given the others."""

    residuals: Array
    """In units of σ."""
    left: Array
    variances: Array
    """Left out, a residual is 1/`left` times as large, and has this variance."""
    rows: Array
    groups: Array
    """Squared distances."""
    pooled: Pooled
    explained: Array
    """What β's own error takes off each group's ZᵀV⁻¹Z."""
    ratios: Array
    """Of a residual's spread to σ."""


class Sums(NamedTuple):
    weights: Trust
    pooled: Pooled
    psi: Array
    of_coef: Array
    of_variances: Array
    """The information on δ, and that on log σ² and the upper triangle of Γ."""
    slopes: Array
    """Of `of_coef`, in each element of that triangle."""


@schema("values errors carried squared weights sizes variances slopes within between moments")
class Effects(NamedTuple):
    """What a fit keeps of its groups. Each has an entry, and a last one is for a new group."""

    values: Array
    errors: Array
    carried: Array
    """The effects over σ, their variance over σ², and how they fall as δ rises."""
    squared: Array
    weights: Array
    sizes: Array
    variances: Array
    """The covariance of the estimates of log σ² and of Γ's upper triangle."""
    slopes: Array
    """Of the covariance of δ, in each element of that triangle."""
    within: float
    between: float
    """The degrees of freedom of σ², and of a variance between groups."""
    moments: Array
    """The mean of zzᵀ."""


def _solved(variances: Array, sides: Array) -> Array:
    """For each group. A group with few rows has a singular matrix, whose range holds its sides."""
    ridge = _SINGULAR * np.abs(np.trace(variances, axis1=1, axis2=2)) + 1e-300
    return np.linalg.solve(variances + ridge[:, None, None] * np.eye(sides.shape[1]), sides)


def _between_groups(between: Array, weights: Array) -> Array:
    """The information on δ that lies between the groups, each with its weight."""
    q = between.shape[1]
    carried = between[:, :, q:-1]
    solved = _solved(between[:, :, :q], carried)
    return np.tensordot(weights[:, None, None] * carried, solved, ([0, 1], [0, 1]))


def _bounded_step(gamma: Array, scores: Array, information: Array) -> Array:
    """Newton's, or else the best that leaves Γ positive semidefinite, by projected gradients."""
    (i, j), square = pairs(len(gamma)), pair_positions(len(gamma))
    step = np.linalg.solve(information, scores)[square]
    if eigh(gamma + step)[0][0] >= 0:
        return step
    counts, step = np.where(i == j, 1.0, 2.0), 0 * step
    longest = eigh(information / np.sqrt(np.outer(counts, counts)))[0][-1]
    for _ in range(_PROJECTIONS if len(gamma) > 1 else 1):
        rise = (scores - information @ step[i, j]) / (counts * longest)
        step = semidefinite(gamma + step + rise[square]) - gamma
    return step


def _units(q: int) -> Array:
    """The symmetric matrix of each element of an upper triangle."""
    return 1.0 * (pair_positions(q) == np.arange(len(pairs(q)[0]))[:, None, None])


def semidefinite(matrix: Array) -> Array:
    values, vectors = eigh(matrix)
    return (vectors * np.maximum(values, 0.0)) @ vectors.T


@schema("gamma effects_root dimensions far_edge group_edges effects")
@dataclass(frozen=True, eq=False, kw_only=True)
class Mixed(Estimate):
    kind, option = "mixed", "random effects"

    gamma: Array
    effects_root: Array
    """What `design_root` is to X: Γ, and the effects, are those of Z times this."""
    dimensions: Array
    """For each group, how many of its effects its rows can tell."""
    far_edge: SoftEdge
    group_edges: tuple[tuple[SoftEdge, SoftEdge], ...]
    """For each such number: the edge, and the far one."""
    trust: Trust | None = None
    """The weights at the far edges. They are held while the equations are solved."""
    effects: Effects | None = None

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.terms, 1, effects=len(pairs(self.q)[0]), contamination=1)

    @property
    def q(self) -> int:
        return len(self.gamma)

    @property
    def sigma(self) -> float:
        return float(self.theta.scales[0])

    def moved(self, step: Array) -> Self:
        k = self.terms
        shift, root = self.design_root @ step[:k, None], np.exp(step[k : k + 1, None] / 2)
        return self.at(
            self.theta.moved(shift, root),
            semidefinite(self.gamma + step[k + 1 : -1][pair_positions(self.q)]),
        )

    def at(self, theta: Theta, gamma: Array) -> Self:
        region = self.resolution.widened(theta).region(self.edge.radius**2)
        return replace(self, theta=theta, gamma=gamma, region=region)

    def columns(self, block: Block) -> Array:
        """Z and X, both whitened, and the residuals from the fixed effects in units of σ."""
        assert block.effects is not None
        residuals = np.nan_to_num(self.theta.whiten(block)[0].T).clip(-1e100, 1e100)
        return np.hstack(
            [block.effects @ self.effects_root, block.design_rows @ self.design_root, residuals]
        )

    def _by_dimension(
        self, of_edge: Callable[[int, SoftEdge], Array | float], far: bool = False
    ) -> Array:
        found = np.ones(len(self.dimensions))
        for d, edges in enumerate(self.group_edges, 1):
            found = np.where(self.dimensions == d, of_edge(d, edges[far]), found)
        return found

    def _weights(self, rows: Array, groups: Array, far: bool = False) -> Trust:
        rounded = (self.sigma * self.edge.radius / self.region.scales[0]) ** 2
        of_groups = self._by_dimension(lambda _, edge: edge.weights(groups), far)
        return Trust((self.far_edge if far else self.edge).weights(rows * rounded), of_groups)

    def farness_of_both(self, block: Block) -> Trust:
        """A group's covariates are as far as its rows' are on average."""
        assert block.clusters is not None
        rows, m = self.farness(block), len(self.dimensions)
        if rows is None:
            return Trust(np.zeros(len(block)), np.zeros(m))
        sizes = np.maximum(np.bincount(block.clusters, minlength=m), 1)
        return Trust(rows, np.bincount(block.clusters, rows, m) / sizes)

    def _narrowed_weights(self, seen: Judged, farness: Trust) -> Trust:
        rows, groups = (narrowing(each) ** 2 for each in farness)
        return self._weights(seen.rows / rows, seen.groups / groups)

    def _narrowed_constant(self, name: str, farness: Trust) -> Trust:
        def of_groups(d: int, edge: SoftEdge) -> Array:
            return narrowed_constant(name, self.family, d, edge, farness.groups)

        rows = narrowed_constant(name, self.family, 1, self.edge, farness.rows)
        return Trust(rows, self._by_dimension(of_groups))

    def _judged(
        self, codes: Array, columns: Array, trust: Trust, restricted: bool = True
    ) -> Judged:
        """`restricted` allows for the error of β."""
        q, pooled = self.q, Pooled.of(self.gamma, codes, columns, trust)
        rest, by_effects = pooled.within(codes, columns)
        root = np.zeros((self.terms, 0))
        if restricted:
            values, vectors = eigh((rest[:, :-1].T * trust.rows) @ columns[:, q:-1])
            root = vectors / np.sqrt(np.maximum(values, FAINT**2 * values[-1]))
        by_coef, carried = (
            ((rest[:, :-1] @ root) ** 2).sum(axis=1),
            pooled.between[:, :, q:-1] @ root,
        )
        left = left_of(trust.rows * (by_effects + by_coef))
        variances, explained = 1 + (by_effects + by_coef) / left, carried @ carried.swapaxes(1, 2)
        ratios = np.sqrt((left + _SPARED * trust.rows * by_coef) * left * variances)
        spread = (
            pooled.between[:, :, :q] + (1 - (2 - _SPARED) * trust.groups[:, None, None]) * explained
        )
        groups = np.abs(
            (pooled.between[:, :, -1:] * _solved(spread, pooled.between[:, :, -1:])).sum(
                axis=(1, 2)
            )
        )
        return Judged(
            rest[:, -1],
            left,
            variances,
            (rest[:, -1] / ratios) ** 2,
            groups,
            pooled,
            explained,
            ratios,
        )

    def screened(self, block: Block) -> Trust:
        """The weights at the far edges. In each group, what is worst goes first."""
        assert block.clusters is not None
        codes, columns, m = block.clusters, self.columns(block), len(self.dimensions)
        trust, allowed = (
            Trust(np.ones(len(block)), np.ones(m)),
            np.ceil(_AT_A_TIME * np.bincount(codes, minlength=m)),
        )
        while True:
            seen = self._judged(codes, columns, trust, restricted=False)
            wanted = self._weights(seen.rows, seen.groups, far=True)
            rows = np.flatnonzero((wanted.rows < 1) & (trust.rows == 1))
            rows = rows[np.lexsort([-seen.rows[rows], codes[rows]])]
            ranks, worst = np.arange(len(rows)) - codes[rows].searchsorted(codes[rows]), np.zeros(m)
            worst[codes[rows[ranks == 0]]] = seen.rows[rows[ranks == 0]]
            groups = (wanted.groups < 1) & (trust.groups == 1)
            groups &= seen.groups - self.dimensions + 1 > worst * (1 + 1e-6)
            if not (len(rows) or groups.any()):
                # Those that only looked bad beside a worse one come back.
                return Trust(np.maximum(trust.rows, wanted.rows), wanted.groups)
            rows = rows[(ranks < allowed[codes[rows]]) & ~groups[codes[rows]]]
            trust.rows[rows], trust.groups[groups] = wanted.rows[rows], wanted.groups[groups]

    # One pass of the solver

    def psi(self, block: Block) -> Array:
        return self.summarise(block).psi.T

    def summarise(self, block: Block) -> Sums:
        assert block.clusters is not None and self.trust is not None
        codes, columns, q = block.clusters, self.columns(block), self.q
        seen = self._judged(codes, columns, self.trust)
        farness = self.farness_of_both(block)
        w, v = weights = self._narrowed_weights(seen, farness)
        pooled, units = Pooled.of(self.gamma, codes, columns, weights), _units(q)
        rest = pooled.within(codes, columns)[0] * w[:, None]
        of_coef = rest[:, :-1].T @ columns[:, q:-1]
        of_coef = (of_coef + of_coef.T) / 2 + FAINT**2 * np.eye(self.terms) * np.trace(of_coef)

        trusted = seen.pooled.between
        kappas = self._narrowed_constant("kappa", farness)
        scores = trusted[:, :, -1] * np.sqrt(v / kappas.groups)[:, None]
        excess = scores[:, :, None] * scores[:, None] - v[:, None, None] * (
            trusted[:, :, :q] - seen.explained
        )
        alone = np.where(w > 0, seen.residuals / (seen.left * seen.variances), 0.0)
        of_rows = w * (alone**2 / kappas.rows - 1 / seen.variances)
        by_rows = group_sums(
            codes, np.column_stack([columns[:, q:-1] * rest[:, -1:], of_rows / 2]), len(v)
        )
        by_rows[:, -1] += np.einsum("gij,ij->g", excess, self.gamma) / 2
        psi = np.column_stack([by_rows, np.einsum("gij,aij->ga", excess, units) / 2, 0 * v])
        return Sums(weights, pooled, psi, of_coef, *self._information(pooled, weights, of_coef))

    def _information(self, pooled: Pooled, weights: Trust, of_coef: Array) -> tuple[Array, Array]:
        """REML's: half of tr(P·∂V·P·∂V), where P is V⁻¹ less its part along X."""
        q, v, units = self.q, weights.groups[:, None, None], _units(self.q)
        own, carried, inverse = (
            pooled.between[:, :, :q],
            pooled.between[:, :, q:-1],
            np.linalg.inv(of_coef),
        )
        slopes = np.array(
            [np.tensordot(v * carried, unit @ carried, ([0, 1], [0, 1])) for unit in units]
        )
        explained = carried @ inverse @ carried.swapaxes(1, 2)
        first, second = (
            np.array([each @ unit for unit in units]) for each in (v * own, own - 2 * v * explained)
        )
        information = np.empty((len(units) + 1,) * 2)
        information[1:, 1:] = np.einsum("agij,bgji->ab", first, second)
        information[1:, 1:] += np.einsum("aij,bji->ab", inverse @ slopes, inverse @ slopes)
        information[0, 1:] = information[1:, 0] = np.einsum(
            "gij,aij->a", v * (own - v * explained), units
        )
        information[0, 0] = weights.rows.sum() - (1 - weights.groups) @ self.dimensions - self.terms
        return information / 2, slopes

    def update(self, position: Array, sums: Sums) -> Array:
        """Fisher's scoring. If that would take Γ past its boundary, it stops there."""
        k, now, psi = self.terms, self.moved(position), sums.psi.sum(axis=0)
        information, scores, upper = sums.of_variances, psi[k:-1], pairs(self.q)
        along = information[0, 1:] / information[0, 0]
        given = information[1:, 1:] - np.outer(along, information[0, 1:])
        change = _bounded_step(now.gamma, scores[1:] - along * scores[0], given)
        growth = max(1 + scores[0] / information[0, 0] - along @ change[upper], _LEAST_GROWTH)
        shift = np.linalg.solve(sums.of_coef, psi[:k]) * now.sigma / self.sigma
        gamma = (now.gamma + change / max(growth, 1.0) - self.gamma)[upper]
        return np.concatenate(
            [position[:k] + shift, [position[k] + math.log(growth)], gamma, [0.0]]
        )

    def finished(self, block: Block, sums: Sums) -> Self:
        """With the errors that the model gives, at the efficiency of each edge."""
        assert block.clusters is not None
        q, (w, v), between = self.q, sums.weights, sums.pooled.between
        of_rows, of_groups = self.constants, soft_constants(self.family, q, self.group_edges[-1][0])
        mean, variance = np.array(
            [[at.location, 2 / at.diagonal_variance(False)] for at in (of_rows, of_groups)]
        ).T / [of_rows.probability, of_groups.probability]
        of_between = _between_groups(between, v)
        shared = v @ self.dimensions - np.trace(np.linalg.solve(sums.of_coef, of_between))
        within = 2 * sums.of_variances[0, 0] - shared
        information = sums.of_variances * variance[1]
        information[0, 0] += (variance[0] - variance[1]) * within / 2
        farness = self.farness_of_both(block)
        of_coef = mean[0] * sums.of_coef + (mean[1] - mean[0]) * of_between
        values, vectors = eigh(of_coef - self._lost_by_narrowing(block, sums, farness))
        if not values[0] > 4 * FAINT**2 * values.sum():
            raise UndeterminedError(self.design_root @ vectors[:, 0] / row_norms(self.design_root))
        root = vectors / np.sqrt(values)
        # A row inside stands for the good rows like it, of which its band holds only some.
        inside = float(w.sum() / (w / self._narrowed_constant("probability", farness).rows).sum())
        outside = self.probability.outside + max(of_rows.probability - inside, 0.0)
        final = replace(
            self,
            narrowed=replace(of_rows, probability=inside),
            probability=Probability(inside, outside),
            design_root=self.design_root @ root,
            count=float(w.sum()),
            inside=int((w >= 0.5).sum()),
            trust=None,
        )
        columns = final.columns(block)
        seen = final._judged(block.clusters, columns, final.screened(block))
        solved = seen.pooled.errors @ seen.pooled.own[:, :, q:]
        effects = Effects(
            np.concatenate([solved[:, :, -1], np.zeros((1, q))]),
            np.concatenate([seen.pooled.errors, [self.gamma]]),
            np.concatenate([solved[:, :, :-1], np.zeros((1, q, self.terms))]),
            seen.groups,
            final._narrowed_weights(seen, farness).groups,
            np.bincount(block.clusters),
            np.linalg.inv(information),
            root.T @ sums.slopes @ root * mean[1],
            float(max(variance[0] * within, 1.0)),
            float(max(variance[1] * shared / q, 1.0)),
            columns[:, :q].T @ columns[:, :q] / len(block),
        )
        return replace(final, effects=effects, llf=self._likelihood(block, sums))

    def _lost_by_narrowing(self, block: Block, sums: Sums, farness: Trust) -> Array:
        """Of the information on δ: within the groups, and between them."""
        assert block.clusters is not None

        def efficiencies(farness: Trust) -> list[Array]:
            parts = (self._narrowed_constant(name, farness) for name in ("location", "probability"))
            return [location / probability for location, probability in zip(*parts, strict=True)]

        usual = efficiencies(Trust(0 * farness.rows, 0 * farness.groups))
        rows, groups = (
            weights * (full - own)
            for weights, full, own in zip(sums.weights, usual, efficiencies(farness), strict=True)
        )
        # With no weight between the groups, what is left of X lies wholly within them.
        columns = self.columns(block)
        apart = Pooled.of(self.gamma, block.clusters, columns, Trust(sums.weights.rows, 0 * groups))
        x = apart.within(block.clusters, columns)[0][:, :-1]
        return (x.T * rows) @ x + _between_groups(sums.pooled.between, groups)

    def _likelihood(self, block: Block, sums: Sums) -> float:
        """The restricted likelihood, with each row and group counted by its weight."""
        assert block.clusters is not None
        (w, v), columns = sums.weights, self.columns(block)
        squares = (sums.pooled.within(block.clusters, columns)[0][:, -1] * w) @ columns[:, -1]
        logs = (
            v @ np.linalg.slogdet(np.eye(self.q) + sums.pooled.own[:, :, : self.q] @ self.gamma)[1]
        )
        logs += np.linalg.slogdet(sums.of_coef)[1] - 2 * np.linalg.slogdet(self.design_root)[1]
        return (
            -float(
                squares + logs + 2 * sums.of_variances[0, 0] * math.log(2 * math.pi * self.sigma**2)
            )
            / 2
        )

    # The rows

    @property
    def kept(self) -> Effects:
        assert self.effects is not None
        return self.effects

    def _rescaled(self, block: Block, residuals: Array, ratios: Array) -> Block:
        """`residuals` are over σ."""
        responses = self.theta.means(block) + (self.sigma * residuals / ratios)[:, None]
        return replace(block, responses=responses, ratios=ratios[:, None])

    def view(self, block: Block) -> Block:
        assert block.clusters is not None
        columns = self.columns(block)
        seen = self._judged(block.clusters, columns, self.screened(block))
        beyond = self.theta.whiten(block)[0][0] - columns[:, -1]
        return self._rescaled(block, seen.residuals + beyond, seen.ratios)

    def standardised(self, block: Block, fitted: bool = True) -> Block:
        if fitted:
            return block
        residuals = (self.theta.residuals(block)[0] - self.offsets(block)[:, 0]) / self.sigma
        return self._rescaled(block, residuals, np.sqrt(1 + sum(self.mean_variances(block))))

    def marginal(self, block: Block, scores: Array) -> Array:
        assert block.ratios is not None
        return (scores * block.ratios + self.offsets(block) / self.sigma) / self.total_ratios(block)

    def total_ratios(self, block: Block) -> Array:
        """Of the spread of a row of any group to σ."""
        assert block.effects is not None
        z = block.effects @ self.effects_root
        return np.sqrt(1 + ((z @ self.gamma) * z).sum(axis=1, keepdims=True))

    def offsets(self, block: Block) -> Array:
        assert block.effects is not None
        own = block.effects @ self.effects_root * self.kept.values[block.clusters]
        return self.sigma * own.sum(axis=1, keepdims=True)

    def mean_variances(self, block: Block) -> tuple[Array, Array]:
        """Of each row's mean in its own group, over σ²: from its effects, and from β."""
        assert block.effects is not None
        z, codes = (
            block.effects @ self.effects_root,
            np.full(len(block), -1) if block.clusters is None else block.clusters,
        )
        x = block.design_rows @ self.design_root - np.einsum(
            "ij,ijk->ik", z, self.kept.carried[codes]
        )
        return np.einsum("ij,ijk,ik->i", z, self.kept.errors[codes], z), (x * x).sum(axis=1)

    def total_dof(self, effects: Array) -> Array:
        """Satterthwaite's, of the variance of a row of a new group."""
        z = effects @ self.effects_root
        slopes = np.einsum("ij,ajk,ik->ia", z, _units(self.q), z)
        slopes = np.column_stack([1 + slopes @ self.gamma[pairs(self.q)], slopes])
        return 2 * slopes[:, 0] ** 2 / ((slopes @ self.kept.variances) * slopes).sum(axis=1)

    def spread_leverage(self, block: Block | None) -> Array | None:
        if block is None or block.clusters is None or block.effects is None:
            return None
        return np.maximum(1 / self.total_dof(block.effects) - 1 / self.kept.within, 0) * (
            block.clusters < 0
        )

    def leverage(self, block: Block | None) -> Array:
        """The rows' distances already allow for it."""
        return np.zeros(1 if block is None else len(block))

    def hat_values(self, block: Block) -> Array:
        assert block.ratios is not None
        return 1 - np.minimum(block.ratios, 1 / block.ratios)[:, 0] ** 2

    def classical(self, rows: Rows, near: Theta) -> Theta:
        """REML."""
        block, edge = whole(rows), SoftEdge(1e149, 1e150)
        block = block.holding(near.unstandardised(block, block.responses) + self.offsets(block))
        trust, edges = (
            Trust(np.ones(len(block)), np.ones(len(self.dimensions))),
            ((edge, edge),) * self.q,
        )
        root = self.design_root * math.sqrt(len(trust.groups))
        start = replace(self.start, covariates=None)
        origin = found = replace(
            self, edge=edge, group_edges=edges, trust=trust, design_root=root, start=start
        ).at(near, self.gamma)

        def step(position: Array) -> Array:
            nonlocal found
            found = origin.moved(position)
            return origin.update(position, found.summarise(block))

        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            fixed_point(step, np.zeros(origin.layout.size), _CLASSICAL_TOLERANCE)
        return found.theta
