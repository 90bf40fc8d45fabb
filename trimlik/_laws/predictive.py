"""The law of a new row's squared distance from an estimate, rather than from the truth."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from .._core.linalg import Array
from ..families import Elliptical, Family
from ..families._student import squared_quantile, t_family

# A generator's table ends near here, so distances beyond are carried over in proportion.
_SMALLEST_TAIL = 1e-15


_DIRECTIONS = 400
# Fits of one size ask for the same radii, and inverting the beta function is slow.
_quantile = lru_cache(maxsize=256)(squared_quantile)


def marginal_radius(family: Family, p: int, tail: float) -> float:
    """The value that one of p standardised responses exceeds in size with this probability."""
    if p == 1 or not isinstance(family, Elliptical):
        return math.sqrt(family._isf(tail, 1))
    # A coordinate's share of the squared distance is a beta variable.
    shares = special.betaincinv(0.5, (p - 1) / 2, (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS)
    widest = float(family._isf(tail, p))
    return math.sqrt(optimize.brentq(lambda c: family._sf(c / shares, p).mean() - tail, 0, widest))


@dataclass(frozen=True)
class Predictive:
    """Hotelling's law for a scatter estimate with `dof` degrees of freedom.

    It is exact for Gaussian rows and a sample covariance. A t row adds its own variation,
    as if 1/df were larger by the estimate's share.
    """

    family: Family
    p: int
    dof: float

    @property
    def _spare(self) -> float:
        return max(self.dof - self.p + 1, 1.0)

    @property
    def _stretch(self) -> float:
        return max(self.dof, self.p) / self._spare

    @property
    def _df(self) -> float:
        return 1 / (1 / self.family._similar_df(self.p) + 1 / self._spare)

    @property
    def _twin(self) -> Family:
        return t_family(self.family._similar_df(self.p))

    def isf(self, tail: float) -> float:
        if math.isinf(self.dof):
            return float(self.family._isf(tail, self.p))
        squared = self._stretch * _quantile(tail, self.p, self._df)
        return float(self._carried(squared, self._twin, self.family))

    def sf(self, squared: Array) -> Array:
        if math.isinf(self.dof):
            return self.family._sf(squared, self.p)
        squared = self._carried(squared, self.family, self._twin) / self._stretch
        return special.betainc(self._df / 2, self.p / 2, 1 / (1 + squared / self._df))

    def _carried(self, squared: Array, source: Family, target: Family) -> Array:
        """The distance that is as rare in the target as this one is in the source."""
        if not isinstance(self.family, Elliptical):
            return squared
        last = source._isf(_SMALLEST_TAIL, self.p)
        within = target._isf(source._sf(np.minimum(squared, last), self.p), self.p)
        return within * np.maximum(squared / last, 1.0)
