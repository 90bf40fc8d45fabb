"""From rows to an estimate: draw a sample, find a start in it, and take the steps."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...._core.covariates import with_distances
from ...._core.errors import TrimlikError, TrimlikWarning
from ...._core.linalg import Array, row_norms
from ...._core.resolution import Resolution
from ...._core.rows import Block, MemoryRows, Rows, start_sample
from ....starts import _mcd, _mve, _s
from ....starts._base import Problem, Start, Starter, covered_rows
from ...absorbed import fitting as absorbed
from ...censored import fitting as censored
from ...effects import fitting as mixed
from ...incomplete import fitting as incomplete
from ...location import fitting as hard
from ...shrunk import fitting as shrunk
from ...spread import fitting as spread
from ..spec import Spec
from ..weights import Estimate
from . import auto_trim as auto
from . import covariates, radius, soft

STARTS: dict[str, Starter] = {"mve": _mve.start, "mcd": _mcd.start, "s": _s.start}
_ORDINARY_ROWS_PER_COLUMN = 2


class _Model(NamedTuple):
    """How a model finds its start, and its solution at one trim of the soft edge."""

    start: Callable[[Problem, Spec, Starter], Start]
    fit: Callable[[Rows, Spec, Start, Resolution, float], Estimate]


def _model(rows: Rows, spec: Spec) -> _Model:
    block = rows.block if isinstance(rows, MemoryRows) else Block(np.zeros((0, 0)))
    if spec.shrinkage is not None:
        return _Model(shrunk.start, shrunk.fit)
    if block.effects is not None:
        return _Model(mixed.start, mixed.fit)
    if block.groups is not None:
        return _Model(mixed.start, absorbed.fit)
    if block.spread is not None:
        return _Model(spread.start, spread.fit)
    if block.bounds is not None:
        return _Model(censored.start, censored.fit)
    if spec.cellwise or block.missing_cells is not None:
        return _Model(incomplete.start, incomplete.fit)
    return _Model(lambda problem, _, starter: starter(problem), soft.fit)


def estimate(
    rows: Rows, spec: Spec, rng: np.random.Generator, advance: Callable[[], None] = lambda: None
) -> Estimate:
    """`advance` is called as each stage ends."""
    with np.errstate(all="ignore"):
        sample = start_sample(rows)
        resolution = Resolution.of(sample.responses, rows.precision)
        start = _start(_model(rows, spec), sample, spec, resolution, rng)
        advance()
        found = from_start(rows, spec, start, resolution, advance)
        return with_rival(found, sample)


def _start(
    model: _Model, sample: Block, spec: Spec, resolution: Resolution, rng: np.random.Generator
) -> Start:
    """A soft edge starts from the rows whose covariates are ordinary, if those are enough."""
    p, terms = sample.responses.shape[1], sample.terms
    starter = STARTS[spec.start] if isinstance(spec.start, str) else spec.start

    def found_in(block: Block) -> Start:
        h = covered_rows(len(block), p, terms, spec.support)
        reweighting = radius.reweighting(spec, len(block), p, terms) if spec.enlarge else None
        return model.start(
            Problem(block, h, resolution, spec.family, rng, reweighting), spec, starter
        )

    bulk = covariates.bulk(sample) if spec.edge == "soft" else None
    if bulk is None:
        return found_in(sample)
    ordinary = covariates.ordinary_rows(bulk, sample, radius.first_trim(spec, p))
    fewest = _ORDINARY_ROWS_PER_COLUMN * (terms + (p if spec.shrinkage is None else 1))
    if isinstance(spec.start, str) and fewest <= ordinary.sum() < len(sample):
        # They may lack a term, or be tied. Then all the rows find a start, or say what is wrong.
        with suppress(TrimlikError, np.linalg.LinAlgError):
            start = found_in(sample.take(ordinary))
            if spec.shrinkage is not None:  # Its start holds a weight for each row.
                weights = np.zeros(len(sample))
                weights[ordinary] = start.others
                start = replace(start, others=weights)
            return replace(start, covariates=bulk)
    return replace(found_in(sample), covariates=bulk)


def with_rival(found: Estimate, sample: Block) -> Estimate:
    """The model's errors serve, since the sandwich's would take longer than the fits."""
    if not found.start.rivals:
        return found
    spec, rows = replace(found.spec, trim=found.trim), MemoryRows(sample)
    moves = [np.zeros(found.theta.coef.size)]
    with suppress(TrimlikError, np.linalg.LinAlgError), warnings.catch_warnings():
        warnings.simplefilter("ignore", TrimlikWarning)
        own = found
        if len(sample) < found.n:
            own = from_start(rows, spec, found.start, found.resolution)
        errors = np.outer(row_norms(own.design_root), own.theta.scales)
        errors *= math.sqrt(own.constants.probability / own.constants.location)
        for theta in found.start.rivals:
            other = from_start(rows, spec, replace(found.start, theta=theta), found.resolution)
            if not _plainly_worse(other, own, sample):
                moves.append(np.ravel(np.abs(other.theta.coef - own.theta.coef) / errors))
    farthest = np.max(moves, axis=0)
    return replace(found, rival=(float(farthest.max()), int(farthest.argmax())))


def _held(found: Estimate, sample: Block) -> Array:
    return found.holds(found.standardised(found.view(sample)))


def _plainly_worse(other: Estimate, own: Estimate, sample: Block) -> bool:
    """No tighter, and with fewer rows by a sign test. A small level can make such a rival."""
    gain = 1.0 * _held(own, sample) - _held(other, sample)
    tighter = own.theta.log_det - other.theta.log_det > math.sqrt(2 * own.p / len(sample))
    return not tighter and gain.sum() > 3 * math.sqrt(gain @ gain)


def from_start(
    rows: Rows,
    spec: Spec,
    start: Start,
    resolution: Resolution,
    advance: Callable[[], None] = lambda: None,
) -> Estimate:
    with np.errstate(all="ignore"):
        if spec.edge == "hard":
            return hard.fit(rows, spec, start, resolution, advance)
        rows = with_distances(rows, start.covariates)
        solved = partial(_model(rows, spec).fit, rows, spec, start, resolution)
        found = solved(radius.first_trim(spec, start.theta.coef.shape[1]))
        advance()
        if spec.trim == "auto":
            return auto.widened(found, lambda _, trim: solved(trim))
        return found


def robust_line(sample: Block, values: Array) -> Estimate:
    """The default regression of these values on the design, from which another model can start."""
    rows = MemoryRows(sample.holding(values[:, None]))
    return estimate(rows, Spec(edge="soft"), np.random.default_rng(0))
