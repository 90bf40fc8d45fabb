"""The start and the soft-edged fit of rows whose scales follow a design."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from .._core.ellipsoid import Theta
from .._core.linalg import Array, cholesky, median, triangle
from .._core.resolution import Resolution
from .._core.rows import Block, MemoryRows, Rows, whole
from .._equations.censored import Censored
from .._equations.estimate import Estimate
from .._equations.spec import Spec
from .._equations.spread import Spread, within
from ..starts._base import Problem, Start, Starter
from ..starts._least_squares import invert_design
from . import censored, radius, soft
from .pilot import correlation, has_leverage

# Passes of reweighting: a start needs only to be near its median regression.
_PASSES = 10
# Of the rows that differ in a term of the spread, this share may be wild.
_WILD = 0.05
# The leverages come from the solution before, and hardly change after the second.
_ROUNDS = 2


def _median_regression(design: Array, values: Array, weights: Array) -> Array:
    """By least squares, with each weight divided by the size of the last residual."""
    own = weights * weights
    for _ in range(_PASSES):
        weighted = design.T * own
        coef = np.linalg.lstsq(weighted @ design, weighted @ values, rcond=None)[0]
        sizes = np.abs(values - design @ coef) * weights
        own = weights * weights / np.maximum(sizes, 0.05 * median(sizes[weights > 0]) + 1e-300)
    return coef


def _root(spread: Array) -> Array:
    return invert_design(triangle(spread)) * math.sqrt(len(spread))


def _reach(spread: Array, trim: float) -> Array:
    """Each term's median, and the distance that few rows pass, by Chebyshev's inequality."""
    sizes = np.abs(spread - (centres := median(spread.T)))
    usual = [np.quantile(each[each > 0], 1 - _WILD) if each.any() else 1.0 for each in sizes.T]
    return np.array([centres, usual / -special.ndtri(_WILD / 2) / math.sqrt(trim)])


def _origin(rows: Rows, spec: Spec, start: Start, resolution: Resolution, trim: float) -> Spread:
    block, gamma = whole(rows), start.others
    assert block.spread is not None and gamma is not None
    own = censored.begun(rows, spec, start, resolution, trim)
    weighted = block.weighted(np.exp(-2 * (block.spread @ gamma).mean(axis=1).clip(-100, 100)))
    own["design_root"] = soft.basis(MemoryRows(weighted), start)
    hat_root = own["design_root"] * spec.small_sample / math.sqrt(len(block))
    reach = _reach(block.spread, radius.first_trim(spec, 1))
    root = _root(block.spread * within(reach, block.spread)[:, None])
    return Spread(**own, gamma=gamma, spread_root=root, hat_root=hat_root, reach=reach)


def start(problem: Problem, spec: Spec, starter: Starter) -> Start:
    """Median regressions of the log residuals and of the responses, in turn, from the usual start.

    A spread that is the same everywhere would take a wide group for bad rows.
    """
    block, resolution, rows = problem.block, problem.resolution, MemoryRows(problem.block)
    (n, p), filled = block.responses.shape, block
    trim = radius.narrow_trim(n, p, block.terms + p)
    first = starter(problem) if block.bounds is None else censored.start(problem, spec, starter)
    if block.bounds is not None:
        draws = Censored(**censored.begun(rows, spec, first, resolution, trim))
        filled = draws.completed(block, first.theta)
    theta, gamma = _by_medians(filled, first.theta, spec)
    begun = replace(first, theta=theta, others=gamma, rivals=(), ambiguous=False)
    found = soft.estimated(_origin(rows, spec, begun, resolution, trim), rows, soft.ROUGH)
    return replace(begun, theta=found.theta, others=found.gamma)


def _by_medians(block: Block, first: Theta, spec: Spec) -> tuple[Theta, Array]:
    assert block.spread is not None
    trusted = 1.0 * (within(_reach(block.spread, radius.first_trim(spec, 1)), block.spread) > 0)
    root, p = _root(spread := block.spread * trusted[:, None]), len(first.root)
    s = np.column_stack([np.ones(len(block)), spread @ root])
    x = block.design_rows @ (basis := _root(block.design_rows))
    # A row that is far out both ways may be a bad leverage point, which would bend a median's line.
    leverage = has_leverage(np.hstack([block.design_rows, block.spread]))
    kept = 1.0 * ~(leverage & (first.squared_distances(block) > spec.family._isf(0.01, p)))
    kept *= trusted
    typical = math.sqrt(spec.family._isf(0.5, 1))
    coef, logs, scores = first.coef.copy(), np.empty((s.shape[1], p)), first.residuals(block)
    for j, own in enumerate(scores / first.scales[:, None]):
        for again in True, False:
            sizes = np.log(np.maximum(np.abs(own), 1e-3 * median(np.abs(own)) + 1e-100) / typical)
            logs[:, j] = _median_regression(s, sizes, kept)
            if again:
                shift = _median_regression(x, own, kept * np.exp(-s @ logs[:, j]))
                own, coef[:, j] = own - x @ shift, coef[:, j] + basis @ shift * first.scales[j]
        scores[j] = own * np.exp(-s @ logs[:, j])
    scales = first.scales * np.exp(logs[0])
    return Theta(coef, scales[:, None] * cholesky(correlation(scores.T))), root @ logs[1:]


def fit(rows: Rows, spec: Spec, start: Start, resolution: Resolution, trim: float) -> Estimate:
    found = origin = _origin(rows, spec, start, resolution, trim)
    for _ in range(_ROUNDS * spec.small_sample):
        found = soft.estimated(origin, rows, soft.ROUGH)
        known = {name: getattr(found, name) for name in ("theta", "gamma", "bound")}
        origin = replace(origin, **known, hat_root=found.design_root)
    return soft.estimated(origin, rows).informed(rows)
