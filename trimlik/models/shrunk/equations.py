"""The equations of a scatter whose correlations are shrunk towards zero (docs/shrinkage.md).

With S the weighted covariance and s its diagonal, Σ = (1 − ρ)S + ρ·diag(s). A row's weight comes
from its distance with itself left out, since with many columns every row is near its own fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ..._core.edge import SoftEdge
from ..._core.ellipsoid import Theta
from ..._core.fields import Share, schema
from ..._core.layout import Layout
from ..._core.linalg import Array, left_of, triangle
from ..._core.low_rank import LowRank, spectrum
from ..._core.rows import Block, Rows, whole
from ..._distributions.asymptotics import Constants
from ..._distributions.bands import narrowing, soft_constants, soft_edge
from ..._distributions.empirical import Empirical
from ...starts._least_squares import invert_design
from ..linear.weights import Estimate
from .tied import Tied

# The least ρ, which keeps the correlations' condition number under a thousand times their number.
LEAST = 1e-3
_INTENSITIES = special.expit(np.linspace(special.logit(LEAST), -special.logit(LEAST), 57))
_BISECTIONS = 30


class Weighted(NamedTuple):
    """Least squares, with each row's weight. Each column is in a unit of its own."""

    weights: Array
    coef: Array
    design_root: Array
    leverages: Array
    residuals: Array
    variances: Array
    dof: float

    @classmethod
    def of(cls, design: Array, values: Array, weights: Array) -> "Weighted":
        # A level whose rows are all far still needs a centre.
        roots = np.sqrt(np.maximum(weights, 1e-30))[:, None]
        root = invert_design(triangle(design * roots))
        basis = design @ root
        coef = (basis * roots**2).T @ np.where(weights[:, None] > 0, values, values.clip(-1e6, 1e6))
        residuals, leverages = values - basis @ coef, (basis**2).sum(axis=1)
        dof = max(float(weights @ (1 - weights * leverages)), 1.5)
        return cls(
            weights, root @ coef, root, leverages, residuals, weights @ residuals**2 / dof, dof
        )

    def intensity(self, floors: Array) -> float:
        """Midway, in log odds, between the ρ that suits Σ's short axes and the one for its long.

        The first makes the rows likeliest, each left out in turn (Sherman and Morrison). The second
        has the least squared error in the correlations (Schäfer and Strimmer, 2005).
        """
        inside, varying = self.weights > 0, self.variances > (1e-4 * floors) ** 2
        if varying.sum() < 2:
            return 1.0
        w, rho = self.weights[inside, None], _INTENSITIES
        rows = self.residuals[inside][:, varying] / np.sqrt(self.variances[varying])
        values, axes = spectrum(rows * np.sqrt(w))
        along, spare = (rows @ axes) ** 2, left_of(w * self.leverages[inside, None])
        across = np.maximum((rows**2).sum(axis=1) - along.sum(axis=1), 0)[:, None]
        pull = (1 - rho) / max(self.dof - 1, 1)
        sizes = np.outer(values, pull) + rho
        squared = along @ (1 / sizes) + across / rho
        left = left_of(w * pull * squared / spare)
        losses = (w * (squared / (left * spare) + np.log(left))).sum(axis=0) / w.sum()
        losses += np.log(sizes).sum(axis=0) + (rows.shape[1] - len(values)) * np.log(rho)
        best = int(np.clip(losses.argmin(), 1, len(rho) - 2))
        (below, at, above), logits = losses[best - 1 : best + 2], special.logit(rho)
        shift = np.clip((below - above) / max(2 * (below + above - 2 * at), 1e-300), -1, 1)
        squares, p = rows**2, rows.shape[1]
        signal = values @ values / self.dof**2 - p
        noise = float(w[:, 0] @ (squares.sum(axis=1) ** 2 - (squares**2).sum(axis=1))) / self.dof
        for_long = np.clip((noise - signal) / self.dof / max(signal, 1e-300), LEAST, 1 - LEAST)
        for_short = logits[best] + shift * (logits[1] - logits[0])
        return float(special.expit((for_short + special.logit(for_long)) / 2))

    def theta(self, rho: float, floors: Array, noise: Array | float = 0.0) -> LowRank:
        """A column keeps its variance, or its floor if that is larger, and gains the noise's."""
        diagonal = np.sqrt(np.maximum(self.variances, floors**2) - (1 - rho) * self.variances)
        diagonal = np.hypot(diagonal, noise)
        inside = self.weights > 0
        factor = (
            self.residuals[inside]
            / diagonal
            * np.sqrt(self.weights[inside, None] * (1 - rho) / self.dof)
        )
        return LowRank.of(self.coef, diagonal, factor)


