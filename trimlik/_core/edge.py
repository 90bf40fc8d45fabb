"""The soft edge: the average of a band of nested regions (docs/method.md)."""

import math
from dataclasses import dataclass

import numpy as np

from .fields import schema
from .linalg import Array


@schema("inner outer")
@dataclass(frozen=True)
class SoftEdge:
    """A row's weight falls from 1 to 0 as its distance goes from `inner` to `outer`."""

    inner: float
    outer: float

    @classmethod
    def around(cls, radius: float, half_width: float) -> "SoftEdge":
        half_width = min(half_width, radius)
        return cls(radius - half_width, radius + half_width)

    @property
    def radius(self) -> float:
        """Where the weight is a half."""
        return (self.inner + self.outer) / 2

    def stretched(self, factor: float) -> "SoftEdge":
        """With squared distances multiplied by `factor`."""
        return SoftEdge(self.inner * math.sqrt(factor), self.outer * math.sqrt(factor))

    def _remaining(self, squared: Array) -> Array:
        remaining = self.outer - np.sqrt(squared)
        remaining /= self.outer - self.inner
        return np.minimum(np.maximum(remaining, 0.0, out=remaining), 1.0, out=remaining)

    def weights(self, squared: Array) -> Array:
        remaining = self._remaining(squared)
        return remaining * remaining * (3 - 2 * remaining)

    def slopes(self, squared: Array) -> Array:
        """The derivative of the weight in the squared distance."""
        remaining, width = self._remaining(squared), self.outer - self.inner
        return 3 * remaining * (remaining - 1) / (width * np.sqrt(np.maximum(squared, 1e-300)))
