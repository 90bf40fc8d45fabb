"""Starts that the user supplies: an ellipsoid, a (location, scatter) pair or a function."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.ellipsoid import Ellipsoid, Theta, theta_of
from .._core.errors import TrimlikError
from ._base import Found, Problem, Start, consistent


@dataclass(frozen=True)
class Given:
    value: Any
    names: Sequence[Any]
    """The responses' names, which put a labelled start's columns in order."""
    as_it_is: bool
    """Whether an ellipsoid keeps its own radius."""

    def __call__(self, problem: Problem) -> Start:
        block, value = problem.block, self.value
        if callable(value):
            design = () if block.design is None else (block.design.copy(),)
            value = value(block.responses.copy(), *design)
        theta = self._metric(value)
        wanted = (block.terms, block.responses.shape[1])
        if theta.coef.shape != wanted:
            raise TrimlikError(
                f"The start's centre has shape {theta.coef.shape}, but the fit needs {wanted}: "
                "one row for each term of the design, and one column for each response."
            )
        if isinstance(value, Ellipsoid) and self.as_it_is:
            return Start(theta, value.radius, problem.h)
        return consistent(Found(theta), problem)

    def _metric(self, value: Any) -> Theta:
        if isinstance(value, Ellipsoid):
            theta, labels = value._theta, value._labels
        elif isinstance(value, tuple | list) and len(value) == 2:
            theta, labels = theta_of(*value), Ellipsoid(value[0], value[1], 1.0)._labels
        else:
            raise TrimlikError(
                'start must be "mve", "mcd", "s", a tl.Ellipsoid, a (location, scatter) pair, or '
                f"a function that returns one of the last two, not {value!r:.60}."
            )
        if labels is None or labels == list(range(len(labels))):
            return theta
        if sorted(map(str, labels)) != sorted(map(str, self.names)):
            raise TrimlikError(
                f"The start is labelled {labels}, but the responses are {list(self.names)}. "
                "Give it the same labels, or none."
            )
        order = np.array([list(map(str, labels)).index(str(name)) for name in self.names])
        return Theta(theta.coef[:, order], theta.root[order])