class Scaled(NamedTuple):
    """What leaving a row out needs of it, under θ."""

    squared: Array
    leverages: Array
    scores: Array
    """Rows by responses: its squared residuals, over the columns' variances."""
    slopes: Array
    """Likewise, the share of its distance that each column's diagonal makes."""
    floors: Array

    @classmethod
    @np.errstate(over="ignore", invalid="ignore")
    def of(cls, theta: LowRank, block: Block, leverages: Array, floors: Array) -> "Scaled":
        whitened, squared = theta.whiten(block)
        scores = np.minimum((theta.residuals(block).T / theta.scales) ** 2, 1e300)
        slopes = np.nan_to_num((theta.pulls(whitened) ** 2 / squared).T, posinf=0.0)
        return cls(squared, leverages, scores, slopes, np.maximum(floors / theta.scales, 0.1) ** 2)

    def take(self, rows: Array) -> "Scaled":
        return Scaled(*(part[rows] for part in self[:4]), self.floors)  # type: ignore[call-arg]

    @np.errstate(over="ignore", invalid="ignore")
    def left_out(self, weights: Array, pull: float, dof: float) -> Array:
        """`pull` is what a row of weight 1 adds to Σ. The diagonal is changed to first order."""
        spare, fewer = left_of(weights * self.leverages), 1 - weights / dof
        left = left_of(np.where(weights > 0, weights * pull * self.squared / spare, 0.0))
        rest = np.maximum(1 - self.scores * (weights / (spare * dof))[:, None], self.floors)
        growth = (self.slopes * (1 / np.minimum(rest, 1.0) - 1)).sum(axis=1)
        return (
            self.squared / left * (1 + growth / left) * fewer / (spare * (spare + self.leverages))
        )


def one_sided(
    edge: SoftEdge, distribution: Empirical, squared: Array, farness: Array | None = None
) -> Array:
    """Only a large distance is outlying."""
    scores = special.ndtri(np.minimum(distribution.sf(np.maximum(squared, 0.0)), 0.5))
    return edge.weights((scores if farness is None else scores / narrowing(farness)) ** 2)


