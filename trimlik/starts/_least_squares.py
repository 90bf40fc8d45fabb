"""Weighted least squares in the caller's units, and the hyperplanes that it can reveal."""

import numpy as np

from .._core.ellipsoid import Theta
from .._core.errors import DegenerateError, UndeterminedError
from .._core.linalg import (
    Array,
    column_medians,
    invert_triangle,
    median,
    row_norms,
    rows_at,
    triangle,
)
from .._core.resolution import COARSEST, Resolution
from .._core.rows import Block

# Some hundreds of roundings of a double: a unit column with no more left of it is dependent.
_DEPENDENT = 1e-13
# What a sum of many terms loses, relative to their size.
_SUM_ERROR = 1e-14
# In tolerances: a spread that counts as none, and how far off its plane a row may then lie.
_NO_SPREAD, _ON_PLANE = 1e-6, 8
# Rows off a plane are rounded neighbours if the median one is within two steps of it.
_NEIGHBOURING_STEPS = 2.01
# Stands in for the length of a column of zeros.
_LEAST_FLOAT = 5e-324


def weighted_fit(block: Block, weights: Array) -> Theta:
    """The weighted mean and covariance, or their like for a design. The root may be singular."""
    kept = (weights > 0).nonzero()[0]
    shares = weights[kept] / weights.sum()
    responses, roots = rows_at(block.responses, kept), np.sqrt(shares)[:, None]
    if block.design is None:
        centre = responses[0] + shares.dot(responses - responses[0])
        return Theta(centre[None, :], triangle((responses - centre) * roots).T)
    k, rows = block.terms, np.concatenate([rows_at(block.design, kept), responses], axis=1)
    rows *= roots
    upper = triangle(rows)
    return Theta(invert_design(upper[:k, :k]).dot(upper[:k, k:]), upper[k:, k:].T)


def invert_design(upper: Array) -> Array:
    """Invert the triangle of a design, or say which columns it leaves undetermined."""
    sizes = np.maximum(row_norms(upper.T), _LEAST_FLOAT)
    scaled = upper / sizes
    weak = (scaled.diagonal() < _DEPENDENT).nonzero()[0]
    if len(weak):
        direction = np.zeros(len(upper))
        direction[: weak[0] + 1] = np.linalg.svd(scaled[:, : weak[0] + 1])[2][-1]
        raise UndeterminedError(direction)
    return invert_triangle(scaled) / sizes[:, None]


def hyperplane(fit: Theta, block: Block, resolution: Resolution) -> DegenerateError | None:
    """The first linear relation that the fitted rows obey to within the error of floats."""
    tolerances = resolution.tolerances
    if block.design is not None:
        # Large terms that cancel leave their own rounding in the residuals.
        terms = column_medians(np.abs(block.design)).dot(np.abs(fit.coef))
        tolerances = np.maximum(
            tolerances, np.minimum(_SUM_ERROR * terms, COARSEST * resolution.spreads)
        )
    upper = fit.root.T / tolerances
    upper.flat[:: len(upper) + 1] = np.maximum(upper.diagonal(), _NO_SPREAD)
    inverse = invert_triangle(upper)
    flat = (np.abs(inverse).sum(axis=0) >= 1).nonzero()[0]
    if not len(flat):
        return None
    last = flat[0]
    weights = np.where(np.arange(len(upper)) <= last, inverse[:, last] / inverse[last, last], 0.0)
    # A term that moves the relation by no more than the tolerance is noise.
    noise = np.abs(weights) * resolution.spreads / tolerances < np.abs(weights).sum()
    weights[noise & (np.arange(len(upper)) < last)] = 0.0
    normal = weights / tolerances * tolerances[last]
    return DegenerateError(
        normal, fit.coef @ normal, _ON_PLANE * np.abs(weights).sum() * tolerances[last]
    )


def off_plane(plane: DegenerateError, block: Block) -> Array:
    """How far each row is from the hyperplane."""
    level = plane.coef[0] if block.design is None else block.design @ plane.coef
    return np.fmin(np.abs(block.responses @ plane.normal - level), np.inf)


def comes_from_rounding(plane: DegenerateError, block: Block, resolution: Resolution) -> bool:
    """Whether the columns are rounded, and most rows off the plane are only a step or two off."""
    involved = plane.normal != 0
    offsets = off_plane(plane, block)
    offsets = offsets[offsets > plane.tolerance]
    if not len(offsets) or not resolution.steps[involved].all():
        return False
    return bool(
        median(offsets) <= _NEIGHBOURING_STEPS * np.abs(plane.normal * resolution.steps).max()
    )
