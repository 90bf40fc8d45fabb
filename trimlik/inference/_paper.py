"""Information, scores and influence at any θ and region, for plain location."""

import numpy as np
from numpy.typing import ArrayLike

from .._core.ellipsoid import Ellipsoid, as_points
from .._core.layout import Layout
from .._core.linalg import Array
from .._core.options import METHODS, checked_choice
from ..families import Family, Gaussian
from ..families._base import checked_family, checked_pair
from ..likelihoods._gross_error import checked_contamination
from ._influence import scores
from ._information import ScoreMoments, check_parameter_count


def _moments_at(
    location: ArrayLike, scatter: ArrayLike, region: Ellipsoid, family: Family | None, method: str
) -> tuple[ScoreMoments, tuple[Layout, Array, Array]]:
    checked_choice("method", method, METHODS)
    theta, ball = checked_pair(location, scatter, region)
    layout = Layout.of(1, len(theta.root), **{"contamination": 1} if method == "smart" else {})
    check_parameter_count(layout.blocks["scatter"].stop, "The information")
    family = checked_family(Gaussian() if family is None else family)
    units = layout, np.ones(1), np.ones(layout.p)
    return ScoreMoments(theta, ball, family, np.ones((1, 1))), units


def information(
    location: ArrayLike,
    scatter: ArrayLike,
    region: Ellipsoid,
    family: Family | None = None,
    *,
    method: str = "smart",
    contamination: float = 0.0,
) -> Array:
    """The expected information in one row of the whole sample: (2.16), (2.17) or (2.18).

    Parameters
    ----------
    location, scatter : array_like
        θ = (μ, Σ).
    region : Ellipsoid
        The set A. It need not be concentric with θ.
    family : Family, default Gaussian()
    method : {"smart", "censored", "truncated", "restricted"}
        Divide the truncated matrix by ``family.probability(region, location, scatter)``
        for the information in a row that is known to be inside (Remark 2.1).
    contamination : float
        π. Only "smart" has it in its model.

    Returns
    -------
    ndarray
        About μ, the upper triangle of Σ row by row, and, for "smart", π.

    Examples
    --------
    >>> import trimlik as tl
    >>> region = tl.Ellipsoid([0], [[1]], 1.96)
    >>> tl.inference.information([0], [[1]], region, method="censored").diagonal().round(3)
    array([0.721, 0.46 ])
    """
    moments, units = _moments_at(location, scatter, region, family, method)
    back = moments.inverse_jacobian(*units)
    return back.T @ moments.information(method, checked_contamination(contamination)) @ back


def score(
    x: ArrayLike,
    location: ArrayLike,
    scatter: ArrayLike,
    region: Ellipsoid,
    family: Family | None = None,
    *,
    method: str = "smart",
    contamination: float = 0.0,
) -> Array:
    """The gradient of each row's log-likelihood. The rest is as for `information`.

    Examples
    --------
    >>> import trimlik as tl
    >>> region = tl.Ellipsoid([0], [[1]], 1.96)
    >>> tl.inference.score([1, 9], [0], [[1]], region, method="truncated").round(3)
    array([[1.   , 0.121],
           [0.   , 0.   ]])
    """
    moments, units = _moments_at(location, scatter, region, family, method)
    rows = as_points(x, len(moments.root))
    found = scores(moments, rows, method, checked_contamination(contamination))
    return found @ moments.inverse_jacobian(*units)


def influence(
    x: ArrayLike,
    location: ArrayLike,
    scatter: ArrayLike,
    region: Ellipsoid,
    family: Family | None = None,
    *,
    method: str = "smart",
    contamination: float = 0.0,
) -> Array:
    """The influence function (3.1) or (3.2) at each row. The rest is as for `information`.

    Examples
    --------
    >>> import trimlik as tl
    >>> region = tl.Ellipsoid([0], [[1]], 1.96)
    >>> tl.inference.influence([1, 9], [0], [[1]], region, method="truncated")[:, 0].round(3)
    array([1.387, 0.   ])
    """
    moments, units = _moments_at(location, scatter, region, family, method)
    contamination = checked_contamination(contamination)
    found = scores(moments, as_points(x, len(moments.root)), method, contamination)
    return found @ moments.covariance(method, contamination) @ moments.jacobian(*units).T
