"""The errors of a model whose rows have the effects of their groups (docs/repeated.md)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from ..._core.covariance import Covariance, Dense
from ..._core.ellipsoid import Theta
from ..._core.linalg import Array, left_out
from ..._core.rows import Block
from ..._distributions.bands import soft_constants
from ..._distributions.predictive import Predictive
from ...inference._wald import critical_value
from ..linear.fit import LinearFit, fit_of
from ..linear.inference import ranges as _ranges
from .base import WithEffects
from .equations import Mixed


@dataclass(frozen=True, eq=False)
class EffectsFit(LinearFit):
    estimate: WithEffects

    @property
    def spare(self) -> float:
        if not self.small:
            return self.estimate.count
        return self.scatter_dof * self.constants.probability / self.constants.shape

    @property
    def scatter_dof(self) -> float:
        return self.estimate.within if self.small else math.inf

    @cached_property
    def plain(self) -> Theta:
        """The estimate has allowed for the coefficients."""
        return self.estimate.theta

    @cached_property
    def model_covariance(self) -> Covariance:
        assert self.estimate.variances is not None
        terms, share = self.estimate.terms, self.concentric.matrix(self.contamination_gradient)
        shown = slice(self.layout.size - terms - 1)
        values = linalg.block_diag(np.eye(terms), self.estimate.variances[shown, shown], share)
        degrees: dict[str, Array | float] = {"coef": self._model_dof(np.eye(terms))[:, 0]}
        description = "the model, with Satterthwaite's degrees of freedom"
        return Dense(self.layout, values, degrees, description)

    def _model_dof(self, rows: Array) -> Array:
        if not self.small:
            return np.full((len(rows), 1), np.inf)
        estimate, loadings = self.estimate, self.loadings(rows)[0]
        slopes = np.array([np.ones(len(rows)), *((loadings @ estimate.slopes) * loadings).sum(2)])
        noise = (slopes * (estimate.variances @ slopes)).sum(axis=0)
        return np.maximum(2 / noise, 1.0)[:, None]

    def linear_dof(self, rows: Array) -> Array:
        return self._model_dof(rows) if self.errors_from is None else super().linear_dof(rows)


@dataclass(frozen=True, eq=False)
class MixedFit(EffectsFit):
    estimate: Mixed

    @property
    def unexplained(self) -> float:
        return 1 + float((self.estimate.gamma * self.estimate.moments).sum())

    def has_rows(self, f: int) -> Array:
        """With by=, a fit has only some of the groups."""
        return self.estimate.effects[f].sizes > 0

    def _root(self, f: int) -> Array:
        own = self.estimate.pattern.members[f]
        return self.estimate.effects_root[np.ix_(own, own)] * self.estimate.sigma

    def effects(self, f: int) -> Array:
        """Of one grouping: groups by terms, in the caller's units."""
        return self.estimate.effects[f].values[:-1] @ self._root(f).T

    def effect_errors(self, f: int) -> Array:
        """Of those predictions, with the error of β."""
        own, root = self.estimate.effects[f], self._root(f)
        variances = own.errors + own.carried @ own.carried.swapaxes(1, 2)
        return np.sqrt(np.maximum(((root @ variances[:-1]) * root).sum(axis=2), 0))

    def group_pvalues(self, f: int) -> Array:
        """By Hotelling's distribution, for each group as if it had been left out."""
        bands, family = self.estimate.bands[f], self.estimate.family
        found, dof = np.ones(len(bands.dimensions)), bands.dof if self.small else math.inf
        for d, (edge, _) in enumerate(bands.edges, 1):
            own, at = bands.dimensions == d, soft_constants(family, d, edge)
            weights = bands.weights[own]
            count = dof * at.probability / at.shape
            squared = left_out(bands.squared[own], weights, weights, count)
            tails = [Predictive(family, d, dof - k).sf(squared) for k in (0, 1)]
            found[own] = np.where(weights < 0.5, *tails)
        return found


@_ranges.row_scales.register
def _row_scales(fit: EffectsFit, at: Block, alpha: float) -> _ranges.RowScales:
    """Those of a row of any group."""
    scales = fit.estimate.sigma * fit.estimate.total_ratios(at)
    dof = fit.estimate.total_dof(at)[:, None]
    limits = (scales * np.sqrt(dof / special.chdtri(dof, t)) for t in (alpha / 2, 1 - alpha / 2))
    return _ranges.RowScales(scales, *limits, dof)  # type: ignore[call-arg]


@_ranges.confidence_margins.register
def _confidence_margins(fit: EffectsFit, at: Block, alpha: float) -> Array:
    """For the mean of a row's known groups, averaged over any others."""
    own, of_coef = fit.estimate.mean_variances(at, of_new_groups=False)
    if fit.errors_from is not None:
        model = fit.loadings(at.design_rows)[1] * fit.estimate.sigma
        of_coef = of_coef * (fit.linear_errors(at.design_rows) / (model + 1e-300))[:, 0] ** 2
    errors = fit.estimate.sigma * np.sqrt(own + of_coef)
    return critical_value(alpha, fit.linear_dof(at.design_rows)) * errors[:, None]


@_ranges.prediction_margins.register
def _prediction_margins(fit: EffectsFit, at: Block, weights: Array | float, alpha: float) -> Array:
    estimate = fit.estimate
    dof = np.where((estimate.codes(at) < 0).any(axis=0), estimate.total_dof(at), fit.scatter_dof)
    residual = estimate.spread_ratios(at)[:, 0] ** 2 / weights
    spreads = estimate.sigma * np.sqrt(residual + sum(estimate.mean_variances(at)))
    return (critical_value(alpha, dof if fit.small else np.inf) * spreads)[:, None]


fit_of.register(Mixed, MixedFit)
