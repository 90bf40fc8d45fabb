"""The start and the soft-edged fit of rows with censored cells."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.ellipsoid import Theta
from ..._core.errors import DegenerateError
from ..._core.linalg import QUARTILE, median, robust_spread
from ..._core.resolution import Resolution
from ..._core.rows import Block, MemoryRows, Rows, whole
from ..._engine import solver
from ...starts._base import Found, Problem, Start, Starter, consistent
from ..linear.fitting import radius, soft
from ..linear.fitting.pilot import regression
from ..linear.fitting.truncated_normal import worth
from ..linear.spec import Spec
from ..linear.weights import Estimate
from .equations import Censored

# Enough for a start, whose error is many times that of these draws.
_ROUGH_POINTS = 8
# In standard units. A cell whose limits are farther out may be bad, and tells nothing of the scale.
_FAR = 3.0


def starting_fields(
    rows: Rows, spec: Spec, start: Start, resolution: Resolution, trim: float
) -> dict[str, Any]:
    block = whole(rows)
    unseen = np.array([block.censored.sum(axis=0), np.isnan(block.responses).sum(axis=0)])
    seen = _seen_share(block, start.theta)
    own = soft.starting_fields(rows, spec, start, _with_rounding(resolution, block), trim, seen)
    return own | {"unseen": unseen, "worth": seen}


def _with_rounding(resolution: Resolution, block: Block) -> Resolution:
    """Stand-ins are never tied, and so would hide that the measured cells are rounded."""
    steps = resolution.steps.copy()
    for j in np.flatnonzero(block.censored.any(axis=0)):
        measured = block.responses[~block.censored[:, j] & ~np.isnan(block.responses[:, j]), j]
        if len(measured) > 1:
            steps[j] = Resolution.of(measured[:, None]).steps[0]
    return replace(resolution, steps=steps)


def _seen_share(block: Block, theta: Theta) -> float:
    """Of the information on the scales that complete rows would hold."""
    counts = 1.0 * (~block.censored & ~np.isnan(block.responses)).sum(axis=0)
    if block.bounds is not None:
        limits = (block.bounds[:, :2] - theta.means(block)[:, None]) / theta.scales
        for j, (lower, upper) in enumerate(limits.T):
            near = (lower < _FAR) & (upper > -_FAR)
            counts[j] += worth(np.array([lower[near], upper[near]]), block.design_rows[near])
    return max(float(counts.mean()), 1.0) / len(block)


def _measured(block: Block, j: int, spec: Spec) -> Theta:
    """One response's fit to those of its cells that have two ends.

    If more cells are open on each side, as in current-status data, their stand-ins serve too.
    """
    rows = block.column(j)
    assert rows.bounds is not None
    sides = np.isinf(rows.bounds[:, :2, 0])
    rows, closed = rows.holding(rows.responses), ~sides.any(axis=1)
    if closed.sum() > max(sides.sum(axis=0).min(), rows.terms + 2):
        rows = rows.take(closed)
    if block.design is not None:
        try:
            return regression(rows, 0, spec)
        except DegenerateError as plane:  # Its normal must cover every response.
            normal = np.eye(block.responses.shape[1])[j] * plane.normal[0]
            raise DegenerateError(normal, plane.coef, plane.tolerance) from None
    centre = median(rows.responses.T)[None]
    return Theta(centre, robust_spread(rows.responses - centre)[None] / QUARTILE)


def start(problem: Problem, spec: Spec, starter: Starter) -> Start:
    """Each response's own fit, reweighted together; and the usual start, on completed rows."""
    block, resolution = problem.block, problem.resolution
    if not (block.censored | np.isnan(block.responses)).any():
        return starter(problem)
    (n, p), rows = block.responses.shape, MemoryRows(block)
    trim, middle = radius.narrow_trim(n, p, block.terms), math.sqrt(spec.family._isf(0.5, p))

    def reweighted(theta: Theta) -> Censored:
        own = starting_fields(rows, spec, Start(theta, middle, problem.h), resolution, trim)
        return soft.estimated(Censored(**own, points=_ROUGH_POINTS), rows, solver.ROUGH)

    alone = [_measured(block, j, spec) for j in range(p)]
    coef, scales = (
        np.hstack([each.coef for each in alone]),
        np.hstack([each.scales for each in alone]),
    )
    rough = reweighted(Theta(coef, np.diag(scales)))
    filled = replace(problem, block=rough.completed(block, rough.theta))
    found = starter(filled)
    # The M-scale's ellipsoid is that of half of the rows, whatever the band has taken in.
    best = min(
        rough,
        reweighted(found.theta),
        key=lambda at: at.theta.log_det / p + math.log(at.bound or 1),
    )
    size = radius.start_size(found) * (1 - rough.unseen.sum(axis=0).max() / n) ** 2 + 1
    return consistent(Found(best.theta, found.ambiguous, size), filled)


def fit(rows: Rows, spec: Spec, start: Start, resolution: Resolution, trim: float) -> Estimate:
    origin = Censored(**starting_fields(rows, spec, start, resolution, trim))
    return soft.estimated(origin, rows).informed(rows)
