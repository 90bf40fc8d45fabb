"""A fit's exact information, and the standard errors that it gives for a fixed region."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._calibration import Correction
from .._fitting.records import Estimate
from .._linalg import Array, pairs
from ._influence import Influence
from ._information import MOST_PARAMETERS, Local, parameter_count
from ._sampling import Sampling
from ._wald import quadratic_form


@dataclass(frozen=True, eq=False)
class Exact:
    """At the paper's estimate, for the whole sample, with parameters in `sampling.units`."""

    sampling: Sampling

    @cached_property
    def local(self) -> Local:
        return Local.of(self.sampling.estimate)

    @cached_property
    def jacobian(self) -> Array:
        return self.local.jacobian(*self._units)

    @cached_property
    def influence(self) -> Influence:
        estimate = self.sampling.estimate
        spec, bad = estimate.spec, self.sampling.contamination
        natural = spec.min_probability is None
        branch = estimate.solution.branch
        return Influence(self.local, spec.method, branch, bad, estimate.share, natural)

    def information(self, kind: str) -> Array:
        back = self.local.inverse_jacobian(*self._units)
        return back.T @ self.local.information(*self._model(kind)) @ back * self.sampling.estimate.n

    def covariance(self, kind: str) -> Array:
        local = self.local.covariance(*self._model(kind))
        return self.jacobian @ local @ self.jacobian.T / self.sampling.estimate.n

    @property
    def _units(self) -> tuple[Array, Array, bool]:
        sampling = self.sampling
        return sampling.term_units, sampling.theta.scales, sampling.has_contamination

    def _model(self, kind: str) -> tuple[str, float, float | None]:
        estimate = self.sampling.estimate
        share = estimate.share if kind == "conditional" else None
        return estimate.spec.method, self.sampling.contamination, share


class FixedRegionSampling(Sampling):
    """A region that is not enlarged may be far from concentric, so the limit will not do."""

    description = "exact conditional information"

    @cached_property
    def _matrix(self) -> Array:
        return Exact(self).covariance("conditional")

    @cached_property
    def errors(self) -> Array:
        return np.sqrt(self._matrix.diagonal())

    def covariance(self, gradients: Array) -> Array:
        return gradients @ self._matrix @ gradients.T

    def correlation_variances(self, vectors: Array, given: int) -> Array:
        i, j = pairs(self.estimate.p)
        first, second = np.triu_indices(len(vectors), 1)
        r = (vectors[first] * vectors[second]).sum(axis=1, keepdims=True)
        weights = vectors @ self.theta.unit_whitener
        a, b = weights[first], weights[second]
        slopes = a[:, i] * (b - r * a)[:, j] + b[:, i] * (a - r * b)[:, j]
        slopes *= np.where(i == j, 0.5, 1.0) / (1 - r * r)
        scatter = slice(self.theta.coef.size, self.theta.coef.size + len(i))
        return ((slopes @ self._matrix[scatter, scatter]) * slopes).sum(axis=1)

    def linear_errors(self, rows: Array) -> Array:
        variances = [self._coef_covariance(row[None, :]).diagonal() for row in rows]
        return np.sqrt(variances) * self.theta.scales

    def linear_wald(self, rows: Array, differences: Array) -> float:
        scaled = (differences / self.theta.scales).ravel()
        return quadratic_form(scaled, self._coef_covariance(rows))

    def _coef_covariance(self, rows: Array) -> Array:
        size = self.theta.coef.size
        gradients = np.kron(rows * self.term_units, np.eye(self.estimate.p))
        return gradients @ self._matrix[:size, :size] @ gradients.T


def sampling_of(estimate: Estimate, correction: Correction) -> Sampling:
    feasible = parameter_count(estimate.terms, estimate.p) <= MOST_PARAMETERS
    fixed = feasible and not estimate.spec.enlarge
    return (FixedRegionSampling if fixed else Sampling)(estimate, correction)
