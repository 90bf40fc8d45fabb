"""The solver for every model with a soft edge: update until the parameters stop moving."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ...._core.ellipsoid import Theta
from ...._core.linalg import DOUBLE, Array, Triangle, triangle
from ...._core.resolution import Resolution
from ...._core.rows import Block, Rows, remembering
from ...._distributions.bands import share_outside
from ...._engine.solver import ROUGH, TOLERANCE, solve
from ....likelihoods._terms import Probability
from ....starts._base import Start
from ....starts._least_squares import invert_design
from ..equations import Complete
from ..spec import Spec
from ..weights import Estimate
from . import radius
from .existence import check_existence, check_finite

_Soft = TypeVar("_Soft", bound=Complete)


def starting_fields(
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
        "design_root": basis(rows, start),
        "bound": spec.shortfall(n, terms),
        "n": n,
        "count": n,
    }


def basis(rows: Rows, start: Start) -> Array:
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
    shortest = max(tolerance, rows.tolerance, float_error(origin.theta))
    at, sums, steps, converged = solve(origin, remembering(rows), shortest, give_up)
    if tolerance < ROUGH:
        check_existence(at.family, at.p, at.terms, math.floor(sums.totals[0]), rows.count)
    check_finite(at.theta)
    found = replace(at.finished(sums), steps=steps, converged=converged)
    return found.with_mean_constants(rows) if tolerance < ROUGH else found


def float_error(theta: Theta) -> float:
    """The finest step that a float can hold, far from zero."""
    return 4 * DOUBLE * float((np.abs(theta.whitener) @ np.abs(theta.coef[0])).max())


def fit(rows: Rows, spec: Spec, start: Start, resolution: Resolution, trim: float) -> Estimate:
    return estimated(Complete(**starting_fields(rows, spec, start, resolution, trim)), rows)
