"""The Gaussian family."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._core.linalg import Array
from . import _contour
from ._base import CanonicalForm, Family, Mass, RadialMoments


@dataclass(frozen=True)
class Gaussian(Family):
    """The multivariate normal family. Its scatter is its covariance.

    Examples
    --------
    >>> import trimlik as tl
    >>> round(tl.Gaussian().radius(trim=0.05, p=1), 2)
    1.96
    """

    def _log_generator(self, squared: Array, p: int) -> Array:
        return -0.5 * (squared + p * math.log(2 * math.pi))

    def _weight(self, squared: Array, p: int) -> Array:
        return np.ones_like(squared)

    def _weighted(self, weights: Array, squared: Array, p: Any) -> Array:
        return weights

    def _sf(self, squared: ArrayLike, p: int) -> Array:
        return special.chdtrc(p, squared)

    def _isf(self, tail: ArrayLike, p: int) -> Array:
        return special.chdtri(p, tail)

    def _radial_moments(self, squared: float, p: int) -> RadialMoments:
        first = p * float(special.chdtr(p + 2, squared))
        return RadialMoments(first, first, p * (p + 2) * float(special.chdtr(p + 4, squared)))

    def _covariance_factor(self, p: int) -> float:
        return 1.0

    def _tail_df(self, p: int) -> float:
        return math.inf

    def _mass(self, form: CanonicalForm) -> Mass:
        return _contour.mass(form, math.inf)

    def _score_products(self, form: CanonicalForm) -> Array:
        return _contour.score_products(form, math.inf)
