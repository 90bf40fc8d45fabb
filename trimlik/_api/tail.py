"""From a Gaussian fit to `Results.tail`: the same rows, with a transform and a t."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._core.errors import TrimlikError
from .._core.linalg import Array
from .._core.power import Power
from .._core.progress import progress
from .._core.rows import Block, MemoryRows
from .._engine.profile import SCORE
from .._input.dataset import Dataset, with_powers
from .._results.groups import Groups, Source, by_level, present, rows_of
from .._results.screening import flags
from ..models.linear.checks.shape import FEWEST_ROWS
from ..models.linear.fit import LinearFit
from ..models.linear.fitting import long_tail
from ..models.linear.fitting.degrees_of_freedom import (
    Tails,
    estimate_with_df,
    heavier_than_gaussian,
)
from ..models.linear.fitting.long_tail import FEWEST_DF, NEAR
from ..models.linear.fitting.run import from_start
from ..models.linear.groups import LinearGroup, LinearGroups
from ..models.linear.standard_errors import assemble
from ..models.linear.weights import Estimate
from .powers import chosen_for_tail

# So many rows of a group decide the powers and the df, and which account is the better.
_SAMPLE_ROWS = 20_000
# A t is tried if the Gaussian is this many standard errors from the best.
_WORTH_TRYING = 1.0
# The tail's log-likelihood must be the higher by this much, as in a test at 5%.
_CLEAR_GAIN = SCORE**2 / 2


def find_tail(groups: LinearGroups) -> LinearGroups | None:
    """None if the rows show no long tail, or if a batch of outliers explains them better."""
    fits = [group.estimate for group in groups.by_level.values()]
    if max(each.n for each in fits) < max(FEWEST_ROWS, 2 * fits[0].p + 2):
        return None
    # A negative power draws far values in already. With a t as well, no row would be an outlier.
    if any(each.power < 0 for each in groups.recipe.powers):
        return None
    with (
        progress(None, "Fitting the tail", groups.first.shows_progress),
        warnings.catch_warnings(action="ignore"),
        np.errstate(all="ignore"),
    ):
        return _tail(groups)


class _Candidate(NamedTuple):
    gain: float
    """Its log-likelihood less that of the Gaussian with a batch of outliers."""
    source: Source
    fits: dict[Any, tuple[Estimate, Tails]]
    """For each level of by=, to its sampled rows."""


def _tail(groups: LinearGroups) -> LinearGroups | None:
    source = present(groups.source, "The tail")
    powers = chosen_for_tail(source if isinstance(source, Dataset) else source.sample_rows)
    candidates = []
    if any(each.power != 1 for each in powers):
        candidates.append(_candidate(groups, source, powers))
    # Heavy tails on both sides can pass for skewness, so a t is tried without the powers too.
    if not any(map(_is_gaussian_once_bent, candidates)) and _has_heavy_tails(groups, source):
        unbent = tuple(Power(each.curve, 1.0) for each in powers)
        candidates.append(_candidate(groups, source, unbent))
    best = max(candidates, key=lambda each: each.gain, default=None)
    if best is None or not best.gain > _CLEAR_GAIN:
        return None
    sources = by_level(best.source)
    tails = {
        level: _group(group, sources[level], *best.fits[level])
        for level, group in groups.by_level.items()
    }
    return Groups(tails, best.source, groups.total)


def _is_gaussian_once_bent(found: _Candidate) -> bool:
    scores = (-tails.profile.roots[0] for _, tails in found.fits.values())
    return found.gain > _CLEAR_GAIN and max(scores) < _WORTH_TRYING


def _has_heavy_tails(groups: LinearGroups, source: Source) -> bool:
    return any(
        heavier_than_gaussian(groups.by_level[level].estimate, _sample(rows), NEAR) > _WORTH_TRYING
        for level, rows in by_level(source).items()
    )


def _candidate(groups: LinearGroups, source: Source, powers: tuple[Power, ...]) -> _Candidate:
    if isinstance(source, Dataset):
        bent: Source = with_powers(source, powers)
    else:
        bent = replace(source, sample_rows=with_powers(source.sample_rows, powers))
    before, after = by_level(source), by_level(bent)
    spec, fits, gain = long_tail.tail_spec(groups.first.estimate.spec), {}, 0.0
    for level, group in groups.by_level.items():
        block, rows = _sample(before[level]), MemoryRows(_sample(after[level]), source.precision)
        try:
            fits[level] = estimate_with_df(rows, spec, _generator, fewest_df=FEWEST_DF, near=NEAR)
        except (TrimlikError, np.linalg.LinAlgError):  # As when ties make the t an exact fit.
            return _Candidate(-math.inf, bent, {})
        jacobians = _log_jacobians(powers, block)
        gain += _gain(fits[level][0], rows.block, group.estimate, block, jacobians)
    return _Candidate(gain, bent, fits)


def _generator() -> np.random.Generator:
    return np.random.default_rng(0)


def _sample(source: Source) -> Block:
    """The same rows on every scale."""
    return rows_of(source).sample(_SAMPLE_ROWS, _generator())


def _log_jacobians(powers: Sequence[Power], block: Block) -> Array:
    values = block.unweighted(block.responses)
    return np.sum([power.log_slopes(values[:, j]) for j, power in enumerate(powers)], axis=0)


def _gain(tail: Estimate, bent: Block, core: Estimate, block: Block, jacobians: Array) -> float:
    """The tail's log-likelihood less the batch's. Rows that even the tail flags are left out.

    So is the farthest row, since one gross error must not make the tail that would excuse it.
    """
    flagged = flags(LinearFit(tail).row_tests.fitted(tail.standardised(bent)))
    flagged[core.theta.squared_distances(core.standardised(block)).argmax()] = True
    kept = ~flagged & (block.observed == core.p) & np.isfinite(jacobians)
    if kept.sum() < core.p + core.terms + 2:
        return -math.inf
    own = long_tail.tail_likelihood(tail, bent.take(kept)) + jacobians[kept].sum()
    return own - long_tail.batch_likelihood(core, block.take(kept))


def _group(core: LinearGroup, source: Source, found: Estimate, tails: Tails) -> LinearGroup:
    rows = rows_of(source)
    if found.n < rows.count:
        start = replace(found.start, theta=found.theta)
        found = from_start(rows, found.spec, start, found.resolution)
    fit = assemble(found, rows_of(source, found.view), tails, source.recipe.powers)
    arguments = {**core.arguments, "transform": '"auto"', "family": "tl.StudentT()"}
    return LinearGroup(fit, source.recipe, source, core.total, (), arguments, core.shows_progress)
