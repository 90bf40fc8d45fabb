"""What intervals, tests and flags ask of a fitted model.

Each parameter is held in its own unit, since the variance of a variance overflows long before
the data do.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from .._core.covariance import Covariance, Gradients
from .._core.ellipsoid import Theta
from .._core.layout import Layout
from .._core.linalg import Array, pairs, row_norms
from .._core.rows import Block
from .._engine.weighted import WeightedEquations


class RowTests(Protocol):
    """How single rows are judged. It holds no rows, so that Dask can send it to them."""

    def fitted(self, block: Block) -> Array:
        """P-values for rows that were in the fit."""

    def new(self, block: Block) -> Array:
        """P-values for rows that were not."""

    def cutoff(
        self, alpha: float, block: Block | None, fitted: bool, complete: bool = False
    ) -> Array:
        """The distance at which each row would have this p-value."""

    def responsible(self, block: Block) -> list[list[tuple[int, bool]]]:
        """For each row: the responses that make it outlying, and whether each is too high."""


@dataclass(frozen=True, eq=False)
class Fit(ABC):
    estimate: WeightedEquations

    @property
    @abstractmethod
    def layout(self) -> Layout:
        """Of the parameters that are reported."""

    @property
    @abstractmethod
    def values(self) -> Array:
        """The parameters, each in its unit."""

    @property
    @abstractmethod
    def units(self) -> Array: ...

    @property
    @abstractmethod
    def errors(self) -> Array:
        """The standard errors of `values`."""

    @property
    @abstractmethod
    def covariance(self) -> Covariance:
        """That behind every interval and test."""

    @property
    @abstractmethod
    def model_covariance(self) -> Covariance:
        """That which holds if the model is right."""

    @property
    @abstractmethod
    def row_tests(self) -> RowTests: ...

    @property
    def theta(self) -> Theta:
        return self.estimate.theta

    @property
    def scatter_dof(self) -> float:
        """The degrees of freedom that a test takes where its own errors have none."""
        return math.inf

    def check_unbiased(self, what: str) -> None:  # noqa: B027
        """A model whose joint tests and covariances do not hold refuses them here."""

    @cached_property
    def term_units(self) -> Array:
        return row_norms(self.estimate.design_root)

    @property
    def unit_loadings(self) -> Array:
        """The coefficients' directions in whitened coordinates."""
        return self.estimate.design_root / self.term_units[:, None]

    def whitened(self, gradients: Array) -> Gradients:
        """The linear functions of `values` that are the rows of `gradients`."""
        self.check_unbiased("A joint test or covariance of the parameters")
        (terms, p), count, root = self.theta.coef.shape, len(gradients), self.theta.unit_root
        blocks = {name: gradients[:, where] for name, where in self.layout.blocks.items()}
        coef, scatter = self.unit_loadings.T @ blocks["coef"].reshape(count, terms, p) @ root, None
        if "scatter" in blocks and blocks["scatter"].any():
            halves = np.zeros((count, p, p))
            halves[:, *pairs(p)] = blocks["scatter"] / 2
            scatter = root.T @ (halves + halves.transpose(0, 2, 1)) @ root
        own = self.estimate.own_parameters.items()
        others = {name: blocks[name] for name in self.layout.others}
        others |= {name: blocks[name] @ slopes for name, (_, slopes) in own}
        return Gradients(count, coef, scatter, others)

    def loadings(self, rows: Array) -> tuple[Array, Array]:
        """Design rows in whitened coordinates: their directions, and their lengths."""
        loadings = rows @ self.estimate.design_root
        lengths = row_norms(loadings)[:, None]
        return loadings / np.where(lengths > 0, lengths, 1.0), lengths

    def linear_errors(self, rows: Array) -> Array:
        """Of rows·B, in the caller's units."""
        loadings, lengths = self.loadings(rows)
        variances = self.covariance.mean_variances(loadings, self.theta.unit_root)
        return np.sqrt(variances) * lengths * self.theta.scales

    def linear_dof(self, rows: Array) -> Array:
        """Of those errors: the coefficients' own, pooled by their shares of the variance."""
        dof, shape = self.covariance.dof("coef"), self.theta.coef.shape
        if np.ndim(dof) == 0:
            return np.full((len(rows), shape[1]), dof)
        sizes = rows * self.term_units
        squares = (sizes / np.maximum(row_norms(sizes), 1e-300)[:, None]) ** 2 + 1e-300
        variances = np.nan_to_num(
            self.errors[self.layout.blocks["coef"]].reshape(shape) ** 2, nan=1
        )
        pooled = (squares @ variances) / (squares @ (variances / np.reshape(dof, shape)))
        # Coefficients may share a thinly seen baseline, which their difference is free of.
        return np.maximum(pooled, self.covariance.fewest_dof(self.loadings(rows)[0]))

    def dof(self, gradients: Array) -> float:
        """Likewise, for a test of several functions of `values`."""
        dofs = self.layout.join(
            coef=self.covariance.dof("coef"),
            scatter=self.covariance.dof("scatter"),
            **{name: self.covariance.dof(name) for name in self.layout.others},
        )
        # With no such figure for its own errors, a test takes that of Σ.
        dofs = np.where(np.isinf(dofs), self.scatter_dof, dofs)
        shares = (gradients * np.nan_to_num(self.errors, nan=1)) ** 2 + 1e-300
        noise = float((shares / shares.sum(axis=1, keepdims=True) @ (1 / dofs)).mean())
        return 1 / noise if noise else math.inf
