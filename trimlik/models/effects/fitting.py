"""The start and the soft-edged fit of a model with random effects."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..._core.ellipsoid import Theta
from ..._core.errors import TrimlikError
from ..._core.linalg import QUARTILE, Array, eigh, median, triangle
from ..._core.resolution import Resolution
from ..._core.rows import Block, MemoryRows, Rows, group_sums, whole
from ..._engine import solver
from ...starts._base import Problem, Start, Starter
from ...starts._least_squares import invert_design
from ..linear.equations import Complete
from ..linear.fitting import radius, soft
from ..linear.spec import Spec
from ..linear.weights import Estimate
from .equations import Mixed

# A far edge leaves out this share of what its edge does.
_FAR = 0.05
# Rows and groups are screened anew for each of so many solutions.
_ROUNDS = 3
_MEDIAN_PASSES = 8
# Of σ at the start, or of a group's information: what is left of it only by rounding.
_NONE = 1e-7


def start(problem: Problem, spec: Spec, starter: Starter) -> Start:
    """The fit that ignores the groups. With few of them, its rows may well have two peaks."""
    first, rows = starter(problem), MemoryRows(problem.block)
    origin = Complete(
        **soft.starting_fields(rows, spec, first, problem.resolution, radius.first_trim(spec, 1))
    )
    return replace(
        first, theta=soft.estimated(origin, rows, solver.ROUGH).theta, rivals=(), ambiguous=False
    )


def _by_medians(z: Array, residuals: Array, codes: Array) -> tuple[Array, Array, Array]:
    """Each group's median regression, by reweighting; its residuals; and each group's ZᵀZ."""
    (n, q), left = z.shape, residuals
    products = (z[:, :, None] * np.column_stack([z, residuals])[:, None]).reshape(n, -1)
    for _ in range(_MEDIAN_PASSES):
        weights = 1 / np.maximum(np.abs(left), 0.05 * median(np.abs(left)) + 1e-12)
        sums = group_sums(codes, products * weights[:, None]).reshape(-1, q, q + 1)
        ridge = _NONE * np.trace(sums[:, :, :q], axis1=1, axis2=2)[:, None, None] + 1e-300
        effects = np.linalg.solve(sums[:, :, :q] + ridge * np.eye(q), sums[:, :, q:])[..., 0]
        left = residuals - (z * effects[codes]).sum(axis=1)
    return effects, left, group_sums(codes, products).reshape(-1, q, q + 1)[:, :, :q]


def _origin(rows: Rows, spec: Spec, start: Start, resolution: Resolution, trim: float) -> Mixed:
    block = whole(rows)
    assert block.effects is not None and block.clusters is not None
    root = invert_design(triangle(block.effects)) * np.sqrt(len(block))
    residuals = np.nan_to_num(start.theta.whiten(block)[0][0]).clip(-1e100, 1e100)
    effects, left, products = _by_medians(block.effects @ root, residuals, block.clusters)
    sizes = np.linalg.eigvalsh(products)
    dimensions = (sizes > _NONE * sizes[:, -1:]).sum(axis=1)
    (n, q), m, fitted = block.effects.shape, len(dimensions), int(dimensions.sum())
    if n - fitted < 2 + block.terms // 2:
        raise TrimlikError(
            f"The {m:,} groups have {fitted:,} effects, and there are only {n:,} rows, so the "
            "effects cannot be told from the residuals. Most groups need more rows than effects: "
            "leave out a random slope, or the random term."
        )
    # A median regression fits as many rows exactly as it has coefficients.
    left = np.sort(np.abs(left))[fitted:]
    sigma = float(median(left) or left.mean()) / QUARTILE
    spreads = median(np.abs(effects[dimensions == dimensions.max()].T)) / (QUARTILE * sigma)
    units = np.sqrt(spreads**2 + m / n)
    own = soft.starting_fields(rows, spec, start, resolution, trim) | {"bound": None}
    own["edge"], far = (radius.band(spec, n, 1, fitted, each) for each in (trim, _FAR * trim))
    edges = [
        [radius.band(spec, m, d, 2, each) for each in (trim, _FAR * trim)] for d in range(1, q + 1)
    ]
    gamma = np.diag((spreads / units) ** 2)
    origin = Mixed(
        **cast(Any, own),
        gamma=gamma,
        effects_root=root * units,
        dimensions=dimensions,
        far_edge=far,
        group_edges=tuple((a, b) for a, b in edges),
    )
    return origin.at(Theta(start.theta.coef, start.theta.root * sigma), gamma)


def _check_between(block: Block) -> None:
    """A fixed term for each group leaves nothing of the random one."""
    assert block.effects is not None and block.clusters is not None
    x, z = (np.linalg.qr(each)[0] for each in (block.design_rows, block.effects))
    q, columns = z.shape[1], np.hstack([z, x])
    sums = group_sums(
        block.clusters, (z[:, :, None] * columns[:, None]).reshape(len(z), -1)
    ).reshape(-1, q, columns.shape[1])
    if eigh(np.eye(q) - np.einsum("gik,gjk->ij", sums[:, :, q:], sums[:, :, q:]))[0][0] < _NONE:
        raise TrimlikError(
            "The fixed terms already give each group its own effect, which leaves nothing to the "
            "random one. Take the grouping column out of the fixed terms."
        )


def fit(rows: Rows, spec: Spec, start: Start, resolution: Resolution, trim: float) -> Estimate:
    block = whole(rows)
    _check_between(block)
    found = _origin(rows, spec, start, resolution, trim)

    def collapsed(at: Mixed) -> bool:
        return not at.sigma > _NONE * start.theta.scales[0]

    # The start ignores the groups, whose spread can hide bad leverage points from it.
    far = found.farness_of_both(block).rows > 0.5
    if far.any():
        with suppress(np.linalg.LinAlgError):
            near = block.take(~far)
            origin = replace(found, trust=found.screened(near))
            rough = solver.solve(origin, MemoryRows(near), solver.ROUGH, collapsed).equations
            found = found if collapsed(rough) else rough
    for left in reversed(range(_ROUNDS)):
        if collapsed(found):
            break
        origin = replace(found, trust=found.screened(block))
        tolerance = solver.ROUGH if left else max(solver.TOLERANCE, soft.float_error(origin.theta))
        found, sums, steps, converged = solver.solve(origin, rows, tolerance, collapsed)
    if collapsed(found):
        raise TrimlikError(
            "The response hardly varies within the groups, so there is no residual spread. Fit one "
            "row for each group, without the random term."
        )
    return replace(found.finished(block, sums), steps=steps, converged=converged)
