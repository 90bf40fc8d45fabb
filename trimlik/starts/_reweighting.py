"""Reweight each start with a narrow soft edge until it converges.

The best half of a sample has many rivals, and a random search finds a different one each time.
Nearly all of them converge to the same few solutions of the soft edge's smooth equations.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np

from .._core.edge import SoftEdge
from .._core.linalg import Array, kth_smallest
from .._distributions.asymptotics import Constants
from ..families import Family, Gaussian
from ._halves import NO_DISTANCE, Halves, Scores

# Changes of a weight: enough to tell solutions apart, and to leave the same rows in a region.
_ROUGH, _FINE = 1e-2, 1e-4
# A candidate that is still moving after so many passes is creeping, and is judged where it is.
_ROUGH_PASSES, _FINE_PASSES = 25, 300
# Barzilai and Borwein's step is cut to this many plain ones, so that it keeps to its own basin.
_LONGEST_STEP = 3.0
# Two candidates are one once their weights differ by less than half a row's, in all.
_SAME = 0.5


@dataclass(frozen=True)
class Reweighting:
    family: Family
    edge: SoftEdge
    constants: Constants

    shortfall: float
    """The factor by which the fitted terms shrink the maximum likelihood Σ."""

    def scaled(self, halves: Halves, squared: Array) -> Array:
        """Distances from a half's own fit, on the scale of the model."""
        n, k, h = len(halves.rows), halves.terms, halves.h
        # The terms can fit k rows exactly, and shrink the residuals of the others.
        middle = self.family._isf((n - h + 0.5) / (n - k + 1), self.constants.p) * (h - k + 1) / h
        return squared * (middle / np.maximum(kth_smallest(squared, h), NO_DISTANCE))[:, None]

    def roughly(self, halves: Halves, squared: Array) -> tuple[Scores, Array, Array]:
        """The distinct solutions, their factors (see `_weights`), and the half behind each."""
        return self._run(halves, squared, _ROUGH, _ROUGH_PASSES)

    def fully(self, halves: Halves, squared: Array) -> tuple[Array, float]:
        """The weights and factor of one solution."""
        scores, factors, _ = self._run(halves, squared, _FINE, _FINE_PASSES)
        return scores.weights[0], float(factors[0])

    def nudged(self, halves: Halves, squared: Array, rows: int) -> tuple[Array, float]:
        """Where a solution goes if its band is made to hold so many rows more, or fewer."""
        other, n = copy.copy(halves), len(halves.rows)
        other.h = min(max(halves.h + rows, halves.width + 1), n)
        # Were all the rows in the band spread evenly, each would take this share of its volume.
        edge = self.edge.stretched((1 + rows / halves.h) ** (2 / self.constants.p))
        scores, factors, _ = replace(self, edge=edge).roughly(other, squared)
        return scores.weights[0], float(factors[0])

    def _weights(self, halves: Halves, squared: Array, covering: Array) -> tuple[Array, Array]:
        """Each row's weight, and the factor from the weighted fit's distances to the model's.

        `covering` is the squared distance that covers h rows, which always stay inside.
        """
        shrinking = np.minimum(self.edge.radius**2 / covering, 1 / self.shortfall)
        weights = self.edge.weights(squared * shrinking[:, None])
        factors = np.full(len(weights), self.constants.kappa)
        if not isinstance(self.family, Gaussian):
            factors *= weights.sum(axis=1)
            weights = self.family._weighted(weights, squared, self.constants.p)
            factors /= weights.sum(axis=1)
        return halves.with_faint(weights, squared, covering), factors

    def _run(
        self, halves: Halves, squared: Array, tolerance: float, passes: int
    ) -> tuple[Scores, Array, Array]:
        weights, factors = self._weights(
            halves, squared, kth_smallest(squared, halves.h) + NO_DISTANCE
        )
        origins, before = np.arange(len(weights)), np.zeros(weights.shape)
        step = np.ones(len(weights))
        for number in range(passes):
            if len(weights) > 1 and not (kept := _distinct(weights)).all():
                weights, factors, origins = weights[kept], factors[kept], origins[kept]
                before, step = before[kept], step[kept]
            scores, used = halves.score(weights), factors
            wanted, factors = self._weights(
                halves, scores.squared * used[:, None], scores.edge * used
            )
            change = wanted - weights
            if not np.abs(change).max() > tolerance:
                break
            if number:
                slowing = np.einsum("ij,ij->i", before, before - change)
                step *= np.einsum("ij,ij->i", before, before) / np.maximum(slowing, 1e-300)
                step = np.minimum(np.maximum(step, 1.0), _LONGEST_STEP)
            weights, before = np.maximum(weights + step[:, None] * change, wanted / 2), change
        return scores, used, origins


def _distinct(weights: Array) -> Array:
    """Whether each candidate differs from all that come before it."""
    products = weights.dot(weights.T)
    lengths = products.diagonal()
    same = lengths[:, None] + lengths - 2 * products < _SAME**2
    return same.argmax(axis=1) == np.arange(len(weights))
