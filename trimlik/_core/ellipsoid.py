"""Ellipsoids: the one that users see, and the factorised form that we compute with."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .conditional import Conditional, MissingCells
from .errors import TrimlikError
from .fields import schema
from .linalg import Array, factorise, invert, invert_triangle, row_norms, triangle
from .rows import Block

_Kind = TypeVar("_Kind", bound="Mahalanobis")


@schema("coef root")
@dataclass(frozen=True, eq=False)
class Mahalanobis:
    """Coefficients B and a root R of a matrix R Rᵀ, which together measure a row's distance.

    The matrix itself is never formed, because it overflows long before the data do.
    """

    coef: Array
    """Terms by responses. Plain location has one term."""
    root: Array

    @cached_property
    def scales(self) -> Array:
        return row_norms(self.root)

    @cached_property
    def unit_root(self) -> Array:
        return self.root / self.scales[:, None]

    @cached_property
    def unit_whitener(self) -> Array:
        return invert(self.unit_root)

    @cached_property
    def whitener(self) -> Array:
        return self.unit_whitener / self.scales

    @cached_property
    def unit_precision(self) -> Array:
        return self.unit_whitener.T @ self.unit_whitener

    @cached_property
    def correlation(self) -> Array:
        correlation = np.clip(self.unit_root @ self.unit_root.T, -1.0, 1.0)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    @cached_property
    def log_det(self) -> float:
        """log |Σ|."""
        return 2 * float(np.linalg.slogdet(self.unit_root)[1] + np.log(self.scales).sum())

    def _stretched(self, kind: type[_Kind], factor: float) -> _Kind:
        stretch = np.sqrt(factor)
        other = kind(self.coef, self.root * stretch)
        if 0 < stretch < np.inf:
            # What does not depend on the size is worked out once.
            vars(other).update(unit_root=self.unit_root, scales=self.scales * stretch)
            if "unit_whitener" in vars(self):
                vars(other)["unit_whitener"] = self.unit_whitener
        return other

    def stretched(self, factor: float) -> "Theta":
        """The same centre and shape, with the matrix multiplied by `factor`."""
        return self._stretched(Theta, factor)

    def residuals(self, block: Block) -> Array:
        """Responses by rows: with few responses, numpy is far quicker this way round."""
        fitted = self.coef.T if block.design is None else self.coef.T @ block.design.T
        return np.subtract(block.responses.T, fitted, order="C")

    def conditional(self, block: Block) -> Conditional:
        return Conditional(
            block.missing_cells or MissingCells(np.isnan(block.responses)), self.unit_precision
        )

    def means(self, block: Block) -> Array:
        return block.design_rows @ self.coef

    def unstandardised(self, block: Block, values: Array) -> Array:
        """Rows by responses, from the scale of these rows to that of the caller's."""
        if block.ratios is not None:
            means = self.means(block)
            values = means + (values - means) * block.ratios
        return block.unweighted(values)

    def log_dets(self, block: Block) -> Array:
        """log |Σ| of the cells that each row has."""
        unseen = self.conditional(block).log_dets()
        return self.log_det - unseen - 2 * np.isnan(block.responses) @ np.log(self.scales)

    def expected(self, block: Block) -> Array:
        """The responses, with its conditional mean in each missing cell."""
        means = self.means(block)
        with np.errstate(over="ignore", invalid="ignore"):
            scores = self.conditional(block).filled((block.responses - means) / self.scales)
            return np.where(
                np.isnan(block.responses), means + scores * self.scales, block.responses
            )

    def whiten(self, block: Block, conditional: Conditional | None = None) -> tuple[Array, Array]:
        """Whitened residuals (responses by rows), and the rows' squared distances.

        A missing cell takes its conditional mean, which leaves the distance of the observed ones.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            residuals = self.residuals(block)
            whitened = self.whitener @ residuals
            squared = np.einsum("ij,ij->j", whitened, whitened)
            # Complete rows are spared the search for missing cells.
            if math.isnan(squared.sum()) and block.missing_cells is not None:
                filled = (conditional or self.conditional(block)).filled(residuals.T / self.scales)
                whitened = self.unit_whitener @ filled.T
                squared = np.einsum("ij,ij->j", whitened, whitened)
        # A row too far away for a float gives inf - inf.
        return whitened, np.fmin(squared, np.inf)

    def by_column(self, whitened: Array) -> Array:
        """Turned to lie nearest to the standardised columns (Garthwaite and Koch, 2016)."""
        left, _, right = np.linalg.svd(self.unit_root)
        return left @ right @ whitened

    def seen_shares(self, directions: Array) -> Array:
        """Of the variance along these whitened directions, what the rows themselves have."""
        return np.ones(len(directions))

    def squared_distances(self, block: Block) -> Array:
        return self.whiten(block)[1]

    def distances(self, block: Block) -> Array:
        whitened, squared = self.whiten(block)
        distances = np.sqrt(squared)
        overflowed = np.isinf(squared)
        if overflowed.any():
            with np.errstate(over="ignore", invalid="ignore"):
                distances[overflowed] = np.fmin(row_norms(whitened[:, overflowed].T), np.inf)
        return distances


class Theta(Mahalanobis):
    """The parameter θ = (B, Σ)."""

    def moved(self, shift: Array, root: Array) -> "Theta":
        """With B shifted by shift·Rᵀ, and R times a lower triangle."""
        other = Theta(self.coef + shift @ self.root.T, self.root @ root)
        vars(other)["whitener"] = invert_triangle(root.T).T @ self.whitener
        return other

    def marginal(self, kept: Array) -> "Theta":
        """Of the responses in this mask."""
        if kept.all():
            return self
        return Theta(
            self.coef[:, kept], self.scales[kept, None] * triangle(self.unit_root[kept].T).T
        )

    def contributions(self, block: Block) -> Array:
        """Rows by responses: each cell's part of its row's squared distance."""
        found = np.full(block.responses.shape, np.nan)
        for kept, rows in block.patterns():
            own, part = self.marginal(kept), block.take(rows)
            whitened = own.whiten(part.holding(part.responses[:, kept]))[0]
            with np.errstate(over="ignore"):
                found[np.ix_(rows, kept)] = (
                    own.by_column(np.nan_to_num(whitened).clip(-1e150, 1e150)).T ** 2
                )
        return found

    def region(self, squared_radius: float) -> "Region":
        return self._stretched(Region, squared_radius)


class Region(Mahalanobis):
    """The paper's set A: the rows within distance 1."""

    def holds(self, block: Block) -> Array:
        return self.squared_distances(block) <= 1


