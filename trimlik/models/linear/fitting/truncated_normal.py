"""Normal regressions, one for each power of a grid, of rows that are known to lie in a region.

The log scale has a design too, and a row may be known only to lie between two limits.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ...._core.linalg import DOUBLE, Array

# In standard units. Past this the normal has no mass that a float could hold.
_FARTHEST = 30.0
# A narrower interval tells no more, and would lose its digits.
_NARROWEST = 1e-3
_MOST_STEPS = 50
# A step is at most this long, in standard units, and counts on this share of full information.
_LONGEST_STEP, _LEAST_INFORMATION = 0.7, 0.05


class TruncatedFits(NamedTuple):
    heights: Array
    coef: Array
    gamma: Array


def _at_ends(limits: Array) -> tuple[Array, list[Array]]:
    """The standard normal's probability between limits, and the fall of zᵏφ(z) across them over
    that probability, for k from 0 to 3."""
    z = limits.clip(-_FARTHEST, _FARTHEST)
    flip = z[0] > -z[1]
    mass = np.abs(np.diff(special.ndtr(np.where(flip, -z, z)), axis=0)[0]) + 1e-300
    density = np.exp(-z * z / 2) / (mass * math.sqrt(2 * math.pi))
    return mass, [density[0] * z[0] ** k - density[1] * z[1] ** k for k in range(4)]


def _between(limits: Array) -> Array:
    """Of the standard normal between limits: the log probability, the mean scores of the centre
    and the log scale, and the information on each that knowing no more than that has."""
    mass, (first, second, _, third) = _at_ends(limits)
    return np.array([np.log(mass), first, second, first**2 - second, second**2 + second - third])


def worth(limits: Array, design: Array) -> float:
    """How many exact cells would tell the scale as well as these censored ones do by themselves.

    The limits are in standard units. Cells below one common limit are worth none, since a lower
    mean explains them as well as a smaller scale does. Narrow intervals are worth one each.
    """
    limits = np.array([limits[0], np.maximum(limits[1], limits[0] + _NARROWEST)])
    m0, m1, m2, m3 = _at_ends(limits)[1]
    # The information in mean/scale and 1/scale, in which the log-likelihood is concave.
    of_mean, shared, of_scale = m0**2 - m1, m0 * m1 - m2, m1**2 - m3
    roots = np.sqrt(np.maximum(of_mean, 1e-100))
    weighted = design * roots[:, None]
    explained = weighted @ np.linalg.lstsq(weighted, shared / roots, rcond=None)[0]
    return float(np.clip((of_scale.sum() - explained @ explained) / 2, 0, len(design)))


def truncated_fits(
    values: Array, limits: Array, edges: Array, design: Array, spread: Array, tolerance: float
) -> TruncatedFits:
    """By Newton's steps in each block. `values` is powers by rows, and the others have a pair."""
    censored = (limits[0] < limits[1]).any(axis=0)
    (design, by_coef), (spread, by_gamma) = map(_orthonormal, (design, spread))
    coef = values @ design / len(design)
    squares = (values - coef @ design.T) ** 2
    gamma = np.log(squares.mean(axis=1, keepdims=True)) / 2 * spread.mean(axis=0)
    for _ in range(_MOST_STEPS):
        means, logs = coef @ design.T, gamma @ spread.T
        precisions = np.exp(-logs)
        z = (values - means) * precisions
        parts = np.array([-z * z / 2 - logs, z, z * z - 1, 1 + 0 * z, 2 + 0 * z])
        parts[..., censored] = _between(((limits - means) * precisions)[..., censored])
        parts[:3] -= _between((edges - means) * precisions)[:3]
        (heights, of_mean, of_log), information = parts[:3], parts[3:].clip(_LEAST_INFORMATION)
        shift = _regression(design, of_mean * precisions, information[0] * precisions**2)
        growth = _regression(spread, of_log, information[1])
        lengths = np.sqrt(
            (((shift @ design.T) * precisions) ** 2).mean(axis=1) + (growth**2).sum(axis=1)
        )
        if not (lengths > tolerance).any():
            break
        shares = np.minimum(_LONGEST_STEP / lengths, 1.0)[:, None]
        coef, gamma = coef + shares * shift, gamma + shares * growth
    # What the last step would have gained.
    gains = (of_mean * precisions * (shift @ design.T) + of_log * (growth @ spread.T)) / 2
    heights = (heights + gains * (lengths <= tolerance)[:, None]).sum(axis=1)
    return TruncatedFits(heights, coef @ by_coef.T, gamma @ by_gamma.T)


def _orthonormal(design: Array) -> tuple[Array, Array]:
    """Columns with mean square 1, and the map from their coefficients to the design's."""
    basis = np.linalg.qr(design)[0] * math.sqrt(len(design))
    return basis, np.linalg.lstsq(design, basis, rcond=None)[0]


def _regression(design: Array, scores: Array, weights: Array) -> Array:
    products = (design.T * weights[:, None]) @ design
    valid = np.isfinite(products).all(axis=(1, 2))[:, None, None]
    products = np.where(valid, products, 0.0) + 1e-300 * np.eye(design.shape[1])
    # A term whose rows have no information left, at some power, stays where it is.
    ridge = 1e3 * DOUBLE * np.abs(products).max(axis=(-1, -2))[..., None, None] + 1e-300
    products = products + ridge * np.eye(design.shape[1])
    return np.linalg.solve(products, (scores @ design)[..., None])[..., 0]
