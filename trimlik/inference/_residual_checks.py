"""Signs that residuals have unequal variances, or depend on their neighbours."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy import special

from .._core.lazy import submodule
from .._core.linalg import QUARTILE, Array, distinct_rows, median, robust_spread
from .._core.rows import Block, Rows
from ._fit import Fit
from ._model_check import FEWEST_ROWS, NAMING_LEVEL, Finding, positions

# As in the other checks, a sign must be both significant and large.
_VARIANCE_LEVEL, _LEAST_SPREAD_RATIO = 0.005, 1.5
_NEIGHBOUR_LEVEL, _LEAST_CORRELATION = 0.002, 0.2
# Residuals are capped here, in Gaussian standard units, and covariates in robust ones.
_CAP = 3.0
FITTED = "the fitted values"


def unequal_variances(fit: Fit, block: Block, terms: Mapping[str, slice], kept: Array) -> Finding:
    """Breusch and Pagan's test of the `kept` rows against each term, and the fitted values."""
    block = block.take(kept)
    assert block.design is not None
    design, p = block.unweighted(block.design), fit.estimate.p
    scores = fit.theta.residuals(block) / fit.theta.scales[:, None]
    sizes = np.minimum(np.abs(scores) / (median(np.abs(scores))[:, None] / QUARTILE + 1e-300), _CAP)
    total = np.sqrt((sizes**2).mean(axis=0))
    suspects = {name: design[:, where] for name, where in terms.items()}
    if len(terms) > 1 and p == 1:
        suspects[FITTED] = design @ fit.theta.coef
    tests = {name: _breusch_pagan(total, columns) for name, columns in suspects.items()}
    matter = [
        name
        for name, (ratio, pvalue) in tests.items()
        if pvalue * len(tests) < _VARIANCE_LEVEL and ratio > _LEAST_SPREAD_RATIO
    ]
    # A term is easier to act on than the fitted values.
    name = min([n for n in matter if n != FITTED] or matter or tests, key=lambda n: tests[n][1])
    ratio, pvalue = tests[name]
    return Finding(
        "unequal variances", ratio, min(pvalue * len(tests), 1.0), bool(matter), None, name
    )


def _breusch_pagan(sizes: Array, columns: Array) -> tuple[float, float]:
    """The ratio of the widest fitted spread to the narrowest, and the p-value."""
    groups = len(distinct_rows(columns)[0]) <= columns.shape[1] + 1
    if not groups:  # A covariate's size shows a bow tie, which the covariate itself does not.
        centred = columns - median(columns.T)
        columns = np.clip(centred / robust_spread(centred) * QUARTILE, -_CAP, _CAP)
        columns = np.hstack([columns, np.abs(columns)])
    basis, singular, _ = np.linalg.svd(columns - columns.mean(axis=0), full_matrices=False)
    basis = basis[:, singular > 1e-8 * singular[0]]
    if not 0 < basis.shape[1] < len(sizes) / 2 or not sizes.std() > 0:
        return 1.0, 1.0
    # The test squares what it is given, and absolute residuals have the lighter tail.
    exog = np.column_stack([np.ones(len(sizes)), basis])
    pvalue = submodule("stats.diagnostic").het_breuschpagan(np.sqrt(sizes), exog)[3]
    spreads = sizes.mean() + basis @ (basis.T @ sizes)
    low, high = np.quantile(spreads, [0, 1] if groups else [0.05, 0.95])
    return float(high / max(low, high / 100)), float(pvalue)


def _lagged_sums(fit: Fit, block: Block) -> Array:
    weights = fit.estimate.weights(block)
    with np.errstate(all="ignore"):
        scores = fit.theta.residuals(block) / fit.theta.scales[:, None]
        scores = np.nan_to_num(scores.clip(-_CAP, _CAP), copy=False) * weights
    products = scores[:, 1:] * scores[:, :-1]
    return np.array([products.sum(axis=1), (products**2).sum(axis=1), (scores**2).sum(axis=1)])


def neighbours(fit: Fit, rows: Rows, allowed_for: bool) -> Finding:
    """Each response's autocorrelation at lag 1, in the order of the rows."""
    numbers = Fit(fit.estimate, fit.correction)  # Without its rows, which Dask would send too.
    lagged, noise, squares = rows.reduce(partial(_lagged_sums, numbers))
    correlations = lagged / np.maximum(squares, 1e-300)
    worst = int(correlations.argmax())
    pvalues = special.ndtr(-lagged / np.sqrt(np.maximum(noise, 1e-300)))
    pvalue = min(float(pvalues[worst]) * len(lagged), 1.0)
    matters = pvalue < _NEIGHBOUR_LEVEL and correlations[worst] > _LEAST_CORRELATION
    matters = matters and rows.count >= FEWEST_ROWS and not allowed_for
    shown = positions(matters & (pvalues < NAMING_LEVEL) & (correlations > _LEAST_CORRELATION))
    size = float(correlations[worst])
    return Finding("dependent neighbours", size, pvalue, bool(matters), worst, None, shown)


def enough_lags(correlation: float, n: int) -> int:
    """Andrews' (1991) bandwidth for Bartlett's weights and an AR(1) series."""
    rho = min(correlation, 0.97)
    return min(math.ceil(1.1447 * (4 * rho**2 * n / (1 - rho**2) ** 2) ** (1 / 3)), n // 4)
