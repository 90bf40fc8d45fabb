"""The errors of a model with random effects, which come from the model (docs/repeated.md)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..._core.covariance import Covariance, Dense
from ..._core.ellipsoid import Theta
from ..._core.linalg import Array, congruence, left_out, pairs
from ..._core.rows import Block
from ..._distributions.bands import soft_constants
from ..._distributions.predictive import Predictive
from ...inference._wald import critical_value
from ..linear.fit import LinearFit, fit_of
from ..linear.inference import ranges as _ranges
from .equations import Mixed

# A variance this small beside its own error, or a correlation this near to ±1, is at its boundary.
_BOUNDARY = 1e-6


@dataclass(frozen=True, eq=False)
class MixedFit(LinearFit):
    estimate: Mixed

    @property
    def spare(self) -> float:
        return (
            self.scatter_dof * self.constants.probability / self.constants.shape
            if self.small
            else self.estimate.count
        )

    @property
    def scatter_dof(self) -> float:
        return self.estimate.kept.within if self.small else math.inf

    @cached_property
    def plain(self) -> Theta:
        """REML has allowed for the coefficients."""
        return self.estimate.theta

    @property
    def unexplained(self) -> float:
        return 1 + float((self.estimate.gamma * self.estimate.kept.moments).sum())

    @cached_property
    def model_covariance(self) -> Covariance:
        terms, share = self.estimate.terms, self.concentric.matrix(self.contamination_gradient)
        values = np.diag([*np.ones(terms), self.estimate.kept.variances[0, 0], share[0, 0]])
        degrees: dict[str, Array | float] = {"coef": self.linear_dof(np.eye(terms))[:, 0]}
        return Dense(
            self.layout, values, degrees, "the model, with Satterthwaite's degrees of freedom"
        )

    def linear_dof(self, rows: Array) -> Array:
        kept, loadings = self.estimate.kept, self.loadings(rows)[0]
        slopes = np.array([np.ones(len(rows)), *((loadings @ kept.slopes) * loadings).sum(axis=2)])
        noise = (slopes * (kept.variances @ slopes)).sum(axis=0)
        return (
            np.maximum(2 / noise, 1.0)[:, None] if self.small else np.full((len(rows), 1), np.inf)
        )

    # The groups

    @property
    def effects(self) -> Array:
        """Groups by terms, in the caller's units."""
        estimate = self.estimate
        return estimate.kept.values[:-1] @ estimate.effects_root.T * estimate.sigma

    @property
    def effect_errors(self) -> Array:
        """Of those predictions, with the error of β."""
        kept, root = self.estimate.kept, self.estimate.effects_root
        variances = kept.errors + kept.carried @ kept.carried.swapaxes(1, 2)
        return (
            np.sqrt(np.maximum(((root @ variances[:-1]) * root).sum(axis=2), 0))
            * self.estimate.sigma
        )

    @cached_property
    def group_pvalues(self) -> Array:
        """Hotelling's law, for each group as if it had been left out."""
        estimate, kept, found = (
            self.estimate,
            self.estimate.kept,
            np.ones(len(self.estimate.dimensions)),
        )
        for d, (edge, _) in enumerate(estimate.group_edges, 1):
            own, at = estimate.dimensions == d, soft_constants(estimate.family, d, edge)
            count, weights = (
                kept.between * at.probability / at.shape if self.small else math.inf,
                kept.weights[own],
            )
            squared = left_out(kept.squared[own], weights, weights, count)
            tails = [
                Predictive(estimate.family, d, kept.between - k if self.small else math.inf).sf(
                    squared
                )
                for k in (0, 1)
            ]
            found[own] = np.where(weights < 0.5, *tails)
        return found

    def components(self, alpha: float) -> Array:
        """Estimates and limits: of each effect's spread, each correlation, and the ICC.

        A variance is the difference of a mean square and what the residuals put into that. The
        mean square gets its chi-square limits, as in Graybill and Wang (1980).
        """
        estimate, kept = self.estimate, self.estimate.kept
        (i, j), mapping = pairs(estimate.q), congruence(estimate.effects_root)
        values, tails = mapping @ estimate.gamma[i, j], np.array([0.5, alpha / 2, 1 - alpha / 2])
        slopes = np.column_stack([values, mapping])
        covariance = slopes @ kept.variances @ slopes.T
        squares = np.sqrt(covariance.diagonal()[i == j] * kept.between / 2)
        variances = np.where(values[i == j] > _BOUNDARY * squares, values[i == j], 0.0)
        ratios = np.append(1.0, kept.between / special.chdtri(kept.between, tails[1:]))
        spreads = np.sqrt(np.maximum(variances[:, None] + np.outer(squares, ratios - 1), 0))
        correlations = [
            self._correlation(
                values[own], covariance[np.ix_(own, own)], variances[[a, b]], squares[[a, b]], alpha
            )
            for k, (a, b) in enumerate(zip(i, j, strict=True))
            if a != b and (own := [k, *np.flatnonzero(i == j)[[a, b]]])
        ]
        weights = kept.moments[i, j] * np.where(i == j, 1, 2)
        total = math.sqrt(
            weights @ kept.variances[1:, 1:] @ weights / (2 / kept.between + 2 / kept.within)
        )
        ratios = np.append(1.0, special.fdtri(kept.within, kept.between, tails[1:]))
        odds = np.maximum((self.unexplained - 1) * variances.any() + total * (ratios - 1), 0)
        return np.vstack([spreads * estimate.sigma, *correlations, odds / (1 + odds)])

    def _correlation(
        self, values: Array, covariance: Array, variances: Array, squares: Array, alpha: float
    ) -> Array:
        """Fisher's z is that of the groups' own coefficients, whose noise makes it smaller."""
        if not variances.all():
            return np.array([np.nan, -1.0, 1.0])
        r = float(values[0] / np.sqrt(variances.prod()))
        r = math.copysign(1.0, r) if abs(r) > 1 - _BOUNDARY else r
        slopes = np.append(1 / np.sqrt(variances.prod()), -r / 2 / variances)
        kept = min(math.sqrt((variances / squares).prod()), 1 - _BOUNDARY)
        error = math.sqrt(slopes @ covariance @ slopes) * kept / (1 - (kept * r) ** 2)
        margin = critical_value(alpha, self.estimate.kept.between) * error
        return np.append(r, np.tanh(math.atanh(kept * r) + margin * np.array([-1, 1])) / kept).clip(
            -1, 1
        )


