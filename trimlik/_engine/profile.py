"""Parameters that are chosen by their profile likelihood, outside a model's equations."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from .._core.ellipsoid import Theta
from .._core.fields import schema
from .._core.linalg import Array
from .._core.rows import Block

SCORE = -float(special.ndtri(0.05 / 2))


class Profiled(ABC):
    """Such a parameter, and how the rest of a fit follows it."""

    kind: ClassVar[str]

    @property
    @abstractmethod
    def offsets(self) -> Array:
        """Its best value and its 95% limits, less the value at which the fit was made."""

    @abstractmethod
    def slopes(self, theta: Theta, at: Block, values: Array, q: float) -> Array:
        """Of the q quantiles at these rows, whose `values` are rows by responses."""


@schema("grid roots best")
@dataclass(frozen=True, eq=False)
class Profile:
    """A profile log-likelihood, known on a grid."""

    grid: Array
    roots: Array
    """The signed root of the deviance, which is nearly linear and so interpolates well."""
    best: float

    @classmethod
    def of(cls, grid: Array, heights: Array) -> "Profile":
        """`grid` increases."""
        heights = np.fmax(heights - np.nanmax(heights), -1e12)
        at = int(heights.argmax())
        best, top = float(grid[at]), 0.0
        if 0 < at < len(grid) - 1:
            (left, right), (a, b) = grid[[at - 1, at + 1]] - best, heights[[at - 1, at + 1]]
            curvature = (b / right - a / left) / (right - left)
            if curvature < 0:
                shift = (curvature * right - b / right) / (2 * curvature)
                best, top = best + float(shift), float(-curvature * shift**2)
        roots = np.sign(grid - best) * np.sqrt(2 * (top - heights))
        # Past a second peak, the interval takes in the valley too.
        below = np.maximum.accumulate(roots[grid < best])
        above = np.minimum.accumulate(roots[grid > best][::-1])[::-1]
        return cls(
            np.concatenate([grid[grid < best], [best], grid[grid > best]]),
            np.concatenate([below, [0.0], above]),
            best,
        )

    def limits(self, score: float) -> tuple[float, float]:
        """Where the deviance is score², or else the ends of the grid."""
        lower, upper = np.interp([-score, score], self.roots, self.grid).tolist()
        return lower, upper

    def error(self, score: float) -> float:
        """The standard error that those limits imply, even if the grid cuts one short."""
        lower, upper = self.limits(score)
        spanned = min(self.roots[-1], score) - max(self.roots[0], -score)
        return (upper - lower) / float(spanned) if spanned > 0 else math.inf
