"""The truncated likelihood on the set (2.13), where P_θ(A) ≥ α."""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from .._core.ellipsoid import Ellipsoid
from .._core.options import checked_share
from ..families import Family
from . import _truncated
from ._terms import Pieces, Probability


@dataclass(frozen=True)
class Penalised:
    """The truncated term with an augmented Lagrangian for logit P ≥ logit α."""

    least: float
    multiplier: float
    stiffness: float

    def shortfall(self, probability: Probability) -> float:
        logit = probability.log_inside - probability.log_outside
        return math.log(self.least / (1 - self.least)) - logit

    def pull(self, probability: Probability) -> float:
        return max(self.multiplier + self.stiffness * self.shortfall(probability), 0.0)

    def __call__(self, probability: Probability, share: float) -> tuple[float, float]:
        value, slope = _truncated.term(probability, share)
        pull = self.pull(probability)
        penalty = (pull * pull - self.multiplier**2) / (2 * self.stiffness)
        return value - penalty, slope + pull / max(probability.outside, 1e-300)


def natural_bound(share: float, n: int) -> float:
    """α = q (Proposition 2.7). No θ has P = 1, so with every row inside, half a row is spared."""
    return min(share, 1 - 0.5 / n)


def restricted(
    x: ArrayLike,
    location: ArrayLike,
    scatter: ArrayLike,
    region: Ellipsoid,
    family: Family | None = None,
    *,
    min_probability: float | None = None,
) -> float:
    """The truncated log-likelihood where P_θ(A) ≥ α (2.13), and −inf elsewhere.

    Arguments are as for `censored`. `min_probability` is α; by default, the share of rows inside.

    Examples
    --------
    >>> import trimlik as tl
    >>> region = tl.Ellipsoid([0], [[1]], 1.96)
    >>> tl.likelihoods.restricted([0, 5], [0], [[1]], region, min_probability=0.99)
    -inf
    """
    pieces = Pieces.of(x, location, scatter, region, family)
    if min_probability is None:
        least = natural_bound(pieces.share, pieces.n)
    else:
        least = checked_share("min_probability", min_probability)
    # A fit on the boundary meets it only to the optimiser's tolerance.
    return pieces.total(_truncated.term) if pieces.probability.inside > least - 1e-8 else -math.inf
