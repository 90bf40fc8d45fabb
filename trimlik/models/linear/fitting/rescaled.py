"""A fit on a new scale must not lose the outliers that the old one showed (docs/skew.md)."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...._core.errors import TrimlikError
from ...._core.linalg import Array
from ...._core.rows import Block, MemoryRows, Rows, start_sample
from ..weights import Estimate
from . import radius
from .run import estimate, from_start, with_rival


def keeping_outliers(found: Estimate, rows: Rows, before: Rows) -> Estimate:
    """`before` holds the same rows, untransformed.

    A start can take the outliers and part of the good rows for its half. Then the rows are fitted
    again, from those that the plain fit keeps.
    """
    with suppress(TrimlikError, np.linalg.LinAlgError):
        sample, given = start_sample(rows), start_sample(before)
        plain = estimate(MemoryRows(given), found.spec, np.random.default_rng(0))
        judged = found.standardised(found.view(sample))
        lost = _far(plain, given) & found.holds(judged)
        held = plain.holds(plain.standardised(plain.view(given)))
        # If it gave up fewer good rows than that, the transform has only drawn in a tail.
        if not 2 <= lost.sum() <= (held & _far(found, sample)).sum():
            return found
        kept = MemoryRows(judged.restored().take(held))
        start = replace(
            found.start, theta=found.classical(kept, found.theta), rivals=(found.start.theta,)
        )
        other = from_start(rows, found.spec, start, found.resolution)
        far = _far(other, sample)
        if (far & lost).sum() > (far & _far(found, sample)).sum() + 1:
            return with_rival(other, sample)
    return found


def _far(found: Estimate, block: Block) -> Array:
    """Past the distance that one good row of the sample would reach."""
    limit = radius.squared_radius(found.spec, found.p, 1 / found.n, found.count)
    return found.theta.squared_distances(found.standardised(found.view(block))) > limit
