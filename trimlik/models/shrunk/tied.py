"""Columns that are mostly one value, whose other values are not errors (docs/shrinkage.md)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._core.fields import schema
from ..._core.linalg import QUARTILE, Array
from ..._core.resolution import Resolution

# A column is not tied at all if a quarter of it is one value, and wholly if half is.
_OTHER_SHARES = 0.5, 0.75
# In median absolute deviations. A mode that is farther from the median is a batch of bad rows.
_NEAR = 2.0
# One that is not so many times as common as any other value may come from rounding.
_SPIKE = 3.0
# The chance that a lognormal column has a value that is taken for an error.
_LEVEL = 0.05


@schema("modes shares typical largest n")
@dataclass(frozen=True, eq=False)
class Tied:
    """Each array has an entry for each column. A value's size is its distance from the mode."""

    modes: Array
    shares: Array
    """Of the rows that differ from the mode."""
    typical: Array
    largest: Array
    """The median of their sizes, and the largest that is plausible."""
    n: int

    @classmethod
    def of(cls, responses: Array, resolution: Resolution) -> "Tied":
        near = np.abs(resolution.modes - resolution.medians) <= _NEAR * resolution.spreads
        modes = resolution.medians.copy()
        for j in np.flatnonzero(near & (resolution.mode_counts > 2)):
            counts = np.sort(np.unique(responses[:, j], return_counts=True)[1])
            if counts[-1] > _SPIKE * counts[:-1].max(initial=0):
                modes[j] = resolution.modes[j]
        sizes = np.abs(responses - modes)
        differs = sizes > resolution.tolerances * 1e-3
        shares = differs.mean(axis=0)
        typical, largest = np.ones((2, len(modes)))
        for j in np.flatnonzero((shares > 0) & (shares < _OTHER_SHARES[1])):
            typical[j], largest[j] = _sizes(sizes[differs[:, j], j], resolution.steps[j])
        return cls(modes, shares, typical, largest, len(responses))

    @property
    def degrees(self) -> Array:
        """How far each column is tied, from 0 to 1. A constant one has no other values."""
        return np.interp(self.shares, _OTHER_SHARES, (1, 0)) * (self.shares > 0)

    @property
    def noise(self) -> Array:
        """With it, a typical value adds at most −2 log q to a squared distance, its deviance."""
        return self.degrees * self.typical / np.sqrt(-2 * np.log(self.shares.clip(1e-300, 0.5)))

    def compressed(self, responses: Array) -> Array:
        """With each long tail drawn in, so that its end is as far out as the rarest of n rows."""
        rarest = np.sqrt(math.log(self.n) / -np.log(self.shares.clip(2 / self.n, 1.0) / 2))
        end = self.largest * np.minimum(rarest * self.typical / self.largest, 1.0) ** self.degrees
        compressed = responses.copy()
        for j in np.flatnonzero(end < self.largest):
            deviations, knots = responses[:, j] - self.modes[j], [self.typical[j], self.largest[j]]
            sizes = np.abs(deviations)
            drawn_in = np.interp(np.log(sizes.clip(knots[0])), np.log(knots), [knots[0], end[j]])
            # Past the largest plausible size, values are in proportion again, and so soon far out.
            drawn_in *= np.maximum(sizes / self.largest[j], 1.0)
            compressed[:, j] = self.modes[j] + np.sign(deviations) * np.minimum(sizes, drawn_in)
        return compressed

    def excused(self, scores: Array) -> Array:
        """The part of each squared distance that costs no weight, given the cells' squared scores.

        An edge that cut one side of a tied column would bias its mean. The limit is what the rarest
        of n good values adds, so a row that is far out, or odd in many columns, still loses weight.
        """
        return np.minimum(np.nan_to_num(scores) @ self.degrees, 2 * math.log(self.n))


def _sizes(sizes: Array, step: float) -> tuple[float, float]:
    """Their median, and the largest that a lognormal with their upper quartile could give."""
    middle, upper = np.quantile(sizes, [0.5, 0.75])
    spread = math.log((upper + step / 2) / middle) / QUARTILE
    plausible = np.log(sizes / middle) <= -special.ndtri(_LEVEL / len(sizes)) * spread
    return float(middle), float(sizes[plausible].max(initial=middle))
