"""Further fits that a diagnostic needs: of one group's residuals, or of the covariates."""

import numpy as np
from scipy import special

from ...._core.errors import TrimlikError
from ...._core.linalg import Array, row_norms
from ...._core.rows import Block, MemoryRows
from ....inference._pvalues import PValues
from ...location.fit import calibrated
from ..fit import LinearFit
from ..fitting.run import estimate
from ..spec import Spec
from .equal_scatter import SURELY_BAD, Spread, precisions

_LEVERAGE_LEVEL = 0.025


def location_fit(block: Block, like: Spec) -> LinearFit:
    """The smart fit from the default start, with another fit's family and trim."""
    p = block.responses.shape[1]
    if len(block) < p + 2:
        raise TrimlikError(f"It has {len(block)} rows, and needs {p + 2}.")
    if block.together().min() < p + 2:
        raise TrimlikError(f"Some of its responses are seen together in under {p + 2} rows.")
    kept = "trim", "steps", "family", "small_sample", "edge"
    spec = Spec(**{name: getattr(like, name) for name in kept})
    return calibrated(estimate(MemoryRows(block), spec, np.random.default_rng(0)))


def own_spread(residuals: Block, like: LinearFit) -> Spread:
    """One group's scatter, with the design effect of the fit that the residuals come from."""
    fit = location_fit(residuals, like.estimate.spec)
    pvalues = fit.row_tests.fitted(residuals)
    spread = Spread.of(fit, residuals.take(pvalues > PValues.of(pvalues).level(*SURELY_BAD)))
    shape, size = np.divide(
        precisions(like, like.covariance), precisions(like, like.model_covariance)
    )
    return Spread(spread.theta, spread.shape_variance * shape, spread.size_variance * size)


def robust_leverage(covariates: Array, inside: Array) -> tuple[Array, float]:
    """Each row's distance from the bulk of the covariates, and the cut-off for it."""
    try:
        fit = location_fit(Block(covariates), Spec())
    except TrimlikError:
        # Splines and interactions put most rows on a hyperplane, so the rows inside must serve.
        centred = covariates - covariates[inside].mean(axis=0)
        centred /= np.maximum(row_norms(centred[inside].T), 1e-300)
        _, singular, axes = np.linalg.svd(centred[inside], full_matrices=False)
        kept = singular > 1e-10 * singular[0]
        distances = row_norms(centred @ axes[kept].T / singular[kept]) * np.sqrt(inside.sum() - 1)
        return distances, float(np.sqrt(special.chdtri(kept.sum(), _LEVERAGE_LEVEL)))
    cutoff = fit.row_tests.cutoff(_LEVERAGE_LEVEL, None, fitted=True)
    return fit.theta.distances(Block(covariates)), float(cutoff[0])
