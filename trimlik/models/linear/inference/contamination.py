"""A test and an interval for π that hold at zero, where Theorem 3.3's normal limit fails.

Two things show contamination: more rows outside than the rows inside predict, and single
rows too far out to be good. Each gets half of the level, and the interval inverts the test.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import optimize, special

from ...._core.linalg import Array
from ...._core.rows import Block, Rows
from ...._distributions.asymptotics import Constants
from ....inference._pvalues import PValues
from ..fit import LinearFit
from .row_pvalues import DistanceTests

_LEVEL = 0.05
# Past this score the count alone fixes π to within a fifth, and no pass over the rows is needed.
_PLAIN_SCORE = 10.0
# The share outside at which a small sample's own shut-out rows count for half.
_FADING = 0.05
# The variance of a soft count is kept in range.
_LEAST_EXTRA = -0.9


@dataclass(frozen=True)
class OutsideCount:
    fit: LinearFit

    @cached_property
    def predicted(self) -> Constants:
        return self.fit.predicted

    @cached_property
    def design_effect(self) -> float:
        """Counts are judged as if from fewer rows by this factor (Korn and Graubard)."""
        # With few rows outside the sandwich sees no variance, so it can only add to the model's.
        fit = self.fit.given_df if len(self._errors) > 1 else self.fit
        return max(fit.design_effect(fit.contamination_gradient), 1.0)

    @property
    def _errors(self) -> Array:
        """Rows of an error that an estimated df may have made in π, and of its weight."""
        tails = self.fit.tails
        return (tails.spread.T * [tails.contamination_slope, 1]) if tails else np.zeros((1, 2))

    def score(self, contamination: float, calibrated: bool = True) -> float:
        """A normal score for the count outside, if this share of the rows is bad."""
        if len(self._errors) == 1:
            return self._given_df(contamination, calibrated)
        errors, weights = self._errors.T
        scores = np.array([self._given_df(contamination - e, calibrated) for e in errors.tolist()])
        return -float(special.ndtri(np.clip(weights @ special.ndtr(-scores), 1e-300, 1 - 1e-16)))

    def _given_df(self, contamination: float, calibrated: bool) -> float:
        """The signed root of the binomial deviance, allowing for the prediction's own error."""
        at, n = self.predicted, self.fit.estimate.n / self.design_effect
        seen, clean = 1 - self.fit.estimate.share, 1 - at.probability
        expected = min(max(clean + contamination * at.probability, 1e-300), 1 - 1e-12)
        deviance = special.rel_entr(seen, expected) + special.rel_entr(1 - seen, 1 - expected)
        extra = (1 - contamination) * (at.slope**2 / at.truncated_scale - at.smoothing)
        extra = max(extra / (expected * (1 - expected)), _LEAST_EXTRA)
        score = math.copysign(math.sqrt(2 * n * max(deviance, 0) / (1 + extra)), seen - expected)
        # Good rows that a small sample shuts out matter less beside many bad ones.
        fading = math.sqrt((clean + _FADING) / (expected + _FADING))
        return score - calibrated * self.fit.correction.contamination * fading


def _smallest(tests: DistanceTests, level: float, block: Block) -> PValues:
    found = tests.below(level, tests.estimate.standardised(block))
    return replace(PValues.of(found), total=len(block))


def surely_bad(rows: Rows, fit: LinearFit) -> float:
    """The share of rows that Holm's method finds at the half of 5% that is theirs."""
    estimate = fit.estimate
    if OutsideCount(replace(fit, errors_from=None)).score(0.0) > _PLAIN_SCORE:
        return 0.0
    # Fewer than half of the rows are ever found, so no larger p-value counts.
    level = _LEVEL / 2 / (estimate.n / 2)
    smallest = rows.reduce(partial(_smallest, fit.row_tests, level))
    return _sure(fit, smallest, _LEVEL / 2) / estimate.n


def _adjusted(fit: LinearFit, smallest: PValues) -> Array:
    """Holm's. If df is estimated, no one row can be sure, so they count together, as Simes's do."""
    if fit.tails is None or len(fit.tails.spread[0]) == 1:
        return smallest.adjusted("holm")
    averaged = fit.tails.averaged(smallest.values, fit.estimate.p)
    return replace(smallest, values=averaged).adjusted("fdr")


def _sure(fit: LinearFit, smallest: PValues, level: float) -> int:
    return int(smallest.counts[_adjusted(fit, smallest) <= level].sum())


def pvalue(fit: LinearFit, smallest: PValues) -> float:
    """`smallest` holds the smallest p-values of the fitted rows."""
    by_count = float(special.ndtr(-OutsideCount(fit).score(0.0)))
    by_rows = float(_adjusted(fit, smallest).min(initial=1.0))
    return min(1.0, 2 * min(by_count, by_rows))


def interval(fit: LinearFit, smallest: PValues, alpha: float) -> tuple[float, float]:
    count = OutsideCount(fit)
    n = fit.estimate.n / count.design_effect
    critical = -float(special.ndtri(alpha / 2))

    def crossing(level: float, calibrated: bool) -> float:
        if count.score(0.0, calibrated) <= level:
            return 0.0
        if count.score(1 - 1e-9, calibrated) >= level:
            return 1.0
        return optimize.brentq(
            lambda contamination: count.score(contamination, calibrated) - level, 0, 1 - 1e-9
        )

    sure = _sure(fit, smallest, alpha / 2) / count.design_effect
    # Clopper–Pearson limits: for the rows that are surely bad, and for seeing none at all.
    lower = float(special.betaincinv(sure, n - sure + 1, alpha / 2)) if sure else 0.0
    least_upper = float(special.betaincinv(sure + 1, n - sure, 1 - alpha / 2))
    lower = min(max(lower, crossing(critical, True)), fit.contamination)
    return lower, max(crossing(-critical, False), least_upper, fit.contamination)
