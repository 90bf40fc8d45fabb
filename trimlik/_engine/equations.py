"""What the solver and the sandwich ask of a model (docs/development.md)."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from .._core.layout import Layout
from .._core.linalg import DOUBLE, Array
from .._core.rows import Block, Rows

# The step at which a central difference loses as much to rounding as to curvature.
_STEP = DOUBLE ** (1 / 3)


class Equations(ABC):
    """A model's estimating equations, at one value of its parameters.

    A model must give `layout`, `moved` and `psi`. It overrides the rest to be quicker. It holds
    no rows, so that Dask can send it to them.
    """

    @property
    @abstractmethod
    def layout(self) -> Layout: ...

    @abstractmethod
    def moved(self, step: Array) -> Self:
        """At other parameters. Their units are free, but a step of 1 should be a long one."""

    @abstractmethod
    def psi(self, block: Block) -> Array:
        """Parameters by rows. At the estimate, each sums to zero."""

    def with_design(self, block: Block) -> tuple[Array, Array]:
        """ψ, and the weighted design behind its block "coef", as terms by rows.

        The design is whitened, so that its rows give leverages. Without it, none is allowed for.
        """
        return self.psi(block), np.zeros((0, len(block)))

    def summarise(self, block: Block) -> Any:
        """What `update` needs of these rows. Such summaries add up."""
        return np.column_stack([self.psi(block).sum(axis=1), self._bread(block)])

    def update(self, position: Array, sums: Any) -> Array:
        """The next position, given the summary of `moved(position)`. This one is Newton's."""
        return position + np.linalg.solve(sums[:, 1:], sums[:, 0])

    def inverse_bread(self, rows: Rows) -> Array:
        """The bread is minus the derivative of the sum of ψ."""
        return np.linalg.inv(rows.reduce(self._bread))

    def bread_terms(self, block: Block) -> tuple[Array, Array]:
        """Two factors of each term that makes the bread noisy, as parameters by terms."""
        return np.zeros((self.layout.size, 0)), np.zeros((self.layout.size, 0))

    def _bread(self, block: Block) -> Array:
        def total(step: Array) -> Array:
            return self.moved(step).psi(block).sum(axis=1)

        steps = _STEP * np.eye(self.layout.size)
        return np.column_stack([total(-step) - total(step) for step in steps]) / (2 * _STEP)
