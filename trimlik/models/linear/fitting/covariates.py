"""Find the bulk of the numeric covariates, and the rows from which a fit starts."""

import math

import numpy as np
from scipy import special

from ...._core.covariates import Covariates, symmetrised
from ...._core.edge import SoftEdge
from ...._core.linalg import (
    QUARTILE,
    Array,
    cholesky,
    invert_triangle,
    kth_smallest,
    median,
    product_by_columns,
    robust_spread,
)
from ...._core.resolution import FINEST
from ...._core.rows import Block, level_members
from ..spec import Spec
from . import radius

# The normal scores of a row's distance between which it goes from ordinary to far.
_SCORES = np.array([2.3, 4.0])
# However the covariates are distributed, this share of the rows is ordinary.
_ORDINARY_SHARE = 2 / 3
# Passes of reweighting: of each covariate alone, which sheds a near cluster, and then of all
# together. A fixed number keeps the result a continuous function of the rows.
_PASSES_ALONE, _PASSES_TOGETHER = 8, 2
# A level's median is believed from so many standard errors of a mean, and wholly from twice that.
_LEVEL_ERRORS = 3.0
# Of a covariate's variance, the least that is left to it given the others.
_THINNEST = 0.01
# Skewness is read from these quantiles, and from their mirror image. They lie on the short side,
# where a cluster in the long tail hardly shows.
_SHORT_SIDE = np.array([0.02, 0.25, 0.6])
# For a Gaussian covariate: the skewness that a far quarter of the rows feigns, and √n times the
# standard error. Only what exceeds both is believed.
_FEIGNED_SKEWNESS, _SKEWNESS_ERROR = 0.2, 2.3
# In standard units: the gap between quantiles that are tied.
_TIED_GAP = 0.01


def bulk(sample: Block) -> Covariates | None:
    """A reweighted mean and covariance, from the medians. None if there is no numeric covariate."""
    if sample.covariate_columns is None:
        return None
    design = sample.unweighted(sample.design_rows)
    columns = sample.covariate_columns
    columns = columns[:, _has_three_values(product_by_columns(design, columns))]
    if not columns.size:
        return None
    for codes in sample.strata:
        columns = columns - _level_shifts(design, design @ columns, codes)
    medians, deviations, units = _about_medians(product_by_columns(design, columns))
    n, q = deviations.shape
    scores = (deviations / units).T
    powers = _powers(scores)
    scores = symmetrised(scores, powers)
    floors = np.array([_floor(own) for own in scores])
    centre, scales = _each_alone(scores, floors)

    edge = SoftEdge(*np.sqrt(special.chdtri(q, 2 * special.ndtr(-_SCORES))).tolist())
    narrow, kappa = _narrow_band(n, q)
    # The correlations of few rows err by about √(q/n), and would show thin directions by chance.
    ridge = np.diag(floors**2 + (_THINNEST + q / n) * scales**2)
    squared = (((scores.T - centre) / scales) ** 2).sum(axis=1)
    for _ in range(_PASSES_TOGETHER):
        weights = narrow.weights(squared / _excess(squared, edge))
        centre = scores @ weights / weights.sum()
        centred = scores.T - centre
        scatter = (centred.T * weights) @ centred / (kappa * weights.sum())
        whitener = invert_triangle(cholesky(scatter + ridge).T).T
        squared = ((centred @ whitener.T) ** 2).sum(axis=1)
    whitener /= math.sqrt(_excess(squared, edge))
    return Covariates(columns, medians, units, powers, centre, whitener, edge)


def _has_three_values(values: Array) -> Array:
    """A 0/1 covariate makes two levels, and neither is far."""
    low, high = values.min(axis=0), values.max(axis=0)
    return (np.minimum(values - low, high - values) > FINEST * np.abs(values)).any(axis=0)


def _about_medians(values: Array) -> tuple[Array, Array, Array]:
    """The medians, the deviations from them, and a robust standard deviation."""
    medians = median(values.T)
    deviations = values - medians
    # Weights and bases leave their rounding error in values that were tied.
    deviations[np.abs(deviations) <= FINEST * np.abs(medians)] = 0.0
    return medians, deviations, robust_spread(deviations) / QUARTILE


