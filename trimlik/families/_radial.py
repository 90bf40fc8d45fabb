"""The radial distribution of a user's generator, tabulated once for each dimension."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.interpolate import CubicHermiteSpline

from .._core.errors import TrimlikError
from .._core.linalg import Array

_POINTS = 8001
_WIDEST = np.linspace(-120.0, 240.0, 7201)
# The table ends where the density of log u has fallen to e^-45 of its peak.
_DEPTH = 45.0


class RadialDistribution:
    """The distribution of the squared distance u, and integrals of w²u^k, on a grid of log u."""

    def __init__(self, log_generator: Callable[[Array], ArrayLike], p: int) -> None:
        self._given, self.p = log_generator, p
        height = self._checked_height()
        held = np.flatnonzero(height > height.max() - _DEPTH)
        low, high = _WIDEST[max(held[0] - 1, 0)], _WIDEST[min(held[-1] + 1, len(_WIDEST) - 1)]
        peak = _WIDEST[height.argmax()]
        # Points crowd around the peak, because a heavy tail makes the range very long.
        ends = np.arcsinh(np.array([low, high]) - peak)
        self.grid = peak + np.sinh(np.linspace(ends[0], ends[1], _POINTS))
        self.tail_df = self._tail_df(height)

        nodes, weights = np.polynomial.legendre.leggauss(3)
        half = np.diff(self.grid)[:, None] / 2
        self._nodes, self._weights = self.grid[:-1, None] + half * (1 + nodes), half * weights
        self._log_total = float(special.logsumexp(self._height(self._nodes), b=self._weights))
        self.log_constant = special.gammaln(p / 2) - p / 2 * math.log(math.pi) - self._log_total
        cells = (self._density(self._nodes) * self._weights).sum(axis=1)
        above = np.append(np.cumsum(cells[::-1])[::-1], 0.0)
        self._above = CubicHermiteSpline(self.grid, above, -self._density(self.grid))
        self._tails = above

    def raw(self, squared: Array) -> Array:
        """The user's log g, as an array of the same shape."""
        with np.errstate(all="ignore"):
            flat = np.asarray(self._given(np.ravel(squared)), dtype=float)
        if flat.shape != (np.size(squared),):
            raise TrimlikError("log_generator must return one value for each element of an array.")
        return flat.reshape(np.shape(squared))

    def weight(self, squared: Array) -> Array:
        """w = −2g′/g, by a central difference in log u."""
        squared = np.clip(squared, 1e-6 * self.median, math.exp(self.grid[-1]))
        step = 2e-5
        with np.errstate(invalid="ignore"):
            fall = self.raw(squared * math.exp(-step)) - self.raw(squared * math.exp(step))
        return np.where(np.isfinite(fall), fall / (step * squared), 0.0)

    @cached_property
    def median(self) -> float:
        return float(self.isf(0.5))

    def sf(self, squared: ArrayLike) -> Array:
        return np.clip(self._above(self._position(squared)), 0.0, 1.0)

    def log_density(self, squared: Array) -> Array:
        """The log density of log u."""
        return self._height(self._position(squared)) - self._log_total

    def isf(self, tail: ArrayLike) -> Array:
        tail = np.asarray(tail, dtype=float)
        position = np.interp(-tail, -self._tails, self.grid)
        for _ in range(3):
            step = (self._above(position) - tail) / np.maximum(self._density(position), 1e-300)
            position = np.clip(position + np.clip(step, -0.01, 0.01), *self.grid[[0, -1]])
        return np.exp(position)

    def moments(self, squared: ArrayLike) -> Array:
        """E[· 1{u ≤ squared}] of wu, w²u, w²u^1.5 and w²u², along the last axis."""
        return self._moments(self._position(squared))

    def mean(self) -> float:
        """E[u], for a distribution that has one."""
        height = self._height(_WIDEST) + _WIDEST - self._log_total
        if self.tail_df < math.inf:
            # A power tail may outlast the table, but then its remainder is geometric.
            remainder = math.exp(height[-1]) / (self.tail_df / 2 - 1)
            return float(np.exp(height).sum() * (_WIDEST[1] - _WIDEST[0]) + remainder)
        return float((self._density(self._nodes) * np.exp(self._nodes) * self._weights).sum())

    @cached_property
    def _moments(self) -> CubicHermiteSpline:
        def integrands(position: Array) -> Array:
            u = np.exp(position)
            wu = self.weight(u) * u
            powers = [wu, wu * wu / u, wu * wu / np.sqrt(u), wu * wu]
            return np.stack(powers, axis=-1) * self._density(position)[..., None]

        cells = (integrands(self._nodes) * self._weights[..., None]).sum(axis=1)
        below = np.vstack([np.zeros(4), np.cumsum(cells, axis=0)])
        return CubicHermiteSpline(self.grid, below, integrands(self.grid))

    def _position(self, squared: ArrayLike) -> Array:
        return np.clip(np.log(np.maximum(squared, 1e-300)), self.grid[0], self.grid[-1])

    def _height(self, position: Array) -> Array:
        return self.raw(np.exp(position)) + self.p / 2 * position

    def _density(self, position: Array) -> Array:
        return np.exp(self._height(position) - self._log_total)

    def _checked_height(self) -> Array:
        squared = np.exp(_WIDEST)
        values = self.raw(squared)
        broken = np.isnan(values) | (values == np.inf)
        if broken.any() or not np.isfinite(values[0]):
            at = broken.argmax()
            raise TrimlikError(
                f"log_generator gives {values[at]} at u = {squared[at]:.3g}. It must give "
                "log g(u) for every u > 0; write it so that it does not overflow."
            )
        rising = values[1:] > values[:-1] + 1e-12 * (1 + np.abs(np.maximum(values[:-1], -1e300)))
        if rising.any():
            raise TrimlikError(
                f"The generator increases near u = {squared[rising.argmax()]:.3g}. An elliptical "
                "family needs one that never does (Definition 2.1); check the sign."
            )
        height = values + self.p / 2 * _WIDEST
        if max(height[0], height[-1]) > height.max() - 23:
            raise TrimlikError(
                f"The generator cannot be integrated in {self.p} dimensions: u^(p/2)·g(u) must "
                "vanish at zero and at infinity, and within the range of a float. Use a "
                "generator with lighter tails."
            )
        ends = np.flatnonzero(np.isinf(values))
        if len(ends) and height[ends[0] - 1] > height.max() - 23:
            raise TrimlikError(
                f"The generator drops to zero near u = {squared[ends[0]]:.3g}. Standard errors "
                "need one that is smooth and positive everywhere."
            )
        return height

    @staticmethod
    def _tail_df(height: Array) -> float:
        if not np.isfinite(height[-1]):
            return math.inf
        df = 2 * (height[-101] - height[-1]) / (_WIDEST[-1] - _WIDEST[-101])
        return round(float(df), 8) if df < 1e6 else math.inf
