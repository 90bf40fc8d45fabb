"""The Student t family."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._core.errors import TrimlikError
from .._core.linalg import Array
from . import _contour
from ._base import CanonicalForm, Family, Mass, RadialMoments
from ._gaussian import Gaussian

# Past this a t is the Gaussian to ten digits, and scipy's beta functions lose more than that.
_AS_GAUSSIAN = 1e13


@dataclass(frozen=True)
class StudentT(Family):
    """The multivariate t family, for good rows with heavy tails.

    Parameters
    ----------
    df : float, optional
        The degrees of freedom, any positive number; 1 is the Cauchy. The covariance is
        df/(df − 2) times the scatter, if df > 2. Without df, a fit estimates it, and
        ``fit.family`` holds the result.

    Examples
    --------
    >>> import trimlik as tl
    >>> round(tl.StudentT(5).radius(trim=0.05, p=1), 2)
    2.57
    """

    df: float | None = None

    def __post_init__(self) -> None:
        df = self.df
        if df is None:
            return
        if isinstance(df, bool) or not isinstance(df, Real) or not 0 < float(df) < math.inf:
            raise TrimlikError(
                f"df must be a positive, finite number, not {df!r}. The limit is tl.Gaussian()."
            )
        object.__setattr__(self, "df", float(df))

    def __repr__(self) -> str:
        return "StudentT()" if self.df is None else f"StudentT(df={self.df:g})"

    @property
    def _df(self) -> float:
        if self.df is None:
            raise TrimlikError(
                "StudentT() has no degrees of freedom until a fit estimates them, and this needs "
                "them. Give a number, as in tl.StudentT(5), or use a fit's own: fit.family."
            )
        return min(self.df, _AS_GAUSSIAN)

    def _log_generator(self, squared: Array, p: int) -> Array:
        df = self._df
        constant = special.gammaln(p / 2) - special.betaln(p / 2, df / 2)
        constant -= p / 2 * math.log(df * math.pi)
        return constant - (df + p) / 2 * np.log1p(squared / df)

    def _weight(self, squared: Array, p: int) -> Array:
        return (self._df + p) / (self._df + squared)

    def _sf(self, squared: ArrayLike, p: int) -> Array:
        return _beta_above(p / 2, self._df / 2, np.asarray(squared) / self._df)

    def _isf(self, tail: ArrayLike, p: int) -> Array:
        return squared_quantile(tail, p, self._df)

    def _radial_moments(self, squared: float, p: int) -> RadialMoments:
        # u/(ν + u) is Beta(p/2, ν/2), and wu is (ν + p) times it.
        df = self._df
        full = (df + p) / (df + p + 2)
        shapes = np.array([[p / 2 + 1, p / 2 + 1, p / 2 + 2], [df / 2, df / 2 + 1, df / 2]])
        shares = _beta_below(shapes[0], shapes[1], squared / df)
        return RadialMoments(*(shares * [p, p * full, p * (p + 2) * full]).tolist())

    def _covariance_factor(self, p: int) -> float:
        return self._df / (self._df - 2) if self._df > 2 else math.inf

    def _tail_df(self, p: int) -> float:
        return self._df

    def _mass(self, form: CanonicalForm) -> Mass:
        return _contour.mass(form, self._df)

    def _score_products(self, form: CanonicalForm) -> Array:
        return _contour.score_products(form, self._df)


def _beta_below(a: Array, b: Array, odds: float) -> Array:
    """P(B ≤ x) at x = odds/(1 + odds), from whichever end keeps x's digits."""
    if odds < 1:
        return special.betainc(a, b, odds / (1 + odds))
    return special.betaincc(b, a, 1 / (1 + odds))


def _beta_above(a: float, b: float, odds: Array) -> Array:
    """Likewise P(B > x). The complement is slow, so it serves only where four digits would go."""
    above, near = np.array(special.betainc(b, a, 1 / (1 + odds))), odds < 1e-4
    above[near] = special.betaincc(a, b, odds[near] / (1 + odds[near]))
    return above


def squared_quantile(tail: ArrayLike, p: int, df: float) -> Array:
    """The upper quantile of p·F(p, df), the distribution of a t's squared distance."""
    if math.isinf(df):
        return special.chdtri(p, tail)
    with np.errstate(divide="ignore", over="ignore"):
        odds = special.betainccinv(p / 2, df / 2, tail) / special.betaincinv(df / 2, p / 2, tail)
        return df * odds


def t_family(df: float) -> Family:
    """A t, or its Gaussian limit."""
    return Gaussian() if math.isinf(df) else StudentT(df)
