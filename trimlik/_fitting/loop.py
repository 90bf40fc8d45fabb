"""Enlarge, maximise, repeat (Section 3 of the paper)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .._ellipsoid import Mahalanobis, Region, Theta
from .._errors import DegenerateError, TrimlikError, warn
from .._linalg import Array
from .._rows import MemoryRows, Rows
from ..families import Family, Gaussian
from ..starts._base import Start, fewest_rows
from ..starts._resolution import Resolution
from . import auto, radius
from .maximise import TOLERANCE, Maximiser
from .objective import Objective
from .records import Estimate, Spec
from .sums import InsideSums, inside_sums

# Early steps only place the next region, so with many rows a sample serves (Theorem 3.3).
_PLACING_ROWS = 30_000
_FULL_STEPS = 2
_Checked = TypeVar("_Checked", bound=Mahalanobis)


@dataclass(frozen=True)
class _Step:
    region: Region
    squared_radius: float
    sums: InsideSums
    maximiser: Maximiser
    effective_n: float


def fit(
    rows: Rows,
    spec: Spec,
    start: Start,
    resolution: Resolution,
    advance: Callable[[], None] = lambda: None,
) -> Estimate:
    terms, p = start.theta.coef.shape
    trims = radius.schedule(spec, start.h / (p + terms)) if spec.enlarge else [math.nan]
    placing = rows
    size = max(_PLACING_ROWS, 100 * (p + terms))
    if spec.steps is None and spec.enlarge and rows.count > 2 * size:
        placing = MemoryRows(rows.sample(size, np.random.default_rng(0)))

    theta, effective_n = start.theta, 0.0
    for number, trim in enumerate(trims, 1):
        last = number == len(trims)
        source = rows if number > len(trims) - _FULL_STEPS else placing
        if not spec.enlarge:
            squared = start.radius**2
        elif number == 1:
            squared = radius.first_squared_radius(spec, p, trim, start.h - terms + 1)
        else:
            squared = radius.squared_radius(spec, p, trim, effective_n)
        theta = resolution.widened(theta) if spec.enlarge else theta
        most_means = rows.count if len(trims) == 1 else _most_means(spec) * last
        step = _step(source, spec, theta, squared, last, most_means)
        theta, effective_n = step.maximiser.smart.theta, step.effective_n
        advance()

    steps = len(trims)
    if spec.trim == "auto":
        step, taken = _widened(rows, spec, resolution, step)
        trim, steps = (trim, *auto.TRIMS)[taken], steps + taken

    far = radius.far_squared_radius(spec, p, rows.count, step.effective_n) / step.squared_radius
    solution = step.maximiser.solve(spec)
    _check_finite(solution.theta)
    return Estimate(
        spec=spec,
        start=start,
        resolution=resolution,
        region=step.region,
        radius=math.sqrt(step.squared_radius),
        solution=solution,
        smart=step.maximiser.smart,
        n=rows.count,
        count=step.sums.count,
        far=step.sums.beyond(far),
        design_root=step.maximiser.objective.design_root,
        trim=trim if spec.enlarge else solution.probability.outside,
        steps=steps,
    )


def _most_means(spec: Spec) -> int:
    """How many distinct design rows get their own integral. A t's cost ten times as much."""
    return 400 if isinstance(spec.family, Gaussian) else 40


def _widened(rows: Rows, spec: Spec, resolution: Resolution, first: _Step) -> tuple[_Step, int]:
    steps, pvalues, narrow = [first], [], first.maximiser
    sizes = narrow.objective.design_root, first.sums.count
    for trim in auto.TRIMS:
        theta = resolution.widened(steps[-1].maximiser.smart.theta)
        squared = radius.squared_radius(spec, len(theta.root), trim, steps[-1].effective_n)
        steps.append(_step(rows, spec, theta, squared, True, _most_means(spec)))
        pvalues.append(auto.agreement(narrow.smart, steps[-1].maximiser.smart, spec.family, *sizes))
        if not pvalues[-1] > auto.HOPELESS:
            break
    taken = auto.widenings(pvalues)
    return steps[taken], taken


def _step(
    rows: Rows, spec: Spec, theta: Theta, squared: float, last: bool, most_means: int
) -> _Step:
    (terms, p), n, family = theta.coef.shape, rows.count, spec.family
    keep_rows = rows.has_design or not isinstance(family, Gaussian)
    region = _check_finite(theta.region(squared))
    sums = inside_sums(rows, region, keep_rows)
    needed = fewest_rows(n, p, terms)
    if spec.enlarge and sums.count < needed:
        squared *= sums.reach(needed)
        region = _check_finite(theta.region(squared))
        sums = inside_sums(rows, region, keep_rows)
    if last or sums.count <= p + terms:
        _check_existence(family, p, terms, sums.count, n)

    guess = float(family._sf(squared, p)) if spec.enlarge else 1 - sums.count / n
    try:
        objective = Objective(sums, n, family, min(max(guess, 1e-9), 0.6), most_means)
    except DegenerateError as plane:
        raise _in_callers_units(plane, region) from None
    # A default step that only places the next region may stop well within its own error.
    rough = not last and spec.steps is None and spec.small_sample
    tolerance = 0.15 * math.sqrt((p * terms + p * (p + 1) / 2) / n) if rough else TOLERANCE
    maximiser = Maximiser(objective, region, n, tolerance)
    outside = maximiser.smart.probability.outside
    effective_n = radius.effective_sample_size(spec, p, terms, sums.count, outside)
    return _Step(region, squared, sums, maximiser, effective_n)


def rows_for_existence(family: Family, p: int, terms: int) -> int:
    """The fewest rows inside for which Proposition 2.5 says that the estimate exists."""
    bound = 2 if p == 1 else p * (1 + p / family._tail_df(p))
    return max(math.floor(bound + 1e-9), p) + terms


def _check_existence(family: Family, p: int, terms: int, count: int, n: int) -> None:
    needed = rows_for_existence(family, p, terms)
    if count >= needed:
        return
    message = (
        f"The region holds {count} of the {n} rows. With {family!r} and {p} columns, "
        f"Proposition 2.5 needs {needed} to be sure that the estimate exists."
    )
    # The proposition's bound grows as p², and is far from sharp. A t's likelihood can only
    # diverge on a subspace that holds more than its share of the rows.
    df = family._tail_df(p)
    if n >= 5 * p and count > p + terms and count > terms * (1 + p / df):
        warn(f"{message} That bound is not sharp, so the fit goes on; check it with more rows.")
        return
    raise TrimlikError(f"{message} Use more rows, fewer columns, a wider region or lighter tails.")


def _in_callers_units(plane: DegenerateError, region: Region) -> TrimlikError:
    normal: Array = plane.normal @ region.whitener
    if len(region.coef) > 1:
        return TrimlikError(
            "The rows inside the region lie on a hyperplane, so their scatter is singular. "
            'Use start="mve", which finds and names it.'
        )
    return DegenerateError(normal, region.coef @ normal + plane.coef, 1e-6)


def _check_finite(theta: _Checked) -> _Checked:
    usable = np.isfinite(theta.coef).all() and np.isfinite(theta.root).all()
    if not usable or not (theta.scales > 1e-300).all():
        raise TrimlikError(
            "The fit left the range of a float. Rescale the columns to nearer 1, or, if the "
            "family has very heavy tails, use a larger trim."
        )
    return theta
