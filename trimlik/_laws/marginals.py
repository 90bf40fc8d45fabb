"""A row with q observed cells follows the family in q dimensions, and has that one's band."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._core.ellipsoid import Theta
from .._core.linalg import Array
from .._core.rows import Block
from ..families import Elliptical, Family
from ..families._student import t_family
from .bands import SoftEdge, soft_constants, soft_edge
from .predictive import Predictive

_DIRECTIONS = 400
# The tails at which a generator's marginal law is tabulated.
_TAILS = special.expit(np.linspace(14, -34, 200))


class RowBands(NamedTuple):
    """With a value for each row."""

    edge: SoftEdge
    kappa: Array
    probability: Array


@dataclass(frozen=True)
class Bands:
    family: Family
    p: int
    trim: float
    edge: SoftEdge
    """Of a complete row. The others are widened for the estimate's error as much as it is."""

    def of(self, q: int) -> SoftEdge:
        wider = (self.edge.radius / soft_edge(self.family, self.p, self.trim).radius) ** 2
        return self.edge if q == self.p else soft_edge(self.family, q, self.trim).stretched(wider)

    def rows(self, observed: Array) -> RowBands:
        table: Any = np.zeros((4, self.p + 1))
        for q in np.flatnonzero(np.bincount(observed)).tolist():
            edge = self.of(q)
            at = soft_constants(self.family, q, edge)
            table[:, q] = edge.inner, edge.outer, at.kappa, at.probability
        inner, outer, kappa, probability = table[:, observed]
        return RowBands(SoftEdge(inner, outer), kappa, probability)


@dataclass(frozen=True)
class _Marginal:
    """A generator's marginals have other generators, so distances are carried to a similar t's."""

    family: Family
    p: int
    twin: Predictive

    @cached_property
    def _logs(self) -> tuple[Array, Array]:
        """Squared distances that are equally rare. That of q cells is a beta share of the row's."""
        q, places = self.twin.p, (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
        shares = special.betaincinv(q / 2, (self.p - q) / 2, places)
        own = self.family._isf(_TAILS, self.p) * shares.mean()
        own = np.union1d(own, own / shares.mean() * shares[-1])
        tails = self.family._sf((own[:, None] / shares).ravel(), self.p).reshape(len(own), -1)
        tails = tails.mean(axis=1)
        known = (tails > _TAILS[-1]) & (tails < _TAILS[0])
        return np.log(own[known]), np.log(self.twin.family._isf(tails[known], q))

    @staticmethod
    def _carried(squared: Any, source: Array, target: Array) -> Array:
        return squared * np.exp(np.interp(np.log(squared + 1e-300), source, target - source))

    def sf(self, squared: Array) -> Array:
        return self.twin.sf(self._carried(squared, *self._logs))

    def isf(self, tail: float) -> float:
        return float(self._carried(self.twin.isf(tail), *self._logs[::-1]))


def marginal_law(family: Family, p: int, q: int, dof: float) -> Predictive | _Marginal:
    """Of the squared distance of a new row's q observed cells."""
    if q == p or not isinstance(family, Elliptical):
        return Predictive(family, q, dof)
    return _Marginal(family, p, Predictive(t_family(family._similar_df(p)), q, dof))


def own_weights(family: Family, squared: Array, observed: Any) -> Array:
    """The family's weight, which the Gaussian and the t give for all dimensions at once."""
    return family._weight(squared, observed)


def completed(theta: Theta, family: Family, block: Block) -> Block:
    """With a draw from its conditional law in each missing cell, the same at every call.

    It serves what needs whole rows and only guides: the search for a start, and model checks.
    """
    if block.gaps is None:
        return block
    rng, conditional = np.random.default_rng(0), theta.conditional(block)
    noise, df = conditional.noise(rng), family._tail_df(len(theta.root))
    with np.errstate(all="ignore"):
        if np.isfinite(df):
            mixing = special.chdtri(df + block.observed, rng.random(len(block)))
            noise *= np.sqrt((df + theta.squared_distances(block)) / mixing)[:, None]
        drawn = theta.expected(block) + noise * theta.scales
    return block.holding(np.where(block.gaps.mask, np.nan_to_num(drawn), block.responses))
