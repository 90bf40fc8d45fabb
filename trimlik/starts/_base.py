"""What every start is given, and what it gives back."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._core.covariates import Covariates
from .._core.ellipsoid import Ellipsoid, Theta, as_floats
from .._core.errors import TrimlikError
from .._core.fields import schema
from .._core.linalg import Array, kth_smallest
from .._core.options import Seed, checked_rng, checked_support
from .._core.resolution import Resolution
from .._core.rows import Block
from ..families import Family, Gaussian
from ..families._base import checked_family
from ._reweighting import Reweighting

# Keeps the h-th row inside its own radius, whatever the rounding.
SLACK = 1e-9


@dataclass(frozen=True)
class Problem:
    block: Block
    h: int
    """How many of the rows the start covers."""
    resolution: Resolution
    family: Family
    rng: np.random.Generator
    reweighting: Reweighting | None = None
    """None asks for the raw start."""


@dataclass(frozen=True)
class Found:
    theta: Theta
    """The centre and shape. Its size means nothing, unless it is reweighted."""
    ambiguous: bool = False
    effective_n: float | None = None
    rivals: tuple[Theta, ...] = ()


@schema("theta radius h ambiguous effective_n others", added={4: "covariates"})
@dataclass(frozen=True)
class Start:
    theta: Theta
    """Consistent for θ under the family."""
    radius: float
    """The distance that covers h rows."""
    h: int
    ambiguous: bool = False
    """Whether the rows fall into two groups, either of which could be the good ones."""

    effective_n: float | None = None
    """Of a reweighted start: the size of a complete sample that would be as precise."""
    rivals: tuple[Theta, ...] = ()
    """Other starts that a few rows more or less could have given."""
    others: Array | None = None
    """A model's own parameters."""
    covariates: Covariates | None = None
    """Where a soft edge is narrower for rows that are far in these."""

    @property
    def ellipsoid(self) -> Ellipsoid:
        return Ellipsoid._of(self.theta, self.radius)


Starter = Callable[[Problem], Start]


def fewest_rows(n: int, p: int, terms: int) -> int:
    """[(n + p + 1)/2] of Theorem 3.1, with one more for every two further terms."""
    return min(max((n + p + terms) // 2, p + terms + 1), n)


def covered_rows(n: int, p: int, terms: int, support: float | None) -> int:
    return max(fewest_rows(n, p, terms), math.ceil((support or 0) * n - SLACK))


def consistent(found: Found, problem: Problem) -> Start:
    """Scale a shape so that the family gives its h nearest rows their share of probability."""
    n, p = problem.block.responses.shape
    squared = found.theta.squared_distances(problem.block)
    edge = float(kth_smallest(squared, problem.h))
    if problem.resolution.steps.any():
        # With ties the h-th distance can be near zero, though the shape is wide enough.
        edge = max(edge, float(Gaussian()._isf(0.5, p)) * _rounding_share(found.theta, problem))
    if not 0 < edge < math.inf:
        raise TrimlikError(
            "The start cannot be scaled: half of the rows lie at its centre, or too far from "
            'it for a float. Use start="mve".'
        )
    if found.effective_n is not None:
        rest = problem.h, found.ambiguous, found.effective_n, found.rivals
        return Start(found.theta, math.sqrt(edge * (1 + SLACK)), *rest)
    quantile = float(problem.family._isf(1 - (problem.h - 0.5) / n, p))
    radius = math.sqrt(quantile * (1 + SLACK))
    return Start(found.theta.stretched(edge / quantile), radius, problem.h, found.ambiguous)


def _rounding_share(theta: Theta, problem: Problem) -> float:
    return float(((theta.whitener * problem.resolution.floors) ** 2).sum(axis=0).mean())


def run_alone(
    starter: Starter, x: ArrayLike, support: float | None, family: Family | None, rng: Seed
) -> Ellipsoid:
    """Run a start on a plain array, outside a fit."""
    rows = as_floats(x, "x")
    rows = rows[:, None] if rows.ndim == 1 else rows
    if rows.ndim != 2 or not 0 < rows.shape[1] < len(rows) - 1:
        raise TrimlikError(f"x needs p columns and p + 2 rows or more. Its shape is {rows.shape}.")
    h = covered_rows(*rows.shape, 1, checked_support(support))  # type: ignore[call-arg]
    family = checked_family(Gaussian() if family is None else family)
    with np.errstate(all="ignore"):
        return starter(
            Problem(Block(rows), h, Resolution.of(rows), family, checked_rng(rng))
        ).ellipsoid
