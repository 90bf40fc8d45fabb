"""Further fits that a diagnostic needs: of one group's residuals, or of the covariates."""

from dataclasses import replace

import numpy as np
from scipy import special

from .._errors import TrimlikError
from .._fitting.loop import fit
from .._fitting.records import Spec
from .._fitting.setup import STARTS, draw_sample, set_up
from .._linalg import Array, row_norms
from .._rows import Block, MemoryRows
from ..starts._grain import Grain
from ._equal_scatter import SURELY_BAD, Spread
from ._outliers import RowLaw
from ._sampling import Sampling, correction_for
from ._tally import Tally

_LEVERAGE_LEVEL = 0.025


def location_fit(block: Block, like: Spec) -> Sampling:
    """The smart fit from the default start, with another fit's family and trim."""
    rows, rng, p = MemoryRows(block), np.random.default_rng(0), block.responses.shape[1]
    if len(block) < p + 2:
        raise TrimlikError(f"It has {len(block)} rows, and needs {p + 2}.")
    spec = replace(like, method="smart", enlarge=True, min_probability=None)
    with np.errstate(all="ignore"):
        sample = draw_sample(rows, p + 1, rng)
        setup = set_up(sample, Grain.of(sample.responses), STARTS["mve"], None, spec.family, rng)
        estimate = fit(rows, spec, setup)
    return Sampling(estimate, correction_for(estimate))


def own_spread(residuals: Block, like: Spec) -> Spread:
    sampling = location_fit(residuals, like)
    pvalues = RowLaw(sampling).fitted(residuals)
    return Spread.of(sampling, residuals.take(pvalues > Tally.of(pvalues).level(*SURELY_BAD)))


def robust_leverage(covariates: Array, inside: Array) -> tuple[Array, float]:
    """Each row's distance from the bulk of the covariates, and the cut-off for it."""
    try:
        sampling = location_fit(Block(covariates), Spec())
    except TrimlikError:
        # Splines and interactions put most rows on a hyperplane, so the rows inside must serve.
        centred = covariates - covariates[inside].mean(axis=0)
        centred /= np.maximum(row_norms(centred[inside].T), 1e-300)
        _, singular, axes = np.linalg.svd(centred[inside], full_matrices=False)
        kept = singular > 1e-10 * singular[0]
        distances = row_norms(centred @ axes[kept].T / singular[kept]) * np.sqrt(inside.sum() - 1)
        return distances, float(np.sqrt(special.chdtri(kept.sum(), _LEVERAGE_LEVEL)))
    cutoff = RowLaw(sampling).cutoff(_LEVERAGE_LEVEL, None, fitted=True)
    return sampling.theta.distances(Block(covariates)), float(cutoff[0])
