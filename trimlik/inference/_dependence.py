"""How the rows of a sandwich depend on each other (docs/intervals.md)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._core.lazy import submodule
from .._core.linalg import Array
from .._core.rows import Block, MemoryRows, Rows, group_sums, whole


class Dependence(NamedTuple):
    """How influences add up: by row, by cluster, or with Bartlett's weights over lags."""

    counts: tuple[int, ...]
    """For each way of clustering, the number of clusters."""
    ways: tuple[Array, ...]
    """And the code of each row's cluster, if the rows are in memory."""
    lags: int | None

    @classmethod
    def of(cls, rows: Rows, lags: int | None) -> "Dependence":
        return cls(
            rows.cluster_counts, rows.block.ways if isinstance(rows, MemoryRows) else (), lags
        )

    @property
    def independent(self) -> bool:
        return not self.counts and self.lags is None

    def reduce(self, rows: Rows, summarise: Callable[[Block], Any]) -> Any:
        return rows.reduce(summarise) if self.independent else summarise(whole(rows))

    def units(self, values: Array) -> Array:
        """The rows, or the sums of the clusters of each way in turn."""
        return np.vstack([group_sums(codes, values) for codes in self.ways] or [values])

    def products(self, units: Array) -> Array:
        if not self.lags:
            return units.T @ units
        return submodule("stats.sandwich_covariance").S_hac_simple(units, self.lags)

    def squares(self, units: Array) -> Array:
        """The diagonal of `products`."""
        total = np.einsum("ij,ij->j", units, units)
        for lag, weight in enumerate(self._bartlett, 1):
            total += 2 * weight * np.einsum("ij,ij->j", units[lag:], units[:-lag])
        return total

    @property
    def _bartlett(self) -> Array:
        return 1 - np.arange(1, (self.lags or 0) + 1) / ((self.lags or 0) + 1)

    def count(self, n: int) -> int:
        return min(self.counts, default=n)

    def factor(self, n: int, terms: int) -> float:
        """For what the fit takes out of the residuals, where no leverages allow for that."""
        if self.independent:
            return 1.0
        blocks = self.count(n) / ((self.lags or 0) + 1)
        return blocks / (blocks - 1) * (n - 1) / (n - terms)

    def most_dof(self, n: int, terms: int) -> float:
        return self.thinned(min(self.count(n) - 1, n - terms))

    def dof(self, powers: Array, n: int, terms: int) -> Array:
        """Satterthwaite's, from the sums of the units' second and fourth powers."""
        spread = powers[1] / np.maximum(powers[0], 1e-150) ** 2 - 1 / self.count(n)
        return np.clip(self.thinned(2 / np.maximum(spread, 1e-300)), 1.0, self.most_dof(n, terms))

    @property
    def spread(self) -> float:
        """How many times noisier a variance is for its lags."""
        return float(1 + 2 * (self._bartlett**2).sum())

    def thinned(self, dof: Array | float) -> Any:
        return np.maximum(dof / self.spread, 1.0)

    def describe(self, n: int) -> str:
        if self.counts:
            counts = " by ".join(f"{count:,}" for count in self.counts)
            return f"the sandwich, over {counts} clusters (CR2)"
        if self.lags is not None:
            return f"the sandwich, over {self.lags} lag{'s' * (self.lags != 1)} (Newey–West)"
        return "the sandwich (HC2)"


def powers(units: Array) -> Array:
    squares = units * units
    return np.array([squares.sum(axis=0), np.einsum("ij,ij->j", squares, squares)])
