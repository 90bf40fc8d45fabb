"""The distributions of the rows, by their means. scipy's own are slow to make."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from ..._core.linalg import Array


@dataclass(frozen=True)
class Counts(ABC):
    mean: Array

    @property
    @abstractmethod
    def variance(self) -> Array: ...

    @abstractmethod
    def log_mass(self, counts: Array) -> Array: ...

    @abstractmethod
    def at_most(self, counts: Array) -> Array: ...

    @abstractmethod
    def at_least(self, counts: Array) -> Array: ...

    @abstractmethod
    def ppf(self, shares: Array) -> Array: ...

    @property
    def largest(self) -> Array | float:
        return np.inf

    def other_scores(self, counts: Array) -> list[Array]:
        """In the logarithm of each parameter other than the mean."""
        return []


@dataclass(frozen=True)
class PoissonCounts(Counts):
    @property
    def variance(self) -> Array:
        return self.mean

    def log_mass(self, counts: Array) -> Array:
        return special.xlogy(counts, self.mean) - self.mean - special.gammaln(counts + 1)

    def at_most(self, counts: Array) -> Array:
        return special.gammaincc(counts + 1, self.mean)

    def at_least(self, counts: Array) -> Array:
        return np.where(counts > 0, special.gammainc(counts, self.mean), 1.0)

    def ppf(self, shares: Array) -> Array:
        return stats.poisson.ppf(shares, self.mean)


@dataclass(frozen=True)
class OverdispersedCounts(Counts):
    """The negative binomial."""

    size: float
    """R's θ: one over the dispersion."""

    @property
    def variance(self) -> Array:
        return self.mean * (1 + self.mean / self.size)

    def log_mass(self, counts: Array) -> Array:
        size, ratio = self.size, self.mean / self.size
        ways = -special.betaln(size, counts + 1) - np.log(size + counts)
        return ways + special.xlogy(counts, ratio) - (size + counts) * np.log1p(ratio)

    def at_most(self, counts: Array) -> Array:
        return special.betainc(self.size, counts + 1, self.size / (self.size + self.mean))

    def at_least(self, counts: Array) -> Array:
        found = special.betainc(counts, self.size, self.mean / (self.size + self.mean))
        return np.where(counts > 0, found, 1.0)

    def ppf(self, shares: Array) -> Array:
        return stats.nbinom.ppf(shares, self.size, self.size / (self.size + self.mean))

    def other_scores(self, counts: Array) -> list[Array]:
        size, mean = self.size, self.mean
        growth = special.digamma(counts + size) - special.digamma(size)
        return [size * (np.log1p(mean / size) + (counts - mean) / (size + mean) - growth)]


@dataclass(frozen=True)
class Successes(Counts):
    """The binomial."""

    trials: Any

    @property
    def share(self) -> Array:
        return self.mean / self.trials

    @property
    def variance(self) -> Array:
        return self.mean * (1 - self.share)

    @property
    def largest(self) -> Array | float:
        return self.trials

    def log_mass(self, counts: Array) -> Array:
        failures = self.trials - counts
        ways = -special.betaln(counts + 1, failures + 1) - np.log(self.trials + 1)
        return ways + special.xlogy(counts, self.share) + special.xlog1py(failures, -self.share)

    def at_most(self, counts: Array) -> Array:
        found = 1 - self.share
        if np.any(self.trials > 1):
            found = special.betainc(self.trials - counts, counts + 1, found)
        return np.where(counts < self.trials, found, 1.0)

    def at_least(self, counts: Array) -> Array:
        found = self.share
        if np.any(self.trials > 1):
            found = special.betainc(counts, self.trials - counts + 1, found)
        return np.where(counts > 0, found, 1.0)

    def ppf(self, shares: Array) -> Array:
        return stats.binom.ppf(shares, self.trials, self.share)


@dataclass(frozen=True)
class PerTrial:
    """Counts over their number of trials, which is 1 but for a binomial."""

    counts: Counts
    trials: Any

    def logpdf(self, values: Array) -> Array:
        return self.counts.log_mass(np.rint(values * self.trials))

    def ppf(self, shares: Array) -> Array:
        return self.counts.ppf(shares) / self.trials
