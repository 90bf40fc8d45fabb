"""What a fit's errors gain from an estimated power or df (docs/skew.md)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...._core.covariance import Covariance, Gradients, JointDof, PairVariances
from ...._core.ellipsoid import Theta
from ...._core.fields import Count, schema
from ...._core.linalg import Array, pairs
from ...._core.power import Power
from ...._core.rows import Block, Rows, start_sample
from ...._engine.profile import SCORE, Profiled
from ....inference._wald import critical_value
from ..fitting.degrees_of_freedom import Tails
from ..weights import Estimate


@schema("column power of_coef of_scale of_spread")
@dataclass(frozen=True, eq=False)
class ChosenPower(Profiled):
    kind = "power"

    column: Count
    power: Power
    of_coef: Array
    of_scale: float
    of_spread: Array | None = None
    """The slopes of that response's coefficients, of its log scale, and of that scale's own."""

    @property
    def offsets(self) -> Array:
        return (
            np.array([self.power.estimate, self.power.lower, self.power.upper]) - self.power.power
        )

    def slopes(self, theta: Theta, at: Block, values: Array, q: float) -> Array:
        """The scale itself moves, which is taken off."""
        slopes, own, rows = np.zeros(values.shape), values[:, self.column], at.design_rows
        of_scale = self.of_scale + (0.0 if at.spread is None else at.spread @ self.of_spread)
        spread = (own - rows @ theta.coef[:, self.column]) * of_scale
        slopes[:, self.column] = rows @ self.of_coef + spread - self.power.drift(own)
        return slopes


def chosen_powers(
    estimate: Estimate, theta: Theta, powers: Sequence[Power], source: Rows
) -> Iterator[ChosenPower]:
    estimated = [j for j, power in enumerate(powers) if not math.isnan(power.estimate)]
    if not estimated:
        return
    block = estimate.standardised(start_sample(source))
    edge = estimate.weights(block)
    block = block.take(edge > 0)
    block = block if block.bounds is None else estimate.completed(block, theta)
    squared = np.nan_to_num(theta.squared_distances(block))
    weights = estimate.family._weighted(edge[edge > 0], squared, estimate.p)
    for j in estimated:
        seen = ~np.isnan(block.responses[:, j])
        rows = block.take(seen)
        values = (theta.unstandardised(rows, rows.responses) + estimate.offsets(rows))[:, [j]]
        scale = theta.scales[j]
        ratios = np.ones((len(rows), 1)) if rows.ratios is None else rows.ratios[:, [j]]
        roots = np.sqrt(weights[seen])[:, None] / ratios
        basis = rows.design_rows @ estimate.design_root * roots
        sides = np.hstack([powers[j].drift(values), values]) / scale * roots
        sides /= rows.unweighted(np.ones((len(rows), 1)))
        coef = np.linalg.lstsq(basis, sides, rcond=None)[0]
        moving, fixed = (sides - basis @ coef).T
        spread = np.column_stack(
            [np.ones(len(rows)), *([] if rows.spread is None else [rows.spread])]
        )
        logs = np.linalg.lstsq(spread * fixed[:, None], moving, rcond=None)[0]
        of_coef = estimate.design_root @ coef[:, 0] * scale
        yield ChosenPower(
            j, powers[j], of_coef, float(logs[0]), logs[1:] if logs[1:].size else None
        )


@np.errstate(all="ignore")
def with_profiled(
    found: Array, profiled: Sequence[Profiled], theta: Theta, at: Block, q: float, alpha: float
) -> Array:
    """A quantile and its limits, with the error of each parameter joined to them.

    A power that is easy to read is not the best estimate, so the limits are set about the best.
    """
    estimate, lower, upper = found
    for each in profiled:
        best, *limits = np.multiply.outer(each.offsets, each.slopes(theta, at, estimate, q))
        down, up = np.sort(limits - best, axis=0) * critical_value(alpha, np.inf) / SCORE
        lower = np.fmin(estimate + best - np.hypot(estimate - lower, down), estimate)
        upper = np.fmax(estimate + best + np.hypot(upper - estimate, up), estimate)
    return np.array([estimate, lower, upper])


@dataclass(frozen=True, eq=False)
class WithTails:
    """Another covariance, which took df as known, plus what follows the error in df.

    That is the size of Σ and the contamination: the other parameters are orthogonal to df.
    """

    given_df: Covariance
    tails: Tails

    @property
    def description(self) -> str:
        return self.given_df.description + "; they allow for the estimated df"

    @property
    def joint(self) -> float:
        return self.given_df.joint

    @property
    def units(self) -> float | None:
        return self.given_df.units

    def dof(self, block: str) -> Array | float:
        return np.inf if block == "df" else self.given_df.dof(block)

    def joint_dof(self, gradients: Gradients) -> JointDof | None:
        return None if self._slopes(gradients).any() else self.given_df.joint_dof(gradients)

    def fewest_dof(self, loadings: Array) -> Array | float:
        return self.given_df.fewest_dof(loadings)

    def _slopes(self, gradients: Gradients) -> Array:
        """Of these functions in η = 1/df."""
        tails = self.tails
        slopes = gradients.of("contamination") * tails.contamination_slope
        slopes -= gradients.of("df") * tails.df**2
        if gradients.scatter is not None:
            slopes += np.trace(gradients.scatter, axis1=1, axis2=2) * tails.size_slope
        return slopes

    def matrix(self, gradients: Gradients) -> Array:
        errors = self._slopes(gradients) * self.tails.error
        return self.given_df.matrix(gradients) + np.outer(errors, errors)

    def mean_variances(self, loadings: Array, vectors: Array) -> Array:
        return self.given_df.mean_variances(loadings, vectors)

    def pair_variances(self, vectors: Array, given: int = 0) -> PairVariances:
        element, scales, fisher = self.given_df.pair_variances(vectors, given)
        size = (self.tails.size_slope * self.tails.error) ** 2
        squares = (vectors @ vectors.T)[pairs(len(vectors))] ** 2
        return PairVariances(element + size * squares, scales + size, fisher)

    def wald(self, loadings: Array, differences: Array) -> float:
        return self.given_df.wald(loadings, differences)
