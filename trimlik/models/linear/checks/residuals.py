"""Diagnostics of whether residuals bend, have unequal variances, or depend on their neighbours."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from ...._core.linalg import QUARTILE, Array, distinct_rows, median, orthonormal, robust_spread
from ...._core.rows import Block, MemoryRows, Rows
from ..fit import LinearFit
from .shape import FEWEST_ROWS, LEAST_EXPLAINED, NAMING_LEVEL, Finding, positions

# As in the other checks, a diagnostic must be both significant and large.
_VARIANCE_LEVEL, _LEAST_SPREAD_RATIO = 0.005, 1.5
_NEIGHBOUR_LEVEL, _LEAST_CORRELATION = 0.002, 0.2
# A curve matters if it leaves the line by this much, in residual spreads and on average.
_CURVE_LEVEL, _LEAST_BEND = 0.005, 0.25
# A column is sorted, or counts the rows, if this share of its steps go one way.
_ONE_WAY = 0.9
# Residuals are capped here, in Gaussian standard units, and covariates in robust ones.
_CAP = 3.0
# Rows that are sorted into more groups than this are taken for clusters, or for a series.
_MOST_STRETCHES = 12
FITTED = "the fitted values"


def capped_scores(fit: LinearFit, block: Block) -> Array:
    """Responses by rows, with zero for a missing cell."""
    with np.errstate(all="ignore"):
        scores = fit.theta.residuals(block) / fit.theta.scales[:, None]
        return np.nan_to_num(scores.clip(-_CAP, _CAP), copy=False)


def curvature(fit: LinearFit, block: Block, straight: Mapping[str, int]) -> tuple[Finding, ...]:
    """Whether a cubic in some covariate explains the residuals. `straight` gives their columns."""
    basis, scores = orthonormal(block.design_rows), capped_scores(fit, block).T
    scores -= basis @ (basis.T @ scores)
    found, roots = [], 1 / block.unweighted(np.ones((len(block), 1)))
    for name, column in straight.items():
        x = block.unweighted(block.design_rows[:, [column]])
        x = np.clip((x - median(x.T)) / robust_spread(x - median(x.T)) * QUARTILE, -_CAP, _CAP)
        bends = np.hstack([x * x, x * x * x]) * roots
        axes, sizes, _ = np.linalg.svd(bends - basis @ (basis.T @ bends), full_matrices=False)
        axes = axes[:, sizes > 1e-6 * np.linalg.norm(bends)]
        for j, own in enumerate(scores.T if axes.size else ()):
            along = axes.T @ own
            # The variance is White's, so that unequal variances do not pass for a curve.
            wald = along @ np.linalg.pinv((axes.T * own**2) @ axes) @ along
            bend = math.sqrt(along @ along / max(own @ own - along @ along, 1e-300))
            found.append((float(special.chdtrc(len(along), wald)), bend, j, name))
    if not found:
        return ()
    pvalue, bend, j, name = min(found, key=lambda each: (each[1] < _LEAST_BEND, each[0]))
    pvalue = min(pvalue * len(found), 1.0)
    matters = pvalue < _CURVE_LEVEL and bend > _LEAST_BEND
    return (Finding("curvature", bend, pvalue, matters, j, name),)


def unequal_variances(fit: LinearFit, block: Block, terms: Mapping[str, slice]) -> Finding:
    """Breusch and Pagan's test against each term, and the fitted values."""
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
    found = ratio, min(pvalue * len(tests), 1.0), bool(matter)
    return Finding("unequal variances", *found, term=name, affects="flags")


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
    # Absolute residuals have a lighter tail than their squares.
    explained, k = (basis.T @ sizes) ** 2 / sizes.var() / len(sizes), basis.shape[1]
    pvalue = special.betaincc(k / 2, (len(sizes) - k - 1) / 2, min(explained.sum(), 1.0))
    spreads = sizes.mean() + basis @ (basis.T @ sizes)
    low, high = np.quantile(spreads, [0, 1] if groups else [0.05, 0.95])
    return float(high / max(low, high / 100)), float(pvalue)


