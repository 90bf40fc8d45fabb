"""The sandwich for many responses, whose whole matrix could be neither held nor estimated."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from ...._core.covariance import Dense, Gradients, PairVariances
from ...._core.errors import TrimlikError
from ...._core.fields import schema
from ...._core.layout import Layout
from ...._core.linalg import Array, pairs
from ...._core.rows import Block, MemoryRows, whole
from ....inference._dependence import powers
from ....inference._sandwich import Sandwich
from ..equations import Complete

# The errors of Σ come from this many cells' worth of independent rows, which fixes them to 1%.
_SAMPLED_CELLS, _FEWEST_SAMPLED = 200_000_000, 5000
_CHUNK_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class WideInfluences:
    """With the bread of three scalars, a row's influence on E is a·zzᵀ + b·I."""

    on_coef: Sandwich

    @property
    def estimate(self) -> Complete:
        return cast(Complete, self.on_coef.influences.equations)

    @cached_property
    def block(self) -> Block:
        if not self.on_coef.how.independent:
            return whole(self.on_coef.rows)
        size = max(
            _SAMPLED_CELLS // Layout.of(self.estimate.terms, self.estimate.p, contamination=1).size,
            _FEWEST_SAMPLED,
        )
        return self.on_coef.rows.sample(size, np.random.default_rng(0))

    @cached_property
    def parts(self) -> tuple[Array, Array, Array]:
        """√a·z as rows by responses, b, and the influence on π."""
        estimate, rows = self.estimate, self.on_coef.rows
        at, slopes = estimate.expect(self.block), estimate.slopes(rows)
        radial = at.v * at.u / estimate.p
        size = (radial - estimate.values(at).m * at.cells / estimate.p) / slopes.size
        contamination = estimate.share - at.w - slopes.weight * size
        contamination /= rows.count * estimate.constants.probability
        return (at.z * np.sqrt(at.v / slopes.shape)).T, size - radial / slopes.shape, contamination

    @property
    def factor(self) -> float:
        n = self.on_coef.rows.count
        return self.on_coef.how.factor(n, self.estimate.terms) * n / len(self.block)

    def matrix(self, gradients: Gradients) -> Array:
        z, b, contamination = self.parts
        values = np.outer(contamination, gradients.of("contamination"))
        if gradients.coef is not None and gradients.coef.any():
            by_coef = gradients.coef.reshape(gradients.count, -1).T
            influences = self.on_coef.influences
            values += MemoryRows(self.block).map(lambda block: influences(block) @ by_coef)
        for number, matrix in enumerate(() if gradients.scatter is None else gradients.scatter):
            values[:, number] += np.einsum("ij,ij->i", z @ matrix, z) + b * matrix.trace()
        return self.on_coef.how.products(self.on_coef.how.units(values)) * self.factor

    def pair_variances(self, vectors: Array) -> tuple[PairVariances, Array]:
        """And the degrees of freedom of each element."""
        (z, b, _), how, (first, second) = self.parts, self.on_coef.how, pairs(len(vectors))
        along, r = vectors @ z.T, (vectors @ vectors.T)[first, second]
        halves, rest = along * along / 2, np.maximum(1 - r * r, 1e-300)
        found, chunk = np.empty((5, len(r))), max(_CHUNK_CELLS // len(z), 1)
        for start in range(0, len(r), chunk):
            own = slice(start, start + chunk)
            cross, mean = (
                along[first[own]] * along[second[own]],
                halves[first[own]] + halves[second[own]],
            )
            element = how.units((cross + r[own, None] * b).T)
            others = (how.units(values.T) for values in (mean + b, cross - r[own, None] * mean))
            found[:3, own] = [how.squares(units) for units in (element, *others)]
            found[3:, own] = powers(element)
        element, scales, fisher = found[:3] * self.factor
        fisher = np.where(first == second, 0.0, fisher / rest) / rest
        dof = how.dof(found[3:], len(z), self.estimate.terms)
        return PairVariances(element, scales + 2 * fisher * rest, fisher), dof


@schema("root known contamination")
@dataclass(frozen=True, eq=False)
class Wide(Dense):
    """`values` holds the coefficients alone. What concerns Σ is worked out from the rows."""

    kind = "wide"

    root: Array = field(default_factory=lambda: np.zeros(0))
    influences: WideInfluences | None = None
    known: list[tuple[Array, PairVariances, Array]] = field(default_factory=list)
    """Vectors that have been asked about, and the answers. A stored fit keeps them."""
    contamination: float | None = None
    """The variance of π, in a fit that has no rows."""

    def stored(self) -> Self:
        self._pairs(self.root)
        gradient = Gradients(1, others={"contamination": np.ones(1)})
        return replace(self, contamination=float(self.matrix(gradient)[0, 0]))

    def elliptical_variances(self) -> tuple[float, float]:
        """The mean variance of an element of E off the diagonal, and that of the log size."""
        z, b, _ = self._from_rows().parts
        p, squared = z.shape[1], np.einsum("ij,ij->i", z, z)
        return float(squared @ squared) / (p * (p + 2)), float(((squared / p + b) ** 2).sum())

    def _from_rows(self) -> WideInfluences:
        if self.influences is None:
            raise TrimlikError(
                f"With over {Complete.most_responses} responses, the sandwich covariance of Σ "
                "needs the fitted rows, and this fit was stored without them. tidy(), scales() "
                "and correlations() work without."
            )
        return self.influences

    def _pairs(self, vectors: Array) -> tuple[PairVariances, Array]:
        for asked, variances, dof in self.known:
            if asked.shape == vectors.shape and np.allclose(asked, vectors, 0, 1e-12):
                return variances, dof
        self.known.append((vectors, *self._from_rows().pair_variances(vectors)))
        return self.known[-1][1:]

    def dof(self, block: str) -> Array | float:
        if block in ("scatter", "correlation"):
            dof = self._pairs(self.root)[1]
            return dof if block == "scatter" else dof[np.not_equal(*pairs(self.layout.p))]
        return self.degrees["coef"] if block == "coef" else self.units or np.inf

    def matrix(self, gradients: Gradients) -> Array:
        by_contamination = gradients.of("contamination")
        if gradients.scatter is None and gradients.coef is None and self.contamination is not None:
            return self.contamination * np.outer(by_contamination, by_contamination)
        if gradients.scatter is None and gradients.coef is not None and not by_contamination.any():
            by_coef = gradients.coef.reshape(gradients.count, -1)
            known = self._known(gradients.coef)
            return by_coef @ self.values @ by_coef.T * np.outer(known, known)
        return self._from_rows().matrix(gradients)

    def pair_variances(self, vectors: Array, given: int = 0) -> PairVariances:
        return self._pairs(vectors)[0]
