"""Choose one response's power by trimmed likelihood (docs/skew.md).

A region is an interval for each row, in the data's own units, so every power can be judged on
the same rows. Either side of it may hold bad rows, as in the smart likelihood (2.13).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
from scipy import special

from ...._core.errors import TrimlikError
from ...._core.linalg import QUARTILE, Array
from ...._core.power import Curve, Power
from ...._core.rows import Block, MemoryRows, evenly
from ...._engine.profile import SCORE, Profile
from ....likelihoods._gross_error import count_term
from ..spec import Spec
from .run import estimate
from .truncated_normal import truncated_fits

# In order of preference. Each draws the power to itself, wholly if its signed root deviance is
# under the first figure, and not at all past the second. No transform and the logarithm are kept
# unless a test at 1% rejects them; the others never draw it out of its own interval.
_REJECTED = -float(special.ndtri(0.01 / 2))
_PULLS = dict.fromkeys([1.0, 0.0], (_REJECTED, _REJECTED + 1))
_PULLS |= dict.fromkeys([0.5, -1.0, 2.0, -0.5], (SCORE - 1, SCORE))
READABLE = tuple(_PULLS)
# The tails hold most of what the rows say about the power, so a region leaves out few of them.
_TRIM, _FIRST_TRIM = 0.005, 0.01
_MOST_STEPS = 12
# A region has stopped moving once so few of the rows cross its edges: a tenth of those outside.
_NEGLIGIBLE = _TRIM / 10
# Of the EM algorithm. Only the last profile has to be exact.
_PLACING_EM_STEPS, _EM_STEPS = 2, 6
# Where the fit is by scoring instead, it stops at these steps, in standard units.
_TOLERANCES = {_PLACING_EM_STEPS: 3e-2, _EM_STEPS: 3e-3}
# The grid about the last best power, in standard errors.
_OFFSETS = np.array([0.7, 1.5, 2.5, 4, 7, 14, 40])
_OFFSETS = np.concatenate([-_OFFSETS[::-1], [0.0], _OFFSETS])
# Powers are sought so far from 1, or farther if the logarithms spread so little that it matters.
_REACH = 3.0
# A Box–Cox power outside these says that the column's zero is beside the point.
_PLAUSIBLE = -2.0, 3.0
# A value this many spreads below the centre is a bad row, and says nothing of the domain.
_FAR = 6.0
# A negative power has a ceiling, to which it takes every far value. It is kept this many spreads
# above the rows, where one in a million would be, or else gross errors would pass for the tail.
_CEILING = -float(special.ndtri(1e-6))
# The model's share outside a region is averaged over so many rows of a design.
_ANCHORS = 32
# With so many bins of a long column's logarithms, the log-likelihood errs by under 0.001.
_BINS = 250
# An edge this many spreads away cuts off nothing.
_NO_EDGE = 1e3
# A direction of the design this much weaker than the strongest is rounding error.
_DEPENDENT = 1e-9
_SIDES = np.array([-1.0, 1.0])[:, None]


@dataclass(frozen=True)
class Column:
    """One response in one group of by=, without its missing cells."""

    values: Array
    block: Block
    """The same rows as a fit sees them, with their design and weights."""
    fitted: tuple[Array, Array] | None = None
    """Each row's centre and scale on the caller's own scale, if a fit has found them already."""

    @property
    def roots(self) -> Array:
        return np.ones(1) if self.block.roots is None else self.block.roots

    @cached_property
    def logs(self) -> Callable[[Curve], Array]:
        return cache(partial(Curve.logs, values=self.values))

    @property
    def is_plain(self) -> bool:
        return self.block.spread is None and not self.block.censored.any()


@dataclass(frozen=True)
class _Fits:
    """One group's fit on one region, at each power of a grid."""

    heights: Array
    coef: Array
    shifts: Array
    scales: Array


