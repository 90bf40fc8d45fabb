"""The minimum covariance determinant."""

from numpy.typing import ArrayLike

from .._core.ellipsoid import Ellipsoid
from .._core.options import Seed
from ..families import Family
from ._base import Problem, Start, consistent, run_alone
from ._search import Plan, search

# The determinant has more local minima than the volume, and C-steps never raise it.
_PLAN = Plan(lambda scores: scores.log_det, effort=5, steps=30)


def start(problem: Problem) -> Start:
    return consistent(search(problem, _PLAN), problem)


def mcd(
    x: ArrayLike, support: float | None = None, family: Family | None = None, rng: Seed = 0
) -> Ellipsoid:
    """The raw minimum covariance determinant estimate. Arguments and result are as for `mve`.

    Examples
    --------
    >>> from trimlik import starts
    >>> starts.mcd([1.1, 1.9, 2.3, 2.7, 3.9, 50, 60]).center.round(2)
    array([2.])
    """
    return run_alone(start, x, support, family, rng)
