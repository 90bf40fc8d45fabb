"""The truncated likelihood of one response with any distribution (docs/development.md).

With s a row's score and w its weight, the equations are Σ w·[s − E(w·s)/E(w)] = 0, where the
expectations are over that row's own distribution. The weight falls with the row's normal score.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import special

from .._core.covariates import USUAL_TRIM, Covariates
from .._core.edge import SoftEdge
from .._core.ellipsoid import Theta
from .._core.errors import UndeterminedError
from .._core.fields import schema
from .._core.layout import Layout
from .._core.linalg import DOUBLE, Array, cholesky, eigh, invert_triangle, row_norms
from .._core.rows import Block, Rows
from .._distributions.bands import narrowing, soft_edge
from ..families import Gaussian
from .solver import TOLERANCE, solve
from .weighted import WeightedEquations

# A row's weight starts to fall at a normal score of 2.2, and is nothing from 4.3.
TRIM = 0.003
STEP = 1e-5
# In a row's standard units, or in the logarithm of another parameter.
_LONGEST_STEP = 1.0
# The bread is held to this share of what the model expects, since a row at the edge can undo it.
_LEAST_SLOPE = 0.5
_SMALLEST_TAIL = 1e-300
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(12)


class RowTerms(NamedTuple):
    weights: Array
    scores: Array
    """In the predictor and then in each of `logs`, by rows; less their weighted expectations."""
    information: Array
    """Scores by parameters by rows: how fast each score is expected to fall in each parameter."""


def normal_score(lower: Array, upper: Array) -> Array:
    """Of the smaller tail. It is zero for a value that holds the median."""
    sizes = -special.ndtri(np.clip(np.fmin(lower, upper), _SMALLEST_TAIL, 0.5))
    return np.where(lower < upper, -sizes, sizes)


def band_nodes(edge: SoftEdge) -> tuple[Array, Array]:
    """Normal scores and their weights, to integrate a function times the robustness weight."""
    ends = np.array([-edge.outer, -edge.inner, 0.0, edge.inner, edge.outer])
    halves = np.diff(ends)[:, None] / 2
    nodes = (ends[:-1, None] + halves * (1 + _NODES)).ravel()
    return nodes, (halves * _NODE_WEIGHTS).ravel() * edge.weights(nodes**2)


@schema("logs covariates")
@dataclass(frozen=True, eq=False, kw_only=True)
class DistributionModel(WeightedEquations):
    """A model gives `mean` and `distribution`. It overrides `row_terms` to be quicker."""

    names: ClassVar[tuple[str, ...]] = ()
    """Of its positive parameters other than the coefficients."""

    logs: Array
    """Their logarithms."""
    covariates: Covariates | None = None
    """Their bulk. A row that is far from it has a narrower band."""

    @classmethod
    def at(cls, coef: Array, others: Any, trim: float = TRIM, **fields: Any) -> Self:
        """A start."""
        theta = Theta(np.reshape(coef, (-1, 1)), np.ones((1, 1)))
        basis, logs = np.eye(len(coef)), np.log(np.array(others, dtype=float))
        return cls(theta=theta, logs=logs, trim=trim, design_root=basis, n=1, count=1, **fields)

    @property
    def title(self) -> str:
        return f"Robust {self.kind} regression"

    @abstractmethod
    def mean(self, predictor: Array) -> Array:
        """The inverse of the link."""

    @abstractmethod
    def distribution(self, block: Block, predictor: Array, logs: Array) -> Any:
        """Of each row, with the ``logpdf``, ``cdf``, ``sf`` and ``ppf`` of scipy's."""

    def predictor(self, block: Block) -> Array:
        return block.design_rows @ self.theta.coef[:, 0]

    def tails(self, block: Block, predictor: Array, logs: Array) -> tuple[Array, Array]:
        """The probabilities of a response that is at most each row's, and at least."""
        own, values = self.distribution(block, predictor, logs), block.responses[:, 0]
        return own.cdf(values), own.sf(values)

    @property
    def edge(self) -> SoftEdge:
        return soft_edge(Gaussian(), 1, self.trim)

    def farness(self, block: Block) -> Array:
        if self.covariates is None:
            return np.zeros(len(block))
        return self.covariates.farness(block, self.trim / TRIM * USUAL_TRIM)

    def weights_at(self, block: Block, predictor: Array, logs: Array) -> Array:
        scores = normal_score(*self.tails(block, predictor, logs))
        return self.edge.weights((scores / narrowing(self.farness(block))) ** 2)

    @np.errstate(all="ignore")
    def weights(self, block: Block) -> Array:
        return np.nan_to_num(self.weights_at(block, self.predictor(block), self.logs))

    def row_terms(self, block: Block, predictor: Array, logs: Array) -> RowTerms:
        """With scores by differences, and their moments by quadrature over the normal score."""
        nodes, shares = band_nodes(self.edge)
        nodes = np.outer(nodes, narrowing(self.farness(block)))
        shares = shares[:, None] * np.exp(-(nodes**2) / 2)
        shares /= shares.sum(axis=0)
        values = self.distribution(block, predictor, logs).ppf(special.ndtr(nodes))
        values = np.vstack([block.responses[:, 0], values])

        def density(step: Array) -> Array:
            return self.distribution(block, predictor + step[0], logs + step[1:]).logpdf(values)

        steps = STEP * np.eye(1 + len(logs))
        scores = np.array([density(step) - density(-step) for step in steps]) / (2 * STEP)
        scores -= (scores[:, 1:] * shares).sum(axis=1, keepdims=True)
        information = np.einsum("aji,bji,ji->abi", scores[:, 1:], scores[:, 1:], shares)
        return RowTerms(self.weights_at(block, predictor, logs), scores[:, 0], information)

    # The equations

    @cached_property
    def layout(self) -> Layout:
        return Layout({"coef": self.terms, **dict.fromkeys(self.names, 1)}, self.terms)

    @property
    def own_parameters(self) -> dict[str, tuple[Array, Array]]:
        values = zip(self.names, np.exp(self.logs), strict=True)
        return {name: (np.full(1, value), np.full((1, 1), value)) for name, value in values}

    def moved(self, step: Array) -> Self:
        coef = self.theta.coef + self.design_root @ step[: self.terms, None]
        return replace(
            self, theta=Theta(coef, self.theta.root), logs=self.logs + step[self.terms :]
        )

    @np.errstate(all="ignore")
    def _weighted(self, block: Block, step: Array | None = None) -> RowTerms:
        """The terms times the weights. Those of a row without weight may not be finite."""
        step = np.zeros(1 + len(self.logs)) if step is None else step
        found = self.row_terms(block, self.predictor(block) + step[0], self.logs + step[1:])
        kept = (found.weights > 0) & np.isfinite(found.information[0, 0] + found.scores[0])
        weights = np.where(kept, found.weights, 0.0)
        return RowTerms(weights, *(np.where(kept, weights * part, 0.0) for part in found[1:]))

    def _whitened(self, block: Block) -> Array:
        return self.design_root.T @ block.design_rows.T

    def psi(self, block: Block) -> Array:
        return self.with_design(block)[0]

    def with_design(self, block: Block) -> tuple[Array, Array]:
        x, (_, scores, information) = self._whitened(block), self._weighted(block)
        return np.vstack([x * scores[0], scores[1:]]), x * np.sqrt(information[0, 0].clip(0))

    def _summed(self, x: Array, slopes: Array) -> Array:
        """From each row's slopes in its predictor to their sums in the coefficients."""
        by_coef = [(x * slopes[0, 0]) @ x.T, x @ slopes[0, 1:].T]
        return np.block([by_coef, [slopes[1:, 0] @ x.T, slopes[1:, 1:].sum(axis=2)]])

    def summarise(self, block: Block) -> Array:
        """Columns: the sums of ψ, the sum of the weights, and then the expected bread."""
        x, (weights, scores, information) = self._whitened(block), self._weighted(block)
        totals = np.append(x @ scores[0], scores[1:].sum(axis=1))
        counts = np.full(len(totals), weights.sum())
        return np.column_stack([totals, counts, self._summed(x, information)])

    def update(self, position: Array, sums: Array) -> Array:
        """Fisher's scoring. A level whose rows are all outside stays where it is."""
        bread = sums[:, 2:] + DOUBLE * self.n * np.eye(len(sums))
        step = np.linalg.solve(bread, sums[:, 0])
        return position + step / max(np.abs(step).max() / _LONGEST_STEP, 1.0)

    def _breads(self, block: Block) -> Array:
        """That which the model expects, and that which the rows show."""
        x, here = self._whitened(block), self._weighted(block)
        # The predictor's step is in the mean row's standard units.
        steps = np.full(1 + len(self.logs), STEP)
        steps[0] *= math.sqrt(self.count) * float(np.median(row_norms(x.T))) or 1.0
        falls = [here.scores - self._weighted(block, step).scores for step in np.diag(steps)]
        seen = np.stack(falls, axis=1) / steps[:, None]
        return np.array([self._summed(x, here.information), self._summed(x, seen)])

    def inverse_bread(self, rows: Rows) -> Array:
        expected, seen = rows.reduce(self._breads)
        least = np.linalg.eigvals(np.linalg.solve(expected, seen)).real.min()
        share = 1.0 if least >= _LEAST_SLOPE else (1 - _LEAST_SLOPE) / (1 - least)
        return np.linalg.inv(expected + share * (seen - expected))

    def row_information(self, block: Block) -> Array:
        """On each row's predictor, if the row had full weight."""
        with np.errstate(all="ignore"):
            found = self.row_terms(block, self.predictor(block), self.logs).information[0, 0]
        return np.nan_to_num(found)

    def leverage(self, block: Block | None) -> Array:
        if block is None:
            return super().leverage(block)
        return row_norms(self._whitened(block).T) ** 2 * self.row_information(block)

    def _rebased(self, sums: Array, size: float) -> Self:
        """With the basis in which the information on the coefficients is `size` times I."""
        information = sums[: self.terms, 2 : 2 + self.terms]
        units = np.sqrt(np.maximum(information.diagonal(), _SMALLEST_TAIL))
        unit = information / units / units[:, None]
        values, vectors = eigh(unit)
        if not values[0] > self.terms * DOUBLE * 100:
            direction = self.design_root @ (vectors[:, 0] / units)
            raise UndeterminedError(direction / row_norms(self.design_root))
        root = invert_triangle(cholesky(unit).T) / units[:, None]
        return replace(self, design_root=self.design_root @ root * math.sqrt(size))

    def solved(self, rows: Rows, basis: Array, tolerance: float = TOLERANCE) -> Self:
        """From this start. In `basis`, the design must be well conditioned."""
        origin = replace(self, n=rows.count, count=rows.count, design_root=basis)
        origin = origin._rebased(rows.reduce(origin.summarise), rows.count)
        found, sums, _, converged = solve(origin, rows, max(tolerance, rows.tolerance))
        return replace(found._rebased(sums, 1.0), count=float(sums[0, 1]), converged=converged)