class _Region:
    """Of rows with one spread, whose fit to a region has a closed form."""

    def __init__(self, column: Column, curve: Curve, edges: Array) -> None:
        """`edges` holds the lower and upper logarithms: for each row, or once for all."""
        self.column, self.curve, self.edges = column, curve, edges
        logs = column.logs(curve)
        below, above = (logs < edges[0]) | np.isneginf(logs), logs > edges[1]
        self.inside = ~(below | above)
        self.counts = np.array([below.sum(), above.sum()])[:, None]
        self.logs = logs[self.inside]
        self.design = design = column.block.design
        self.terms = 1
        if design is not None:
            # With a constant, the fit does not depend on where a transform puts its zero.
            self.design = design = np.column_stack([design, column.roots * np.ones(len(logs))])
            sizes = np.abs(design[self.inside]).max(axis=0, initial=1e-300)
            basis, singular, axes = np.linalg.svd(design[self.inside] / sizes, full_matrices=False)
            self.terms = rank = int((singular > _DEPENDENT * singular.max(initial=0)).sum())
            self.solver = basis[:, :rank] / singular[:rank] @ axes[:rank] / sizes

    @property
    def usable(self) -> bool:
        return len(self.logs) > self.terms + 2 and self.logs.min() < self.logs.max()

    def fits(self, powers: Array, steps: int) -> _Fits:
        count, spare = len(self.logs), len(self.logs) - self.terms
        edges, roots = self.edges, np.ones(1)
        if self.design is None:
            points, counts = _binned(self.logs)
            bent = self.curve.bent(points, powers[:, None])
            coef = centres = (bent @ counts / count)[:, None]
            residuals = (bent - coef) * np.sqrt(counts)
        else:
            bent = self.curve.bent(self.logs, powers[:, None])
            roots = np.broadcast_to(self.column.roots, len(self.inside))[self.inside]
            coef = (bent * roots) @ self.solver
            centres = coef @ self.design[self.inside].T
            residuals, edges = bent * roots - centres, edges[:, self.inside]
            anchors = np.argsort(edges[1], kind="stable")[evenly(count, _ANCHORS)]
            edges, centres, roots = edges[:, anchors], centres[:, anchors], roots[anchors]
        # In units of the spread inside, with each side's edge measured outwards.
        spreads = np.sqrt(np.einsum("ij,ij->i", residuals, residuals) / spare)
        reach = self.curve.bent(edges[:, None, :], powers[:, None]) * roots - centres
        reach = np.where(
            np.isinf(edges[:, None, :]), _NO_EDGE, _SIDES[..., None] * reach / spreads[:, None]
        )
        heights, shifts, scales = _smart(reach.clip(-_NO_EDGE, _NO_EDGE), count, self.counts, steps)
        # The coefficients use up rows, as in restricted maximum likelihood.
        jacobian = (powers - 1) * self.logs.sum() - count * np.log(spreads)
        heights = np.nan_to_num((heights + jacobian) * spare / count, nan=-np.inf, posinf=-np.inf)
        return _Fits(heights, coef, shifts * spreads, scales * spreads)

    def next(self, fits: _Fits, at: int, power: float) -> "_Region":
        """Placed by that fit, but straightened past this region, where it has seen no rows."""
        curve, roots = self.curve, self.column.roots
        centres = fits.coef[at] if self.design is None else self.design @ fits.coef[at]
        centres = (centres + fits.shifts[at]) / roots
        radius = _radius(_TRIM, len(self.logs), self.terms)
        wanted = centres + _SIDES * radius * fits.scales[at] / roots
        knots = _SIDES * np.maximum(_SIDES * self.edges, _SIDES * curve.unbent(centres, power))
        beyond = wanted - curve.bent(knots, power)
        straight = curve.unbent(curve.bent(knots, 1.0) + beyond / np.exp((power - 1) * knots), 1.0)
        curved = curve.unbent(wanted, power)
        nearer = (_SIDES * beyond > 0) & (_SIDES * straight < _SIDES * curved)
        return type(self)(self.column, curve, np.where(nearer, straight, curved))