@_ranges.row_scales.register
def _row_scales(fit: MixedFit, at: Block, alpha: float) -> _ranges.RowScales:
    """Those of a row of a new group."""
    assert at.effects is not None
    scales = fit.estimate.sigma * fit.estimate.total_ratios(at)
    dof = fit.estimate.total_dof(at.effects)[:, None]
    limits = (scales * np.sqrt(dof / special.chdtri(dof, t)) for t in (alpha / 2, 1 - alpha / 2))
    return _ranges.RowScales(scales, *limits, dof)  # type: ignore[call-arg]


@_ranges.confidence_margins.register
def _confidence_margins(fit: MixedFit, at: Block, alpha: float) -> Array:
    """For a known group's own mean, or else for that of all groups."""
    assert at.clusters is not None
    own, of_coef = fit.estimate.mean_variances(at)
    errors = fit.estimate.sigma * np.sqrt(own * (at.clusters >= 0) + of_coef)
    return critical_value(alpha, fit.linear_dof(at.design_rows)) * errors[:, None]


@_ranges.prediction_margins.register
def _prediction_margins(fit: MixedFit, at: Block, weights: Array | float, alpha: float) -> Array:
    assert at.clusters is not None and at.effects is not None
    dof = np.where(at.clusters < 0, fit.estimate.total_dof(at.effects), fit.scatter_dof)
    spreads = fit.estimate.sigma * np.sqrt(1 / weights + sum(fit.estimate.mean_variances(at)))
    return (critical_value(alpha, dof if fit.small else np.inf) * spreads)[:, None]


fit_of.register(Mixed, MixedFit)
