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

from .._core.covariates import USUAL_TRIM, Covariates, with_distances
from .._core.edge import SoftEdge
from .._core.ellipsoid import Theta
from .._core.errors import UndeterminedError
from .._core.fields import schema
from .._core.layout import Layout
from .._core.linalg import DOUBLE, Array, cholesky, eigh, invert_triangle, row_norms, triangle
from .._core.rows import Additive, Block, Rows, start_sample
from .._distributions.bands import narrowing, soft_edge
from ..families import Gaussian
from ..starts._least_squares import invert_design
from .solver import TOLERANCE, solve
from .weighted import WeightedEquations

# A row's weight starts to fall at a normal score of 2.2, and is nothing from 4.3.
TRIM = 0.003
STEP = 1e-5
# In the predictor, as a root mean square, or in the logarithm of another parameter.
_LONGEST_STEP = 1.0
# The bread is held to this share of what the model expects, since a row at the edge can undo it.
_LEAST_SLOPE = 0.5
_SMALLEST_TAIL = 1e-300
_NO_EDGE = SoftEdge(100.0, 200.0)
# A direction has lost its information if this share of what it had at the start is left.
_VANISHED = 1e-9
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(12)


class RowTerms(NamedTuple):
    weights: Array
    scores: Array
    """In the predictor and then in each of `logs`, by rows; less their weighted expectations."""
    information: Array
    """Scores by parameters by rows: how fast each score is expected to fall in each parameter."""


@dataclass(frozen=True)
class Sums(Additive):
    psi: Array
    bread: Array
    """As the model expects it."""
    weight: float
    information: float
    """On the rows' predictors."""


def normal_score(lower: Array, upper: Array) -> Array:
    """Of the smaller tail. It is zero for a value that holds the median."""
    sizes = -special.ndtri(np.clip(np.fmin(lower, upper), _SMALLEST_TAIL, 0.5))
    return np.where(lower < upper, -sizes, sizes)