def _lagged_sums(fit: LinearFit, mixing: Array | None, block: Block) -> Array:
    scores, steps = capped_scores(fit, block), np.diff(block.unweighted(block.responses), axis=0)
    scores = (scores if mixing is None else mixing @ scores) * fit.estimate.weights(block)
    products = scores[:, 1:] * scores[:, :-1]
    sums = products, products**2, scores**2, (steps > 0).T, (steps < 0).T
    return np.array([each.sum(axis=1) for each in sums])


def neighbours(fit: LinearFit, rows: Rows, allowed_for: bool) -> Finding:
    """Each response's autocorrelation at lag 1, given any by which the rows are sorted."""
    numbers = LinearFit(
        fit.estimate, fit.correction
    )  # Without its rows, which Dask would send too.
    lagged, noise, squares, up, down = rows.reduce(partial(_lagged_sums, numbers, None))
    keys = np.maximum(up, down) > _ONE_WAY * (up + down)
    if keys.any():
        mixing, r = np.eye(len(keys)), fit.theta.correlation
        mixing[:, keys] -= np.linalg.solve(r[np.ix_(keys, keys)], r[keys]).T
        sums = rows.reduce(partial(_lagged_sums, numbers, mixing * ~keys[:, None]))
        lagged, noise, squares = sums[:3]
    correlations = lagged / np.maximum(squares, 1e-300)
    worst = int(correlations.argmax())
    pvalues = special.ndtr(-lagged / np.sqrt(np.maximum(noise, 1e-300)))
    pvalue = min(float(pvalues[worst]) * len(lagged), 1.0)
    matters = pvalue < _NEIGHBOUR_LEVEL and correlations[worst] > _LEAST_CORRELATION
    matters = matters and rows.count >= FEWEST_ROWS and not allowed_for
    shown = positions(matters & (pvalues < NAMING_LEVEL) & (correlations > _LEAST_CORRELATION))
    size = float(correlations[worst])
    return Finding(
        "dependent neighbours", size, pvalue, bool(matters), worst, None, shown, "intervals"
    )


def along_rows(fit: LinearFit, block: Block, allowed_for: bool) -> tuple[Finding, ...]:
    """Neighbours are alike in a series, and also where the rows are sorted by a hidden group."""
    finding = neighbours(fit, MemoryRows(block), allowed_for)
    if not finding.matters:
        return (finding,)
    scores = capped_scores(fit, block)[finding.column][fit.estimate.weights(block) > 0]
    explained = explained_by_steps(scores)
    if not explained:
        return (finding,)
    steps = Finding("sorted groups", explained, finding.pvalue, True, finding.column)
    if explained <= LEAST_EXPLAINED:
        steps = replace(steps, affects="intervals")
    return steps, replace(finding, matters=False, columns=())


def explained_by_steps(x: Array) -> float:
    """The share of variance due to a few steps in level, or 0 if an AR(1) has the better BIC.

    The steps come from binary segmentation. Each costs three parameters, since its place is sought.
    """
    n, x = len(x), x - x.mean()
    total = left = float(x @ x)
    best = n * math.log(max(1 - np.corrcoef(x[1:], x[:-1])[0, 1] ** 2, 1e-300)) + math.log(n)
    stretches, explained = [x], 0.0
    for steps in range(1, _MOST_STRETCHES):
        splits = [_best_split(stretch) for stretch in stretches]
        k = splits.index(max(splits))
        gain, at = splits[k]
        stretches[k : k + 1] = stretches[k][:at], stretches[k][at:]
        left -= gain
        criterion = n * math.log(max(left / total, 1e-300)) + 3 * steps * math.log(n)
        if criterion < best:
            best, explained = criterion, 1 - left / total
    return explained


def _best_split(x: Array) -> tuple[float, int]:
    """The fall in the sum of squares, and the rows before the split."""
    if len(x) < 2:
        return 0.0, 0
    before = np.arange(1, len(x))
    gains = np.cumsum(x - x.mean())[:-1] ** 2 * len(x) / (before * (len(x) - before))
    return float(gains.max()), int(gains.argmax()) + 1


def enough_lags(correlation: float, n: int) -> int:
    """Andrews' (1991) bandwidth for Bartlett's weights and an AR(1) series."""
    rho = min(correlation, 0.97)
    return min(math.ceil(1.1447 * (4 * rho**2 * n / (1 - rho**2) ** 2) ** (1 / 3)), n // 4)
