"""The rule for the next region or band: its trim and its radius."""

from functools import lru_cache

import numpy as np
from scipy import optimize

from ...._core.edge import SoftEdge
from ...._distributions.asymptotics import Constants
from ...._distributions.bands import soft_constants, soft_edge
from ...._distributions.predictive import Predictive
from ....families import Family, Gaussian
from ....starts._base import Start, fewest_rows
from ....starts._reweighting import Reweighting
from ..spec import Spec

HARD_TRIM = 0.05
# The efficiency of a mean at which the soft edge is placed by default, as MM-estimators' is.
_SOFT_EFFICIENCY = 0.95
# A second step forgets most of the start's error, and a third little more.
DEFAULT_STEPS = 2
# A narrow first region keeps near outliers from pulling at the first estimate. With few rows
# it would shut out good ones for good, so it narrows only as the start's rows per column grow.
_NARROWEST = 0.25
_TRIM_PER_ROW = 1 / 70
# A raw start is as precise as this share of its h rows.
_START_EFFICIENCY = 0.35
# With many columns it is up to twice that, so the radius would be far too wide. It is cut
# back only to where nearly every good row is still inside: one that is shut out stays out.
_EFFICIENCY_BY_COLUMNS = {30: _START_EFFICIENCY, 100: 0.75}
_NEARLY_NONE = 0.002
# The chance that any good row of a sample is counted as far.
_FAR_LEVEL = 0.01


def first_trim(spec: Spec, p: int) -> float:
    """The trim that was given, or the default, from which trim="auto" also sets out."""
    if isinstance(spec.trim, float):
        return spec.trim
    return HARD_TRIM if spec.edge == "hard" else _soft_trim(p)


@lru_cache(maxsize=64)
def _soft_trim(p: int) -> float:
    def surplus(trim: float) -> float:
        edge = soft_edge(Gaussian(), p, trim)
        return soft_constants(Gaussian(), p, edge).location - _SOFT_EFFICIENCY

    if surplus(HARD_TRIM) > 0:
        return HARD_TRIM
    return round(optimize.brentq(surplus, _NEARLY_NONE, HARD_TRIM, xtol=1e-4), 3)


def narrow_trim(n: int, p: int, terms: int) -> float:
    """The trim at which a start is reweighted."""
    return _narrow_trim(fewest_rows(n, p, terms), p, terms)


def _narrow_trim(h: int, p: int, terms: int) -> float:
    return min(_NARROWEST, h / (p + terms) * _TRIM_PER_ROW)


def reweighting(spec: Spec, n: int, p: int, terms: int) -> Reweighting:
    return _reweighting(spec.family, n, p, terms)


@lru_cache(maxsize=256)
def _reweighting(family: Family, n: int, p: int, terms: int) -> Reweighting:
    # Reweighting the same rows that it measures needs the small-sample radius in any case.
    spec, trim = Spec(family=family), narrow_trim(n, p, terms)
    edge = band(spec, n, p, terms, trim)
    return Reweighting(family, edge, soft_constants(family, p, edge), spec.shortfall(n, terms))


def band(spec: Spec, n: int, p: int, terms: int, trim: float) -> SoftEdge:
    """The soft edge, widened as a region is for the error of the estimate that places it."""
    wider = squared_radius(spec, p, trim, n - terms) / float(spec.family._isf(trim, p))
    return soft_edge(spec.family, p, trim).stretched(wider)


def schedule(spec: Spec, start: Start) -> list[float]:
    """The trim of each step. A raw start takes a narrow step in place of reweighting."""
    terms, p = start.theta.coef.shape
    trim = first_trim(spec, p)
    if spec.steps is not None:
        return [trim] * spec.steps
    narrow = [max(trim, _narrow_trim(start.h, p, terms))] if start.effective_n is None else []
    return narrow + [trim] * DEFAULT_STEPS


def start_size(start: Start) -> float:
    """The size of a complete sample that would be as precise as the start."""
    return start.effective_n or _START_EFFICIENCY * (start.h - len(start.theta.coef) + 1)


def first_squared_radius(spec: Spec, start: Start, trim: float, n: int) -> float:
    terms, p = start.theta.coef.shape
    squared = squared_radius(spec, p, trim, start_size(start))
    if start.effective_n is not None:
        return squared * spec.shortfall(n, terms)
    share = np.interp(p, list(_EFFICIENCY_BY_COLUMNS), list(_EFFICIENCY_BY_COLUMNS.values()))
    effective_n = float(share) * (start.h - terms + 1)
    return min(squared, squared_radius(spec, p, min(trim, _NEARLY_NONE), effective_n))


def effective_sample_size(spec: Spec, p: int, terms: int, count: float, outside: float) -> float:
    """The size of a complete sample that would give the shape as precisely."""
    efficiency = Constants.of(spec.family, p, outside).shape
    return efficiency * (count - terms + 1)


def squared_radius(spec: Spec, p: int, trim: float, effective_n: float) -> float:
    """The squared distance within which a good row falls, allowing for the estimate's error."""
    if not spec.small_sample:
        return float(spec.family._isf(trim, p))
    # Without this floor the radius explodes near n = 5p, and takes in every outlier.
    effective_n = max(effective_n, 2 * p + 2)
    return (1 + 1 / effective_n) * Predictive(spec.family, p, effective_n - 1).isf(trim)


def far_squared_radius(spec: Spec, p: int, n: int, effective_n: float) -> float:
    return squared_radius(spec, p, _FAR_LEVEL / n, effective_n)
