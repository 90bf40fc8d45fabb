"""The start and the soft-edged fit of a model with random effects."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..._core.ellipsoid import Theta
from ..._core.errors import TrimlikError
from ..._core.linalg import QUARTILE, Array, eigh, median, triangle
from ..._core.resolution import Resolution
from ..._core.rows import Block, MemoryRows, Rows, whole
from ..._engine import solver
from ...starts._base import Problem, Start, Starter
from ...starts._halves import FAINT
from ...starts._least_squares import invert_design
from ..linear.equations import Complete
from ..linear.fitting import radius, soft
from ..linear.spec import Spec
from ..linear.weights import Estimate
from ..spread.fitting import scaling
from .base import FAR, roots_of
from .equations import Bands, Mixed, Spread
from .errors import finished
from .henderson import Factor
from .pattern import Pattern

# Rows and groups are screened anew for each of so many solutions.
_ROUNDS = 3
_MEDIAN_PASSES = 8
# Of σ at the start, or of a group's information: what is left of it only by rounding.
_NONE = 1e-7
# Past any digit that a table shows, and above the rounding error of the dense matrix.
_TOLERANCE = 1e-6
# The information is known to about this share, so a smaller eigenvalue is zero.
_CONFOUNDED = 1e-3


def start(problem: Problem, spec: Spec, starter: Starter) -> Start:
    """The fit that ignores the groups. With few of them, its rows may well have two peaks."""
    first, rows = starter(problem), MemoryRows(problem.block)
    origin = Complete(
        **soft.starting_fields(rows, spec, first, problem.resolution, radius.first_trim(spec, 1))
    )
    return replace(
        first, theta=soft.estimated(origin, rows, solver.ROUGH).theta, rivals=(), ambiguous=False
    )


def _by_medians(z: Array, residuals: Array, codes: Array, count: int) -> Array:
    """Each group's median regression, by reweighting."""
    factor, left, q = Factor(codes, z, np.zeros(0), count), residuals, z.shape[1]
    for _ in range(_MEDIAN_PASSES):
        weights = 1 / np.maximum(np.abs(left), 0.05 * median(np.abs(left)) + 1e-12)
        sums = factor.sums(weights, residuals[:, None])
        ridge = _NONE * np.trace(sums[:, :, :q], axis1=1, axis2=2)[:, None, None] + 1e-300
        effects = np.linalg.solve(sums[:, :, :q] + ridge * np.eye(q), sums[:, :, q:])[..., 0]
        left = residuals - (z * effects[codes]).sum(axis=1)
    return effects


def _polished(factors: list[Factor], left: Array) -> tuple[list[Array], Array]:
    """Each grouping's effects, found from the coarsest on; and the residuals."""
    found = [np.zeros((each.size, each.z.shape[1])) for each in factors]
    order = np.argsort([each.size for each in factors]).tolist()
    for f in order * min(len(order), 2):
        codes, z, _, count = factors[f]
        left = left + (z * found[f][codes]).sum(axis=1)
        found[f] = _by_medians(z, left, codes, count)
        left = left - (z * found[f][codes]).sum(axis=1)
    return found, left


def _dimensions(factor: Factor) -> Array:
    sizes = np.linalg.eigvalsh(factor.sums(np.ones(len(factor.z)), factor.z[:, :0]))
    return (sizes > _NONE * sizes[:, -1:]).sum(axis=1)


def _whitening(effects: Array, pattern: Pattern) -> Array:
    """Of each term apart, so that Γ keeps its zeros."""
    root = np.zeros(pattern.free.shape)
    for own in np.unique(pattern.free, axis=0):
        root[np.ix_(own, own)] = invert_design(triangle(effects[:, own]))
    return root * np.sqrt(len(effects))


