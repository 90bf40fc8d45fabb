"""Single bad cells: those too far from what the rest of their row predicts (docs/missing.md)."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from .._core.conditional import Conditional, MissingCells
from .._core.edge import SoftEdge
from .._core.ellipsoid import Theta
from .._core.fields import schema
from .._core.linalg import Array
from .._core.rows import Block, MemoryRows
from ..families import Family
from .bands import soft_constants

# The share of good cells that a fit sets aside. Each takes 5% of the information on its mean
# with it, which leaves means 95% efficient, as the soft edge does.
LEVEL = 0.005
# A row is bad as a whole if, at the fit's rate of bad cells, so few rows would have as many.
_WHOLE_ROW = 0.005
_FARTHEST = 1e100
_QUANTILES = 2000


class Residuals(NamedTuple):
    """Of each cell given the other cells that its row keeps, as rows by responses."""

    expected: Array
    """As a score."""
    squared: Array
    """Standardised. For a t that includes the spread which the other cells show."""
    others: Array
    """How many those other cells are."""
    rest: Array
    """Their squared distance."""


def scores_of(theta: Theta, block: Block) -> Array:
    with np.errstate(over="ignore"):
        return (theta.residuals(block).T / theta.scales).clip(-_FARTHEST, _FARTHEST)


def cell_residuals(theta: Theta, df: float, scores: Array, aside: Array) -> Residuals:
    missing = MissingCells(aside | np.isnan(scores))
    conditional = Conditional(missing, theta.unit_precision)
    filled, variances = conditional.filled(scores), conditional.variances()
    pulls = filled @ theta.unit_precision
    expected = np.where(missing.mask, filled, filled - pulls * variances)
    squared = (scores - expected) ** 2 / variances
    total = np.einsum("ij,ij->i", filled, pulls)[:, None]
    rest = np.maximum(total - np.where(missing.mask, 0.0, squared), 0.0)
    others = missing.observed[:, None] - ~missing.mask
    if math.isfinite(df):
        squared *= (df + others) / (df + rest)
    return Residuals(expected, squared, others, rest)


def _squared_cutoffs(df: float, others: Array, level: float) -> Array:
    return special.stdtrit(np.minimum(df + others, 1e9), level / 2) ** 2


@schema("theta df size level rate")
@dataclass(frozen=True, eq=False)
class CellRule:
    """Which of a row's cells to set aside. It depends on no other row."""

    theta: Theta
    df: float
    """Of the family's tails."""
    size: float
    """Of a complete sample that would give θ as precisely."""
    level: float = LEVEL
    rate: float = 0.5
    """The share of cells that are suspect, outside the rows that are bad as a whole."""

    def suspects(self, block: Block) -> Array:
        return MemoryRows(block).map(self._search)

    def _search(self, block: Block) -> Array:
        """Lower the squared distance of the kept cells plus a price for each of the others.

        Bad cells can vouch for each other, so the search begins without any that is far out
        on its own. Then it moves one cell of a row at a time, in or out.
        """
        scores, others = scores_of(self.theta, block), np.arange(len(self.theta.root) + 1)
        # A cell that is left out is predicted with an error, by a regression that overfits.
        share = np.minimum(others / self.size, 0.5)
        prices = _squared_cutoffs(self.df, others, self.level) * (1 + share) / (1 - share)
        aside, moving = scores**2 > prices[0], np.arange(len(scores))
        for _ in range(2 * len(others)):
            found = cell_residuals(self.theta, self.df, scores[moving], aside[moving])
            gains = found.squared - prices[found.others]
            gains = np.fmax(np.where(aside[moving], -gains, gains), 0.0)
            better = gains.max(axis=1, initial=0.0) > 0
            if not better.any():
                break
            moving = moving[better]
            aside[moving, gains[better].argmax(axis=1)] ^= True
        return aside

    def without_whole_rows(self, suspects: Array, observed: Array) -> Array:
        """A row with too many suspect cells keeps them all, and is weighed as a row."""
        counts = np.count_nonzero(suspects, axis=1)
        rare = special.bdtrc(counts - 1, observed, self.rate) < _WHOLE_ROW
        return suspects & ~(rare | (2 * counts > observed))[:, None]

    def __call__(self, block: Block) -> Block:
        block = block.restored()
        return block.without(self.without_whole_rows(self.suspects(block), block.observed))


def suspect_rate(suspects: Array, observed: Array) -> float:
    """From the rows with no suspect cell or one, since a bad row's many would count it again."""
    none, one = np.bincount(np.count_nonzero(suspects, axis=1), minlength=2)[:2].tolist()
    q = float(observed.mean())
    return min(1 - (none / len(observed)) ** (1 / q), (one + 1) / (one + 1 + q * none))


@schema("along across weight slope curvature")
class Losses(NamedTuple):
    """What a good row's equations lose, on average, to the cut-off on one of its cells.

    The cell's standardised residual t is a component of the whitened residual z.
    """

    along: float
    """Of the equation for Σ, along that component."""
    across: float
    """Along each other component."""
    weight: float
    """What the row's weight gains, since it no longer answers for that cell."""
    slope: float
    """Of the bread, for the mean along the component."""
    curvature: float
    """Of the bread, for the variance along it."""


@lru_cache(maxsize=256)
def cut_off_losses(family: Family, q: int, edge: SoftEdge, level: float) -> Losses:
    """Given the squared distance u, t²/u is a beta variable, so one integral over u is left.

    Without the cell, the row's equations have mean zero in q − 1 dimensions. So what is lost is
    their mean in q dimensions, over the rows whose cell is past the cut-off.
    """
    if q < 2:
        return Losses(0.0, 0.0, 0.0, 0.0, 0.0)
    # Squares put most of the points in the tail, where the cut-off acts.
    roots, df = (np.arange(_QUANTILES) + 0.5) / _QUANTILES, family._tail_df(q)
    u, masses = family._isf(roots**2, q), 2 * roots / _QUANTILES
    cutoff = float(_squared_cutoffs(df, np.array(q - 1), level))
    least = np.minimum(cutoff / u * (1 + u / df) / (1 + (q - 1 + cutoff) / df), 1.0)
    past, first, second = (
        special.betaincc(0.5 + power, (q - 1) / 2, least) * moment
        for power, moment in enumerate([1, 1 / q, 3 / (q * (q + 2))])
    )
    at, w, own = soft_constants(family, q, edge), edge.weights(u) * masses, family._weight(u, q)
    return Losses(
        float(w @ (own * u * first - at.kappa * past)),
        float(w @ (own * u * (past - first) / (q - 1) - at.kappa * past)),
        float(level * at.probability - w @ past),
        float(w @ (own * own * u * first - past)),
        float(w @ ((own * u) ** 2 * second - 2 * own * u * first - past)) / 2,
    )


def own_shares(theta: Theta, level: float) -> Array:
    """For each column: of its cells past the cut-off, the share that is set aside.

    In the rest, a cell whose residual is correlated with it is farther out, and goes instead.
    """
    typical = math.exp(-(special.ndtri(level / 2) ** 2) / 2) / math.sqrt(math.pi / 2) / level
    sizes = np.sqrt(theta.unit_precision.diagonal())
    partial = np.minimum(np.abs(theta.unit_precision) / sizes / sizes[:, None], 1.0)
    np.fill_diagonal(partial, 0.0)
    beaten = special.ndtr(-typical * np.sqrt((1 - partial) / (1 + partial)))
    return np.prod(1 - (beaten - special.ndtr(-typical)), axis=1)