def scoring_step(bread: Array, psi: Array) -> Array:
    """A level whose rows are all outside stays where it is."""
    ridge = 100 * DOUBLE * np.abs(bread).max() + _SMALLEST_TAIL
    return np.linalg.solve(bread + ridge * np.eye(len(psi)), psi)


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

    positive: ClassVar[tuple[str, ...]] = ()
    """The names of its positive parameters other than the coefficients."""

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
    def names(self) -> tuple[str, ...]:
        """Of `logs`. A parameter that is at its boundary of zero is left out."""
        return self.positive[: len(self.logs)]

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
        own = block.design_rows @ self.theta.coef[:, 0]
        return own if block.known is None else own + block.known[:, 0]

    def predictor_unit(self, block: Block) -> float:
        """A long step in the predictor. On the scale of a logarithm or a logit, that is 1."""
        return 1.0

    def tails(self, block: Block, predictor: Array, logs: Array) -> tuple[Array, Array]:
        """The probabilities of a response that is at most each row's, and at least."""
        own, values = self.distribution(block, predictor, logs), block.responses[:, 0]
        return own.cdf(values), own.sf(values)

    @property
    def edge(self) -> SoftEdge:
        """A trim of 0 stands for the classical fit."""
        return soft_edge(Gaussian(), 1, self.trim) if self.trim else _NO_EDGE

    def narrowing(self, block: Block) -> Array:
        """The factor on each row's band."""
        return narrowing(self.farness(block))

    def farness(self, block: Block) -> Array:
        if self.covariates is None or not self.trim:
            return np.zeros(len(block))
        return self.covariates.farness(block, self.trim / TRIM * USUAL_TRIM)

    def weights_at(self, block: Block, predictor: Array, logs: Array) -> Array:
        scores = normal_score(*self.tails(block, predictor, logs))
        return self.edge.weights((scores / self.narrowing(block)) ** 2)

    @np.errstate(all="ignore")
    def weights(self, block: Block) -> Array:
        return np.nan_to_num(self.weights_at(block, self.predictor(block), self.logs))

    def row_terms(self, block: Block, predictor: Array, logs: Array) -> RowTerms:
        """With scores by differences, and their moments by quadrature over the normal score."""
        nodes, shares = band_nodes(self.edge)
        nodes = np.outer(nodes, self.narrowing(block))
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

    def summarise(self, block: Block) -> Sums:
        x, (weights, scores, information) = self._whitened(block), self._weighted(block)
        totals = np.append(x @ scores[0], scores[1:].sum(axis=1))
        return Sums(totals, self._summed(x, information), weights.sum(), information[0, 0].sum())

    def update(self, position: Array, sums: Sums) -> Array:
        """Fisher's scoring."""
        step = scoring_step(sums.bread, sums.psi)
        return position + step / max(np.abs(step).max() / _LONGEST_STEP, 1.0)

    def _breads(self, block: Block) -> Array:
        """That which the model expects, and that which the rows show."""
        x, here = self._whitened(block), self._weighted(block)
        steps = STEP * np.append(self.predictor_unit(block), np.ones(len(self.logs)))
        falls = [here.scores - self._weighted(block, step).scores for step in np.diag(steps)]
        seen = np.stack(falls, axis=1) / steps[:, None]
        return np.array([self._summed(x, here.information), self._summed(x, seen)])

    def inverse_bread(self, rows: Rows) -> Array:
        expected, seen = rows.reduce(self._breads)
        least = np.linalg.eigvals(np.linalg.solve(expected, seen)).real.min()
        share = 1.0 if least >= _LEAST_SLOPE else (1 - _LEAST_SLOPE) / (1 - least)
        return np.linalg.inv(expected + share * (seen - expected))

    def variance_ratio(self, block: Block) -> Array | float:
        """Of each row's variance to that which its score assumes."""
        return 1.0

    def model_meat(self, block: Block) -> Array:
        """The variance of the equations for the coefficients, if the model is right."""
        x, information = self._whitened(block), self._weighted(block).information[0, 0]
        return (x * (information * self.variance_ratio(block))) @ x.T

    def row_information(self, block: Block) -> Array:
        """On each row's predictor, if the row had full weight."""
        with np.errstate(all="ignore"):
            found = self.row_terms(block, self.predictor(block), self.logs).information[0, 0]
        return np.nan_to_num(found)

    def leverage(self, block: Block | None) -> Array:
        if block is None:
            return super().leverage(block)
        return row_norms(self._whitened(block).T) ** 2 * self.row_information(block)

    def _rebased(self, sums: Sums, size: float, least: float = 0.0) -> Self:
        """With the basis in which the information on the coefficients is `size` times I."""
        information = sums.bread[: self.terms, : self.terms]
        values, vectors = eigh(information)
        if not values[0] > max(least, self.terms * DOUBLE * values[-1]):
            raise UndeterminedError(self.design_root @ vectors[:, 0] / row_norms(self.design_root))
        root = invert_triangle(cholesky(information).T)
        return replace(self, design_root=self.design_root @ root * math.sqrt(size))

    @np.errstate(all="ignore")
    def solved(self, rows: Rows, tolerance: float = TOLERANCE) -> Self:
        """From this start."""
        sample = start_sample(rows)
        rows = with_distances(rows, self.covariates)
        kept = sample.design_rows * np.sqrt(self.weights(sample) + DOUBLE**2)[:, None]
        origin = replace(self, n=rows.count, design_root=invert_design(triangle(kept)))
        first, unit = origin.summarise(sample), self.predictor_unit(sample)
        size = first.information * unit**2
        found, sums, _, converged = solve(
            origin._rebased(first, size), rows, max(tolerance, rows.tolerance)
        )
        # Under separation the steps end only when the information has vanished.
        least = _VANISHED * min(size * rows.count / len(sample), sums.weight)
        return replace(
            found._rebased(sums, 1.0, least), count=float(sums.weight), converged=converged
        )