class _ScoredRegion(_Region):
    """Of rows with limits, or with a design for their spread."""

    def __init__(self, column: Column, curve: Curve, edges: Array) -> None:
        block, logs = column.block, curve.logs(column.values)
        ends = np.array([logs, logs])
        if block.bounds is not None:
            limits = block.unweighted(block.bounds[:, :2, 0]).T
            ends = np.where(
                np.isnan(limits), logs, np.where(np.isinf(limits), limits, curve.logs(limits))
            )
            # Nothing shows how far past a limit a row is, so a region cannot end there.
            outwards = _SIDES * ends[::-1]
            nearest = np.where(np.isinf(ends), outwards, np.inf).min(axis=1, keepdims=True)
            edges = np.where(_SIDES * edges > nearest, _SIDES * np.inf, edges)
        edges = np.broadcast_to(edges, ends.shape)
        ends = np.array([np.maximum(ends[0], edges[0]), np.minimum(ends[1], edges[1])])
        design = np.ones((len(logs), 1)) if block.design is None else block.design
        super().__init__(Column(column.values, replace(block, design=design)), curve, edges)
        self.ends = ends[:, self.inside]

    def fits(self, powers: Array, steps: int) -> _Fits:
        inside, block = self.inside, self.column.block
        roots = np.broadcast_to(self.column.roots, len(inside))[inside]

        def bent(logs: Array) -> Array:
            found = self.curve.bent(logs[:, None], powers[:, None]) * roots
            return np.where(np.isinf(logs[:, None]), logs[:, None], found)

        assert self.design is not None
        axes = np.linalg.svd(self.solver, full_matrices=False)[2][: self.terms].T
        spread = np.zeros((len(inside), 0)) if block.spread is None else block.spread
        spread = np.column_stack([np.ones(len(inside)), spread])
        designs = self.design[inside] @ axes, spread[inside]
        found = truncated_fits(
            bent(self.logs[None])[0],
            bent(self.ends),
            bent(self.edges[:, inside]),
            *designs,
            _TOLERANCES[steps],
        )
        exact, count = self.ends[0] == self.ends[1], len(self.logs)
        heights = (found.heights + (powers - 1) * self.logs[exact].sum()) * (1 - self.terms / count)
        heights = np.nan_to_num(heights, nan=-np.inf, posinf=-np.inf)
        return _Fits(heights, found.coef @ axes.T, 0 * powers, np.exp(found.gamma @ spread.T))


def _binned(values: Array) -> tuple[Array, Array]:
    """Points and their counts. Two for each narrow bin have its mean and its variance."""
    if len(values) <= 2 * _BINS:
        return values, np.ones(len(values))
    shifted = values - values.min()
    codes = (shifted / shifted.max() * (_BINS - 1)).astype(int)
    counts = np.bincount(codes)
    sizes = np.maximum(counts, 1)
    means = np.bincount(codes, values) / sizes
    spreads = np.sqrt(np.bincount(codes, (values - means[codes]) ** 2) / sizes)
    return np.append(means - spreads, means + spreads), np.tile(counts / 2, 2)


def _radius(trim: float, count: int, terms: int) -> float:
    return -float(special.stdtrit(count - terms, trim / 2)) * math.sqrt(1 + terms / count)


def _smart(reach: Array, count: int, outside: Array, steps: int) -> tuple[Array, Array, Array]:
    """The log-likelihood, mean and scale of a normal whose rows inside have mean 0 and variance 1.

    `reach` is sides by powers by rows. Each EM step counts as good as many of a side's rows as the
    model expects there.
    """
    shifts, scales, good = np.zeros(reach.shape[1]), np.ones(reach.shape[1]), np.array(count)
    for step in range(steps + 1):
        z = (reach - (_SIDES * shifts)[..., None]) / scales[:, None]
        tails = special.ndtr(-z).sum(axis=2) / z.shape[2] + 1e-300
        if step == steps:
            break
        density = np.exp(-z * z / 2) / (z.shape[2] * math.sqrt(2 * math.pi))
        share = np.minimum(outside / tails, good)
        good = count + (share * tails).sum(axis=0)
        first = scales * (_SIDES * share * density.sum(axis=2)).sum(axis=0) - count * shifts
        second = scales**2 * (share * (tails + (z * density).sum(axis=2))).sum(axis=0)
        moved = first / good
        scales = np.sqrt((second + count * (1 + shifts**2)) / good - moved**2)
        shifts = shifts + moved
    n, logs = count + outside.sum(), np.log(scales) + (1 + shifts**2) / (2 * scales**2)
    return n * count_term(good / n, outside / n, tails) - count * logs, shifts, scales


def _first_edges(column: Column) -> Array | None:
    """About a robust fit on the caller's own scale. None if there is no such fit."""
    block = column.block
    # With half of the rows at one value, the likelihood grows with any power that squeezes it.
    tied = (column.values == np.median(column.values)) & ~block.censored[:, 0]
    if len(block) <= block.terms + 2 or tied.mean() >= 0.5:
        return None
    scale: Array | float
    if column.fitted is not None:
        centres, scale = column.fitted
    elif block.design is None and column.is_plain:
        centres = np.median(column.values, keepdims=True)
        scale = _spread(column.values - centres)
    else:
        try:
            found = estimate(MemoryRows(block), Spec(edge="soft"), np.random.default_rng(0))
        except (TrimlikError, np.linalg.LinAlgError):  # The fit itself will say why.
            return None
        centres = found.theta.means(block)[:, 0]
        scale = found.theta.scales[0] * np.exp(found.log_ratios(block.spread)[:, 0])
    radius = _radius(_FIRST_TRIM, len(block), block.terms)
    return (centres + _SIDES * radius * scale) / column.roots


