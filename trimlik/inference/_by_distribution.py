"""Errors, flags, quantiles and prediction limits, from each row's distribution."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._core.covariance import Covariance, Dense
from .._core.layout import Layout
from .._core.linalg import Array, row_norms
from .._core.rows import Block, Rows
from .._engine.by_distribution import STEP, DistributionModel, normal_score
from ._estimates import Estimates, student
from ._fit import Fit
from ._sandwich import sandwich
from ._wald import critical_value, two_sided

_NODES, _SHARES = np.polynomial.hermite_e.hermegauss(5)
_SHARES = _SHARES / _SHARES.sum()


@dataclass(frozen=True)
class TailTests:
    """A row is judged by its smaller tail, averaged over the error of its predictor."""

    model: DistributionModel

    @property
    def dof(self) -> float:
        """Of a t that allows for the error of the other parameters, as it does for a variance's."""
        return max(self.model.count - self.model.terms, 1.0) if self.model.names else math.inf

    @np.errstate(all="ignore")
    def scores(self, block: Block) -> Array:
        model = self.model
        errors = row_norms(block.design_rows @ model.design_root)
        predictors = model.predictor(block) + np.outer(_NODES, errors)
        tails = np.nan_to_num([model.tails(block, each, model.logs) for each in predictors])
        return normal_score(*np.tensordot(_SHARES, tails, 1))

    def distances(self, block: Block) -> Array:
        return np.abs(self.scores(block))

    def new(self, block: Block) -> Array:
        return two_sided(self.scores(block), self.dof)

    fitted = new

    def cutoff(
        self, alpha: float, block: Block | None, fitted: bool, complete: bool = False
    ) -> Array:
        return np.full(1 if block is None else len(block), critical_value(alpha, self.dof))

    def responsible(self, block: Block) -> list[list[tuple[int, bool]]]:
        return [[(0, bool(score > 0))] for score in self.scores(block)]


@dataclass(frozen=True, eq=False)
class DistributionFit(Fit):
    estimate: DistributionModel
    errors_from: "Callable[[DistributionFit], Dense]"

    @property
    def layout(self) -> Layout:
        return self.estimate.layout

    @cached_property
    def values(self) -> Array:
        return np.append(self.theta.coef[:, 0] / self.term_units, np.exp(self.estimate.logs))

    @cached_property
    def units(self) -> Array:
        return np.append(self.term_units, np.ones(len(self.estimate.logs)))

    @cached_property
    def errors(self) -> Array:
        of_coef = self.covariance.mean_variances(self.unit_loadings, np.ones((1, 1)))[:, 0]
        of_logs = self.covariance.values.diagonal()[len(of_coef) :]
        return np.sqrt(np.append(of_coef, of_logs * np.exp(2 * self.estimate.logs)))

    @cached_property
    def covariance(self) -> Dense:
        return self.errors_from(self)

    @cached_property
    def model_covariance(self) -> Covariance:
        """That of the whitened coefficients is I. The other parameters keep the sandwich's."""
        variances = self.covariance.values.diagonal().copy()
        variances[: self.estimate.terms] = 1.0
        return Dense(self.layout, np.diag(variances), {}, "the model's information")

    @cached_property
    def row_tests(self) -> TailTests:
        return TailTests(self.estimate)

    def degrees(self) -> Array:
        degrees, blocks = self.covariance.degrees, self.layout.blocks
        sizes = {name: own.stop - own.start for name, own in blocks.items()}
        return np.concatenate([np.broadcast_to(degrees[name], sizes[name]) for name in blocks])

    def parameters(self, alpha: float) -> Estimates:
        """A positive parameter's interval is made for its cube root, as a chi-square's is."""
        table = np.array(student(self.values, self.errors, self.degrees(), alpha))
        own = slice(self.estimate.terms, None)
        roots = 1 + (table[2:4, own] / table[0, own] - 1) / 3
        table[2:4, own], table[4, own] = table[0, own] * roots.clip(0) ** 3, np.nan
        return Estimates(*table)

    def mean_limits(self, block: Block, alpha: float) -> Array:
        rows, model = block.design_rows, self.estimate
        margins = (critical_value(alpha, self.linear_dof(rows)) * self.linear_errors(rows))[:, 0]
        with np.errstate(all="ignore"):
            means = model.mean(model.predictor(block) + np.outer([0, -1, 1], margins))
        return np.array([means[0], *np.sort(means[1:], axis=0)])

    def _score_errors(self, block: Block, values: Array) -> Array:
        """Of the normal score that these responses would have, by the delta method."""
        model, at = self.estimate, block.holding(values[:, None])
        predictor, (loadings, lengths) = model.predictor(block), self.loadings(block.design_rows)

        def scores(shift: Array | float, change: Array | float) -> Array:
            lower, upper = model.tails(at, predictor + shift, model.logs + change)
            return mid_score(lower, upper)

        here = scores(0.0, 0.0)
        by_coef = (scores(STEP * lengths[:, 0], 0.0) - here) / STEP
        by_logs = [(scores(0.0, step) - here) / STEP for step in STEP * np.eye(len(model.logs))]
        gradients = np.column_stack([loadings * by_coef[:, None], *by_logs])
        return np.sqrt(((gradients @ self.covariance.values) * gradients).sum(axis=1).clip(0))

    def _quantile(self, block: Block, scores: Array | float) -> Array:
        model = self.estimate
        own = model.distribution(block, model.predictor(block), model.logs)
        return own.ppf(np.broadcast_to(special.ndtr(scores), len(block)))

    @np.errstate(all="ignore")
    def quantiles(self, block: Block, q: float, alpha: float) -> Array:
        score = float(special.ndtri(q))
        estimate = self._quantile(block, score)
        margins = critical_value(alpha, self.row_tests.dof) * self._score_errors(block, estimate)
        limits = [self._quantile(block, score + sign * margins) for sign in (-1, 1)]
        return np.array([estimate, *limits])

    @np.errstate(all="ignore")
    def prediction_limits(self, block: Block, alpha: float) -> Array:
        limits = []
        for score in special.ndtri([alpha / 2, 1 - alpha / 2]):
            errors = self._score_errors(block, self._quantile(block, score))
            limits.append(self._quantile(block, score * np.hypot(1, errors)))
        return np.array(limits)


def mid_score(lower: Array, upper: Array) -> Array:
    """The normal score of a value, with half of its own probability on either side."""
    own = np.maximum(lower + upper - 1, 0.0) / 2
    return normal_score(lower - own, upper - own)


def sandwich_errors(rows: Rows, lags: int | None, fit: DistributionFit) -> Dense:
    layout, coef = fit.layout, fit.layout.blocks["coef"]
    reported = layout.mapping(fit.unit_loadings, np.ones((1, 1)))
    found = sandwich(fit.estimate, rows, lags, reported, fit.unit_loadings)
    # What one row decides alone has the model's variance.
    found.values[coef, coef] += found.alone
    return found.covariance(found.values, layout)


def model_errors(rows: Rows, fit: DistributionFit) -> Dense:
    """For the coefficients. The other parameters keep the sandwich's."""
    measured, coef = sandwich_errors(rows, None, fit), fit.layout.blocks["coef"]
    values = np.diag(measured.values.diagonal())
    values[coef, coef] = rows.reduce(fit.estimate.model_meat)
    degrees = measured.degrees | {"coef": fit.row_tests.dof}
    return Dense(fit.layout, values, degrees, "the model's information")
