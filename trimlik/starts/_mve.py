"""The improved minimum volume ellipsoid."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._core.ellipsoid import Ellipsoid
from .._core.errors import UndeterminedError
from .._core.options import Seed
from ..families import Family
from ._base import SLACK, Problem, Start, consistent, run_alone
from ._least_squares import weighted_fit
from ._search import Plan, search, subsample_size

# C-steps need not shrink the volume, and seldom do after the first few.
_PLAN = Plan(lambda scores: scores.log_volume, effort=1, steps=4)
# A scale that falls by this factor has met a hyperplane.
_COLLAPSED = 1e-3


def start(problem: Problem) -> Start:
    block = problem.block
    found = search(problem, _PLAN)
    first = consistent(found, problem)
    many = len(block) > subsample_size(sum(found.theta.coef.shape))
    if problem.reweighting or many or block.strata or problem.resolution.steps.any():
        return first
    # Leaning on the outer rows is one step towards the least ellipsoid around the half.
    # With many rows, the half's own covariance is already the better shape.
    squared = found.theta.squared_distances(block)
    covered = first.theta.squared_distances(block) <= first.radius**2
    weights = np.where(covered, 1 + squared, 0.0)
    if not 0 < weights.sum() < np.inf:
        return first
    try:
        leaning = weighted_fit(block, weights)
    except UndeterminedError:
        return first
    if not (leaning.root.diagonal() > _COLLAPSED * found.theta.root.diagonal()).all():
        return first
    second = consistent(replace(found, theta=leaning), problem)
    return second if second.theta.log_det < first.theta.log_det - SLACK else first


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
