"""The equations of random effects, with a soft edge for rows and one for groups (docs/repeated.md).

The rows have y = Xβ + Zb + e, where e has the variance σ² and b the matrix σ²Γ. A row's weight w
comes from its residual given all the other rows, and a group's weight v from the distance of its
own coefficients. With all weights 1, these are the equations of REML.

Those distances take the other rows and groups at full weight, but for the few that are past a
far edge. So under the model they are chi-square, and the usual κ makes the variances consistent.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..._core.edge import SoftEdge
from ..._core.ellipsoid import Theta
from ..._core.fields import schema
from ..._core.layout import Layout
from ..._core.linalg import Array, eigh, left_of, median
from ..._core.optimise import fixed_point
from ..._core.rows import Block, Rows, whole
from ..._distributions.bands import narrowed_constant, narrowing
from ...starts._halves import FAINT
from .base import Scores, WithEffects, as_given, roots_of
from .henderson import SINGULAR, Factor, Joint, Pooled, Trust, pooled
from .pattern import Pattern

# A row or group that decides a coefficient alone would have the distance 0/0. So this share of
# its leverage is not allowed for in its weight.
_SPARED = 0.05
# The worst rows of a group leave first, since they make the others look bad: this share at a time.
_AT_A_TIME, _TIED = 0.05, 1e-6
_LEAST_GROWTH, _LONGEST_SPREAD_STEP, _CLASSICAL_TOLERANCE = 0.1, 0.5, 1e-5
# The information is a difference over a step that changes it by about this share.
_STEP = 1e-4
NO_EDGE = SoftEdge(1e149, 1e150)


@schema("dimensions edges squared weights dof")
class Bands(NamedTuple):
    """How the groups of one grouping are weighed, and in the end how they fared."""

    dimensions: Array
    """For each group, how many of its effects its rows can tell."""
    edges: tuple[tuple[SoftEdge, SoftEdge], ...]
    """For each such number: the edge, and the far one."""
    squared: Array
    weights: Array
    dof: float
    """Of a variance between the groups."""

    def by_dimension(
        self, of: Callable[[int, SoftEdge], Array | float], far: bool = False
    ) -> Array:
        found = np.ones(len(self.dimensions))
        for d, edges in enumerate(self.edges, 1):
            found = np.where(self.dimensions == d, of(d, edges[far]), found)
        return found

    def weighed(self, squared: Array, far: bool = False) -> Array:
        return self.by_dimension(lambda _, edge: edge.weights(squared), far)


@schema("coef root limits")
class Spread(NamedTuple):
    """The logarithm of a row's residual scale is its design times `coef`."""

    coef: Array
    root: Array
    limits: Array


class Deletions(NamedTuple):
    """Rows and groups, each given the others."""

    left: Array
    variances: Array
    """Left out, a residual is 1/`left` times as large, and has this variance."""
    squared: Trust
    pooled: Pooled
    explained: list[Array]
    """What β's own error takes off each group's ZᵀV⁻¹Z."""
    ratios: Array
    """Of a residual's spread to σ."""


class Sums(NamedTuple):
    weights: Trust
    pooled: Pooled
    psi: Array
    of_coef: Array
    of_variances: Array
    """The information on δ; and that on log σ², any spread, and the free elements of Γ."""


def _solved(variances: Array, sides: Array) -> Array:
    """For each group. A group with few rows has a singular matrix, whose range holds its sides."""
    ridge = SINGULAR * np.abs(np.trace(variances, axis1=1, axis2=2)) + 1e-300
    return np.linalg.solve(variances + ridge[:, None, None] * np.eye(sides.shape[1]), sides)


def parts_of(between: Array) -> tuple[Array, Array, Array]:
    """ZᵀV⁻¹Z, ZᵀV⁻¹X and ZᵀV⁻¹r."""
    q = between.shape[1]
    return between[:, :, :q], between[:, :, q:-1], between[:, :, -1]