def _level_shifts(design: Array, values: Array, codes: Array) -> Array:
    """Terms by covariates: how far each level lies from the others, beyond chance.

    A level's own coefficient takes up that shift, so it gives the level's rows no leverage.
    """
    members, (_, deviations, units) = level_members(codes), _about_medians(values)
    shifts = np.array([median(deviations[rows].T) for rows in members])
    chance = np.outer([_LEVEL_ERRORS / math.sqrt(len(rows)) for rows in members], units)
    shifts *= np.clip(np.abs(shifts) / chance - 1, 0.0, 1.0)
    found = np.zeros((design.shape[1], values.shape[1]))
    if shifts.any():
        own = np.all(
            [np.isclose(design[r], design[r[0]], FINEST, 0).all(axis=0) for r in members], 0
        )
        levels = design[[rows[0] for rows in members]][:, own]
        found[own] = np.linalg.lstsq(levels, shifts, rcond=None)[0]
    return found


def _powers(scores: Array) -> Array:
    """Yeo and Johnson's: 1 for a symmetric covariate, and 0 for a lognormal one.

    The skewness is the σ of the lognormal whose quantiles have the same ratio of gaps.
    """
    normal = special.ndtri(_SHORT_SIDE)
    ordered, places = np.sort(scores), _SHORT_SIDE * (scores.shape[1] - 1)
    below, parts = places.astype(int), places % 1
    sides = [ordered, -ordered[:, ::-1]]
    quantiles = np.array([(1 - parts) * x[:, below] + parts * x[:, below + 1] for x in sides])
    quantiles = quantiles.transpose(2, 0, 1)
    outer, inner = (np.diff(quantiles, axis=0) + _TIED_GAP) / np.diff(normal)[:, None, None]
    to_right, to_left = np.maximum(np.log(inner / outer) * 2 / np.ptp(normal), 0.0)
    doubt = _FEIGNED_SKEWNESS + _SKEWNESS_ERROR / math.sqrt(scores.shape[1])
    believed = np.maximum(np.abs(to_right - to_left) - doubt, 0.0)
    return 1 - np.sign(to_right - to_left) * np.minimum(2 * believed, 1.0)


def _floor(scores: Array) -> float:
    """A covariate that is mostly one value keeps the spread of its other values."""
    others = np.abs(scores[scores != 0])
    if not len(others):
        return 1.0
    return (1 - len(others) / len(scores)) * float(median(others)) / QUARTILE


def _narrow_band(n: int, q: int) -> tuple[SoftEdge, float]:
    """That at which a start is reweighted, and its κ."""
    reweighting = radius.reweighting(Spec(), n, q, 1)
    return reweighting.edge, reweighting.constants.kappa


def _each_alone(scores: Array, floors: Array) -> tuple[Array, Array]:
    band, kappa = _narrow_band(scores.shape[1], 1)
    squares, variances = scores**2, 1 + floors**2
    for _ in range(_PASSES_ALONE):
        weights = band.weights(squares / variances[:, None])
        totals = weights.sum(axis=1)
        centres = np.einsum("ij,ij->i", weights, scores) / totals
        squares = (scores - centres[:, None]) ** 2
        variances = np.einsum("ij,ij->i", weights, squares) / (kappa * totals) + floors**2
    return centres, np.sqrt(variances)


def _excess(squared: Array, edge: SoftEdge) -> float:
    """The factor by which the scatter must grow, for enough rows to be ordinary."""
    covering = float(kth_smallest(squared, math.ceil(_ORDINARY_SHARE * len(squared))))
    return max(covering / edge.inner**2, 1.0)


def ordinary_rows(covariates: Covariates, block: Block, trim: float) -> Array:
    """Those that are not far, and the nearer half of any level that is mostly far."""
    block = covariates.measured(block)
    ordinary = covariates.farness(block, trim) < 0.5
    squared = covariates.squared_distances(block)
    for codes in block.strata:
        if (np.bincount(codes, 2.0 * ordinary - 1) < 0).any():
            for members in level_members(codes):
                middle = median(squared[members])
                ordinary[members] |= squared[members] <= middle
    return ordinary
