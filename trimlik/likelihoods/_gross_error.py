"""The gross-error likelihood (2.8): a share π of the rows is bad, and lies outside."""

import math
from numbers import Real

from numpy.typing import ArrayLike
from scipy.special import xlogy

from .._core.ellipsoid import Ellipsoid
from .._core.errors import TrimlikError
from ..families import Family
from . import _censored
from ._terms import Pieces, Probability


def best_contamination(probability: Probability, share: float) -> float:
    """(2.14), or zero where that is negative."""
    surplus = (1 - share) - probability.outside
    return surplus / probability.inside if surplus > 0 else 0.0


def term(probability: Probability, share: float) -> tuple[float, float]:
    """With π at its best. The slope is continuous where the two branches meet."""
    if best_contamination(probability, share) == 0:
        return _censored.term(probability, share)
    counts = share * math.log(share) + (1 - share) * math.log1p(-share)
    return counts - share * probability.log_inside, -share


def checked_contamination(contamination: float) -> float:
    if not isinstance(contamination, Real) or not 0 <= float(contamination) < 1:
        raise TrimlikError(f"contamination must be a number in [0, 1), not {contamination!r}.")
    return float(contamination)


def gross_error(
    x: ArrayLike,
    location: ArrayLike,
    scatter: ArrayLike,
    region: Ellipsoid,
    family: Family | None = None,
    *,
    contamination: float | None = None,
) -> float:
    """The gross-error log-likelihood (2.8), which the smart estimator maximises.

    Arguments are as for `censored`. `contamination` is π; by default, the best for this θ (2.14).

    Examples
    --------
    >>> import trimlik as tl
    >>> region = tl.Ellipsoid([0], [[1]], 1.96)
    >>> round(tl.likelihoods.gross_error([0, 5], [0], [[1]], region, contamination=0), 3)
    -3.915
    """
    pieces = Pieces.of(x, location, scatter, region, family)
    share, probability = pieces.share, pieces.probability
    if contamination is None:
        contamination = best_contamination(probability, share)
    else:
        contamination = checked_contamination(contamination)
    outside = probability.outside + contamination * probability.inside
    return pieces.log_density + pieces.n * float(
        xlogy(share, 1 - contamination) + xlogy(1 - share, outside)
    )
