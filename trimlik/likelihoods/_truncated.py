"""The truncated likelihood (2.5): rows outside the region are ignored."""

from numpy.typing import ArrayLike

from .._core.ellipsoid import Ellipsoid
from ..families import Family
from ._terms import Pieces, Probability


def term(probability: Probability, share: float) -> tuple[float, float]:
    return -share * probability.log_inside if share else 0.0, -share


def truncated(
    x: ArrayLike,
    location: ArrayLike,
    scatter: ArrayLike,
    region: Ellipsoid,
    family: Family | None = None,
) -> float:
    """The truncated log-likelihood (2.5), summed over the rows. Arguments as for `censored`.

    Examples
    --------
    >>> import trimlik as tl
    >>> region = tl.Ellipsoid([0], [[1]], 1.96)
    >>> round(tl.likelihoods.truncated([0, 5], [0], [[1]], region), 3)  # log(0.399 / 0.95)
    -0.868
    """
    return Pieces.of(x, location, scatter, region, family).total(term)
