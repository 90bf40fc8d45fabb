"""What the weights do to the moments of a count's scores (docs/counts.md).

They change slowly with the mean, the dispersion, the trials and the band. So they are worked out on
a fixed lattice and interpolated, and the time does not depend on the size of the counts.
"""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._core.edge import SoftEdge
from ..._core.linalg import Array
from ..._engine.by_distribution import normal_score
from .distributions import Counts, OverdispersedCounts, PoissonCounts, Successes

# Of the log mean or the logit, and of the log dispersion.
_SPACING = 0.25
_FARTHEST, _NODES_AT_ONCE = 40.0, 16
_NARROWING_SPACING = 0.1
# Up to so many, each number of trials has its own moments. Past it, they go in steps of a quarter.
_EXACT_TRIALS, _TRIALS_RATIO = 20, 1.25
# The support is cut into so many cells, which reach so many deviations from the mean.
_CELLS, _DEVIATIONS = 160, 9.0


class Band(NamedTuple):
    edge: SoftEdge
    shares: tuple[float, float]
    """By which the lower and the upper tail are divided, where failures or events are rare."""

    def weights(self, lower: Array, upper: Array, narrowing: Array | float) -> Array:
        scores = normal_score(lower / self.shares[0], upper / self.shares[1])
        return self.edge.weights((scores / narrowing) ** 2)


def _cells(own: Counts) -> tuple[Array, Array]:
    """The middles and widths of runs of counts, by means. They are single counts if few will do."""
    reach = _DEVIATIONS * np.sqrt(own.variance)
    low = np.floor(np.maximum(own.mean - reach - _DEVIATIONS, 0))
    # A negative binomial's tail falls off exponentially, at about the variance over the mean.
    high = np.minimum(own.mean + reach + 3 * _DEVIATIONS * own.variance / own.mean, own.largest) + 1
    steps = np.arange(_CELLS + 1.0)[:, None]
    edges = np.maximum(low + steps, np.ceil(low + (high - low) * (steps / _CELLS) ** 3))
    edges = np.minimum(edges, np.ceil(high))
    widths = np.diff(edges, axis=0)
    return np.minimum(edges[:-1] + (widths - 1) / 2, own.largest).clip(0), widths


@lru_cache(maxsize=4096)
@np.errstate(all="ignore")
def _table(band: Band, trials: float, dispersion: int | None, narrowing: int, run: int) -> Array:
    """At a run of nodes: the mean of each score and its variance, given that the row is kept.

    The first score is the count less its mean. Its two are in units of its own deviation.
    """
    places = (run * _NODES_AT_ONCE + np.arange(_NODES_AT_ONCE)) * _SPACING
    own: Counts = PoissonCounts(np.exp(places))
    if trials:
        own = Successes(trials * special.expit(places).clip(max=1 - 1e-15), trials)
    elif dispersion is not None:
        own = OverdispersedCounts(own.mean, math.exp(-dispersion * _SPACING))
    counts, widths = _cells(own)
    masses = np.exp(own.log_mass(counts)) * widths
    outside = masses * (widths - 1) / (2 * np.maximum(widths, 1))
    lower, upper = masses.cumsum(axis=0) - outside, masses[::-1].cumsum(axis=0)[::-1] - outside
    lost = masses * (1 - band.weights(lower, upper, 1 - narrowing * _NARROWING_SPACING))
    kept = np.maximum(1 - lost.sum(axis=0), 1e-3)
    # A score's mean is zero, so only the tails are summed. That keeps the cells' error small.
    first = (counts - own.mean) / np.sqrt(own.variance)
    mean = -(lost * first).sum(axis=0) / kept
    found = [mean, np.maximum((1 - (lost * first**2).sum(axis=0)) / kept - mean**2, 1e-3)]
    for score in own.other_scores(counts):
        mean = -(lost * score).sum(axis=0) / kept
        found += [mean, np.maximum(((masses - lost) * score**2).sum(axis=0) / kept - mean**2, 0)]
    return np.array(found)


def _between(positions: Array | float) -> tuple[Array, Array]:
    """The node below each position, and the share of the one above."""
    below = np.floor(positions)
    return below.astype(int), positions - below


def _along_means(band: Band, key: tuple[float, int | None, int], places: Array) -> Array:
    below, shares = _between(places / _SPACING)
    runs = range(below.min() // _NODES_AT_ONCE, (below.max() + 1) // _NODES_AT_ONCE + 1)
    table = np.hstack([_table(band, *key, run) for run in runs])
    below -= runs.start * _NODES_AT_ONCE
    return table.take(below, axis=1) + shares * np.diff(table).take(below, axis=1)


def kept_moments(band: Band, own: Counts, narrowing: Array) -> Array:
    """Those of `_table`, by rows."""
    places, trials = np.log(own.mean), np.zeros(len(own.mean))
    if isinstance(own, Successes):
        places, trials = special.logit(own.share), trials + own.trials
        steps = np.rint(np.log(trials / _EXACT_TRIALS) / math.log(_TRIALS_RATIO))
        trials = np.where(
            trials > _EXACT_TRIALS, np.rint(_EXACT_TRIALS * _TRIALS_RATIO**steps), trials
        )
    places = places.clip(-_FARTHEST, _FARTHEST)
    dispersions: list[tuple[int | None, float]] = [(None, 1.0)]
    if isinstance(own, OverdispersedCounts):
        node, share = divmod(-math.log(own.size) / _SPACING, 1)
        dispersions = [(int(node), 1 - share), (int(node) + 1, share)]
    found = np.zeros((2 * len(dispersions), len(places)))
    steps = (1 - narrowing) / _NARROWING_SPACING
    counts = np.unique(trials) if np.ptp(trials) else trials[:1]
    for count, node in itertools.product(counts.tolist(), range(math.ceil(steps.max()) + 1)):
        rows = np.flatnonzero((np.abs(steps - node) < 1) & (trials == count))
        shares = 1 - np.abs(steps[rows] - node)
        for dispersion, share in dispersions if len(rows) else ():
            values = _along_means(band, (count, dispersion, node), places[rows]) * (share * shares)
            for total, part in zip(found, values, strict=True):
                total[rows] += part
    return found
