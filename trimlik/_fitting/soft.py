"""The solver for every model with a soft edge: update until the parameters stop moving."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._core.linalg import Array, Triangle, eigh, identity, pair_positions, triangle
from .._core.optimise import fixed_point
from .._core.resolution import Resolution
from .._core.rows import Block, Rows
from .._equations.base import Equations
from .._equations.complete import Complete
from .._equations.estimate import Estimate
from .._equations.spec import Spec
from .._laws.bands import share_outside
from ..likelihoods._terms import Probability
from ..starts._base import Start
from ..starts._least_squares import invert_design
from . import radius
from .hard import check_existence, check_finite

# In the start's standard units. The second is enough to place the next band and cut-offs.
TOLERANCE, ROUGH = 1e-8, 3e-3
# Left to run, a wide band can walk into a near cluster. It has crept if the mean square about
# the start has, along some axis, grown this much beyond chance. A fifth of the rows 4 units
# away would do that, and a t with 3 degrees of freedom would not.
_CREEP = 3.0
# Unequal variances make it grow too, but a cluster also draws the centre: a share s of the rows
# puts s of the growth down to the shift. Ten times the growth is creep in any case, which keeps
# the start's breakdown point.
_LEAST_CLUSTER, _RUNAWAY = 0.1, 10.0
_FEWEST_SHARE = 1 / 3
# It then keeps its second step, which has nearly all of the efficiency.
_SAFE_STEPS = 2

_Model = TypeVar("_Model", bound=Equations)
_Soft = TypeVar("_Soft", bound=Complete)


class Solved(NamedTuple, Generic[_Model]):
    equations: _Model
    sums: Any
    """Their summary of the rows."""
    steps: int
    converged: bool = False


def solve(
    origin: _Model,
    rows: Rows,
    tolerance: float = TOLERANCE,
    give_up: Callable[[Solved[_Model], Array], bool] = lambda last, position: False,
) -> Solved[_Model]:
    # With both triangles of Σ, the length of a step does not depend on the axes.
    (unfold, fold), last = origin.layout.unfolded(), Solved(origin, None, 0)

    def step(position: Array) -> Array:
        nonlocal last
        at = origin.moved(position := position[fold])
        last = Solved(at, rows.reduce(at.summarise), last.steps + 1)
        return origin.update(position, last.sums)[unfold]

    converged = fixed_point(
        step, np.zeros(len(unfold)), tolerance, lambda to: give_up(last, to[fold])
    )
    return last._replace(converged=converged)


def begun(
    rows: Rows, spec: Spec, start: Start, resolution: Resolution, trim: float, seen: float = 1.0
) -> dict[str, Any]:
    """The fields of an `Estimate` at its start. `seen` is the share of the rows' information."""
    (terms, p), n = start.theta.coef.shape, rows.count
    edge = radius.band(spec, max(round(n * seen), terms + 2), p, terms, trim)
    outside = share_outside(spec.family, p, edge)
    given = {"spec": spec, "start": start, "resolution": resolution, "trim": trim, "edge": edge}
    return given | {
        "theta": start.theta,
        "region": start.theta.region(edge.radius**2),
        "probability": Probability(1 - outside, outside),
        "design_root": _basis(rows, start),
        "n": n,
        "count": n,
    }


def _basis(rows: Rows, start: Start) -> Array:
    """T that makes the design orthonormal, over n, among the rows near the start."""
    if not rows.has_design:
        return np.ones((1, 1))

    def near(block: Block) -> Triangle:
        squared = start.theta.squared_distances(block)
        roots = start.radius / np.sqrt(np.maximum(squared, start.radius**2))
        return Triangle(triangle(block.design_rows * np.maximum(roots, 1e-150)[:, None]))

    return invert_design(rows.reduce(near).upper) * math.sqrt(rows.count)


def estimated(
    origin: _Soft,
    rows: Rows,
    tolerance: float = TOLERANCE,
    give_up: Callable[[_Soft], bool] = lambda at: False,
) -> _Soft:
    """The solution, with its counts."""
    (terms, p), kept, crept = origin.theta.coef.shape, Solved(origin, None, 0), False
    # The largest eigenvalue of a Wishart matrix, over its mean (Marchenko and Pastur).
    bound = _CREEP * (1 + math.sqrt((p + terms) / radius.start_size(origin.start))) ** 2

    def stopped(last: Solved[_Soft], position: Array) -> bool:
        nonlocal kept, crept
        kept = last if last.steps <= _SAFE_STEPS + 1 else kept
        shift, count = position[: terms * p].reshape(terms, p), last.sums.totals[0]
        # Over the rows that now have weight, since those drawn in may have leverage.
        moved = shift.T @ last.sums.design @ shift / count
        spread = position[terms * p :].take(pair_positions(p)) + identity(p) + moved
        if last.steps > _SAFE_STEPS and spread.trace() > bound:
            growth = eigh(spread)[0][-1]
            drawn = growth > bound and eigh(moved)[0][-1] > _LEAST_CLUSTER * growth
            # A few rows of high leverage can do that too, but a cluster brings many.
            gained = 1 - kept.sums.totals[0] / count
            crept = (drawn and gained > _LEAST_CLUSTER / 2) or growth > _RUNAWAY * bound
        # A narrow band can also close in on a few rows. Theorem 3.1 asks for half of them.
        crept |= last.steps > _SAFE_STEPS and count < _FEWEST_SHARE * rows.count
        return crept or give_up(last.equations)

    last = solve(origin, rows, tolerance, stopped)
    at, sums, steps, converged = kept._replace(steps=_SAFE_STEPS, converged=True) if crept else last
    if tolerance < ROUGH:
        check_existence(at.family, p, terms, math.floor(sums.totals[0]), rows.count)
    check_finite(at.theta)
    return replace(at.finished(sums), steps=steps, converged=converged, crept=bool(crept))


def fit(rows: Rows, spec: Spec, start: Start, resolution: Resolution, trim: float) -> Estimate:
    return estimated(Complete(**begun(rows, spec, start, resolution, trim)), rows)
