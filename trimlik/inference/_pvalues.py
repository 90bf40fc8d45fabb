"""Many p-values, held as distinct values and counts, and their adjustment."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.fields import schema
from .._core.lazy import submodule
from .._core.linalg import Array
from .._core.options import checked_choice

ADJUSTMENTS = ("fdr", "holm", "none")
_BINS_PER_E = 200


def checked_adjustment(adjust: str | None) -> str:
    return checked_choice("adjust", "none" if adjust is None else adjust, ADJUSTMENTS)


@schema("values counts total")
@dataclass(frozen=True, eq=False)
class PValues:
    values: Array
    """Ascending."""
    counts: Array
    total: int
    """More than the sum of the counts if only the smallest values are kept."""

    @classmethod
    def of(cls, pvalues: Array) -> "PValues":
        values, counts = np.unique(pvalues, return_counts=True)
        return cls(values, counts, len(pvalues))

    @classmethod
    def binned(cls, pvalues: Array) -> "PValues":
        """Each value rounded up by at most 0.5%, so that tallies add in bounded memory."""
        logs = np.ceil(np.log(np.maximum(pvalues, 1e-40)) * _BINS_PER_E + 1e-6)
        return cls.of(np.exp(np.minimum(logs, 0) / _BINS_PER_E))

    def __add__(self, other: "PValues") -> "PValues":
        values, where = np.unique(np.append(self.values, other.values), return_inverse=True)
        counts = np.bincount(where, np.append(self.counts, other.counts), len(values))
        return PValues(values, counts.astype(int), self.total + other.total)

    def adjusted(self, adjust: str) -> Array:
        """For each distinct value: Benjamini–Hochberg, Holm, or as it is."""
        if adjust == "none":
            return self.values
        return self._holm if adjust == "holm" else self._benjamini_hochberg

    @cached_property
    def _holm(self) -> Array:
        left = self.total - np.cumsum(self.counts) + self.counts
        return np.minimum(np.maximum.accumulate(self.values * left), 1.0)

    @cached_property
    def _benjamini_hochberg(self) -> Array:
        rates = self.values * self.total / np.cumsum(self.counts)
        return np.minimum(np.minimum.accumulate(rates[::-1])[::-1], 1.0)

    def significant(self, alpha: float, adjust: str) -> int:
        return int(self.counts[self.adjusted(adjust) <= alpha].sum())

    def threshold(self, alpha: float, adjust: str) -> float:
        """The largest value that is significant; negative if none is."""
        return float(self.values[self.adjusted(adjust) <= alpha].max(initial=-1.0))

    def level(self, alpha: float, adjust: str) -> float:
        """An unadjusted level that flags the same rows, for a cut-off."""
        found, total = self.significant(alpha, adjust), max(self.total, 1)
        if adjust == "fdr":
            return alpha * max(found, 1) / total
        return alpha / max(total - found, 1) if adjust == "holm" else alpha

    def smallest(self) -> "PValues":
        """Only what Holm's method can reject at some level."""
        kept = self.adjusted("holm") < 1
        return PValues(self.values[kept], self.counts[kept], self.total)


def adjusted(pvalues: Array, adjust: str, among: PValues | None = None) -> Array:
    """Adjust p-values among themselves, or as members of a larger tally."""
    if adjust == "none":
        return pvalues
    if among is None:
        method = {"fdr": "fdr_bh", "holm": "holm"}[adjust]
        multipletests = submodule("stats.multitest").multipletests
        return multipletests(pvalues, method=method)[1] if len(pvalues) else pvalues
    # A value that is computed again may differ in its last digits, and must still find itself.
    positions = np.searchsorted(among.values[:-1], pvalues * (1 - 1e-8))
    return among.adjusted(adjust)[positions]


DEFAULT_RULE = (0.05, "fdr")
