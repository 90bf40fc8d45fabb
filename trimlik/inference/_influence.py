"""Influence functions (3.1) and (3.2), with the region held fixed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._linalg import Array
from .._rows import Block
from ._information import Local


def scores(local: Local, block: Block, method: str, bad: float = 0.0) -> Array:
    """Each row's score under one of the likelihoods, in local parameters."""
    density, inside = local.density_scores(block)
    truncated = density - local.row_slopes(block, inside)
    if method in ("truncated", "restricted"):
        return truncated
    bad = bad if method == "smart" else 0.0
    probability = local.probability
    odds = (1 - bad) * probability.inside / (probability.outside + bad * probability.inside)
    # The score of the count, with respect to log((1 − π)P).
    counted = np.where(inside, 1.0, -odds)[:, None]
    by_theta = truncated + counted * local.slope
    return by_theta if method == "censored" else np.hstack([by_theta, -counted / (1 - bad)])


@dataclass(frozen=True, eq=False)
class Influence:
    """Of a fit. Where a constraint binds, a little added mass leaves it binding."""

    local: Local
    method: str
    branch: str
    bad: float
    share: float
    natural_bound: bool

    @property
    def _likelihood(self) -> str:
        return "smart" if self.method == "smart" and self.bad > 0 else self.branch

    @cached_property
    def _covariance(self) -> Array:
        return self.local.covariance(self._likelihood, self.bad, self.share)

    def __call__(self, block: Block) -> Array:
        influence = scores(self.local, block, self._likelihood, self.bad) @ self._covariance
        if self.branch == "restricted":
            # log P must move with log α, which follows the share inside if it is the natural one.
            inside, slope = self.local.region.squared_distances(block) <= 1, self.local.slope
            wanted = (inside / self.share - 1) * self.natural_bound
            pull = self._covariance @ slope
            influence += np.outer(wanted - influence @ slope, pull / (pull @ slope))
        if self.method == "smart" and self.bad == 0:
            return np.column_stack([influence, np.zeros(len(block))])
        return influence
