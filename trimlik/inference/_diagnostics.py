"""What a summary needs from the rows, so that a fit can do without them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from .._core.ellipsoid import Theta
from .._core.linalg import Array, Triangle, triangle
from .._core.rows import Block, MemoryRows, Rows
from .._equations.estimate import Estimate
from ._assembly import sandwich_errors
from ._equal_scatter import SURELY_BAD, Spread
from ._fit import Fit
from ._model_check import FEWEST_ROWS, SAMPLE_ROWS, Finding, attached, check_model, tied_values
from ._pvalues import PValues
from ._residual_checks import neighbours, unequal_variances

DEFAULT_RULE = (0.05, "fdr")
# The sandwich is clearly larger from this ratio, at which a 95% interval would cover 88%.
_CLEARLY_LARGER, _LARGER_LEVEL = 1.25, 0.01


@dataclass(frozen=True, eq=False)
class Diagnostics:
    classical: Theta
    flagged: int
    smallest: PValues
    findings: tuple[Finding, ...]
    spread: Spread
    explained: Array | None
    """Each response's weighted sums of squared fitted values, in units of its variance: about
    their mean, and about zero. A file of format version 1 lacks them."""
    understated: tuple[int, float] | None
    """A parameter whose sandwich error is clearly larger than the model's, and their ratio."""

    @classmethod
    def of(cls, rows: Rows, fit: Fit, counts: PValues, terms: Mapping[str, slice]) -> "Diagnostics":
        """`terms` gives the design's columns for each term but the intercept."""
        theta, spec = fit.theta, fit.estimate.spec
        sample = rows.sample(SAMPLE_ROWS, np.random.default_rng(0))
        pvalues = fit.law.fitted(sample)
        flagged = pvalues <= counts.level(*DEFAULT_RULE)
        whole = fit.estimate.completed(sample, theta)
        findings = check_model(theta, spec.family, whole, flagged)
        findings += tied_values(whole, any(finding.matters for finding in findings))
        if terms and (kept := attached(theta.distances(whole), flagged)).sum() >= FEWEST_ROWS:
            findings += (unequal_variances(fit, whole, terms, kept),)
        findings += (neighbours(fit, rows, spec.lags is not None or sample.clusters is not None),)
        return cls(
            fit.estimate.classical(rows, theta),
            counts.significant(*DEFAULT_RULE),
            counts.smallest(),
            findings,
            Spread.of(fit, sample.take(pvalues > counts.level(*SURELY_BAD))),
            explained(rows, fit),
            _understated(fit, sample),
        )


def _fitted_triangle(estimate: Estimate, coef: Array, block: Block) -> Triangle:
    assert block.design is not None
    weights = estimate.weights(block)
    rows = block.take(weights > 0)
    assert rows.design is not None
    constant = np.ones(len(rows)) if rows.roots is None else rows.roots
    columns = np.column_stack([constant, rows.design @ coef])
    return Triangle(triangle(columns * np.sqrt(weights[weights > 0])[:, None]))


def explained(rows: Rows, fit: Fit) -> Array:
    if not rows.has_design:
        return np.zeros((2, fit.estimate.p))
    coef = fit.theta.coef / fit.theta.scales
    squares = rows.reduce(partial(_fitted_triangle, fit.estimate, coef)).upper[:, 1:] ** 2
    return np.array([squares[1:].sum(axis=0), squares.sum(axis=0)])


def _understated(fit: Fit, sample: Block) -> tuple[int, float] | None:
    estimate = fit.estimate
    if estimate.spec.cov_type == "sandwich" or len(sample) < FEWEST_ROWS:
        return None
    other = replace(fit, errors_from=partial(sandwich_errors, MemoryRows(sample)))
    loadings, covariance = fit.loadings(np.eye(estimate.terms))[0], other.covariance
    variances = covariance.mean_variances(loadings, fit.theta.unit_root).ravel()
    dof = np.asarray(covariance.dof("coef"))
    if estimate.p <= estimate.most_responses:
        variances = np.append(variances, other.pair_variances.element)
        dof = np.append(dof, covariance.dof("scatter"))
    ratios = np.sqrt(variances * len(sample) / estimate.n) / fit.errors[: len(variances)]
    chance = special.chdtri(dof, _LARGER_LEVEL / len(dof)) / dof
    clear = np.where((ratios > _CLEARLY_LARGER) & (ratios**2 > chance), ratios, 0.0)
    return (int(clear.argmax()), float(clear.max())) if clear.any() else None
