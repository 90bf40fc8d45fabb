"""The hard edge's default errors: the information's, widened where the rows contradict it.

White's (1982) test of the information matrix comes down to tests of skewness, of kurtosis and of
equal variances. The stronger their evidence, the more of the sandwich's excess is added
(docs/intervals.md).
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._core.covariance import Concentric, Dense, Gradients, PairVariances
from ..._core.edge import SoftEdge
from ..._core.fields import Share, schema
from ..._core.layout import Layout
from ..._core.linalg import Array, cholesky, invert_triangle, pairs, quadratic_form
from ..._core.rows import Block
from ...inference._sandwich import at_least
from ..linear.checks.shape import FEWEST_ROWS, as_gaussian, kurtosis
from ..linear.fit import LinearFit
from ..linear.inference.wide import Wide

# The widening begins at the first of these p-values, and is complete at the second.
_LEVELS = 0.05, 0.005
# Between these tail probabilities a row ceases to count: the model allows for far outliers.
_WINDOW = 1e-6, 1e-11
# In a small sample the sandwich's bread can be nearly singular. No error grows more than this.
_MOST = 5.0


@schema("model excess share")
@dataclass(frozen=True, eq=False)
class Widened:
    """The model's covariance plus an excess. Intervals and tests keep the model's form."""

    model: Concentric
    excess: Dense
    """For many responses it holds the coefficients alone, and `model` has been widened for Σ."""
    share: Share
    """How far it has gone towards the wider of the model's covariance and the sandwich."""

    @property
    def description(self) -> str:
        return "the model's information, widened"

    @property
    def joint(self) -> float:
        return self.model.joint

    @property
    def units(self) -> None:
        return None

    def dof(self, block: str) -> float:
        return self.model.dof(block)

    def joint_dof(self, gradients: Gradients) -> None:
        return None

    def fewest_dof(self, loadings: Array) -> float:
        return 0.0

    def matrix(self, gradients: Gradients) -> Array:
        return self.model.matrix(gradients) + self.excess.matrix(gradients)

    def mean_variances(self, loadings: Array, vectors: Array) -> Array:
        own = self.model.mean_variances(loadings, vectors)
        return own + self.excess.mean_variances(loadings, vectors)

    def pair_variances(self, vectors: Array, given: int = 0) -> PairVariances:
        own = self.model.pair_variances(vectors, given)
        if "scatter" not in self.excess.layout.blocks:
            return own
        return PairVariances(*np.add(own, self.excess.pair_variances(vectors)))

    def wald(self, loadings: Array, differences: Array) -> float:
        layout = self.excess.layout
        by_coef = np.kron(loadings, np.eye(layout.p)).reshape(-1, layout.terms, layout.p)
        return quadratic_form(differences.ravel(), self.matrix(Gradients(len(by_coef), by_coef)))


def share_to_widen(fit: LinearFit, sample: Block) -> float:
    """From 0, where the rows agree with the family, to 1."""
    whitened, squared = fit.theta.whiten(sample)
    p = len(whitened)
    whitened, squared = as_gaussian(fit.estimate.family, whitened, squared)
    weights = SoftEdge(*np.sqrt(special.chdtri(p, _WINDOW))).weights(squared)
    if weights.sum() < max(FEWEST_ROWS, 2 * p + 2):
        return 0.0
    near = weights > 0
    weights, whitened = weights[near], whitened[:, near]
    # By the rows' own moments, so that the statistics have their classical distributions.
    n = float(weights.sum())
    whitened = whitened - (whitened @ weights / n)[:, None]
    whitened = invert_triangle(cholesky((whitened * weights) @ whitened.T / n).T).T @ whitened
    squared = np.einsum("ij,ij->j", whitened, whitened)
    pvalues = [
        _skewness_pvalue(whitened @ (weights * squared), n),
        kurtosis(float(weights @ squared**2) / n, n, p)[1],
    ]
    if sample.design is not None:
        leverage = fit.estimate.leverage(sample)[near]
        pvalues.append(_unequal_variances_pvalue(squared, leverage, weights, p))
    score = -special.ndtri(min(len(pvalues) * min(pvalues), 1.0))
    return float(np.interp(score, -special.ndtri(_LEVELS), (0.0, 1.0)))


def _skewness_pvalue(total: Array, n: float) -> float:
    """Móri, Rohatgi and Székely's (1993), from the sum of the rows times their squared lengths."""
    p = len(total)
    small_sample = (n + 1) * (n + 3) / (n * (n - p - 1))
    return float(special.chdtrc(p, small_sample * (total @ total) / (2 * (p + 2) * n)))


def _unequal_variances_pvalue(squared: Array, leverage: Array, weights: Array, p: int) -> float:
    """The coefficients' errors are too small if rows of high leverage lie farther out."""
    centred = leverage - weights @ leverage / weights.sum()
    variance = 2 * p * float(weights @ centred**2)
    if not math.sqrt(variance) > 1e-8 * leverage.max():  # A balanced design.
        return 1.0
    return float(special.ndtr(-(weights @ (centred * squared)) / math.sqrt(variance)))


def widened(model: Concentric, sandwich: Dense, share: float, sampled: float) -> Widened:
    """`sandwich` is that of the share `sampled` of the rows, as if there were no others."""
    layout = sandwich.layout
    if isinstance(sandwich, Wide):
        layout = Layout({"coef": len(sandwich.values)}, layout.terms, layout.p)
        shape, size = sandwich.elliptical_variances()
        model = replace(
            model,
            shape=model.shape + share * max(sampled * shape - model.shape, 0.0),
            size=model.size + share * max(sampled * size - model.size, 0.0),
        )
    # The coefficients' unit shrinks with the number of rows, and that of the others does not.
    units = np.full(layout.size, math.sqrt(sampled))
    units[layout.blocks["coef"]] = 1.0
    own = model.matrix(_each_parameter(layout))
    excess = at_least(sandwich.values * np.outer(units, units), own) - own
    excess -= at_least(excess, (_MOST**2 - 1) * own) - (_MOST**2 - 1) * own
    return Widened(model, Dense(layout, share * (excess + excess.T) / 2, {}, ""), share)


def _each_parameter(layout: Layout) -> Gradients:
    each = {name: np.eye(layout.size)[:, where] for name, where in layout.blocks.items()}
    coef, scatter = each["coef"].reshape(-1, layout.terms, layout.p), None
    if "scatter" in each:
        halves = np.zeros((layout.size, layout.p, layout.p))
        halves[:, *pairs(layout.p)] = each["scatter"] / 2
        scatter = halves + halves.transpose(0, 2, 1)
    return Gradients(layout.size, coef, scatter, {name: each[name] for name in layout.others})
