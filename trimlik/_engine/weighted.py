"""Equations in which each row has a robustness weight, and a linear predictor gives its mean."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._core.ellipsoid import Theta
from .._core.fields import Count, Positive, Share, schema
from .._core.linalg import Array, row_norms
from .._core.rows import Block
from .equations import Equations


@schema("theta design_root n count trim converged")
@dataclass(frozen=True, eq=False, kw_only=True)
class WeightedEquations(Equations):
    """A step in the coefficients is whitened: B = B̂ + TδRᵀ, where T is `design_root`."""

    kind: ClassVar[str]
    """Its name in a stored file."""
    fewest_cells: ClassVar[int | None] = None
    """How many responses a new row needs, to be treated as the fitted ones were. None is all."""

    theta: Theta
    """The coefficients B, and the root R of the residuals' scatter: 1 if the model has none."""
    design_root: Array
    """T with T Tᵀ = (XᵀWX)⁻¹."""
    n: Count
    count: Positive
    """The sum of the rows' weights."""
    trim: Share
    converged: bool = False

    @abstractmethod
    def weights(self, block: Block) -> Array:
        """Each row's robustness weight, from 0 to 1."""

    @property
    def p(self) -> int:
        return self.theta.coef.shape[1]

    @property
    def terms(self) -> int:
        return len(self.theta.coef)

    @property
    def own_parameters(self) -> dict[str, tuple[Array, Array]]:
        """Further blocks of `params`: their values, and the slopes of those in their steps."""
        return {}

    def holds(self, block: Block) -> Array:
        return self.weights(block) >= 0.5

    def view(self, block: Block) -> Block:
        """The caller's rows, as the fit takes them."""
        return block

    def standardised(self, block: Block, fitted: bool = True) -> Block:
        """Those rows, or new ones, as rows that θ alone describes. Only results ask for these."""
        return block

    def leverage(self, block: Block | None) -> Array:
        """xᵀ(XᵀX)⁻¹x over the rows inside; their mean if no design is given."""
        if block is None or block.design is None:
            return np.full(1 if block is None else len(block), self.terms / self.count)
        return np.minimum(row_norms(block.design @ self.design_root), 1e150) ** 2

    def hat_values(self, block: Block) -> Array:
        """For a trimmed row, the value that it would have if it were kept."""
        own = self.leverage(block)
        return own / (1 + (1 - self.weights(block)) * own)
