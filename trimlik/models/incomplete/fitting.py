"""The soft-edged fit to rows with missing cells, or with bad ones that are set aside."""

import math
from dataclasses import replace

import numpy as np

from ..._core.ellipsoid import Theta
from ..._core.errors import CollapsedError
from ..._core.linalg import eigh
from ..._core.resolution import Resolution
from ..._core.rows import Block, MemoryRows, Rows, whole
from ..._distributions.cells import LEVEL, CellRule, suspect_rate
from ..._engine import solver
from ...starts._base import Found, Problem, Start, Starter, consistent
from ..linear.fitting import radius, soft
from ..linear.fitting.pilot import pilot
from ..linear.spec import Spec
from ..linear.weights import Estimate
from .cellwise import Cellwise
from .equations import Incomplete, Seen

# As a narrow band does for rows, a low cut-off keeps near bad cells from pulling at the start.
_NARROW_LEVEL = 0.05
# Shares of a variance: one that rough steps no longer resolve, and one that a precision matrix
# of floats hardly does.
_SHRUNK, _COLLAPSED = 1e-2, 1e-12
# A hard choice of cells can go round in a circle, so the rounds are counted.
_NARROW_ROUNDS, _ROUNDS = 3, 3


def start(problem: Problem, spec: Spec, starter: Starter) -> Start:
    """The usual start, on rows that a rough fit has completed, and then reweighted without them."""
    block, resolution = problem.block, problem.resolution
    (n, p), terms = block.responses.shape, block.terms
    trim, middle = radius.narrow_trim(n, p, terms), math.sqrt(spec.family._isf(0.5, p))

    def reweighted(theta: Theta, rounds: int) -> tuple[Incomplete, Block]:
        for _ in range(rounds if spec.cellwise else 1):
            placed = Start(theta, middle, problem.h)
            origin, seen = _first_equations(
                block, spec, placed, resolution, trim, theta, _NARROW_LEVEL
            )
            found = _followed(origin, seen, solver.ROUGH)
            theta = found.theta
        return found, seen

    rough, seen = reweighted(pilot(problem, spec), _NARROW_ROUNDS)
    filled = replace(problem, block=rough.completed(seen, rough.theta))
    found = starter(filled)
    size = radius.start_size(found) * float(rough.seen.together.min())
    theta = reweighted(found.theta, 1)[0].theta
    return consistent(Found(theta, found.ambiguous, size, found.rivals), filled)


def fit(rows: Rows, spec: Spec, start: Start, resolution: Resolution, trim: float) -> Estimate:
    block, theta = whole(rows).restored(), start.theta
    for left in reversed(range(_ROUNDS if spec.cellwise else 1)):
        origin, seen = _first_equations(block, spec, start, resolution, trim, theta, LEVEL)
        found = _followed(origin, seen, solver.ROUGH if left else solver.TOLERANCE)
        theta = found.theta
    return found.informed(MemoryRows(seen))


def _first_equations(
    block: Block,
    spec: Spec,
    start: Start,
    resolution: Resolution,
    trim: float,
    judge: Theta,
    level: float,
) -> tuple[Incomplete, Block]:
    """The equations at their start, and the rows without any cells that `judge` sets aside."""
    (n, p), seen, rule = block.responses.shape, Seen.of(block), None
    if spec.cellwise:
        size = (n - block.terms) * seen.share if spec.small_sample else np.inf
        judge = resolution.widened(judge)
        rule = CellRule(Theta(judge.coef, judge.root), spec.family._tail_df(p), size, level)
        suspects = rule.suspects(block)
        rule = replace(rule, rate=max(suspect_rate(suspects, block.observed), level))
        block = block.without(rule.without_whole_rows(suspects, block.observed))
        seen = Seen.of(block)
    own = soft.starting_fields(MemoryRows(block), spec, start, resolution, trim, seen.share)
    origin = Incomplete(**own, seen=seen)
    if rule is not None:
        complete = replace(origin, edge=radius.band(spec, n, p, block.terms, trim))
        origin = replace(Cellwise.of(complete, rule, block), edge=origin.edge)
    return origin, block


def _followed(origin: Incomplete, block: Block, tolerance: float) -> Incomplete:
    """With missing values a variance falls only slowly, and so may seem to have stopped when it is
    merely small beside the start's. It is followed down in its own units.
    """
    first = origin.theta

    def shrunk(at: Incomplete) -> bool:
        return bool(np.mean((at.theta.whitener @ origin.theta.root) ** 2) * at.p > 2 / _SHRUNK)

    while True:
        found = soft.estimated(origin, MemoryRows(block), tolerance, shrunk)
        theta = found.theta
        if np.linalg.norm(theta.whitener @ origin.theta.root, 2) ** -2 > _SHRUNK:
            return found
        # In the columns' own units, unless one of those has itself fallen.
        root = theta.root / np.maximum(theta.scales, first.scales)[:, None]
        values, vectors = eigh(root @ root.T)
        if not values[0] > _COLLAPSED:
            raise CollapsedError(vectors[:, 0])
        origin = replace(origin, theta=theta)
