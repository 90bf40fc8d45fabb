"""Exact information (Propositions 2.9–2.11), at a region that need not be concentric.

Parameters here are local: B = B̂ + TδRᵀ and Σ = R(I + E)Rᵀ, in the order of a `Layout`.
In them the matrices are well conditioned, whatever the units of the data.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.ellipsoid import Region, Theta
from .._core.errors import TrimlikError
from .._core.layout import Layout
from .._core.linalg import Array, pairs
from .._core.rows import Block
from ..families import Family
from ..families._base import CanonicalForm
from ..likelihoods._terms import Probability

KINDS = ("expected", "conditional")
MOST_PARAMETERS = 4000


def check_parameter_count(count: int, what: str) -> None:
    if count > MOST_PARAMETERS:
        raise TrimlikError(
            f"{what} would have {count:,} columns, and the limit is {MOST_PARAMETERS:,}. "
            "bse, conf_int() and wald_test() work without it."
        )


@dataclass(frozen=True, eq=False)
class ScoreMoments:
    """The moments of the score at one θ and region."""

    theta: Theta
    region: Region
    family: Family
    basis: Array
    """T, which makes the mean of Tᵀx xᵀT over the rows inside the identity."""

    @cached_property
    def _form(self) -> CanonicalForm:
        # k rows with the design's second moments stand in for it (docs/covariates.md).
        rows = math.sqrt(len(self.basis)) * np.linalg.inv(self.basis)
        return CanonicalForm.of(self.theta, self.region, rows)

    @cached_property
    def root(self) -> Array:
        """The R whose columns lie along the axes that the integrals use."""
        return self.region.root @ self._form.axes * np.sqrt(self._form.variances)

    @cached_property
    def _moments(self) -> tuple[Probability, Array, Array]:
        form, (k, p) = self._form, self.theta.coef.shape
        i, j = pairs(p)
        halves = np.concatenate([np.ones(p), np.where(i == j, 0.5, 1.0)])
        constant, roots, size = 1 - halves, np.sqrt(form.variances), Layout.of(k, p).size
        slope, variance, log_inside = np.zeros(size), np.zeros((size, size)), 0.0
        for term, mean in enumerate(form.means):
            one = CanonicalForm(form.variances, mean[None, :], form.axes)
            mass = self.family._mass(one)
            inside = float(mass.inside[0])
            if not inside > 1e-200:
                raise TrimlikError("The model gives the region no probability. Move one nearer.")
            by_mean, by_scatter = mass.gradient(np.full(1, 1 / inside))
            by_scatter = 2 * (by_scatter * roots * roots[:, None])[i, j]
            first = np.concatenate([by_mean[0] * roots, by_scatter]) * halves
            second = self.family._score_products(one) * halves * halves[:, None] / inside
            where = np.concatenate([term * p + np.arange(p), np.arange(k * p, size)])
            stretch = np.concatenate([np.full(p, math.sqrt(k)), np.ones(len(i))])
            centred = second - np.outer(first + constant, first + constant)
            variance[np.ix_(where, where)] += centred * stretch * stretch[:, None] / k
            slope[where] += first * stretch / k
            log_inside += Probability(inside, float(mass.outside[0])).log_inside / k
        outside = max(-math.expm1(log_inside), 1e-300)
        return Probability(math.exp(log_inside), outside), slope, variance

    @property
    def probability(self) -> Probability:
        return self._moments[0]

    @property
    def slope(self) -> Array:
        """∇ log P."""
        return self._moments[1]

    def information(
        self, method: str, contamination: float = 0.0, share: float | None = None
    ) -> Array:
        """Per row of the whole sample. `share` is the share inside, if not the expected one."""
        probability, slope, variance = self._moments
        inside = probability.inside
        contamination = contamination if method == "smart" else 0.0
        held = (1 - contamination) * inside
        truncated = (held if share is None else share) * variance  # (2.16), (2.20)
        if method in ("truncated", "restricted"):
            return truncated
        rest = probability.outside + contamination * inside
        by_theta = truncated + held / rest * np.outer(slope, slope)  # (2.17)
        if method == "censored":
            return by_theta
        mixed = -inside / rest * slope[:, None]
        return np.block(
            [[by_theta, mixed], [mixed.T, inside / ((1 - contamination) * rest)]]
        )  # (2.18)

    @cached_property
    def _inverse_variance(self) -> Array:
        return np.linalg.inv(self._moments[2])

    def covariance(
        self, method: str, contamination: float = 0.0, share: float | None = None
    ) -> Array:
        """The inverse of `information`, by formulas that stay exact as 1 − P vanishes."""
        probability, slope, _ = self._moments
        contamination = contamination if method == "smart" else 0.0
        held = (1 - contamination) * probability.inside
        inverse = self._inverse_variance / (held if share is None else share)
        pull, odds = (
            inverse @ slope,
            (probability.outside + contamination * probability.inside) / held,
        )
        if method == "censored":
            return inverse - np.outer(pull, pull) / (odds + slope @ pull)
        if method != "smart":
            return inverse
        mixed = (1 - contamination) * pull[:, None]
        return np.block(
            [[inverse, mixed], [mixed.T, (1 - contamination) ** 2 * (odds + slope @ pull)]]
        )

    def density_scores(self, block: Block) -> tuple[Array, Array]:
        """∇ log f for each row inside and zero for the others; and which rows are inside."""
        inside = self.region.holds(block)
        rows, p = block.take(inside), len(self.root)
        whitened, squared = Theta(self.theta.coef, self.root).whiten(rows)
        weighted, (i, j) = whitened * self.family._weight(squared, p), pairs(p)
        by_coef = (rows.design_rows @ self.basis).T[:, None, :] * weighted
        by_scatter = weighted[i] * whitened[j]
        by_scatter[i == j] = (by_scatter[i == j] - 1) / 2
        scores = np.zeros((len(block), len(self.slope)))
        scores[inside] = np.vstack([by_coef.reshape(len(self.basis) * p, -1), by_scatter]).T
        return scores, inside

    def row_slopes(self, block: Block, inside: Array) -> Array:
        """∇ log P for each row inside. With a design, its part in δ is linear in the row."""
        slopes = np.outer(inside, self.slope)
        if block.design is not None:
            k, p = self.theta.coef.shape
            rows = block.design[inside] @ self.basis
            own = rows @ self.slope[: k * p].reshape(k, p)
            slopes[inside, : k * p] = (rows[:, :, None] * own[:, None, :]).reshape(-1, k * p)
        return slopes

    def jacobian(self, layout: Layout, term_units: Array, scales: Array) -> Array:
        """From local parameters to those of the layout, each in the given units."""
        return layout.mapping(self.basis / term_units[:, None], self.root / scales[:, None])

    def inverse_jacobian(self, layout: Layout, term_units: Array, scales: Array) -> Array:
        by_terms = np.linalg.inv(self.basis / term_units[:, None])
        return layout.mapping(by_terms, np.linalg.inv(self.root / scales[:, None]))
