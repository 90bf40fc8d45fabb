"""From an estimate and its rows to a `Fit` with the errors that were asked for."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ..._core.covariance import Covariance, Dense
from ..._core.covariates import with_distances
from ..._core.layout import Layout
from ..._core.linalg import Array, kron, pairs
from ..._core.power import Power
from ..._core.rows import MemoryRows, Rows, remembering, start_sample
from ...inference._dependence import Dependence
from ...inference._sandwich import Sandwich, at_least, sandwich
from ..location.fit import calibrated
from ..location.widened import share_to_widen, widened
from .equations import Complete
from .fit import LinearFit
from .fitting.degrees_of_freedom import Tails
from .inference import contamination as _contamination
from .inference import earlier as _earlier
from .inference.profiled import chosen_powers
from .inference.secants import added_covariance
from .inference.wide import Wide, WideInfluences
from .weights import Estimate

# Past so many cells of influence held at once, Σ is left out of the matrix.
_MOST_CELLS = 50_000_000


def assemble(
    estimate: Estimate, rows: Rows, tails: Tails | None = None, powers: Sequence[Power] = ()
) -> LinearFit:
    """The rows are read again only when an error or the contamination is first asked for."""
    spec, fit = estimate.spec, calibrated(estimate)
    chosen = chosen_powers(estimate, fit.theta, powers, rows) if powers else ()
    errors = {"sandwich": sandwich_errors, "widened": widened_errors}.get(spec.cov_type)
    return replace(
        fit,
        errors_from=errors and partial(errors, rows),
        surely_bad=partial(_contamination.surely_bad, rows)
        if spec.small_sample and estimate.elliptical
        else None,
        profiled=(*filter(None, [tails]), *chosen),
    )


def _reported(fit: LinearFit, layout: Layout) -> Array:
    """What gets degrees of freedom of its own: `params`, and then the correlations."""
    mapping, (i, j) = layout.mapping(fit.unit_loadings, fit.theta.unit_root), pairs(layout.p)
    for name, (_, slopes) in fit.estimate.own_parameters.items():
        mapping[layout.blocks[name], layout.blocks[name]] = slopes
    if "scatter" not in layout.blocks:
        return mapping
    scatter = mapping[layout.blocks["scatter"]]
    variances, r = scatter[i == j], fit.theta.correlation[i, j, None]
    return np.vstack([mapping, (scatter - r * (variances[i] + variances[j]) / 2)[i != j]])


def _sandwich(rows: Rows, fit: LinearFit) -> Sandwich:
    estimate, lags = fit.estimate, fit.estimate.spec.lags
    at_once = isinstance(rows, MemoryRows) and not Dependence.of(rows, lags).independent
    held = rows.count * estimate.layout.size * at_once
    exact, wide = fit.exact_influence, estimate.p > estimate.most_responses or held > _MOST_CELLS
    if wide and isinstance(estimate, Complete) and math.isfinite(estimate.most_responses):
        estimate, exact = replace(estimate, whole=False), None
    units, coef = np.ones(estimate.layout.size), estimate.layout.blocks["coef"]
    units[coef] = estimate.theta.scales[0] / fit.theta.scales[0]  # δ is that of the corrected θ.
    reported = _reported(fit, estimate.layout)
    equations, rows = estimate.for_sandwich(with_distances(rows, estimate.start.covariates))
    shared = remembering(rows)
    found = sandwich(equations, shared, lags, reported, fit.unit_loadings, units, exact)
    found = found._replace(rows=rows)
    # Only covariates and levels let a few rows decide a coefficient. A hard edge has no slope.
    if estimate.terms == 1 or estimate.spec.edge == "hard" or equations is not estimate:
        return found
    inverse, independent = found.influences.inverse_bread, found.how.independent
    added = added_covariance(estimate, shared, inverse, found.values, units, independent)
    return found._replace(values=found.values + added, added=added)


def with_rows(stored: Dense, rows: Rows, fit: LinearFit) -> Dense:
    """A stored sandwich, which can ask its rows what the file does not hold."""
    as_it_was = _earlier.as_it_was if stored.noise is None else lambda found: found
    joint_dof: Any = _earlier.joint_dof if stored.noise is None else Sandwich.joint_dof
    found = cache(lambda: as_it_was(_sandwich(rows, fit)))
    stored = replace(stored, from_rows=lambda gradients: joint_dof(found(), gradients))
    if isinstance(stored, Wide):
        return replace(stored, influences=WideInfluences(found()))
    return stored


@np.errstate(all="ignore")
def widened_errors(rows: Rows, fit: LinearFit) -> Covariance:
    """A sample of the rows serves, so a large table is not read again."""
    sample, estimate = start_sample(rows), fit.estimate
    share = share_to_widen(fit, sample)
    if share == 0:
        return fit.model_covariance
    sampled = len(sample) / estimate.n
    as_if_all = replace(
        estimate,
        n=len(sample),
        count=estimate.count * sampled,
        design_root=estimate.design_root / math.sqrt(sampled),
    )
    found = sandwich_errors(MemoryRows(sample), replace(fit, estimate=as_if_all))
    return widened(fit.concentric, found, share, sampled)


def sandwich_errors(rows: Rows, fit: LinearFit) -> Dense:
    found, layout = _sandwich(rows, fit), fit.estimate.layout
    p, coef = layout.p, layout.blocks["coef"]
    values = fit.estimate.steadied_sandwich(found)
    # What one row decides alone has the model's variance. What one cluster does has none.
    values[coef, coef] += fit.concentric.coef * kron(found.alone, np.eye(p))
    for name, floor in fit.estimate.least_covariances(rows).items():
        where = layout.blocks[name], layout.blocks[name]
        values = values.copy()  # The degrees of freedom stay those of the sandwich itself.
        values[where] = at_least(values[where], floor)
    dense = found.covariance(values, layout)
    if len(values) < layout.size:
        return Wide(**vars(dense), root=fit.theta.unit_root, influences=WideInfluences(found))
    # With few rows outside, or a count that the fit has matched, π shows no variance.
    least = fit.model_covariance.matrix(fit.contamination_gradient)[0, 0]
    values[-1, -1] = max(values[-1, -1], least)
    return dense