def _spread(deviations: Array) -> float:
    """The MAD, or with many ties that of the values that differ from the centre."""
    sizes = np.abs(deviations)
    return float(np.median(sizes) or np.median(sizes[sizes > 0] if sizes.any() else 1)) / QUARTILE


def curve_of(values: Array) -> Curve:
    """Box–Cox if the values are positive, far ones aside."""
    ordered = np.sort(values)
    # Unlike the median, this is no single row's value, which a stored fit must not hold.
    middle = ordered[len(ordered) * 2 // 5 : -(len(ordered) * 2 // 5) or None]
    centre = float((middle / len(middle)).sum())
    scale = _spread(ordered - centre)
    positive = centre > 0 and not ((ordered <= 0) & (ordered > centre - _FAR * scale)).any()
    return Curve(not positive, centre, scale)


def choose_power(columns: Sequence[Column]) -> Power:
    """One power for all the groups, each of which has its own centre, scale and region."""
    with np.errstate(all="ignore"):
        curve = curve_of(np.concatenate([column.values for column in columns]))
        placed = [(c, edges) for c in columns if (edges := _first_edges(c)) is not None]
        found = _search(placed, curve)
        if not curve.yeo_johnson and not _PLAUSIBLE[0] <= found.power <= _PLAUSIBLE[1]:
            return _search(placed, replace(curve, yeo_johnson=True))
        least = _least_power(placed, curve) if found.power < 0 else -math.inf
        return found if found.power >= least else _search(placed, curve, least)


def _readable(profile: Profile) -> float:
    """A power that is easy to read, and that moves only a little when the best one does."""
    power = profile.best
    for value, ramp in reversed(_PULLS.items()):
        root = np.interp(value, profile.grid, profile.roots, -np.inf, np.inf)
        power += float(np.interp(abs(root), ramp, (1, 0))) * (value - power)
    # The last digit is worth under half of a standard error.
    return round(power, max(2, math.ceil(math.log10(2 / min(profile.error(SCORE), 1))))) + 0.0


def _least_power(placed: Sequence[tuple[Column, Array]], curve: Curve) -> float:
    """A power λ < 0 has its ceiling 1/|λ| above the centre, in units of the logarithms."""
    reaches = [np.median(curve.logs(edges[1]) - curve.logs(c.values)) for c, edges in placed]
    spread = float(np.max(reaches)) / -special.ndtri(_FIRST_TRIM / 2)
    return -1 / (_CEILING * spread) if spread > 0 else -math.inf


def _search(
    placed: Sequence[tuple[Column, Array]], curve: Curve, least: float = -math.inf
) -> Power:
    regions = [
        (_Region if column.is_plain else _ScoredRegion)(column, curve, curve.logs(edges))
        for column, edges in placed
    ]
    regions = [region for region in regions if region.usable]
    if not regions:
        return Power(curve, 1.0)
    best, converged = 1.0, False
    for step in range(_MOST_STEPS):
        logs = np.concatenate([region.logs for region in regions])
        spread = float(logs.std())
        reach = _REACH * (1.0 if curve.yeo_johnson else max(1.0, 1 / spread))
        grid = (best + _OFFSETS / (spread * math.sqrt(len(logs)))).clip(1 - reach, 1 + reach)
        last = converged or step == _MOST_STEPS - 1
        grid = np.unique(np.maximum(np.append(grid, READABLE if last else ()), least).round(9))
        fits = [region.fits(grid, _EM_STEPS if last else _PLACING_EM_STEPS) for region in regions]
        heights = np.sum([each.heights for each in fits], axis=0)
        if last or not np.isfinite(heights).any():
            break
        at = int(heights.argmax())
        moved = [old.next(each, at, grid[at]) for old, each in zip(regions, fits, strict=True)]
        moved = [new if new.usable else old for new, old in zip(moved, regions, strict=True)]
        pairs = zip(moved, regions, strict=True)
        crossed = sum(np.count_nonzero(new.inside != old.inside) for new, old in pairs)
        converged = int(crossed) <= _NEGLIGIBLE * len(logs)
        regions, best = moved, float(grid[at])
    if not np.isfinite(heights).any():
        return Power(curve, 1.0)
    profile = Profile.of(grid, heights)
    power, knot = _readable(profile), None
    if power < 0 or (curve.yeo_johnson and power > 2):
        knot = float(curve.values(logs.max() + spread if power < 0 else logs.min() - spread))
    return Power(curve, power, knot, profile.best, *profile.limits(SCORE))
