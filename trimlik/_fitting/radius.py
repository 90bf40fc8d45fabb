"""The rule for the next region: its trim and its radius."""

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
_START_WORTH = 0.35
# The chance that any good row of a sample is counted as far.
_FAR_LEVEL = 0.01


def schedule(spec: Spec, rows_per_column: float) -> list[float]:
    """The trim of each step. trim="auto" goes on from the last."""
    trim = DEFAULT_TRIM if isinstance(spec.trim, str) else spec.trim
    if spec.steps is not None:
        return [trim] * spec.steps
    first = min(_NARROWEST_FIRST, rows_per_column * _FIRST_TRIM_PER_ROW)
    return [max(trim, first)] + [trim] * (DEFAULT_STEPS - 1)


def start_worth(h: int, terms: int) -> float:
    return _START_WORTH * (h - terms + 1)


def estimate_worth(spec: Spec, p: int, terms: int, count: int, outside: float) -> float:
    """The size of a complete sample that would give the shape as precisely."""
    efficiency = Constants.of(spec.family, p, outside).shape
    return efficiency * (count - terms + 1)


def squared_radius(spec: Spec, p: int, trim: float, worth: float) -> float:
    """The squared distance within which a good row falls, allowing for the estimate's error."""
    if not spec.small_sample:
        return float(spec.family._isf(trim, p))
    # Without this floor the radius explodes near n = 5p, and takes in every outlier.
    worth = max(worth, 2 * p + 2)
    return (1 + 1 / worth) * Predictive(spec.family, p, worth - 1).isf(trim)


def far_squared_radius(spec: Spec, p: int, n: int, worth: float) -> float:
    return squared_radius(spec, p, _FAR_LEVEL / n, worth)