@schema(
    "intensity law=distribution scores_edge floors constant dof kappa blurred offset",
    added={4: "tied"},
)
@dataclass(frozen=True, eq=False, kw_only=True)
class Shrunk(Estimate):
    kind, option = "shrunk", "shrinkage="
    elliptical = False

    theta: LowRank
    region: LowRank  # type: ignore[assignment]
    intensity: Share
    distribution: Empirical
    scores_edge: SoftEdge
    floors: Array
    constant: Array
    """Whether each column is."""
    dof: float
    kappa: float
    blurred: LowRank | None = None
    """θ with any tied columns compressed and given noise, by which rows are then judged."""
    offset: float = 0.0
    """What that noise would add to a squared distance."""
    tied: Tied | None = None

    @cached_property
    def layout(self) -> Layout:
        return Layout({"coef": self.theta.coef.size}, self.terms, self.p)

    @cached_property
    def constants(self) -> Constants:
        return soft_constants(self.family, self.p, soft_edge(self.family, self.p, self.trim))

    @property
    def varying(self) -> Array:
        return ~self.constant

    @property
    def pull(self) -> float:
        return (1 - self.intensity) / (self.dof * self.kappa)

    def downdate(self, pull: float, dof: float) -> tuple[float, float]:
        """Only a part of Σ comes from the rows."""
        return self.pull, dof / max(1 - self.intensity, 1e-9)

    def moved(self, step: Array) -> Self:
        shift = self.design_root @ step.reshape(self.terms, self.p) * self.theta.diagonal
        return replace(self, theta=replace(self.theta, coef=self.theta.coef + shift))

    def psi(self, block: Block) -> Array:
        """Those of the centre. Σ has a closed form, given the weights."""
        weighted = self.theta.whiten(block)[0] * self.weights(self.standardised(block))
        return ((block.design_rows @ self.design_root).T[:, None] * weighted).reshape(
            -1, len(block)
        )

    def squared(self, block: Block) -> Array:
        """Less what its leverage adds. A missing cell adds what a typical one does."""
        lacking = 1 - block.observed / self.p
        return (
            self.theta.squared_distances(block) / (1 + self.leverage(block))
            + lacking * self.distribution.unit
        )

    def weights(self, block: Block) -> Array:
        squared = self.squared(block) - self._excused(block)
        return one_sided(self.scores_edge, self.distribution, squared, self.farness(block))

    def _compressed(self, block: Block) -> Block:
        if self.tied is None:
            return block
        recorded = self.theta.unstandardised(block, block.responses)
        return replace(block, responses=self.tied.compressed(recorded), ratios=None)

    @np.errstate(over="ignore")
    def _excused(self, block: Block) -> Array:
        if self.tied is None or self.blurred is None:
            return np.zeros(len(block))
        residuals = self.blurred.residuals(self._compressed(block)).T
        return self.tied.excused((residuals / self.blurred.scales) ** 2)

    def standardised(self, block: Block, fitted: bool = True) -> Block:
        """A fitted row is moved out along its line, to where it is for the fit of the others.

        Its weight falls as that distance grows with its weight, so just one weight agrees.
        """
        judged = self._compressed(block)
        if not fitted:
            if self.blurred is None:
                return block
            return self._moved_to(block, self.blurred.squared_distances(judged) + self.offset)
        rows = Scaled.of(self.blurred or self.theta, judged, self.leverage(block), self.floors)

        def left_out(own: Scaled, weights: Array) -> Array:
            return own.left_out(weights, self.pull, self.dof) + self.offset

        def agreeing(own: Scaled, weights: Array, farness: Array | None) -> Array:
            excused = 0.0 if self.tied is None else self.tied.excused(own.scores)
            return one_sided(
                self.scores_edge, self.distribution, left_out(own, weights) - excused, farness
            )

        farness = self.farness(block)
        weights = agreeing(rows, np.ones(len(block)), farness)
        farness = None if farness is None else farness[weights < 1]
        partial = weights < 1
        own, low, step = rows.take(partial), np.zeros(partial.sum()), 1.0
        for _ in range(_BISECTIONS):
            step /= 2
            low += step * (agreeing(own, low + step, farness) > low + step)
        weights[partial] = low
        return self._moved_to(block, left_out(rows, weights) * (1 + rows.leverages))

    def marginal(self, block: Block, scores: Array) -> Array:
        return scores if block.ratios is None else scores * block.ratios

    def _moved_to(self, block: Block, squared: Array) -> Block:
        own, means = self.theta.squared_distances(block), self.theta.means(block)
        own, squared = np.minimum([own, squared], 1e300)  # Either may have overflowed.
        ratios = np.sqrt((own + 1e-300) / (squared + 1e-300))[:, None]
        responses = means + (block.responses - means) / ratios
        return replace(block, responses=responses, ratios=np.broadcast_to(ratios, responses.shape))

    def classical(self, rows: Rows, near: Theta) -> Theta:
        """At the same ρ."""
        block = whole(rows)
        values = (
            (near.unstandardised(block, block.responses) - near.means(block)) / near.scales
        ).clip(-1e100, 1e100)
        found = Weighted.of(block.design_rows, values, np.ones(len(block))).theta(
            self.intensity, self.floors * self.kappa**0.5 / near.scales
        )
        return replace(
            found, coef=near.coef + found.coef * near.scales, diagonal=found.diagonal * near.scales
        )
