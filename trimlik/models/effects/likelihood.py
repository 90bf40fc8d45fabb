"""The classical likelihood of a model with random effects, by which fits are compared."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from ..._core.errors import TrimlikError
from ..._core.rows import Block
from ..._results.groups import Likelihood
from ..linear.inference.likelihood import maximised
from .equations import Mixed
from .pattern import Pattern


def _height(estimate: Mixed, block: Block) -> float:
    found, sums = estimate.at_full_weight(block)
    return math.nan if sums is None else found.likelihood(block, sums)


@maximised.register
def _maximised(estimate: Mixed, block: Block) -> Likelihood | None:
    """Not REML's, which cannot compare fixed terms."""
    height = _height(replace(estimate, restricted=False), block)
    return None if math.isnan(height) else Likelihood(height, estimate.layout.size - 1)


def ratio_test(large: Mixed, block: Block, small: Pattern) -> tuple[float, int, float]:
    """REML's likelihood ratio, its df and its p-value, on the good rows of the good groups.

    A variance of zero is at its boundary, so the statistic is an even mixture of two chi-squares
    (Stram and Lee, 1994). That is conservative if several variances are tested at once.
    """
    kept = large.weights(large.view(block)) > 0
    for codes, bands in zip(large.codes(block), large.bands, strict=True):
        kept &= bands.weights[codes] > 0
    block, reduced = block.take(kept), replace(large, pattern=small, gamma=large.gamma * small.free)
    statistic = 2 * (_height(large, block) - _height(reduced, block))
    if math.isnan(statistic):
        raise TrimlikError("A classical fit did not converge, so the two cannot be compared.")
    # The steps stop this far from a maximum.
    statistic, df = statistic * (statistic > 1e-5), len(large.pattern.units) - len(small.units)
    is_at_boundary = (np.array(small.blocks) < 0).any()
    tails = [
        special.chdtrc(d, statistic) if d else statistic == 0 for d in (df - is_at_boundary, df)
    ]
    return abs(statistic), df, float(np.mean(tails))
