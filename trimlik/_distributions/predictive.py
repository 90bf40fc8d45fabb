"""The distribution of a new row's squared distance from an estimate, rather than from the truth."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import optimize, special
from scipy.interpolate import CubicSpline

from .._core.linalg import Array
from ..families import Elliptical, Family
from ..families._student import squared_quantile, t_family

# A generator's table ends near here, so distances beyond are carried over in proportion.
_SMALLEST_TAIL = 1e-15
# In standard units past a typical row. Only gross outliers lie beyond the table of p-values.
_TABLE_REACH, _TABLE_NODES = 10.0, 2000

_DIRECTIONS = 400
# The tails at which a generator's marginal distribution is tabulated.
_TAILS = special.expit(np.linspace(14, -34, 200))
# Fits of one size ask for the same radii, and inverting the beta function is slow.
_quantile = lru_cache(maxsize=256)(squared_quantile)


def _f_tail(squared: Array, p: int, df: float) -> Array:
    return special.betainc(df / 2, p / 2, 1 / (1 + squared / df))


@lru_cache(maxsize=16)
def _log_tail_table(p: int, df: float) -> CubicSpline:
    """For many rows, since it is ten times as quick. It errs in the tenth digit of a p-value.

    Its argument, √(df·log(1 + u/df)), is distributed much like a Gaussian row's distance.
    """
    roots = np.linspace(0, math.sqrt(p) + _TABLE_REACH, _TABLE_NODES)
    with np.errstate(over="ignore"):
        tails = _f_tail(df * np.expm1(roots**2 / df), p, df)
    held = tails > 1e-290
    return CubicSpline(roots[held], np.log(tails[held]), extrapolate=False)


def _shares(q: int, p: int) -> Array:
    """Quantiles of the share that q of p coordinates have in the squared distance."""
    return special.betaincinv(q / 2, (p - q) / 2, (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS)


def marginal_radius(family: Family, p: int, tail: float) -> float:
    """The value that one of p standardised responses exceeds in size with this probability."""
    if p == 1 or not isinstance(family, Elliptical):
        return math.sqrt(family._isf(tail, 1))
    shares, widest = _shares(1, p), float(family._isf(tail, p))
    return math.sqrt(optimize.brentq(lambda c: family._sf(c / shares, p).mean() - tail, 0, widest))


def marginal_quantile(family: Family, p: int, q: float) -> float:
    radius = 0.0 if q == 0.5 else marginal_radius(family, p, 2 * min(q, 1 - q))
    return math.copysign(radius, q - 0.5)


@dataclass(frozen=True)
class Predictive:
    """Hotelling's distribution for a scatter estimate with `dof` degrees of freedom.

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
        if np.size(squared) <= _TABLE_NODES:
            return _f_tail(squared, self.p, self._df)
        table = _log_tail_table(self.p, self._df)
        roots = np.sqrt(self._df * np.log1p(squared / self._df))
        tails, beyond = np.exp(np.minimum(table(roots), 0.0)), roots > table.x[-1]
        tails[beyond] = _f_tail(squared[beyond], self.p, self._df)
        return tails

    def _carried(self, squared: Array, source: Family, target: Family) -> Array:
        """The distance that is as rare in the target as this one is in the source."""
        if not isinstance(self.family, Elliptical):
            return squared
        last = source._isf(_SMALLEST_TAIL, self.p)
        within = target._isf(source._sf(np.minimum(squared, last), self.p), self.p)
        return within * np.maximum(squared / last, 1.0)


@dataclass(frozen=True)
class _Marginal:
    """A generator's marginals have other generators, so distances are carried to a similar t's."""

    family: Family
    p: int
    twin: Predictive

    @cached_property
    def _logs(self) -> tuple[Array, Array]:
        """Squared distances that are equally rare."""
        shares = _shares(self.twin.p, self.p)
        own = self.family._isf(_TAILS, self.p) * shares.mean()
        own = np.union1d(own, own / shares.mean() * shares[-1])
        tails = self.family._sf((own[:, None] / shares).ravel(), self.p).reshape(len(own), -1)
        tails = tails.mean(axis=1)
        known = (tails > _TAILS[-1]) & (tails < _TAILS[0])
        return np.log(own[known]), np.log(self.twin.family._isf(tails[known], self.twin.p))

    @staticmethod
    def _carried(squared: Any, source: Array, target: Array) -> Array:
        return squared * np.exp(np.interp(np.log(squared + 1e-300), source, target - source))

    def sf(self, squared: Array) -> Array:
        return self.twin.sf(self._carried(squared, *self._logs))

    def isf(self, tail: float) -> float:
        return float(self._carried(self.twin.isf(tail), *self._logs[::-1]))


def marginal_distribution(family: Family, p: int, q: int, dof: float) -> Predictive | _Marginal:
    """Of the squared distance of a new row's q observed cells."""
    if q == p or not isinstance(family, Elliptical):
        return Predictive(family, q, dof)
    return _Marginal(family, p, Predictive(t_family(family._similar_df(p)), q, dof))
