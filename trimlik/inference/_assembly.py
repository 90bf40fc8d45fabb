"""From an estimate and its rows to a `Fit` with the errors that were asked for."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._core.covariance import Dense
from .._core.layout import Layout
from .._core.linalg import Array, kron, pairs
from .._core.power import Power
from .._core.rows import Block, Rows
from .._equations.base import EXACTLY_FITTED
from .._equations.complete import Complete
from .._equations.estimate import Estimate
from .._fitting.tails import Tails
from . import _contamination
from ._dependence import Dependence
from ._fit import Fit
from ._hard_fit import calibrated
from ._profiled import chosen_powers
from ._sandwich import sandwich
from ._wide import Wide, WideInfluences

# Past so many cells of influence held at once, Σ is left out of the matrix.
_MOST_CELLS = 50_000_000


def assemble(
    estimate: Estimate, rows: Rows, tails: Tails | None = None, powers: Sequence[Power] = ()
) -> Fit:
    """The rows are read again only when an error or the contamination is first asked for."""
    spec, fit = estimate.spec, calibrated(estimate)
    chosen = chosen_powers(estimate, fit.theta, powers, rows) if powers else ()
    return replace(
        fit,
        errors_from=partial(sandwich_errors, rows) if spec.cov_type == "sandwich" else None,
        surely_bad=partial(_contamination.surely_bad, rows) if spec.small_sample else None,
        profiled=(*filter(None, [tails]), *chosen),
    )


def _reported(fit: Fit, layout: Layout) -> Array:
    """What gets degrees of freedom of its own: `params`, and then the correlations."""
    mapping, (i, j) = layout.mapping(fit.unit_loadings, fit.theta.unit_root), pairs(layout.p)
    if "scatter" not in layout.blocks:
        return mapping
    scatter = mapping[layout.blocks["scatter"]]
    variances, r = scatter[i == j], fit.theta.correlation[i, j, None]
    return np.vstack([mapping, (scatter - r * (variances[i] + variances[j]) / 2)[i != j]])


def _fitted_exactly(estimate: Estimate, block: Block) -> Array:
    """XᵀX of such rows, whose variance only the model can give."""
    with np.errstate(over="ignore", invalid="ignore"):
        x = estimate.design_root.T @ block.design_rows.T
        high = np.flatnonzero(np.einsum("ij,ij->j", x, x) > 1 - EXACTLY_FITTED)
    alone = x[:, high[estimate.holds(block.take(high))] if len(high) else high].T
    return alone.T @ alone


def sandwich_errors(rows: Rows, fit: Fit) -> Dense:
    estimate, layout, lags = fit.estimate, fit.estimate.layout, fit.estimate.spec.lags
    (terms, p), n, coef = fit.theta.coef.shape, rows.count, layout.blocks["coef"]
    held = not Dependence.of(rows, lags).independent and n * layout.size > _MOST_CELLS
    if wide := isinstance(estimate, Complete) and (p > estimate.most_responses or held):
        estimate = replace(estimate, whole=False)  # type: ignore[call-arg]
    units = np.ones(estimate.layout.size)
    units[coef] = estimate.theta.scales[0] / fit.theta.scales[0]  # δ is that of the corrected θ.
    exact = None if wide else fit.exact_influence
    found = sandwich(estimate, rows, lags, _reported(fit, estimate.layout), units, exact)
    values, how = found.values, found.how
    if terms > 1:
        unseen = rows.reduce(partial(_fitted_exactly, estimate))
        values[coef, coef] += fit.concentric.coef * kron(unseen, np.eye(p))
    degrees: dict[str, Array | float] = {k: found.dof[own] for k, own in layout.blocks.items()}
    degrees["correlation"] = found.dof[layout.size :]
    most = how.most_dof(n, terms)
    dense = Dense(layout, values, degrees, how.describe(n), 1.0, most, found.joint_dof)
    if wide:
        return Wide(**vars(dense), root=fit.theta.unit_root, influences=WideInfluences(found))
    # With few rows outside, or a count that the fit has matched, π shows no variance.
    least = fit.model_covariance.matrix(fit.contamination_gradient)[0, 0]
    values[-1, -1] = max(values[-1, -1], least)
    return dense
