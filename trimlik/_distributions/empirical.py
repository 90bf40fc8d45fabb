"""The distribution of squared distances that follow no chi-square, as measured from the rows."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._core.fields import Finite, Positive, schema
from .._core.linalg import QUARTILE, Array, median
from ..families import Gaussian
from .bands import soft_constants, soft_edge

# The centre and spread are estimated within this trim, in so many passes.
_TRIM, _PASSES = 0.05, 6
_LEAST_POWER = 1e-3
# The edge is widened for the error of the spread with which it begins.
_MAD_EFFICIENCY = 0.37
# Tied rows have equal distances, so the spread is kept above this share of a chi-square's.
_LEAST_SPREAD = 0.5


@schema("unit power centre spread dof")
@dataclass(frozen=True)
class Empirical:
    """A Box–Cox power of the distance over its median has Student's distribution."""

    unit: Positive
    power: Positive
    centre: Finite
    spread: Positive
    dof: Positive

    @classmethod
    def of(
        cls, squared: Array, dimension: int, power: float | None = None, noise: float = 0.0
    ) -> "Empirical":
        """The power is a third for a chi-square (Wilson and Hilferty), and 0 for a wide mixture of
        such. It is the one that undoes the skew which the chi-square alone gives to a logarithm.
        `noise` is a part of each distance that is given as its mean, but is a chi-square.
        """
        unit, least = max(float(median(squared)), 1e-3 * dimension), math.sqrt(2 / dimension)
        squared = squared + (unit - median(squared))  # Most rows may lie at the very centre.
        logs = np.log(np.maximum(squared / unit, 1e-300))
        observed = max(float(median(np.abs(logs))) / QUARTILE, 1e-9)
        power = power or max(min(least / observed, 1.0) ** 4 / 3, _LEAST_POWER)
        found = cls(unit, power, 0.0, 1.0, 1.0)
        wider = special.stdtrit(_MAD_EFFICIENCY * len(logs), _TRIM / 2) / special.ndtri(_TRIM / 2)
        values, edge = found.scores(squared), soft_edge(Gaussian(), 1, _TRIM).stretched(wider**2)
        at, least = soft_constants(Gaussian(), 1, edge), _LEAST_SPREAD * min(least, 1.0)
        centre, spread = 0.0, max(float(median(np.abs(values))) / QUARTILE, least)
        for _ in range(_PASSES):
            weights = edge.weights(((values - centre) / spread) ** 2) + 1e-300
            near = values.clip(centre - edge.outer * spread, centre + edge.outer * spread)
            centre, count = float(np.average(near, weights=weights)), max(float(weights.sum()), 2.0)
            spread = max(math.sqrt(weights @ (near - centre) ** 2 / (count - 1) / at.kappa), least)
        spread = math.hypot(spread, math.sqrt(2 * noise) / unit)
        dof = (count - 1) * 2 / at.diagonal_variance(False)
        return replace(found, centre=centre, spread=spread * math.sqrt(1 + 1 / count), dof=dof)

    def scores(self, squared: Array) -> Array:
        return (special.boxcox(squared / self.unit, self.power) - self.centre) / self.spread

    def sf(self, squared: Array) -> Array:
        return special.stdtr(self.dof, -self.scores(squared))

    def isf(self, tail: Array | float) -> Array:
        values = self.centre - self.spread * special.stdtrit(self.dof, tail)
        return self.unit * special.inv_boxcox(np.maximum(values, -1 / self.power), self.power)
