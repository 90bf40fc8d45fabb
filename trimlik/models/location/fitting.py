"""Enlarge, maximise, repeat (Section 3 of the paper)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ..._core.ellipsoid import Region, Theta
from ..._core.errors import DegenerateError, TrimlikError
from ..._core.linalg import Array
from ..._core.resolution import Resolution
from ..._core.rows import MemoryRows, Rows
from ...families import Gaussian
from ...starts._base import Start, fewest_rows
from ..linear.fitting import auto_trim as auto
from ..linear.fitting import radius
from ..linear.fitting.existence import (
    check_existence,
    check_finite,
)
from ..linear.spec import Spec
from ..linear.weights import Estimate
from .equations import Hard, Solution, ramp
from .maximise import TOLERANCE, Maximiser
from .objective import Objective
from .sums import InsideSums, inside_sums, over_inside

# A step that only places the next region has converged once no row would change sides.
_PLACING_TOLERANCE = 1e-6
# How many distinct design rows get their own integral. Another family's cost ten times as much.
_GAUSSIAN_MEANS, _OTHER_MEANS = 400, 40
# The first guess at 1 − P is kept where the scaling of the objective is sound.
_GUESSES = 1e-9, 0.6
# A row is on a plane of the rows inside if it is within this share of the region's radius.
_ON_PLANE = 1e-6


@dataclass(frozen=True)
class _Step:
    region: Region
    squared_radius: float
    sums: InsideSums
    maximiser: Maximiser


def fit(
    rows: Rows,
    spec: Spec,
    start: Start,
    resolution: Resolution,
    advance: Callable[[], None],
) -> Estimate:
    terms, p = start.theta.coef.shape
    most_means = _GAUSSIAN_MEANS if isinstance(spec.family, Gaussian) else _OTHER_MEANS

    def effective_n(smart: Solution | Estimate, count: float) -> float:
        return radius.effective_sample_size(spec, p, terms, count, smart.probability.outside)

    def after(smart: Solution | Estimate, count: float, trim: float, last: bool) -> _Step:
        squared = radius.squared_radius(spec, p, trim, effective_n(smart, count))
        return _step(rows, spec, resolution.widened(smart.theta), squared, last, most_means * last)

    def finished(step: _Step, trim: float | None, steps: int) -> Estimate:
        smart, count, solution = step.maximiser.smart, step.sums.count, step.maximiser.solve(spec)
        check_finite(solution.theta)
        far = radius.far_squared_radius(spec, p, rows.count, effective_n(smart, count))
        return Hard(
            spec=spec,
            start=start,
            resolution=resolution,
            region=step.region,
            edge=ramp(math.sqrt(step.squared_radius), solution.probability.outside, p),
            **vars(solution),
            by_smart=smart,
            inside=count,
            n=rows.count,
            count=count,
            far=step.sums.beyond(far / step.squared_radius),
            design_root=step.maximiser.objective.design_root,
            trim=trim or solution.probability.outside,
            steps=steps,
        )

    if not spec.enlarge:
        return finished(_step(rows, spec, start.theta, start.radius**2, True, rows.count), None, 1)
    first, *others = trims = radius.schedule(spec, start)
    squared = radius.first_squared_radius(spec, start, first, rows.count)
    theta = resolution.widened(start.theta)
    step = _step(rows, spec, theta, squared, not others, 0 if others else rows.count)
    for number, trim in enumerate(others, 1):
        advance()
        step = after(step.maximiser.smart, step.sums.count, trim, number == len(others))
    advance()
    found = finished(step, trims[-1], len(trims))
    if spec.trim != "auto":
        return found
    return auto.widened(
        found,
        lambda old, trim: finished(after(old.smart, old.count, trim, True), trim, old.steps + 1),
    )


def _step(
    rows: Rows, spec: Spec, theta: Theta, squared: float, last: bool, most_means: int
) -> _Step:
    (terms, p), n, family = theta.coef.shape, rows.count, spec.family
    keep_rows = isinstance(rows, MemoryRows) and (rows.has_design or family != Gaussian())
    region = check_finite(theta.region(squared))
    sums = inside_sums(rows, region, keep_rows)
    needed = fewest_rows(n, p, terms)
    if spec.enlarge and sums.count < needed:
        squared *= sums.reach(needed)
        region = check_finite(theta.region(squared))
        sums = inside_sums(rows, region, keep_rows)
    if last or sums.count <= p + terms:
        check_existence(family, p, terms, sums.count, n)

    guess = float(family._sf(squared, p)) if spec.enlarge else 1 - sums.count / n
    try:
        guess, over = min(max(guess, _GUESSES[0]), _GUESSES[1]), partial(over_inside, rows, region)
        objective = Objective(sums, n, family, guess, most_means, over)
    except DegenerateError as plane:
        raise _in_callers_units(plane, region) from None
    maximiser = Maximiser(objective, region, n, TOLERANCE if last else _PLACING_TOLERANCE)
    return _Step(region, squared, sums, maximiser)


def _in_callers_units(plane: DegenerateError, region: Region) -> TrimlikError:
    normal: Array = plane.normal @ region.whitener
    if len(region.coef) > 1:
        return TrimlikError(
            "The rows inside the region lie on a hyperplane, so their scatter is singular. "
            'Use start="mve", which finds and names it.'
        )
    return DegenerateError(normal, region.coef @ normal + plane.coef, _ON_PLANE)