def _origin(rows: Rows, spec: Spec, start: Start, resolution: Resolution, trim: float) -> Mixed:
    block = whole(rows)
    assert block.effects is not None and block.groups is not None and block.grouping is not None
    pattern, n = Pattern(block.grouping.factors, block.grouping.blocks), len(block)
    near = (
        np.ones(n, dtype=bool)
        if start.covariates is None
        else start.covariates.farness(block, trim) < 0.5
    )
    root = _whitening(block.effects * np.where(near, 1.0, FAINT)[:, None], pattern)
    z = block.effects @ root * roots_of(block)
    each = zip(block.groups.T, pattern.members, block.grouping.sizes, strict=True)
    factors = [Factor(codes, z[:, own], np.zeros(0), size) for codes, own, size in each]
    dimensions = list(map(_dimensions, factors))
    for factor, own in zip(factors, dimensions, strict=True):
        _check_room(block, own)
        _check_between(block, factor)
    effects, left = _polished(
        factors, np.nan_to_num(start.theta.whiten(block)[0][0]).clip(-1e100, 1e100)
    )
    # A median regression fits as many rows exactly as it has coefficients.
    fitted = int(max(own.sum() for own in dimensions))
    left = np.sort(np.abs(left))[fitted:]
    sigma = float(median(left) or left.mean()) / QUARTILE
    spreads, units, bands = np.zeros(len(root)), np.zeros(len(root)), []
    for members, values, own in zip(pattern.members, effects, dimensions, strict=True):
        m = int(np.count_nonzero(own))
        spreads[members] = median(np.abs(values[own == own.max()].T)) / (QUARTILE * sigma)
        units[members] = np.sqrt(spreads[members] ** 2 + m / (roots_of(block) ** 2).mean() / n)
        edges = tuple(
            (radius.band(spec, m, d, 2, trim), radius.band(spec, m, d, 2, FAR * trim))
            for d in range(1, len(members) + 1)
        )
        bands.append(Bands(own, edges, np.zeros(len(own)), np.ones(len(own)), math.inf))
    fields = soft.starting_fields(rows, spec, start, resolution, trim) | {"bound": None}
    fields["edge"], far = (radius.band(spec, n, 1, fitted, each) for each in (trim, FAR * trim))
    if block.spread is not None:
        fields["spread"] = Spread(np.zeros(block.spread.shape[1]), *scaling(block.spread, trim))
    origin = Mixed(
        **cast(Any, fields),
        gamma=np.diag((spreads / units) ** 2),
        pattern=pattern,
        effects_root=root * units,
        far_edge=far,
        bands=tuple(bands),
    )
    return origin.placed_at(Theta(start.theta.coef, start.theta.root * sigma))


def _check_room(block: Block, dimensions: Array) -> None:
    n, m, fitted = len(block), np.count_nonzero(dimensions), int(dimensions.sum())
    if m < 3:
        raise TrimlikError(f"Random effects need 3 groups or more, and these rows have {m}.")
    if n - fitted < 2 + block.terms // 2:
        raise TrimlikError(
            f"The {m:,} groups have {fitted:,} effects, and there are only {n:,} rows, so the "
            "effects cannot be told from the residuals. Most groups need more rows than effects: "
            "leave out a random slope, or the random term."
        )


def _check_between(block: Block, factor: Factor) -> None:
    """A fixed term for each group leaves nothing of the random one."""
    x, z = (np.linalg.qr(each)[0] for each in (block.design_rows, factor.z))
    shared = factor._replace(z=z).sums(np.ones(len(z)), x)[:, :, z.shape[1] :]
    if eigh(np.eye(z.shape[1]) - np.einsum("gik,gjk->ij", shared, shared))[0][0] < _NONE:
        raise TrimlikError(
            "The fixed terms already give each group its own effect, which leaves nothing to the "
            "random one. Take the grouping column out of the fixed terms."
        )


def _check_apart(origin: Mixed, block: Block) -> None:
    if len(set(origin.pattern.blocks)) == 1:
        return
    information = origin.expected_information(block, origin.full_trust(block))
    sizes = np.sqrt(np.abs(information.diagonal()))
    if not eigh(information / np.outer(sizes, sizes))[0][0] > _CONFOUNDED:
        raise TrimlikError(
            "Two random terms make the same groups, or give them the same effects, so their "
            "variances cannot be told apart. Leave one of them out."
        )


def fit(rows: Rows, spec: Spec, start: Start, resolution: Resolution, trim: float) -> Estimate:
    block = whole(rows)
    found = _origin(rows, spec, start, resolution, trim)

    def collapsed(at: Mixed) -> bool:
        return not at.sigma > _NONE * start.theta.scales[0]

    if not collapsed(found):
        _check_apart(found, block)
    # The start ignores the groups, whose spread can hide bad leverage points from it.
    far = found.farness_of_all(block).rows > 0.5
    if far.any():
        with suppress(np.linalg.LinAlgError):
            near = block.take(~far)
            origin = replace(found, trust=found.screened(near))
            rough = solver.solve(origin, MemoryRows(near), solver.ROUGH, collapsed).equations
            found = found if collapsed(rough) else rough
    # A spread starts as a constant, which takes a noisy level's rows for bad ones.
    rounds, held = _ROUNDS + 2 * (found.spread is not None), None
    for left in reversed(range(rounds)):
        if collapsed(found):
            break
        origin = replace(found, trust=found.screened(block), information=None if left else held)
        tolerance = solver.ROUGH if left else max(_TOLERANCE, soft.float_error(origin.theta))
        found, sums, steps, converged = solver.solve(origin, rows, tolerance, collapsed)
        held = sums.of_variances
    if collapsed(found):
        raise TrimlikError(
            "The response hardly varies within the groups, so there is no residual spread. Fit one "
            "row for each group, without the random term."
        )
    return replace(finished(found, block, sums), steps=steps, converged=converged)
