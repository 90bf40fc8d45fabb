"""The start and the soft-edged fit of rows whose scales follow a design."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from ..._core.ellipsoid import Theta
from ..._core.errors import TrimlikError
from ..._core.linalg import QUARTILE, Array, cholesky, median, triangle
from ..._core.resolution import Resolution
from ..._core.rows import Block, MemoryRows, Rows, whole
from ..._engine import solver
from ...starts._base import Problem, Start, Starter
from ...starts._least_squares import invert_design
from ..censored import fitting as censored
from ..censored.equations import Censored
from ..linear.fitting import radius, soft
from ..linear.fitting.covariates import ordinary_rows
from ..linear.fitting.pilot import correlation
from ..linear.spec import Spec
from ..linear.weights import Estimate
from .equations import Spread, within

# Passes of reweighting: a start needs only to be near its median regression.
_PASSES = 10
# Of the rows that differ in a term of the spread, this share may be wild.
_WILD = 0.05
# A spread is extrapolated by this share of each term's range, and is constant beyond that.
_EXTRAPOLATED = 0.5
# Tied rows have drawn a spread to zero if it is under this share of the median row's.
_COLLAPSED = 0.01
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
    centres = median(spread.T)
    sizes = np.abs(spread - centres)
    usual = np.ones(len(centres))
    for j in np.flatnonzero(sizes.any(axis=0)):
        own = sizes[sizes[:, j] > 0, j]
        # More may be wild, if even the median's unit would leave them no say.
        own = own[own * QUARTILE * math.sqrt(trim) < 2 * median(own)]
        usual[j] = np.quantile(own, 1 - _WILD)
    return np.array([centres, usual / -special.ndtri(_WILD / 2) / math.sqrt(trim)])


def _limits(spread: Array, reach: Array) -> Array:
    near = np.where(np.abs(spread - reach[0]) <= reach[1], spread, reach[0])
    margins = _EXTRAPOLATED * np.ptp(near, axis=0)
    return np.array([near.min(axis=0) - margins, near.max(axis=0) + margins])


def scaling(spread: Array, trim: float) -> tuple[Array, Array]:
    """The root that whitens a spread's design, and the limits to which it is extrapolated."""
    limits = _limits(spread, _reach(spread, trim))
    return _root(spread.clip(*limits)), limits


def _origin(rows: Rows, spec: Spec, start: Start, resolution: Resolution, trim: float) -> Spread:
    block, gamma = whole(rows), start.others
    assert block.spread is not None and gamma is not None
    own = censored.starting_fields(rows, spec, start, resolution, trim)
    reach = _reach(block.spread, radius.first_trim(spec, 1))
    ordinary = np.ones(len(block), dtype=bool)
    if start.covariates is not None:
        ordinary = ordinary_rows(start.covariates, block, radius.first_trim(spec, 1))
    limits = _limits(block.spread[ordinary], reach)
    spread = block.spread.clip(*limits)
    weighted = block.weighted(np.exp(-2 * (spread @ gamma).mean(axis=1).clip(-100, 100)))
    own["design_root"] = soft.basis(MemoryRows(weighted), start)
    hat_root = own["design_root"] * spec.small_sample / math.sqrt(len(block))
    own["spread_root"] = _root(spread * within(reach, block.spread)[:, None])
    own["roundings"] = resolution.steps / math.sqrt(12) if resolution.steps.any() else None
    return Spread(**own, gamma=gamma, hat_root=hat_root, reach=reach, limits=limits)


def start(problem: Problem, spec: Spec, starter: Starter) -> Start:
    """Median regressions of the log residuals and of the responses, in turn, from the usual start.

    A spread that is the same everywhere would take a wide group for bad rows.
    """
    block, resolution, rows = problem.block, problem.resolution, MemoryRows(problem.block)
    (n, p), filled = block.responses.shape, block
    trim = radius.narrow_trim(n, p, block.terms + p)
    first = starter(problem) if block.bounds is None else censored.start(problem, spec, starter)
    if block.bounds is not None:
        draws = Censored(**censored.starting_fields(rows, spec, first, resolution, trim))
        filled = draws.completed(block, first.theta)
    theta, gamma = _by_medians(filled, first.theta, spec, resolution)
    placed = replace(first, theta=theta, others=gamma, rivals=(), ambiguous=False)
    found = soft.estimated(_origin(rows, spec, placed, resolution, trim), rows, solver.ROUGH)
    return replace(placed, theta=found.theta, others=found.gamma)


def _by_medians(
    block: Block, first: Theta, spec: Spec, resolution: Resolution
) -> tuple[Theta, Array]:
    assert block.spread is not None
    trusted = 1.0 * (within(_reach(block.spread, radius.first_trim(spec, 1)), block.spread) > 0)
    spread = block.spread * trusted[:, None]
    root, p = _root(spread), len(first.root)
    s = np.column_stack([np.ones(len(block)), spread @ root])
    basis = _root(block.design_rows)
    x = block.design_rows @ basis
    # A tie stands for any residual within the rounding.
    floors = resolution.floors / first.scales / block.unweighted(np.ones((len(block), 1)))
    typical = math.sqrt(spec.family._isf(0.5, 1))
    coef, logs, scores = first.coef.copy(), np.empty((s.shape[1], p)), first.residuals(block)
    for j, own in enumerate(scores / first.scales[:, None]):
        for again in True, False:
            least = np.maximum(floors[:, j] * typical, 1e-3 * median(np.abs(own)) + 1e-100)
            sizes = np.log(np.maximum(np.abs(own), least) / typical)
            logs[:, j] = _median_regression(s, sizes, trusted)
            if again:
                shift = _median_regression(x, own, trusted * np.exp(-s @ logs[:, j]))
                own, coef[:, j] = own - x @ shift, coef[:, j] + basis @ shift * first.scales[j]
        scores[j] = own * np.exp(-s @ logs[:, j])
    scales = first.scales * np.exp(logs[0])
    return Theta(coef, scales[:, None] * cholesky(correlation(scores.T))), root @ logs[1:]


def fit(rows: Rows, spec: Spec, start: Start, resolution: Resolution, trim: float) -> Estimate:
    found = origin = _origin(rows, spec, start, resolution, trim)
    for _ in range(_ROUNDS * spec.small_sample):
        found = soft.estimated(origin, rows, solver.ROUGH)
        known = {name: getattr(found, name) for name in ("theta", "gamma", "bound")}
        origin = replace(origin, **known, hat_root=found.design_root)
    found = soft.estimated(origin, rows)
    _check_collapse(found, whole(rows))
    return found.informed(rows)


def _check_collapse(found: Spread, block: Block) -> None:
    """A response that is not rounded has nothing to bound the spread of its ties."""
    inside = block.take(found.holds(found.standardised(block)))
    logs, values = found.log_ratios(inside.spread), inside.unweighted(inside.responses)
    for j in np.flatnonzero(found.resolution.steps == 0):
        narrow = values[logs[:, j] < median(logs[:, j]) + math.log(_COLLAPSED), j]
        if len(narrow) > 1 and np.ptp(narrow) <= found.resolution.tolerances[j]:
            response = "The response" if found.p == 1 else f"Response {j + 1} of the formula"
            raise TrimlikError(
                f"{response} is {narrow[0]:g} in {len(narrow):,} rows that have a spread of their "
                "own, so that spread falls to zero. If the value is a limit of measurement, say "
                "so with censored=. Otherwise leave the term that sets those rows apart out of "
                "spread=."
            )
