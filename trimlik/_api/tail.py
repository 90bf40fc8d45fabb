"""From a Gaussian fit to `Results.tail`: the same rows, with a transform and a t."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._core.errors import TrimlikError
from .._core.linalg import Array
from .._core.power import Power
from .._core.progress import progress
from .._core.rows import Block, MemoryRows
from .._equations.estimate import Estimate
from .._fitting import long_tail
from .._fitting.estimate import from_start
from .._fitting.tails import Tails, estimate_with_df, heavier_than_gaussian
from .._input.dataset import Dataset, with_powers
from .._results.fit.groups import Group, Groups, Source, by_level, present, rows_of
from .._results.screening import flags
from ..inference._assembly import assemble
from ..inference._fit import Fit
from ..inference._model_check import FEWEST_ROWS
from .powers import chosen_for_tail

# So many rows of a group settle the powers and the df, and which account is the better.
_SAMPLE_ROWS = 20_000
# With no power to choose, a t is tried if the Gaussian is this many standard errors from the best.
_WORTH_TRYING = 1.0


def find_tail(groups: Groups) -> Groups | None:
    """None if the rows show no long tail, or if a batch of outliers explains them better."""
    fits = [group.estimate for group in groups.by_level.values()]
    if max(each.n for each in fits) < max(FEWEST_ROWS, 2 * fits[0].p + 2):
        return None
    with (
        progress(None, "Fitting the tail", groups.first.shows_progress),
        warnings.catch_warnings(action="ignore"),
        np.errstate(all="ignore"),
    ):
        try:
            return _tail(groups)
        except (TrimlikError, np.linalg.LinAlgError):  # As when ties make the t an exact fit.
            return None


def _tail(groups: Groups) -> Groups | None:
    source = present(groups.source, "The tail")
    in_memory = source if isinstance(source, Dataset) else source.sample_rows
    powers = chosen_for_tail(in_memory)
    cores = {level: group.estimate for level, group in groups.by_level.items()}
    samples = {level: _sample(rows) for level, rows in by_level(source).items()}
    if all(each.power == 1 for each in powers):
        scores = [heavier_than_gaussian(cores[level], samples[level]) for level in cores]
        if max(scores) < _WORTH_TRYING:
            return None

    bent = with_powers(in_memory, powers)
    source = bent if isinstance(source, Dataset) else replace(source, sample_rows=bent)
    sources, spec = by_level(source), long_tail.tail_spec(groups.first.estimate.spec)
    found, gain = {}, 0.0
    for level, core in cores.items():
        rows = MemoryRows(_sample(sources[level]), source.precision)
        found[level] = estimate_with_df(rows, spec, _generator, fewest_df=long_tail.FEWEST_DF)
        jacobians = _log_jacobians(powers, samples[level])
        gain += _gain(found[level][0], rows.block, core, samples[level], jacobians)
    if not gain > 0:
        return None
    tails = {
        level: _group(group, sources[level], *found[level])
        for level, group in groups.by_level.items()
    }
    return Groups(tails, source, groups.total)


def _generator() -> np.random.Generator:
    return np.random.default_rng(0)


def _sample(source: Source) -> Block:
    """The same rows on every scale."""
    return rows_of(source).sample(_SAMPLE_ROWS, _generator())


def _log_jacobians(powers: Sequence[Power], block: Block) -> Array:
    values = block.unweighted(block.responses)
    return np.sum([power.log_slopes(values[:, j]) for j, power in enumerate(powers)], axis=0)


def _gain(tail: Estimate, bent: Block, core: Estimate, block: Block, jacobians: Array) -> float:
    """The tail's log-likelihood less the batch's. Rows that even the tail flags are left out."""
    flagged = flags(Fit(tail).law.fitted(tail.standardised(bent)))
    kept = ~flagged & (block.observed == core.p) & np.isfinite(jacobians)
    if kept.sum() < core.p + core.terms + 2:
        return -math.inf
    own = long_tail.tail_likelihood(tail, bent.take(kept)) + jacobians[kept].sum()
    return own - long_tail.batch_likelihood(core, block.take(kept))


def _group(core: Group, source: Source, found: Estimate, tails: Tails) -> Group:
    rows = rows_of(source)
    if found.n < rows.count:
        start = replace(found.start, theta=found.theta)
        found = from_start(rows, found.spec, start, found.resolution)
    fit = assemble(found, rows_of(source, found.view), tails, source.recipe.powers)
    arguments = {**core.arguments, "transform": '"auto"', "family": "tl.StudentT()"}
    return Group(fit, source.recipe, source, core.total, (), None, arguments, core.shows_progress)
