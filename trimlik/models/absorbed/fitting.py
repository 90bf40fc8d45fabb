"""The steps to a fit with absorbed effects: least absolute residuals, and then the soft edge."""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..._core.absorbing import demeaned, independent_effects
from ..._core.errors import TrimlikError
from ..._core.linalg import QUARTILE, Array, kth_smallest
from ..._core.resolution import Resolution
from ..._core.rows import Block, MemoryRows, Rows, start_sample, whole
from ..._distributions.bands import narrowed_constant, narrowing, share_outside
from ...likelihoods._terms import Probability
from ...starts._base import Start
from ..effects.base import FAR, Effects
from ..effects.errors import counts, variance_efficiency, whitening
from ..linear.fitting import covariates, radius, soft
from ..linear.spec import Spec
from ..linear.weights import Estimate
from .equations import (
    Absorbed,
    Step,
    about_medians,
    columns_of,
    least_squares,
    precisions_of,
    residual_ratios,
)

_MOST_STEPS, _SCALE_STEPS = 200, 6
# The start ends when a step takes less than this share off its scale. Residuals under the second
# share of that scale count as their squares.
_START_GAIN, _ROUNDED = 0.05, 0.2
# In standard errors, and as the root mean square change of the weights.
_TOLERANCE = 1e-3
# No weight is quite zero, so that a level whose rows are all far keeps an effect.
_LEAST_WEIGHT = 1e-6
# Of the residual spread without the effects: what is left of it only by rounding.
_NONE = 1e-7


def fit(rows: Rows, spec: Spec, start: Start, resolution: Resolution, trim: float) -> Estimate:
    block = whole(rows)
    assert block.groups is not None
    rank, within = independent_effects(block.groups), about_medians(block)
    fitted = rank + block.terms - 1
    if len(block) - fitted < 2:
        raise TrimlikError(
            f"There are {fitted:,} effects and coefficients, and only {len(block):,} rows, so no "
            "residual is left. Absorb fewer factors."
        )
    start = replace(start, covariates=covariates.bulk(start_sample(MemoryRows(within))))
    own = soft.starting_fields(rows, spec, start, resolution, trim) | {"bound": None}
    own["edge"] = edge = radius.band(spec, len(block), 1, fitted, trim)
    outside = share_outside(spec.family, 1, edge)
    own["probability"] = Probability(1 - outside, outside)
    origin = Absorbed(**cast(Any, own), rank=rank)
    farness = origin.farness(within)
    return _solved(origin, block, np.zeros(len(block)) if farness is None else farness)


def _check_scale(scale: float) -> None:
    if not scale > _NONE:
        raise TrimlikError(
            "The response hardly varies within most of the absorbed levels, so there is no "
            "residual spread. Fit it without that factor, and give that as cluster=."
        )


