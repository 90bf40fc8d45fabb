"""The censored likelihood (2.4): rows outside the region are counted, not placed."""

from numpy.typing import ArrayLike

from .._core.ellipsoid import Ellipsoid
from ..families import Family
from ._terms import Pieces, Probability


def term(probability: Probability, share: float) -> tuple[float, float]:
    if share == 1:
        return 0.0, 0.0
    return (1 - share) * probability.log_outside, -(1 - share) * probability.odds


def censored(
    x: ArrayLike,
    location: ArrayLike,
    scatter: ArrayLike,
    region: Ellipsoid,
    family: Family | None = None,
) -> float:
    """The censored log-likelihood (2.4), summed over the rows of `x`.

    Parameters
    ----------
    x : array_like
        Rows by columns.
    location, scatter : array_like
        θ = (μ, Σ).
    region : Ellipsoid
        The set A.
    family : Family, default Gaussian()

    Examples
    --------
    >>> import trimlik as tl
    >>> region = tl.Ellipsoid([0], [[1]], 1.96)
    >>> round(tl.likelihoods.censored([0, 5], [0], [[1]], region), 3)  # log(0.399 * 0.05)
    -3.915
    """
    return Pieces.of(x, location, scatter, region, family).total(term)
