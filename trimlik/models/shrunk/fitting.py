"""The start and the soft-edged fit of a shrunk scatter."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import special

from ..._core.edge import SoftEdge
from ..._core.errors import TrimlikError
from ..._core.linalg import QUARTILE, Array, kth_smallest, median, robust_spread
from ..._core.low_rank import LowRank
from ..._core.optimise import fixed_point
from ..._core.progress import pulse
from ..._core.resolution import Resolution
from ..._core.rows import Block, Rows, whole
from ..._distributions.bands import soft_edge
from ..._distributions.empirical import Empirical
from ...families._gaussian import Gaussian
from ...likelihoods._terms import Probability
from ...starts._base import Problem, Start, Starter
from ...starts._projections import least_outlying, smallest
from ..linear.fitting import radius
from ..linear.fitting.existence import ROWS_PER_COLUMN
from ..linear.spec import Spec
from ..linear.weights import Estimate
from .equations import LEAST, Scaled, Shrunk, Weighted, one_sided
from .tied import Tied

_SUPPORT, _CONCENTRATIONS, _CRUDE_PASSES = 0.6, 2, 4
# With more columns, the usual start takes far longer than the rest of the fit.
_MOST_FOR_USUAL = 100
# Past this, the distribution's tail is a long one, and Σ describes the rows inside.
_LEAST_KAPPA = 0.8
# ρ and the power of the distances' distribution are chosen anew for each of so many solutions.
_ROUNDS = 3
# Of the weights.
_ROUGH, _TOLERANCE = 3e-2, 1e-7
# A constant column has this spread, relative to its value, so that any other value is far.
_CONSTANT = 1e-9
_QUANTILES = (np.arange(200) + 0.5) / 200


class _Pass(NamedTuple):
    weighted: Weighted
    theta: LowRank
    intensity: float
    squared: Array
    """With each row left out."""
    excused: Array


@dataclass(frozen=True)
class _Table:
    """The columns, about their medians and in units of their spreads."""

    block: Block
    """By which rows are judged."""
    recorded: Array
    centre: Array
    units: Array
    floors: Array
    constant: Array
    tied: Tied

    @classmethod
    def of(cls, block: Block, resolution: Resolution) -> "_Table":
        ones = (
            np.ones(1)
            if block.design is None
            else np.linalg.lstsq(block.design, np.ones(len(block)), None)[0]
        )
        centre = np.outer(ones, resolution.medians)
        tied = Tied.of(block.responses, resolution)
        constant = tied.shares == 0
        units = np.where(
            constant,
            _CONSTANT * (np.abs(resolution.medians) + (resolution.medians == 0)),
            resolution.spreads,
        )
        # Ties must not bring a spread to zero. For a column of 0 and 1, this is its own.
        floors = np.where(constant, 1.0, np.sqrt(tied.shares * (1 - tied.shares)) * tied.degrees)
        recorded, compressed = (
            ((values - block.design_rows @ centre) / units).clip(-1e100, 1e100)
            for values in (block.responses, tied.compressed(block.responses))
        )
        return cls(
            Block(compressed, block.design, block.strata),
            recorded,
            centre,
            units,
            np.maximum(floors, _CONSTANT),
            constant,
            tied,
        )

    @property
    def noise(self) -> Array:
        """Rows are judged as if each column had this much more, as a step can be many spreads."""
        return self.tied.noise / self.units

    @property
    def offset(self) -> float:
        return float((self.noise**2 / (self.noise**2 + self.floors**2)).sum())

    def fitted(self, weights: Array, rho: float | None) -> _Pass:
        found = Weighted.of(self.block.design_rows, self.block.responses, weights)
        rho = found.intensity(self.floors) if rho is None else max(rho, LEAST)
        theta = found.theta(rho, self.floors, self.noise)
        rows = Scaled.of(theta, self.block, found.leverages, self.floors)
        squared = rows.left_out(weights, (1 - rho) / found.dof, found.dof)
        return _Pass(found, theta, rho, squared + self.offset, self.tied.excused(rows.scores))

    def in_callers_units(self, theta: LowRank) -> LowRank:
        coef = self.centre + theta.coef * self.units
        return replace(theta, coef=coef, diagonal=theta.diagonal * self.units)

    def distribution(self, found: _Pass, power: float | None = None) -> Empirical:
        rank, varying = len(found.theta.values), int((~self.constant).sum())
        dimension = max(rank if rank < found.weighted.dof - 1 else varying, 1)
        if power is None:  # A constant that is added to the distances would hide their long tail.
            power = Empirical.of(found.squared - self.offset, dimension).power
        return Empirical.of(found.squared, dimension, power, self.offset)


def _given(spec: Spec) -> float | None:
    return None if isinstance(spec.shrinkage, str) else spec.shrinkage


def _edge(trim: float) -> SoftEdge:
    """On one side of a normal score."""
    return soft_edge(Gaussian(), 1, min(2 * trim, 0.9))


def _least_outlying(table: _Table, h: int) -> Array:
    residuals, weights = table.block.responses, np.ones(len(table.block))
    for _ in range(_CRUDE_PASSES * (table.block.design is not None)):
        sizes = np.sqrt((residuals**2).sum(axis=1)) + 1e-100
        weights = np.minimum(median(sizes) / sizes, 1.0) ** 2
        residuals = Weighted.of(table.block.design_rows, table.block.responses, weights).residuals
    spreads = np.maximum(robust_spread(residuals) / QUARTILE, table.floors)
    return 1.0 * least_outlying(residuals / spreads, h)


def start(problem: Problem, spec: Spec, starter: Starter) -> Start:
    """From the rows least outlying in projection; and with enough rows, from the usual start too,
    which is better at finding a tight cluster. The smaller ellipsoid wins.
    """
    block, table = problem.block, _Table.of(problem.block, problem.resolution)
    (n, p), edge = block.responses.shape, _edge(radius.first_trim(spec, block.responses.shape[1]))
    h = min(max(math.ceil(n * (spec.support or _SUPPORT)), block.terms + 4), n)
    candidates = [_least_outlying(table, h)]
    if n >= ROWS_PER_COLUMN * (p + block.terms) and p <= _MOST_FOR_USUAL:
        with suppress(TrimlikError, np.linalg.LinAlgError):
            candidates.append(1.0 * smallest(starter(problem).theta.squared_distances(block), h))

    def converged(weights: Array) -> _Pass:
        found = table.fitted(weights, _given(spec))
        for _ in range(_CONCENTRATIONS):
            found = table.fitted(1.0 * smallest(found.squared, h), found.intensity)
        return found

    def size(found: _Pass) -> float:
        return found.theta.log_det + (~table.constant).sum() * math.log(
            found.squared[smallest(found.squared, h)].mean() + 1e-300
        )

    best = min(map(converged, candidates), key=size)
    weights = one_sided(edge, table.distribution(best), best.squared - best.excused)
    theta = table.in_callers_units(best.theta)
    return Start(theta, math.sqrt(kth_smallest(best.squared, h) + 1e-300), h, others=weights)


def _expected(edge: SoftEdge, distribution: Empirical, farness: Array) -> Array:
    """The weight at each of the distribution's quantiles, averaged over the rows' own bands."""
    bands = np.quantile(farness, _QUANTILES)[:, None]
    squared = distribution.isf(_QUANTILES).clip(max=1e100)
    return one_sided(edge, distribution, squared, bands).mean(axis=0)


def _kappa(expected: Array, distribution: Empirical, weights: Array, tied: float) -> float:
    """The share of the scatter that the edge leaves to good rows."""
    squared = distribution.isf(_QUANTILES).clip(max=1e100)
    lost = 1 - max(float(np.average(squared, weights=expected) / squared.mean()), _LEAST_KAPPA)
    # With tied columns the edge cuts less than expected, as the rows within its band show.
    in_band, due = (float(np.mean(each * (1 - each))) for each in (weights, expected))
    return 1 - lost * (1 - tied * max(1 - in_band / max(due, 1e-300), 0.0))


def fit(rows: Rows, spec: Spec, start: Start, resolution: Resolution, trim: float) -> Estimate:
    block, edge, weights = whole(rows), _edge(trim), start.others
    table, n, steps = _Table.of(block, resolution), len(block), 0
    assert weights is not None
    if len(weights) != n:  # The start saw a sample.
        weights = 1.0 * smallest(
            start.theta.squared_distances(block), math.ceil(weights.mean() * n)
        )

    farness = np.zeros(n) if start.covariates is None else start.covariates.farness(block, trim)
    found: Any

    def distribution_of(found: _Pass, power: float | None = None) -> Empirical:
        """Far rows that are bad would widen it until it held them."""
        return table.distribution(found._replace(squared=found.squared[farness < 0.5]), power)

    def step(position: Array) -> Array:
        nonlocal found, steps
        pulse()
        if not position.clip(0, 1).sum() > n / 3:
            raise np.linalg.LinAlgError  # The solver has run too far ahead.
        found, steps = table.fitted(position.clip(0, 1), found.intensity), steps + 1
        # A row's own weight can swing its distance, so each change is halved.
        wanted = one_sided(
            edge, distribution_of(found, power), found.squared - found.excused, farness
        )
        return (found.weighted.weights + wanted) / 2

    for left in reversed(range(_ROUNDS)):
        found = table.fitted(weights, _given(spec))
        power = distribution_of(found).power
        converged = fixed_point(step, weights, _ROUGH if left else _TOLERANCE)
        weights = found.weighted.weights
    distribution = distribution_of(found, power)
    expected = _expected(edge, distribution, farness)
    outside = trim + float((_expected(edge, distribution, np.zeros(1)) - expected).mean())
    kappa = _kappa(expected, distribution, weights, float(table.tied.degrees.max()))
    distribution = replace(distribution, unit=distribution.unit * kappa)
    count = float(weights.sum())
    recorded = Weighted.of(block.design_rows, table.recorded, weights)
    theta, blurred = (
        table.in_callers_units(cast(LowRank, each.stretched(1 / kappa)))
        for each in (recorded.theta(found.intensity, table.floors), found.theta)
    )
    reach = math.sqrt(distribution.isf(special.ndtr(-edge.radius)))
    return Shrunk(
        spec=spec,
        start=start,
        resolution=resolution,
        trim=trim,
        edge=SoftEdge.around(reach, 1e-9 * reach),
        theta=theta,
        region=cast(LowRank, theta.stretched(reach**2)),
        probability=Probability(1 - outside, outside),
        design_root=found.weighted.design_root,
        n=n,
        count=count,
        inside=int((found.weighted.weights >= 0.5).sum()),
        steps=steps,
        converged=converged,
        intensity=found.intensity,
        distribution=distribution,
        scores_edge=edge,
        floors=table.floors * table.units / math.sqrt(kappa),
        constant=table.constant,
        dof=found.weighted.dof,
        kappa=kappa,
        blurred=blurred if table.noise.any() else None,
        offset=table.offset * kappa,
        tied=table.tied if table.noise.any() else None,
    )
