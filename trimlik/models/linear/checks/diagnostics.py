"""What a summary needs from the rows, so that a fit can do without them."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...._core.absorbing import is_nested
from ...._core.ellipsoid import Theta
from ...._core.fields import schema
from ...._core.linalg import Array, Triangle, triangle
from ...._core.rows import Block, MemoryRows, Rows, evenly
from ....inference._pvalues import DEFAULT_RULE, PValues
from ..fit import LinearFit
from ..inference.equal_scatter import SURELY_BAD, Spread
from ..standard_errors import sandwich_errors
from ..weights import Estimate
from .residuals import along_rows, curvature, neighbours, unequal_variances
from .shape import FEWEST_ROWS, SAMPLE_ROWS, Finding, at_limits, attached, check_model, tied_values
from .unused import Labels, unused_column

# The sandwich is clearly larger from this ratio, at which a 95% interval would cover 88%.
_CLEARLY_LARGER, _LARGER_LEVEL = 1.25, 0.01

_STRETCH, _STRETCHES = 1000, 20


class Suspects(NamedTuple):
    """What a diagnostic may follow."""

    terms: Mapping[str, slice]
    """The design's columns for each term but the intercept."""
    straight: Mapping[str, int]
    """That of each covariate that enters only as a line."""
    unused: Callable[[Array], Iterable[Any]]
    """For some rows: the name and the `Labels` of each other column of the caller's frame."""


class Fitted(NamedTuple):
    """A fit, with its standardised rows and their p-values."""

    rows: Rows
    fit: LinearFit
    counts: PValues


class _Sample(NamedTuple):
    """The rows that the checks see. They are the same ones in a fit and in its tail."""

    block: Block
    whole: Block
    """With any cells that are not known filled in."""
    pvalues: Array
    flagged: Array

    @classmethod
    def of(cls, fitted: Fitted) -> "_Sample":
        rows, fit, counts = fitted
        block = rows.sample(SAMPLE_ROWS, np.random.default_rng(0))
        pvalues = fit.row_tests.fitted(block)
        flagged = pvalues <= counts.level(*DEFAULT_RULE)
        return cls(block, fit.estimate.completed(block, fit.theta), pvalues, flagged)


@schema("classical flagged smallest findings spread explained understated")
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
    def of(cls, own: Fitted, judge: Fitted, suspects: Suspects) -> "Diagnostics":
        """What concerns single rows is checked in the fit that judges them."""
        rows, fit, counts = own
        theta, flagged_count = fit.theta, judge.counts.significant(*DEFAULT_RULE)
        classical = fit.estimate.classical(rows, theta)
        # These rows follow no family, and their distribution is measured.
        if not fit.estimate.elliptical:
            spread = Spread(theta, math.nan, math.nan)
            return cls(
                classical, flagged_count, counts.smallest(), (), spread, explained(rows, fit), None
            )
        sample = _Sample.of(own)
        judged = sample if judge.fit is fit else _Sample.of(judge)
        understated, flagged = _understated(fit, sample.block), judged.flagged
        family = judge.fit.estimate.family
        findings = check_model(judge.fit.theta, family, judged.whole, flagged, bool(understated))
        given = (
            sample.whole if sample.block.given is None else sample.whole.holding(sample.block.given)
        )
        findings += at_limits(given.take(~flagged))
        if any(finding.matters for finding in findings):
            findings += tied_values(given)
        kept = attached(judge.fit.theta.distances(judged.whole), flagged)
        if suspects.terms and kept.sum() >= FEWEST_ROWS:
            findings += curvature(fit, sample.whole.take(kept), suspects.straight)
            findings += (unequal_variances(judge.fit, judged.whole.take(kept), suspects.terms),)
        findings += _of_dependence(rows, fit, suspects)
        return cls(
            classical,
            flagged_count,
            counts.smallest(),
            findings,
            Spread.of(fit, sample.block.take(sample.pvalues > counts.level(*SURELY_BAD))),
            explained(rows, fit),
            understated,
        )


def _of_dependence(rows: Rows, fit: LinearFit, suspects: Suspects) -> tuple[Finding, ...]:
    """Stretches of rows keep neighbours and clusters together, as a random sample would not."""
    if not isinstance(rows, MemoryRows):
        return (neighbours(fit, rows, False),)
    starts = evenly(math.ceil(rows.count / _STRETCH), _STRETCHES) * _STRETCH
    which = (starts[:, None] + np.arange(_STRETCH)).ravel()
    which = which[which < rows.count]
    block = rows.block.take(which)
    allowed_for = fit.estimate.spec.lags is not None or block.clusters is not None
    columns = {name: Labels(*rest) for name, *rest in suspects.unused(which)}
    unused = unused_column(fit, block, columns, allowed_for) if len(block) >= FEWEST_ROWS else ()
    if not (allowed_for or any(finding.matters for finding in unused)):
        unused = next(_of_groups(fit, block, columns), unused)
    return *unused, *along_rows(fit, block, allowed_for or block.groups is not None)


def _of_groups(
    fit: LinearFit, block: Block, columns: Mapping[str, Labels]
) -> Iterator[tuple[Finding, ...]]:
    """The effects of plots take in those of their sites, which only the plots can then show."""
    for codes, scores in fit.estimate.group_scores(block):
        first = np.unique(codes, return_index=True)[1]
        outer = {
            name: own._replace(codes=own.codes[first])
            for name, own in columns.items()
            if own.codes.max() + 1 < len(first) and is_nested(codes, own.codes)
        }
        rows = block.take(first)
        rows = rows.holding(fit.theta.means(rows) + scores[first, None] * fit.theta.scales)
        found = unused_column(fit, rows, outer, False)
        if any(finding.matters for finding in found):
            yield found


def _fitted_triangle(estimate: Estimate, coef: Array, block: Block) -> Triangle:
    assert block.design is not None
    weights = estimate.weights(block)
    rows = block.take(weights > 0)
    assert rows.design is not None
    constant = np.ones(len(rows)) if rows.roots is None else rows.roots
    columns = np.column_stack([constant, rows.design @ coef])
    return Triangle(triangle(columns * np.sqrt(weights[weights > 0])[:, None]))


def explained(rows: Rows, fit: LinearFit) -> Array:
    if not rows.has_design:
        return np.zeros((2, fit.estimate.p))
    own = fit.explained(rows)
    if own is not None:
        return own
    coef = fit.theta.coef / fit.theta.scales
    squares = rows.reduce(partial(_fitted_triangle, fit.estimate, coef)).upper[:, 1:] ** 2
    return np.array([squares[1:].sum(axis=0), squares.sum(axis=0)])


def _understated(fit: LinearFit, sample: Block) -> tuple[int, float] | None:
    estimate = fit.estimate
    if estimate.spec.cov_type != "information" or estimate.option or len(sample) < FEWEST_ROWS:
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
