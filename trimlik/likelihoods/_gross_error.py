"""The gross-error likelihood (2.8): a share π of the rows is bad, and lies outside."""

from numbers import Real
from typing import Any

import numpy as np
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


def count_term(good: Any, outside: Any, tails: Any) -> Any:
    """The counts' part of (2.8), per row, if a share `good` of the rows follows the model.

    `outside` is the share of the rows on each side of the region, along the first axis, and `tails`
    the model's probability there. Bad rows make up whatever a side has beyond its good ones.
    """
    expected = np.maximum(good * tails, outside)
    sides = xlogy(outside, expected) - expected + good * tails
    return xlogy(1 - outside.sum(axis=0), good) + sides.sum(axis=0) + 1 - good


def term(probability: Probability, share: float) -> tuple[float, float]:
    """With π at its best. The slope is continuous where the two branches meet."""
    if best_contamination(probability, share) == 0:
        return _censored.term(probability, share)
    value = count_term(share / probability.inside, np.array([1 - share]), probability.outside)
    return float(value), -share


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
        return pieces.total(term)
    contamination = checked_contamination(contamination)
    outside = probability.outside + contamination * probability.inside
    return pieces.log_density + pieces.n * float(
        xlogy(share, 1 - contamination) + xlogy(1 - share, outside)
    )