def _least_absolute(
    groups: Array, columns: Array, precisions: Array, farness: Array, fitted: int
) -> tuple[Step, float]:
    """And its scale. Such a fit passes through as many rows as it has effects."""
    roots, ordinary = np.sqrt(precisions), precisions * (1 - farness + _LEAST_WEIGHT)
    sizes, scale, step = np.abs(columns[:, -1]) * roots, math.inf, None
    floor = 1.0
    for _ in range(_MOST_STEPS):
        step = least_squares(groups, columns, ordinary * floor / np.maximum(sizes, floor), step)
        sizes, last = np.abs(step.residuals) * roots, scale
        scale = float(kth_smallest(sizes, (len(sizes) + fitted + 1) // 2)) / QUARTILE
        _check_scale(scale)
        floor = _ROUNDED * scale
        if scale > (1 - _START_GAIN) * last:
            break
    assert step is not None
    return step, scale


def _solved(origin: Absorbed, block: Block, farness: Array) -> Absorbed:
    assert block.groups is not None
    groups, n, near = np.asfortranarray(block.groups), len(block), origin.theta
    precisions, fitted = precisions_of(block), origin.rank + origin.terms - 1
    columns, roots = columns_of(block, near), np.sqrt(precisions)
    middle = np.median(start_sample(MemoryRows(Block(columns))).responses, axis=0)
    columns -= middle
    kappas = narrowed_constant("kappa", origin.family, 1, origin.edge, farness)
    narrowed = narrowing(farness) ** 2
    far_edge = radius.band(origin.spec, n, 1, fitted, FAR * origin.trim)
    # The rows' shares in σ only roughly add up to its degrees of freedom.
    totals = [np.bincount(codes, precisions) for codes in groups.T]
    correction = (n - fitted) / residual_ratios(groups, precisions, precisions, totals)[1].sum()

    def weighed(squared: Array, scale: float) -> Array:
        rounded = origin.placed_at(near.stretched(scale**2)).rounded
        return origin.edge.weights(squared * (rounded / scale**2) / narrowed)

    def rescaled(squared: Array, shares: Array, scale: float) -> tuple[float, Array]:
        shares = shares * weighed(squared, scale)
        scale = math.sqrt(shares @ (squared / kappas) / (correction * shares.sum()))
        _check_scale(scale)
        return scale, shares

    step, scale = _least_absolute(groups, columns, precisions, farness, fitted)
    squared = precisions * step.residuals**2
    weights, converged, steps = weighed(squared, scale), False, 0
    while not converged and steps < _MOST_STEPS:
        used = precisions * (weights + _LEAST_WEIGHT / (1 + squared / scale**2))
        last, step = step, least_squares(groups, columns, used, step)
        ratios, shares = residual_ratios(groups, used, precisions, step.within.totals)
        squared = (roots * step.residuals / ratios) ** 2
        scale, shares = rescaled(squared, shares, scale)
        change = weighed(squared, scale) - weights
        moved = used @ (step.within.residuals[:, :-1] @ (step.coef - last.coef)) ** 2 / scale**2
        converged, steps = max(moved, change @ change / n) < _TOLERANCE**2, steps + 1
        # Only half of the way, since the rows of a level move each other.
        weights = weights + change * (1.0 if converged else 0.5)
    # Rows that remain once an ordinary row has lost its weight are too alike. So in the end only
    # those past a far edge are left out of the others' distances, which are then chi-square.
    trusted = far_edge.weights(squared / (scale**2 * narrowed))
    trusted = precisions * (trusted + _LEAST_WEIGHT / (1 + squared / scale**2))
    within = demeaned(groups, step.residuals[:, None], trusted)
    ratios, trusted_shares = residual_ratios(groups, trusted, precisions, within.totals)
    squared = (roots * within.residuals[:, 0] / ratios) ** 2
    for _ in range(_SCALE_STEPS):
        scale, shares = rescaled(squared, trusted_shares, scale)
    probabilities = narrowed_constant("probability", origin.family, 1, origin.edge, farness)
    efficiency = narrowed_constant("location", origin.family, 1, origin.edge, farness)
    dof = max(variance_efficiency(origin.constants) * correction * shares.sum(), 1.0)
    found = replace(
        origin,
        **counts(origin, weights, probabilities),
        row_weights=used,
        within=dof,
        variances=np.array([[2 / dof]]),
        slopes=np.zeros((0, origin.terms, origin.terms)),
        steps=steps,
        converged=bool(converged),
    )
    return _finished(found, groups, step, middle, scale, used * efficiency / probabilities)


def _finished(
    found: Absorbed, groups: Array, step: Step, middle: Array, scale: float, informed: Array
) -> Absorbed:
    """The first axis of δ is the mean of all the rows, and the others lie within the levels."""
    assert found.row_weights is not None
    x, means, centred = step.within.residuals[:, :-1], middle, []
    for levels, totals in zip(step.within.effects, step.within.totals, strict=True):
        own = np.average(levels, axis=0, weights=totals)
        means = means + own
        centred.append(levels - own)
    sizes = np.sqrt(found.row_weights @ x**2)
    basis = np.diag(np.append(1 / math.sqrt(found.row_weights.sum()), 1 / sizes))
    basis[0, 1:] = -means[:-1] / sizes
    information = np.eye(found.terms) * informed.sum() / found.row_weights.sum()
    information[1:, 1:] = (x.T * informed) @ x / np.outer(sizes, sizes)
    root = whitening(replace(found, design_root=basis), information)
    root = basis @ root @ (root / np.linalg.norm(root, axis=0)).T
    effects, offsets = [], np.zeros(len(x))
    for own, totals, codes in zip(centred, step.within.totals, groups.T, strict=True):
        values = np.append(own[:, -1] - own[:, :-1] @ step.coef, 0.0)[:, None] / scale
        carried = np.pad(own[:, :-1] @ root[1:], [(0, 1), (0, 0)])[:, None]
        errors = np.append(1 / totals, 0.0)[:, None, None]
        effects.append(Effects(values, errors, carried, np.bincount(codes)))
        offsets += values[codes, 0]
    shift = np.append(means[-1] - means[:-1] @ step.coef, step.coef)
    theta = found.theta.moved(shift[:, None], np.array([[scale]]))
    return replace(
        found.placed_at(theta),
        design_root=root,
        effects=tuple(effects),
        explained=float(found.row_weights @ (x @ theta.coef[1:, 0] / theta.scales[0]) ** 2),
        between=float(np.average(offsets**2, weights=found.row_weights)),
    )
