"""A rough θ from single columns and pairs, which needs no row to be complete or wholly good."""

from dataclasses import replace

import numpy as np
from scipy import special

from ...._core.ellipsoid import Theta
from ...._core.errors import DegenerateError
from ...._core.linalg import QUARTILE, Array, cholesky, eigh
from ...._core.resolution import Resolution
from ...._core.rows import Block
from ....starts import _mve
from ....starts._base import Problem, covered_rows
from ..spec import Spec
from . import radius

# A score counts in full up to the first, and not at all from the second, as in the wrapping of
# Raymaekers and Rousseeuw (2021).
_FULL, _NONE = 1.5, 4.0
# Correlations of pairs are too noisy to show a thinner direction than this.
_THINNEST = 0.01


def pilot(problem: Problem, spec: Spec) -> Theta:
    block, resolution = problem.block, problem.resolution
    p = block.responses.shape[1]
    coef, spreads = resolution.medians[None, :], resolution.spreads / QUARTILE
    scales = spreads * np.sqrt(special.chdtri(1, 0.5) / spec.family._isf(0.5, 1))
    if block.design is not None:
        alone = [regression(block, j, spec) for j in range(p)]
        coef = np.hstack([each.coef for each in alone])
        spreads = scales = np.hstack([each.scales for each in alone])
    scores = Theta(coef, np.eye(p)).residuals(block).T / spreads
    return Theta(coef, scales[:, None] * cholesky(correlation(scores)))


def regression(block: Block, column: int, spec: Spec) -> Theta:
    rows = block.column(column)
    n, terms, rng = len(rows), rows.terms, np.random.default_rng(0)
    h, resolution = covered_rows(n, 1, terms, None), Resolution.of(rows.responses)
    problem = Problem(rows, h, resolution, spec.family, rng)
    try:
        return _mve.start(replace(problem, reweighting=radius.reweighting(spec, n, 1, terms))).theta
    except DegenerateError as plane:
        plane.normal = np.eye(block.responses.shape[1])[column] * plane.normal
        raise


def correlation(scores: Array) -> Array:
    sizes, seen = np.abs(scores), 1.0 * ~np.isnan(scores)
    wrapped = np.minimum(sizes, (_NONE - sizes) * _FULL / (_NONE - _FULL))
    wrapped = np.where(wrapped > 0, np.sign(scores) * wrapped, 0.0)
    squares = (wrapped**2).T @ seen
    correlation = wrapped.T @ wrapped / np.sqrt(np.maximum(squares * squares.T, 1e-300))
    np.fill_diagonal(correlation, 1.0)
    # Pairs that come from different rows need not fit together. How far they fail shows the noise.
    values, vectors = eigh(correlation)
    matrix = (vectors * np.maximum(values, max(-values[0], _THINNEST))) @ vectors.T
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
