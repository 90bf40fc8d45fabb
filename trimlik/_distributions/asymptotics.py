"""The limit in which the region is concentric with the model (Proposition 2.10)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import pandas as pd
from scipy import optimize

from .._core.errors import TrimlikError
from .._core.fields import schema
from .._core.options import METHODS, checked_choice, checked_share
from ..families import Family
from ..families._base import checked_dimension, checked_family

ELEMENTS = ("mean", "diagonal", "off_diagonal")


@schema("p probability location shape truncated_scale censored_scale slope kappa smoothing")
@dataclass(frozen=True)
class Constants:
    """The information in one good row, about each part of θ."""

    p: int
    probability: float
    location: float
    """a."""
    shape: float
    """b."""
    truncated_scale: float
    """k, about log size, without the count outside."""
    censored_scale: float
    slope: float
    """∂P/∂ log size."""
    kappa: float
    """The scatter of the rows inside, over Σ."""
    smoothing: float = 0.0
    """What a soft edge takes off the binomial variance of a row's weight."""

    @classmethod
    @lru_cache(maxsize=64)
    def of(cls, family: Family, p: int, outside: float) -> "Constants":
        """For the region that leaves out the probability `outside`."""
        outside = min(outside, 1 - 1e-6) if outside > 1e-14 else 0.0
        inside = 1 - outside
        moments = family._radial_moments(float(family._isf(outside, p)) if outside else math.inf, p)
        slope = (moments.wu - p * inside) / 2 if outside else 0.0
        second = (moments.wwuu - 2 * p * moments.wu + p * p * inside) / 4
        return cls(
            p,
            inside,
            moments.wwu / p,
            moments.wwuu / (p * (p + 2)),
            max(second - slope**2 / inside, 1e-12),
            second + (slope**2 / outside if outside else 0.0),
            slope,
            moments.wu / (p * inside),
        )

    def scale(self, censored: bool) -> float:
        return self.censored_scale if censored else self.truncated_scale

    def diagonal_variance(self, censored: bool) -> float:
        """n·Var(Σ̂_jj)/Σ_jj²."""
        return 2 * (1 - 1 / self.p) / self.shape + 1 / self.scale(censored)


def efficiencies(family: Family, at: Constants, censored: bool) -> dict[str, float]:
    """Variance of the untrimmed maximum likelihood estimate over that of the trimmed one."""
    full = Constants.of(family, at.p, 0.0)
    return {
        "mean": at.location / full.location,
        "diagonal": full.diagonal_variance(censored) / at.diagonal_variance(censored),
        "off_diagonal": at.shape / full.shape if at.p > 1 else math.nan,
    }


def efficiency(
    family: Family,
    p: int,
    trim: float | None = None,
    method: str = "smart",
    *,
    target: float | None = None,
) -> pd.Series:
    """Asymptotic efficiency on clean data, or the trim that reaches a given one.

    Parameters
    ----------
    family : Family
    p : int
        The number of columns.
    trim : float, default 0.05
        The model's probability outside the region.
    method : {"smart", "censored", "truncated", "restricted"}
        Smart and restricted are given the truncated figure. It is their limit whenever
        there are outliers, and a lower bound on clean data.
    target : float, optional
        Given in place of `trim`: the efficiency wanted.

    Returns
    -------
    Series
        For a ``mean``, a ``diagonal`` and an ``off_diagonal`` element of Σ (where Σ is
        diagonal; NaN if p = 1): the variance of the untrimmed maximum likelihood estimate
        over that of this one. With `target`, the largest trim that reaches it for each.

    Examples
    --------
    >>> import trimlik as tl
    >>> tl.efficiency(tl.Gaussian(), 5, 0.025, "censored").round(3).to_dict()
    {'mean': 0.924, 'diagonal': 0.857, 'off_diagonal': 0.83}
    >>> float(tl.efficiency(tl.Gaussian(), 5, target=0.95)["mean"].round(4))
    0.0152
    """
    checked_family(family)
    p = checked_dimension(p)
    censored = checked_choice("method", method, METHODS) == "censored"

    def at(share: float) -> dict[str, float]:
        return efficiencies(family, Constants.of(family, p, share), censored)

    if target is None:
        share = checked_share("trim", 0.05 if trim is None else trim, 0.5, closed=True)
        return pd.Series(at(share), name="efficiency")
    if trim is not None:
        raise TrimlikError("Give trim to get an efficiency, or target to get a trim, not both.")
    wanted = checked_share("target", target)
    return pd.Series({name: _trim_for(at, name, wanted) for name in ELEMENTS}, name="trim")


def _trim_for(at: Callable[[float], dict[str, float]], element: str, wanted: float) -> float:
    def surplus(log_trim: float) -> float:
        return at(math.exp(log_trim))[element] - wanted

    widest = surplus(math.log(0.5))
    if math.isnan(widest):
        return math.nan
    return 0.5 if widest >= 0 else math.exp(optimize.brentq(surplus, -40, math.log(0.5)))