@schema("gamma pattern effects_root far_edge bands spread moments joint")
@dataclass(frozen=True, eq=False, kw_only=True)
class Mixed(WithEffects):
    kind, option = "mixed", "random effects"

    gamma: Array
    pattern: Pattern
    effects_root: Array
    """What `design_root` is to X: Γ, and the effects, are those of Z times this."""
    far_edge: SoftEdge
    bands: tuple[Bands, ...]
    spread: Spread | None = None
    moments: Array | None = None
    """The mean of zzᵀ."""
    joint: Joint | None = None
    trust: Trust | None = None
    """The weights at the far edges. They are held while the equations are solved."""
    information: Array | None = None
    """Near the solution, that on the variances is held too."""
    restricted: bool = True
    """Whether the variances allow for the error of β, as REML's do."""

    @cached_property
    def layout(self) -> Layout:
        own = {name: len(values) for name, (values, _) in self.own_parameters.items()}
        return Layout.of(self.terms, 1, **own, effects=len(self.pattern.units), contamination=1)

    @property
    def own_parameters(self) -> dict[str, tuple[Array, Array]]:
        return {} if self.spread is None else {"spread": (self.spread.coef, self.spread.root)}

    @property
    def first_effect(self) -> int:
        """Where Γ begins among the parameters of the variance."""
        return self.layout.blocks["effects"].start - self.terms

    def moved(self, step: Array) -> Self:
        k, blocks, spread = self.terms, self.layout.blocks, self.spread
        shift, root = self.design_root @ step[:k, None], np.exp(step[k : k + 1, None] / 2)
        gamma = self.pattern.semidefinite(self.gamma + self.pattern.matrix(step[blocks["effects"]]))
        if spread is not None:
            spread = spread._replace(coef=spread.coef + spread.root @ step[blocks["spread"]])
        return replace(self, gamma=gamma, spread=spread).placed_at(self.theta.moved(shift, root))

    def limited(self, spread: Array) -> Array:
        return spread if self.spread is None else spread.clip(*self.spread.limits)

    def log_ratios(self, spread: Array | None) -> Array:
        if spread is None or self.spread is None:
            return np.zeros((1, 1))
        return self.limited(spread) @ self.spread.coef[:, None]

    def spread_design(self, block: Block) -> Array:
        if block.spread is None or self.spread is None:
            return np.zeros((len(block), 0))
        return self.limited(block.spread) @ self.spread.root

    def designs(self, block: Block) -> list[Array]:
        assert block.effects is not None
        return [block.effects @ self.effects_root[:, own] for own in self.pattern.members]

    def _factors(self, block: Block, scales: Array | float = 1.0) -> list[Factor]:
        each = self.codes(block), self.designs(block), self.pattern.members, self.bands
        return [
            Factor(codes, z * scales, self.gamma[np.ix_(own, own)], len(bands.dimensions))
            for codes, z, own, bands in zip(*each, strict=True)
        ]

    def columns(self, block: Block) -> Array:
        """X, whitened, and the residuals from the fixed effects, in units of each row's scale."""
        residuals = np.nan_to_num(self.theta.whiten(block)[0].T).clip(-1e100, 1e100)
        found = np.hstack([block.design_rows @ self.design_root, residuals])
        return found / self.spread_ratios(block)

    def pooled(self, block: Block, weights: Trust) -> Pooled:
        factors = self._factors(block, roots_of(block) / self.spread_ratios(block))
        return pooled(factors, self.columns(block), weights)

    # The weights

    def _weights(self, squared: Trust, far: bool = False) -> Trust:
        rows = (self.far_edge if far else self.edge).weights(squared.rows * self.rounded)
        each = zip(self.bands, squared.groups, strict=True)
        return Trust(rows, [bands.weighed(own, far) for bands, own in each])

    def full_trust(self, block: Block) -> Trust:
        return Trust(np.ones(len(block)), [np.ones(len(each.dimensions)) for each in self.bands])

    def farness_of_all(self, block: Block) -> Trust:
        """A group's covariates are as far as its rows' are on average."""
        rows, groups = self.farness(block), []
        rows = np.zeros(len(block)) if rows is None else rows
        for codes, bands in zip(self.codes(block), self.bands, strict=True):
            m = len(bands.dimensions)
            groups.append(np.bincount(codes, rows, m) / np.bincount(codes, minlength=m).clip(1))
        return Trust(rows, groups)

    def narrowed_weights(self, seen: Deletions, farness: Trust) -> Trust:
        each = zip(seen.squared.groups, farness.groups, strict=True)
        groups = [squared / narrowing(own) ** 2 for squared, own in each]
        return self._weights(Trust(seen.squared.rows / narrowing(farness.rows) ** 2, groups))

    def narrowed_constant(self, name: str, farness: Trust) -> Trust:
        def of_groups(bands: Bands, own: Array) -> Array:
            return bands.by_dimension(
                lambda d, edge: narrowed_constant(name, self.family, d, edge, own)
            )

        rows = narrowed_constant(name, self.family, 1, self.edge, farness.rows)
        return Trust(rows, list(map(of_groups, self.bands, farness.groups)))

    def judged(self, block: Block, trust: Trust, restricted: bool = True) -> Deletions:
        """`restricted` allows for the error of β."""
        found, root = self.pooled(block, trust), np.zeros((self.terms, 0))
        if restricted and self.restricted:
            values, vectors = eigh(self._of_coef(block, found, trust))
            root = vectors / np.sqrt(np.maximum(values, FAINT**2 * values[-1]))
        by_coef = ((found.residuals[:, :-1] @ root) ** 2).sum(axis=1)
        left = left_of(trust.rows * (found.leverages + by_coef))
        variances = 1 + (found.leverages + by_coef) / left
        excused = variances - self._extrapolated(block, found.leverages / left)
        ratios = np.sqrt((left + _SPARED * trust.rows * by_coef) * left * excused)
        explained, groups = [], []
        for between, weights in zip(found.between, trust.groups, strict=True):
            own, carried, scores = parts_of(between)
            explained.append((carried @ root) @ (carried @ root).swapaxes(1, 2))
            spread = own + (1 - (2 - _SPARED) * weights[:, None, None]) * explained[-1]
            groups.append(np.abs((scores * _solved(spread, scores[:, :, None])[:, :, 0]).sum(1)))
        squared = Trust((found.residuals[:, -1] / ratios) ** 2, groups)
        return Deletions(left, variances, squared, found, explained, ratios)

    def _extrapolated(self, block: Block, variances: Array) -> Array | float:
        """The variance that a far covariate gives a row, past that of a typical row of any group.

        The error of its group's slope would otherwise excuse any residual there.
        """
        farness = self.farness(block)
        if farness is None or not farness.any():
            return 0.0
        scales = (roots_of(block) / self.spread_ratios(block))[:, 0]
        usual = median(self.between_variances(block)[:, 0]) * scales**2
        most = np.maximum(usual, 1.0)
        return variances * (1 - (most / np.maximum(variances, most)) ** farness)

    def screened(self, block: Block) -> Trust:
        """The weights at the far edges. Of rows and groups that overlap, the worst goes first."""
        trust, codes = self.full_trust(block), self.codes(block)
        finest = codes[np.argmax([len(each.dimensions) for each in self.bands])]
        allowed = np.ceil(_AT_A_TIME * np.bincount(finest))
        while True:
            squared = self.judged(block, trust, restricted=False).squared
            wanted = self._weights(squared, far=True)
            is_far = (wanted.rows < 1) & (trust.rows == 1)
            leaving = list(self._leaving(codes, trust, wanted, squared, squared.rows * is_far))
            if not (is_far.any() or any(each.any() for each in leaving)):
                # Those that only looked bad beside a worse one come back.
                return Trust(np.maximum(trust.rows, wanted.rows), wanted.groups)
            rows = np.flatnonzero(is_far)
            rows = rows[np.lexsort([-squared.rows[rows], finest[rows]])]
            ranks = np.arange(len(rows)) - finest[rows].searchsorted(finest[rows])
            rows = rows[ranks < allowed[finest[rows]]]
            for f, groups in enumerate(leaving):
                rows = rows[~groups[codes[f, rows]]]
                trust.groups[f][groups] = wanted.groups[f][groups]
            trust.rows[rows] = wanted.rows[rows]

    def _leaving(
        self, codes: Array, trust: Trust, wanted: Trust, squared: Trust, of_rows: Array
    ) -> Iterator[Array]:
        """For each grouping: the far groups with no row that is worse, or in a worse group."""
        scores = []
        for f, bands in enumerate(self.bands):
            is_far = (wanted.groups[f] < 1) & (trust.groups[f] == 1)
            excess = squared.groups[f] - bands.dimensions + 1
            scores.append(np.where(is_far, excess / (1 + _TIED) ** (f + 1), 0.0))
        worst = np.max([of_rows, *(own[each] for own, each in zip(scores, codes, strict=True))], 0)
        for own, each in zip(scores, codes, strict=True):
            yield (own > 0) & (np.bincount(each, worst > own[each], len(own)) == 0)

    # One pass of the solver

    def _of_coef(self, block: Block, found: Pooled, weights: Trust) -> Array:
        own = (found.residuals[:, :-1].T * weights.rows) @ self.columns(block)[:, :-1]
        return (own + own.T) / 2

    def summarise(self, block: Block) -> Sums:
        assert self.trust is not None
        seen, farness = self.judged(block, self.trust), self.farness_of_all(block)
        weights = self.narrowed_weights(seen, farness)
        found, kappas = self.pooled(block, weights), self.narrowed_constant("kappa", farness)
        of_coef = self._of_coef(block, found, weights)
        of_coef += FAINT**2 * np.eye(self.terms) * np.trace(of_coef)
        w, excess = weights.rows, []
        for f, between in enumerate(seen.pooled.between):
            (own, _, scores), v = parts_of(between), weights.groups[f]
            expected = np.tensordot(v, own - seen.explained[f], 1)
            excess.append((scores.T * v / kappas.groups[f]) @ scores - expected)
        by_gamma = self.pattern.joined(excess) / 2
        alone = np.where(w > 0, seen.pooled.residuals[:, -1] / (seen.left * seen.variances), 0.0)
        of_rows = w * (alone**2 / kappas.rows - 1 / seen.variances)
        psi: list[Any] = [
            np.where(w > 0, w * found.residuals[:, -1], 0.0) @ self.columns(block)[:, :-1],
            [of_rows.sum() / 2 + (by_gamma * self.gamma).sum()],
            of_rows @ self.spread_design(block),
            np.tensordot(self.pattern.units, by_gamma),
        ]
        held = self.information
        information = self.expected_information(block, weights) if held is None else held
        return Sums(weights, found, np.concatenate(psi), of_coef, information)

    def _traces(self, block: Block, weights: Trust) -> tuple[Array, Array, Array]:
        """Half of tr(P·∂V) for the spread and for Γ, where P is V⁻¹ less its part along X.

        With them, the diagonal of P in each row's own scale, and the groups' largest ZᵀV⁻¹Z.
        """
        found = self.pooled(block, weights)
        of_coef = self._of_coef(block, found, weights)
        inverse = np.linalg.pinv(of_coef, FAINT**2, hermitian=True) * self.restricted
        totals, largest = [], []
        for between, v in zip(found.between, weights.groups, strict=True):
            own, carried, _ = parts_of(between)
            explained = carried @ inverse @ carried.swapaxes(1, 2)
            totals.append(np.tensordot(v, own - v[:, None, None] * explained, 1))
            largest.append(np.abs(own).max(axis=0))
        x = found.residuals[:, :-1]
        left = weights.rows * (1 - weights.rows * (found.leverages + (x @ inverse * x).sum(1)))
        of_gamma = np.tensordot(self.pattern.units, self.pattern.joined(totals)) / 2
        traces = np.append(left @ self.spread_design(block), of_gamma)
        return traces, left, self.pattern.joined(largest)

    def expected_information(self, block: Block, weights: Trust) -> Array:
        """Half of tr(P·∂V·P·∂V), which is how fast half of tr(P·∂V) falls in each parameter."""
        (traces, left, largest), spread = self._traces(block, weights), self.spread_design(block)
        s, size = spread.shape[1], len(traces)
        steps = np.zeros((size, size))
        steps[:s, :s], steps[s:, s:] = np.eye(s), self.pattern.semidefinite_steps(largest)
        falls = []
        for step in _STEP * steps:
            moved = self.moved(np.concatenate([np.zeros(self.terms + 1), step, [0.0]]))
            falls.append((traces - moved._traces(block, weights)[0]) / _STEP)
        own = np.linalg.solve(steps, np.reshape(falls, steps.shape))
        own[:s, :s] += 2 * (spread.T * left) @ spread  # V is not linear in the log scales.
        total = left.sum() / 2 + traces[s:] @ self.pattern.values(self.gamma)
        return np.block([[np.array([[total]]), traces[None]], [traces[:, None], (own + own.T) / 2]])

    def update(self, position: Array, sums: Sums) -> Array:
        """Fisher's scoring. If that would take Γ past its boundary, it stops there."""
        k, s, now = self.terms, self.first_effect, self.moved(position)
        information, scores = sums.of_variances, sums.psi[k:]
        along = np.linalg.solve(information[:s, :s], information[:s, s:])
        given = information[s:, s:] - information[s:, :s] @ along
        change = self.pattern.bounded_step(now.gamma, scores[s:] - scores[:s] @ along, given)
        own = np.linalg.solve(information[:s, :s], scores[:s]) - along @ change
        growth = max(1 + own[0], _LEAST_GROWTH)
        longest = np.abs(own[1:]).max(initial=_LONGEST_SPREAD_STEP) / _LONGEST_SPREAD_STEP
        shift = np.linalg.solve(sums.of_coef, sums.psi[:k]) * now.sigma / self.sigma
        gamma = self.pattern.values(now.gamma - self.gamma) + change / max(growth, 1.0)
        step = np.concatenate([shift, [math.log(growth)], own[1:] / longest])
        return np.concatenate([position[: k + s] + step, gamma, [0.0]])

    def independent_rows(self, found: Pooled, weights: Trust) -> list[Array]:
        """A design whose cross product is the information on δ: the rows', and each grouping's."""
        parts = [found.residuals[:, :-1] * np.sqrt(weights.rows)[:, None]]
        for own, between, v in zip(
            self.pattern.members, found.between, weights.groups, strict=True
        ):
            values, vectors = eigh(self.gamma[np.ix_(own, own)])
            rows = (vectors * np.sqrt(values.clip(0))).T @ parts_of(between)[1]
            parts.append((rows * np.sqrt(v)[:, None, None]).reshape(-1, self.terms))
        return parts

    def by_independent_row(self, values: Trust) -> Array:
        each = zip(values.groups, self.pattern.members, strict=True)
        return np.concatenate([values.rows, *(own.repeat(len(members)) for own, members in each)])

    def scores(self, block: Block) -> Scores:
        """Every group lies within one cluster, whose equations are then XᵀV⁻¹r."""
        assert block.clusters is not None
        farness = self.farness_of_all(block)
        weights = self.narrowed_weights(self.judged(block, self.screened(block)), farness)
        found, clusters = self.pooled(block, weights), []
        for codes, v in zip(self.codes(block), weights.groups, strict=True):
            clusters.append(np.full(len(v), block.clusters[0]))
            clusters[-1][codes] = block.clusters
        design, psi = np.vstack(self.independent_rows(found, weights)), self.columns(block)[:, :-1]
        psi *= np.where(weights.rows > 0, weights.rows * found.residuals[:, -1], 0.0)[:, None]
        kappas = self.by_independent_row(self.narrowed_constant("kappa", farness))
        information = self._of_coef(block, found, weights)
        return Scores(
            np.pad(psi, [(0, len(design) - len(psi)), (0, 0)]),
            design,
            information - (design.T * (1 - kappas)) @ design,
            self.by_independent_row(Trust(block.clusters, clusters)),
        )

    def likelihood(self, block: Block, sums: Sums) -> float:
        """With each row and group counted by its weight."""
        w, residuals = sums.weights.rows, sums.pooled.residuals[:, -1]
        squares = np.where(w > 0, w * residuals * self.columns(block)[:, -1], 0.0).sum()
        logs = sums.pooled.log_det + 2 * (w * self.log_ratios(block.spread)[:, 0]).sum()
        if self.restricted:
            logs += np.linalg.slogdet(sums.of_coef)[1] - 2 * np.linalg.slogdet(self.design_root)[1]
        count = 2 * sums.of_variances[0, 0]
        return -float(squares + logs + count * math.log(2 * math.pi * self.sigma**2)) / 2

    def at_full_weight(self, block: Block) -> tuple[Self, Sums | None]:
        """The maximum of the classical likelihood, with its sums if the steps converged."""
        bands = [each._replace(edges=((NO_EDGE,) * 2,) * len(each.edges)) for each in self.bands]
        origin = replace(
            self,
            edge=NO_EDGE,
            bands=tuple(bands),
            trust=self.full_trust(block),
            design_root=self.design_root * math.sqrt(min(len(each.weights) for each in bands)),
            start=replace(self.start, covariates=None),
        ).placed_at(self.theta)
        found, sums, converged = origin, None, False

        def step(position: Array) -> Array:
            nonlocal found, sums
            found = origin.moved(position)
            sums = found.summarise(block)
            return origin.update(position, sums)

        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            converged = fixed_point(step, np.zeros(origin.layout.size), _CLASSICAL_TOLERANCE)
        return found, sums if converged else None

    def classical(self, rows: Rows, near: Theta) -> Theta:
        """REML."""
        return self.at_full_weight(as_given(whole(rows)))[0].theta

    # The rows

    def view(self, block: Block) -> Block:
        seen, ratios = self.judged(block, self.screened(block)), self.spread_ratios(block)[:, 0]
        beyond = self.theta.whiten(block)[0][0]
        beyond = beyond - np.nan_to_num(beyond).clip(-1e100, 1e100)
        residuals = seen.pooled.residuals[:, -1] * ratios + beyond
        return self._rescaled(block, residuals, seen.ratios * ratios)

    def between_variances(self, block: Block) -> Array:
        assert block.effects is not None
        z = block.effects @ self.effects_root
        return ((z @ self.gamma) * z).sum(axis=1, keepdims=True)

    def mean_variances(self, block: Block, of_new_groups: bool = True) -> tuple[Array, Array]:
        own, of_coef = super().mean_variances(block, of_new_groups)
        if self.joint is not None and len(block):
            own += self.joint.cross_variances(self._factors(block))
        return own, of_coef

    def total_dof(self, block: Block) -> Array:
        assert block.effects is not None and self.variances is not None
        z, residual = block.effects @ self.effects_root, self.spread_ratios(block) ** 2
        by_gamma = np.einsum("ij,ajk,ik->ia", z, self.pattern.units, z)
        total = residual + self.between_variances(block)
        slopes = np.hstack([total, 2 * residual * self.spread_design(block), by_gamma])
        return 2 * total[:, 0] ** 2 / ((slopes @ self.variances) * slopes).sum(axis=1)

    def spread_leverage(self, block: Block | None) -> Array | None:
        if block is None or block.groups is None or block.effects is None:
            return None
        is_new = (block.groups < 0).any(axis=1)
        of_groups = np.maximum(1 / self.total_dof(block) - 1 / self.within, 0) * is_new
        return of_groups + (self.spread_design(block) ** 2).sum(axis=1) / self.n

    def group_scores(self, block: Block) -> Iterator[tuple[Array, Array]]:
        for codes, own, members in zip(
            self.codes(block), self.effects, self.pattern.members, strict=True
        ):
            variances = self.gamma[members[0], members[0]] - own.errors[codes, 0, 0]
            yield (
                codes,
                own.values[codes, 0]
                / np.sqrt(np.maximum(variances, 1e-3 * own.errors[-1, 0, 0]) + 1e-300),
            )
