"""The solver: update the parameters of any equations until they stop moving."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._core.linalg import Array
from .._core.optimise import fixed_point
from .._core.rows import Rows
from .equations import Equations

# In the start's standard units. The second is enough to place the next band and cut-offs.
TOLERANCE, ROUGH = 1e-8, 3e-3


_Model = TypeVar("_Model", bound=Equations)


class Solved(NamedTuple, Generic[_Model]):
    equations: _Model
    sums: Any
    """Their summary of the rows."""
    steps: int
    converged: bool = False


def solve(
    origin: _Model,
    rows: Rows,
    tolerance: float = TOLERANCE,
    give_up: Callable[[_Model], bool] = lambda at: False,
) -> Solved[_Model]:
    # With both triangles of Σ, the length of a step does not depend on the axes.
    (unfold, fold), last = origin.layout.unfolded(), Solved(origin, None, 0)

    def step(position: Array) -> Array:
        nonlocal last
        position = position[fold]
        at = origin.moved(position)
        last = Solved(at, rows.reduce(at.summarise), last.steps + 1)
        return origin.update(position, last.sums)[unfold]

    converged = fixed_point(step, np.zeros(len(unfold)), tolerance, lambda: give_up(last.equations))
    return last._replace(converged=converged)
