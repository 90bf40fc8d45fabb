"""The bisquare S-estimator, by reweighting from the minimum volume ellipsoid."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._core.ellipsoid import Ellipsoid
from .._core.errors import UndeterminedError
from .._core.linalg import kth_smallest
from .._core.options import Seed
from .._distributions.bands import bisquare_cutoff, model_cutoff
from ..families import Family
from . import _mve
from ._base import SLACK, Problem, Start, run_alone
from ._least_squares import hyperplane, weighted_fit

_MOST_PASSES, _TOLERANCE = 200, 1e-7


def start(problem: Problem) -> Start:
    block, resolution = problem.block, problem.resolution
    n, p = block.responses.shape
    loss = max(1 - problem.h / n, 0.5 / n)
    first = _mve.start(problem)
    theta = first.theta
    squared = theta.squared_distances(block)
    cutoff = bisquare_cutoff(squared, loss)
    for _ in range(_MOST_PASSES):
        try:
            refit = resolution.widened(
                weighted_fit(block, (1 - np.minimum(squared / cutoff, 1)) ** 2)
            )
        except UndeterminedError:
            break  # The weights have left out a whole level; the last fit still covers it.
        plane = hyperplane(refit, block, resolution)
        if plane is not None:
            raise plane
        before = np.minimum(squared / cutoff, 1)
        theta, squared = refit, refit.squared_distances(block)
        cutoff = bisquare_cutoff(squared, loss)
        if np.abs(np.minimum(squared / cutoff, 1) - before).max() < _TOLERANCE:
            break
    size = cutoff / model_cutoff(problem.family, p, loss)
    radius = math.sqrt(float(kth_smallest(squared, problem.h)) / size * (1 + SLACK))
    return Start(theta.stretched(size), radius, problem.h, first.ambiguous)


def s(
    x: ArrayLike, support: float | None = None, family: Family | None = None, rng: Seed = 0
) -> Ellipsoid:
    """The bisquare S-estimate, with a breakdown point of 1 − support. See `mve` for the rest.

    Examples
    --------
    >>> from trimlik import starts
    >>> starts.s([1.0, 2.0, 3.0, 4.0, 5.0, 50, 60]).center.round(2)
    array([3.])
    """
    return run_alone(start, x, support, family, rng)
