"""How an estimate varies from sample to sample: its corrected size, errors and covariances.

Parameters are in the order of `params`: coefficients by term, then the upper triangle of Σ,
then the contamination. Each is held in its own unit, since the variance of a variance
overflows long before the data do.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._asymptotics import Constants
from .._calibration import Correction, correction
from .._ellipsoid import Metric
from .._fitting.records import Estimate
from .._linalg import Array, pairs, row_norms, triangle
from ..likelihoods._gross_error import best_contamination


def correction_for(estimate: Estimate) -> Correction:
    spec, p = estimate.spec, estimate.p
    # The constants undo the choice of the region from the data, which a fixed one is spared.
    if not (spec.small_sample and spec.enlarge):
        return Correction()
    df = spec.family._similar_df(p)
    return correction(df, estimate.trim, estimate.n, p, estimate.terms, estimate.far)


@dataclass(frozen=True, eq=False)
class Sampling:
    """The concentric limit (Proposition 2.10), with the degrees of freedom of a small sample."""

    estimate: Estimate
    correction: Correction
    description = "asymptotic (concentric) information"

    @cached_property
    def constants(self) -> Constants:
        estimate = self.estimate
        return Constants.of(estimate.spec.family, estimate.p, estimate.solution.probability.outside)

    @property
    def small(self) -> bool:
        return self.estimate.spec.small_sample

    @property
    def censored(self) -> bool:
        """Whether the count outside informs the size, as it does too on the boundary of (2.13)."""
        estimate = self.estimate
        on_natural = estimate.solution.branch == "restricted" and not estimate.spec.min_probability
        return estimate.solution.branch == "censored" or on_natural

    @cached_property
    def contamination(self) -> float:
        return best_contamination(self.estimate.smart.probability, self.estimate.share)

    @property
    def has_contamination(self) -> bool:
        return self.estimate.spec.method == "smart"

    @property
    def spare(self) -> int:
        """The rows inside, less those that the coefficients use up."""
        return self.estimate.count - (self.estimate.terms if self.small else 0)

    @property
    def good(self) -> float:
        return self.spare / self.constants.probability

    @cached_property
    def plain(self) -> Metric:
        """θ with the divisor n − k in place of n."""
        return self.estimate.solution.theta.stretched(self.estimate.count / self.spare)

    @cached_property
    def theta(self) -> Metric:
        return self.plain.stretched(math.exp(self.correction.size))

    @property
    def dof(self) -> float:
        """The degrees of freedom of a sample covariance with as precise a shape."""
        return max(self.constants.shape * self.good, 1.0) if self.small else math.inf

    @property
    def coef_variance(self) -> float:
        """Cov(B̂) is this times (XᵀX)⁻¹ ⊗ Σ."""
        at = self.constants
        return at.probability / at.location * math.exp(2 * self.correction.location)

    @property
    def shape_variance(self) -> float:
        """Of an off-diagonal element, where Σ = I."""
        return math.exp(2 * self.correction.correlation) / (self.constants.shape * self.good)

    @property
    def size_variance(self) -> float:
        """Of log |Σ|^(1/p)."""
        diagonal = self.constants.diagonal_variance(self.censored) / self.good
        diagonal *= math.exp(2 * self.correction.variance)
        plain = 1 / (self.constants.scale(self.censored) * self.good)
        return max(diagonal - 2 * (1 - 1 / self.estimate.p) * self.shape_variance, plain / 2)

    @cached_property
    def term_units(self) -> Array:
        return row_norms(self.estimate.design_root)

    @cached_property
    def units(self) -> Array:
        scales, (i, j) = self.theta.scales, pairs(self.estimate.p)
        with np.errstate(over="ignore", under="ignore"):
            return self._joined(np.outer(self.term_units, scales), scales[i] * scales[j], 1.0)

    @cached_property
    def values(self) -> Array:
        """The parameters, each in its unit."""
        coef = self.theta.coef / self.theta.scales / self.term_units[:, None]
        scatter = self.theta.correlation[pairs(self.estimate.p)]
        return self._joined(coef, scatter, self.contamination)

    @cached_property
    def errors(self) -> Array:
        """Their standard errors, without forming their covariance."""
        p = self.estimate.p
        squares = self.theta.correlation[pairs(p)] ** 2
        scatter = self.shape_variance * (1 + squares - 2 * squares / p)
        scatter += self.size_variance * squares
        coef = np.full(self.theta.coef.shape, self.coef_variance)
        bad = self._bad_slope**2 * self.size_variance + self._bad_noise
        return np.sqrt(self._joined(coef, scatter, bad))

    def covariance(self, gradients: Array) -> Array:
        """Of the linear functions of `values` that are the rows of `gradients`."""
        p = self.estimate.p
        by_coef, by_scatter, by_bad = self._whitened(gradients, self.theta.unit_root)
        covariance = self.coef_variance * (by_coef @ by_coef.T)
        by_size = by_bad * self._bad_slope
        if by_scatter is not None:
            traces = np.trace(by_scatter, axis1=1, axis2=2)
            by_shape = (by_scatter - traces[:, None, None] * np.eye(p) / p).reshape(len(traces), -1)
            covariance += 2 * self.shape_variance * (by_shape @ by_shape.T)
            by_size = by_size + traces
        covariance += self.size_variance * np.outer(by_size, by_size)
        return covariance + self._bad_noise * np.outer(by_bad, by_bad)

    def linear_errors(self, rows: Array) -> Array:
        """Of rows·B, in the caller's units."""
        spreads = row_norms(rows @ self.estimate.design_root) * math.sqrt(self.coef_variance)
        return np.outer(spreads, self.theta.scales)

    def linear_wald(self, rows: Array, differences: Array) -> float:
        """The Wald statistic for rows·B, given its differences from the hypothesis."""
        loadings = rows @ self.estimate.design_root
        sizes = row_norms(loadings)[:, None]
        root = triangle((loadings / sizes).T).T
        with np.errstate(over="ignore", invalid="ignore"):
            whitened = np.linalg.solve(root, differences @ self.theta.whitener.T / sizes)
            return float(np.fmin((whitened**2).sum() / self.coef_variance, np.inf))

    def _whitened(self, gradients: Array, root: Array) -> tuple[Array, Array | None, Array]:
        """Gradients in δ, E and π, where B = B̂ + TδRᵀ and Σ = R(I + E)Rᵀ. None stands for zero."""
        (terms, p), count = self.theta.coef.shape, len(gradients)
        i, j = pairs(p)
        design = self.estimate.design_root / self.term_units[:, None]
        by_coef = design.T @ gradients[:, : terms * p].reshape(count, terms, p) @ root
        given, by_scatter = gradients[:, terms * p : terms * p + len(i)], None
        if given.any():
            halves = np.zeros((count, p, p))
            halves[:, i, j] = given / 2
            by_scatter = root.T @ (halves + halves.transpose(0, 2, 1)) @ root
        by_bad = gradients[:, -1] if self.has_contamination else np.zeros(count)
        return by_coef.reshape(count, -1), by_scatter, by_bad

    def correlation_variances(self, vectors: Array, given: int) -> Array:
        """Of Fisher's z for each pair of these unit vectors, with `given` columns held fixed."""
        rows = self.constants.shape * self.good
        lost = 2 + given if self.small else 0
        variance = self.shape_variance * rows / max(rows - lost, 0.5)
        return np.full(len(vectors) * (len(vectors) - 1) // 2, variance)

    @property
    def _bad_slope(self) -> float:
        return (1 - self.contamination) * self.constants.slope / self.constants.probability

    @property
    def _bad_noise(self) -> float:
        inside, outside = self.constants.probability, self.estimate.solution.probability.outside
        bad = self.contamination
        return (1 - bad) * max(outside + bad * inside, 1e-300) / (self.estimate.n * inside)

    def _joined(self, coef: Array, scatter: Array, bad: float) -> Array:
        return np.concatenate([coef.ravel(), scatter, [bad] * self.has_contamination])
