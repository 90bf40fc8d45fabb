"""Whether a column that the fit did not use marks groups, or rows that depend on each other."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from ...._core.linalg import Array, eigh, row_norms
from ...._core.rows import Block, group_sums
from ..fit import LinearFit
from .shape import DIP_LEVEL, LEAST_DIP, LEAST_EXPLAINED, Finding, dip

# Up to so many levels are groups to put in the formula. From the second, they are clusters.
_MOST_GROUPS, FEWEST_CLUSTERS = 12, 10
_FEWEST_IN_GROUP = 5
# Errors that are too small by this factor leave a 95% interval with 90%.
_LEAST_WIDENING, _CLUSTER_LEVEL = 1.2, 0.01
# A row is drawn in to this many times the Gaussian's 99% radius, which still leaves a gap.
_REACH = 2.0


class Labels(NamedTuple):
    codes: Array
    """Of each row's level, counted from zero."""
    ordered: bool
    """Whether the levels are numbers, with which a response may simply rise."""


def unused_column(
    fit: LinearFit, block: Block, columns: Mapping[str, Labels], allowed_for: bool
) -> tuple[Finding, ...]:
    """The one that matters most. Groups come first, since they change the estimates."""
    if not columns:
        return ()
    z = np.nan_to_num(fit.theta.whiten(block)[0].T).clip(-1e100, 1e100)
    reach = _REACH * math.sqrt(special.chdtri(z.shape[1], 0.01))
    z *= reach / np.maximum(row_norms(z), reach)[:, None]
    weights = fit.estimate.weights(block)
    with np.errstate(all="ignore"):
        design = (
            np.nan_to_num(block.design_rows @ fit.estimate.design_root) * (weights > 0)[:, None]
        )
    # Clusters can widen the error of the mean response, though that of no coefficient.
    terms = design @ fit.unit_loadings.T
    if block.design is not None:
        terms = np.column_stack([terms, weights > 0])
    found = []
    for name, labels in columns.items():
        counts = np.bincount(labels.codes)
        if len(counts) <= _MOST_GROUPS and counts.min() >= _FEWEST_IN_GROUP:
            size, pvalue = _groups(z, labels.codes, block.design_rows)
            matters = size > LEAST_EXPLAINED and pvalue * len(columns) < DIP_LEVEL
            found.append((matters, True, size, pvalue, name))
        if len(counts) >= FEWEST_CLUSTERS and not allowed_for:
            size, pvalue = _clusters(z * weights[:, None], terms, labels)
            matters = size > _LEAST_WIDENING and pvalue * len(columns) < _CLUSTER_LEVEL
            found.append((matters, False, size, pvalue, name))
    if not found:
        return ()
    matters, groups, size, pvalue, name = max(found)
    rest = size, min(pvalue * len(columns), 1.0), matters
    affects = "estimates" if groups else "intervals"
    return (Finding("unused column", *rest, term=name, affects=affects),)  # type: ignore[arg-type]


def _groups(z: Array, codes: Array, design: Array) -> tuple[float, float]:
    """The squared canonical correlation, and the p-value of a dip along it.

    A column that only cuts a response into classes explains much, but leaves no dip.
    """
    indicators = codes[:, None] == np.arange(1, codes.max() + 1)
    basis, upper = np.linalg.qr(z - z.mean(axis=0))
    both = np.hstack([design / np.abs(design).max(axis=0, initial=1e-300), indicators])
    if len(z) < 3 * both.shape[1] + 3 * len(upper) or np.linalg.matrix_rank(both) < both.shape[1]:
        return 0.0, 1.0
    means = group_sums(codes, basis) / np.sqrt(np.bincount(codes))[:, None]
    values, vectors = eigh(means.T @ means)
    if values[-1] > 1 - 1e-6:  # It fixes a response, which the formula would then be refused for.
        return 0.0, 1.0
    depth, pvalue = dip(basis @ vectors[:, -1])
    return float(values[-1]), pvalue if depth > LEAST_DIP else 1.0


def _clusters(z: Array, design: Array, labels: Labels) -> tuple[float, float]:
    """The factor by which the errors of some estimate widen, on average over the responses."""
    counts, (n, p), ratios = np.bincount(labels.codes), z.shape, []
    for column in design.T:
        influences = z * column[:, None]
        sums = group_sums(labels.codes, influences)
        # Differences between neighbouring levels leave out a trend, as with age.
        between = (np.diff(sums, axis=0) ** 2).sum() / 2 if labels.ordered else (sums**2).sum()
        own = group_sums(labels.codes, (influences**2).sum(axis=1)) + 1e-300
        ratio = between / own.sum()
        dof = p * (own.sum() ** 2 / (own @ own) - 1) * (2 / 3 if labels.ordered else 1)
        # Rows that stand alone add nothing to the noise of the ratio.
        dof = max(dof / (1 - len(counts) / n), 1e-9)
        ratios.append((float(special.chdtrc(dof, dof * ratio)), math.sqrt(ratio)))
    pvalue, size = min(ratios, key=lambda pair: (pair[1] < _LEAST_WIDENING, pair[0]))
    return size, min(pvalue * len(ratios), 1.0)
