"""The improved minimum volume ellipsoid."""

from numpy.typing import ArrayLike

from .._ellipsoid import Ellipsoid
from ..families import Family
from ._base import Problem, Seed, Start, consistent, run_alone
from ._search import Plan, search

PLAN = Plan(lambda scores: scores.log_volume, effort=1, steps=4)


def start(problem: Problem) -> Start:
    return consistent(search(problem.block, problem.h, problem.grain, PLAN, problem.rng), problem)


def mve(
    x: ArrayLike, support: float | None = None, family: Family | None = None, rng: Seed = 0
) -> Ellipsoid:
    """The improved minimum volume ellipsoid: the default start of a fit.

    Parameters
    ----------
    x : array_like
        Rows by columns, with no missing values.
    support : float, optional
        The share of rows to cover. By default [(n + p + 1)/2] rows.
    family : Family, default Gaussian()
    rng : int or Generator

    Returns
    -------
    Ellipsoid
        Its `shape` is consistent for Σ under the family, and its `radius` covers the rows.

    Examples
    --------
    >>> from trimlik import starts
    >>> starts.mve([1.1, 1.9, 2.3, 2.6, 3.4, 50, 60]).contains([2, 50])
    array([ True, False])
    """
    return run_alone(start, x, support, family, rng)
