"""How finely each column is recorded: the error of its floats, and its rounding."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .ellipsoid import Theta
from .fields import schema
from .linalg import DOUBLE, Array, robust_spread, triangle

# In spreads: the least and the greatest difference that is put down to floating point.
FINEST, COARSEST = 1e-12, 1e-3
# Roundings that a value may have been through: few for a narrow float, which is only stored.
_NARROW_ROUNDINGS, _DOUBLE_ROUNDINGS = 4, 64
# A tie is one value, not a sum of several, so it has this much less error.
_TIE_SHARE = 1 / 16
# Rounded values that have been through some arithmetic are ties still.
_NINE_DIGITS = 1e-9
# A column counts as rounded if half of its values are repeats, and not at all if a quarter are.
_DISTINCT_SHARES = 0.5, 0.75


@schema("medians spreads tolerances steps modes mode_counts")
@dataclass(frozen=True, eq=False)
class Resolution:
    medians: Array
    spreads: Array
    tolerances: Array
    """Differences smaller than these are errors of floating point."""
    steps: Array
    """The gap between neighbouring values of a rounded column; zero for any other."""
    modes: Array
    mode_counts: Array
    """How many of the rows share each column's commonest value."""

    @classmethod
    def of(cls, responses: Array, precision: Array | float = DOUBLE) -> "Resolution":
        n, p = responses.shape
        ordered = np.sort(responses.T, axis=1)
        if np.isnan(ordered[:, -1]).any():  # Missing cells sort last.
            columns = zip(ordered, np.broadcast_to(precision, p), strict=True)
            each = [vars(cls.of(x[~np.isnan(x), None], error)) for x, error in columns]
            return cls(*(np.concatenate([one[name] for one in each]) for name in each[0]))
        medians = ordered[:, n // 2]
        spreads = robust_spread(responses - medians)
        error = np.where(
            precision > DOUBLE, _NARROW_ROUNDINGS * precision, _DOUBLE_ROUNDINGS * DOUBLE
        )
        tolerances = np.clip(
            error * (np.abs(medians) + spreads), FINEST * spreads, COARSEST * spreads
        )
        steps, modes, mode_counts = np.zeros(p), medians.copy(), np.ones(p, dtype=int)
        alike = np.maximum(tolerances * _TIE_SHARE, _NINE_DIGITS * spreads)
        changes = np.diff(ordered, axis=1) > alike[:, None]
        for column in np.flatnonzero(~changes.all(axis=1)):
            firsts = np.flatnonzero(np.append(True, changes[column]))
            values, counts = ordered[column, firsts], np.diff(firsts, append=n)
            modes[column], mode_counts[column] = values[counts.argmax()], counts.max()
            tied = np.interp((len(values) - 1) / n, _DISTINCT_SHARES, (1, 0))
            if len(values) > 1 and tied:
                steps[column] = tied * _typical_gap(values, counts)
        return cls(medians, spreads, tolerances, steps, modes, mode_counts)

    @cached_property
    def floors(self) -> Array:
        """The least spread that a region needs to reach the values next to a tie."""
        return self.steps / np.sqrt(3)

    def rounding(self, theta: Theta) -> float:
        """What the rounding adds to a squared distance, on average (Sheppard)."""
        return float(((theta.whitener * self.steps) ** 2).sum()) / 12 if self.steps.any() else 0.0

    def widened(self, theta: Theta) -> Theta:
        if not self.steps.any():
            return theta
        return Theta(theta.coef, triangle(np.vstack([theta.root.T, np.diag(self.floors)])).T)


def _typical_gap(values: Array, counts: Array) -> float:
    """The distance from a row to the next distinct value, the commonest value aside.

    It is a geometric mean over the middle half of the rows, since a median would jump.
    """
    gaps = np.diff(values)
    nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    others = np.where(np.arange(len(counts)) == counts.argmax(), 0, counts)
    order = np.argsort(nearest)
    passed = np.append(0, np.cumsum(others[order]) / others.sum())
    return float(np.exp(2 * np.diff(passed.clip(0.25, 0.75)) @ np.log(nearest[order])))
