"""A scatter that is a diagonal plus a few axes, so that thousands of columns need no square."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .conditional import Conditional
from .ellipsoid import Theta
from .fields import schema
from .linalg import DOUBLE, Array, eigh
from .rows import Block


def spectrum(rows: Array) -> tuple[Array, Array]:
    """The eigenvalues of rowsᵀrows that are not zero, and their axes, from its smaller side."""
    tall = len(rows) >= rows.shape[1]
    values, vectors = eigh(rows.T @ rows if tall else rows @ rows.T)
    kept = values > max(rows.shape) * 100 * DOUBLE * values[-1]
    values, vectors = values[kept], vectors[:, kept]
    return values, vectors if tall else rows.T @ (vectors / np.sqrt(values))


@schema("diagonal axes values", without="root")
@dataclass(frozen=True, eq=False)
class LowRank(Theta):
    """Σ = D(I + axes·diag(values)·axesᵀ)D. Its root is made only if something asks for that."""

    kind: ClassVar[str] = "low rank"

    root: Array = field(init=False, repr=False)
    diagonal: Array
    axes: Array
    values: Array

    @classmethod
    def of(cls, coef: Array, diagonal: Array, factor: Array) -> "LowRank":
        """With Σ = D(I + factorᵀfactor)D."""
        values, axes = spectrum(factor)
        return cls(coef, diagonal, axes, values)

    def __getattr__(self, name: str) -> Any:
        if name != "root":
            raise AttributeError(name)
        return vars(self).setdefault(
            name, self.diagonal[:, None] * self._power(np.eye(len(self.axes)), 0.5)
        )

    def _power(self, columns: Array, power: float) -> Array:
        return columns + (self.axes * ((1 + self.values) ** power - 1)) @ (self.axes.T @ columns)

    @cached_property
    def scales(self) -> Array:
        return self.diagonal * np.sqrt(1 + self.axes**2 @ self.values)

    @cached_property
    def correlation(self) -> Array:
        factor = self.axes * np.sqrt(self.values) * (self.diagonal / self.scales)[:, None]
        found = factor @ factor.T
        np.fill_diagonal(found, 1.0)
        return found

    @cached_property
    def log_det(self) -> float:
        return float(2 * np.log(self.diagonal).sum() + np.log1p(self.values).sum())

    def log_dets(self, block: Block) -> Array:
        if np.isnan(block.responses).any():
            return super().log_dets(block)
        return np.full(len(block), self.log_det)

    def _stretched(self, kind: Any, factor: float) -> Any:
        return replace(self, diagonal=self.diagonal * np.sqrt(factor))

    @np.errstate(over="ignore", invalid="ignore")
    def whiten(self, block: Block, conditional: Conditional | None = None) -> tuple[Array, Array]:
        if np.isnan(block.responses).any():
            return super().whiten(block, conditional)
        whitened = self._power(
            (self.residuals(block) / self.diagonal[:, None]).clip(-1e150, 1e150), -0.5
        )
        return whitened, np.einsum("ij,ij->j", whitened, whitened)

    def pulls(self, whitened: Array) -> Array:
        """DΣ⁻¹r, as responses by rows."""
        return self._power(whitened, -0.5)

    def by_column(self, whitened: Array) -> Array:
        return whitened

    def seen_shares(self, directions: Array) -> Array:
        return (directions @ self.axes) ** 2 @ (self.values / (1 + self.values))