# Pickles from 0.1.0 name the class so.
Metric = Theta


def as_floats(values: Any, name: str) -> Array:
    """A read-only float copy of an argument."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise TrimlikError(f"{name} must hold numbers.") from None
    if not np.isfinite(array).all():
        raise TrimlikError(f"{name} must be finite.")
    array.flags.writeable = False
    return array


def _labels_of(center: Any) -> list[Any] | None:
    index = getattr(center, "columns", getattr(center, "index", None))
    return None if index is None or callable(index) else list(index)


def theta_of(center: Any, shape: Any, names: tuple[str, str] = ("location", "scatter")) -> Theta:
    """Check and factorise a centre and a scatter that came from the user."""
    labels = _labels_of(center)
    if hasattr(shape, "columns") and labels and sorted(map(str, labels)) == sorted(map(str, shape)):
        shape = shape.loc[labels, labels] if set(labels) == set(shape.index) else shape
    coef = np.atleast_2d(as_floats(center, names[0]))
    root = factorise(np.atleast_2d(as_floats(shape, names[1])), names[1])
    if coef.ndim != 2 or coef.shape[1] != len(root):
        raise TrimlikError(
            f"{names[0]} has shape {np.shape(center)}, but {names[1]} is {len(root)} by "
            f"{len(root)}. They must have the same number of columns."
        )
    return Theta(coef, root)


class Ellipsoid:
    """The points x with (x − center)ᵀ shape⁻¹ (x − center) ≤ radius².

    Parameters
    ----------
    center : array_like
        A vector. For a model with a right-hand side, a matrix of terms by responses:
        each row's ellipsoid is then centred on its own fitted mean.
    shape : array_like
        A positive definite matrix.
    radius : float
        Not squared.

    Examples
    --------
    >>> import trimlik as tl
    >>> tl.Ellipsoid([0, 0], [[4, 0], [0, 1]], radius=1).contains([[1.9, 0], [0, 1.1]])
    array([ True, False])
    """

    _theta: Theta
    _radius: float
    _labels: list[Any] | None

    def __init__(self, center: ArrayLike, shape: ArrayLike, radius: float) -> None:
        if not isinstance(radius, Real) or not 0 < float(radius) < np.inf:
            raise TrimlikError(f"radius must be a positive number, not {radius!r}.")
        self._theta = theta_of(center, shape, ("center", "shape"))
        self._radius = float(radius)
        # Labels let a fit match the ellipsoid's columns with its own by name.
        self._labels = _labels_of(center)

    @classmethod
    def _of(cls, theta: Theta, radius: float) -> "Ellipsoid":
        ellipsoid = cls.__new__(cls)
        ellipsoid._theta, ellipsoid._radius, ellipsoid._labels = theta, float(radius), None
        return ellipsoid

    @property
    def _region(self) -> Region:
        return Region(self._theta.coef, self._theta.root * self._radius)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_theta" if key == "_metric" else key: state[key] for key in state})

    @property
    def center(self) -> Array:
        """The centre."""
        coef = self._theta.coef
        return (coef[0] if len(coef) == 1 else coef).copy()

    @property
    def shape(self) -> Array:
        """The positive definite matrix."""
        scales = self._theta.scales
        if not ((scales > 1.5e-154) & (scales < 1.3e154)).all():
            raise TrimlikError("A float cannot hold this shape. Rescale the columns to nearer 1.")
        return self._theta.correlation * scales[:, None] * scales

    @property
    def radius(self) -> float:
        """The radius, not squared."""
        return self._radius

    def distances(self, points: ArrayLike) -> Array:
        """Each point's distance from the centre, in the units of `radius` (not squared)."""
        if len(self._theta.coef) > 1:
            raise TrimlikError("This ellipsoid's centre depends on the row: use fit.screen(new).")
        return self._theta.distances(as_points(points, len(self._theta.root)))

    def contains(self, points: ArrayLike) -> Array:
        """Whether each point lies in the ellipsoid."""
        return self.distances(points) <= self._radius

    def __repr__(self) -> str:
        try:
            shape = repr(self.shape)
        except TrimlikError:
            shape = "..."
        return f"Ellipsoid(center={self.center!r}, shape={shape}, radius={self._radius!r})"


def as_points(points: ArrayLike, p: int) -> Block:
    """Points given as rows; a vector is one point, or many if there is one column."""
    array = as_floats(points, "points")
    if array.ndim < 2:
        array = array.reshape((-1, 1) if p == 1 else (1, -1))
    if array.ndim != 2 or array.shape[1] != p:
        raise TrimlikError(f"points must have {p} columns, but their shape is {array.shape}.")
    return Block(array)
