"""The rule for the next region: its trim and its radius."""

import numpy as np

from .._asymptotics import Constants
from .._predictive import Predictive
from .records import Spec

DEFAULT_TRIM = 0.05
DEFAULT_STEPS = 3
# A narrow first region keeps near outliers from pulling at the first estimate. With few rows
# it would shut out good ones for good, so it narrows only as the start's rows per column grow.
_NARROWEST_FIRST = 0.25
_FIRST_TRIM_PER_ROW = 1 / 70
# The share of its h rows that a raw start is worth.
_START_EFFICIENCY = 0.35
# With many columns it is worth up to twice that, so the radius would be far too wide. It is cut
# back only to where nearly every good row is still inside: one that is shut out stays out.
_EFFICIENCY_BY_COLUMNS = {30: _START_EFFICIENCY, 100: 0.75}
_NEARLY_NONE = 0.002
# The chance that any good row of a sample is counted as far.
_FAR_LEVEL = 0.01


def schedule(spec: Spec, rows_per_column: float) -> list[float]:
    """The trim of each step. trim="auto" goes on from the last."""
    trim = DEFAULT_TRIM if isinstance(spec.trim, str) else spec.trim
    if spec.steps is not None:
        return [trim] * spec.steps
    first = min(_NARROWEST_FIRST, rows_per_column * _FIRST_TRIM_PER_ROW)
    return [max(trim, first)] + [trim] * (DEFAULT_STEPS - 1)


def first_squared_radius(spec: Spec, p: int, trim: float, rows: int) -> float:
    """From a raw start that covers so many rows, less those that its terms use up."""
    share = float(np.interp(p, list(_EFFICIENCY_BY_COLUMNS), list(_EFFICIENCY_BY_COLUMNS.values())))
    widest = squared_radius(spec, p, min(trim, _NEARLY_NONE), share * rows)
    return min(squared_radius(spec, p, trim, _START_EFFICIENCY * rows), widest)


def effective_sample_size(spec: Spec, p: int, terms: int, count: int, outside: float) -> float:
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
