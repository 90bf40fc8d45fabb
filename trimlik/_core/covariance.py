"""How an estimate varies from sample to sample. Every interval and test asks a `Covariance`.

Parameters are whitened: B = B̂ + TδRᵀ and Σ = R(I + E)Rᵀ, where R Rᵀ is the estimate of Σ and
T Tᵀ = (XᵀX)⁻¹. In δ and E nothing depends on the units of the data, or can overflow.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from .fields import schema
from .layout import Layout
from .linalg import Array, pairs, quadratic_form, row_norms, triangle

_MOST_REMEMBERED = 200
# Long tails and a noisy bread take degrees of freedom from a sandwich. Measured from the rows,
# that loss is itself so noisy that it may bring them no lower than this (benchmarks/intervals.py).
FEWEST_BY_ROWS = 10.0
# A function has no error if one cluster decides more than this share of its variance.
_MOST_ALONE = 0.01


@dataclass(frozen=True)
class Gradients:
    """Linear functions of the whitened parameters, along the first axis. None stands for zero."""

    count: int
    coef: Array | None = None
    """In δ: functions by terms by responses."""
    scatter: Array | None = None
    """In E: a symmetric matrix for each function."""
    others: dict[str, Array] = field(default_factory=dict)
    """In any other block: a value for each function, or a row of them."""

    def flat(self, layout: Layout) -> Array:
        i, j = pairs(layout.p)
        coef = 0.0 if self.coef is None else self.coef.reshape(self.count, -1)
        scatter = np.zeros((self.count, len(i)))
        if self.scatter is not None:
            scatter = self.scatter[:, i, j] * np.where(i == j, 1.0, 2.0)
        others = dict.fromkeys(layout.others, 0.0) | {
            name: values.reshape(self.count, -1) for name, values in self.others.items()
        }
        return layout.join(coef=coef, scatter=scatter, **others)

    def of(self, scalar: str) -> Array:
        return self.others.get(scalar, np.zeros(self.count)).ravel()


@schema("element scales fisher")
class PairVariances(NamedTuple):
    """For unit vectors a, b in the order of `pairs`, with S(a, b) = aᵀ(I + E)b."""

    element: Array
    """Of S(a, b)."""
    scales: Array
    """What S(a, a) and S(b, b) add to that, over the square of the correlation."""
    fisher: Array
    """Of Fisher's z of the correlation. It means nothing where a is b."""


@schema("matrix mean")
class JointDof(NamedTuple):
    """How well the covariance of several functions is known."""

    matrix: float
    """The degrees of freedom of a Wishart matrix that is as uncertain."""
    mean: float
    """Those of its mean variance."""


class Covariance(Protocol):
    """`matrix` defines it. The other methods are its short cuts for many functions at once."""

    @property
    def description(self) -> str: ...

    @property
    def joint(self) -> float:
        """What multiplies the coefficients' covariance in a test of all responses at once."""

    @property
    def units(self) -> float | None:
        """How many independent rows or clusters it was estimated from. None for the model's."""

    def dof(self, block: str) -> Array | float:
        """The degrees of freedom of the standard errors of a block of `params`, or of
        "correlation": each pair's Fisher z."""

    def joint_dof(self, gradients: Gradients) -> JointDof | None:
        """For a sandwich that has its rows, or that was asked the same before it was stored."""

    def fewest_dof(self, loadings: Array) -> Array | float:
        """A bound on those of the means at these unit rows of the whitened design."""

    def matrix(self, gradients: Gradients) -> Array: ...

    def mean_variances(self, loadings: Array, vectors: Array) -> Array:
        """Of xᵀδa, for each unit row x of `loadings` and a of `vectors`."""

    def pair_variances(self, vectors: Array, given: int = 0) -> PairVariances:
        """`given` is the number of columns that a partial correlation holds fixed."""

    def wald(self, loadings: Array, differences: Array) -> float:
        """The Wald statistic for loadings·δ, given its differences from the hypothesis."""


@schema("coef shape size contamination_slope contamination_noise degrees joint description units")
@dataclass(frozen=True)
class Concentric:
    """The limit of Proposition 2.10, in which δ, shape and size are independent."""

    coef: float
    """The variance of an element of δ."""
    shape: float
    """Of an element of E off the diagonal."""
    size: float
    """Of log |Σ|^(1/p)."""
    contamination_slope: float
    """The regression of π on that log size."""
    contamination_noise: float
    """The variance of π about that regression."""
    degrees: float
    joint: float
    description: str
    units: None = None

    def dof(self, block: str) -> float:
        return self.degrees if block == "coef" else np.inf

    def joint_dof(self, gradients: Gradients) -> None:
        return None

    def fewest_dof(self, loadings: Array) -> float:
        return 0.0

    def matrix(self, gradients: Gradients) -> Array:
        count = gradients.count
        by_contamination = gradients.of("contamination")
        by_size = by_contamination * self.contamination_slope
        matrix = self.contamination_noise * np.outer(by_contamination, by_contamination)
        if gradients.coef is not None:
            by_coef = gradients.coef.reshape(count, -1)
            matrix += self.coef * (by_coef @ by_coef.T)
        if gradients.scatter is not None:
            p, traces = gradients.scatter.shape[1], np.trace(gradients.scatter, axis1=1, axis2=2)
            by_shape = (gradients.scatter - traces[:, None, None] * np.eye(p) / p).reshape(
                count, -1
            )
            matrix += 2 * self.shape * (by_shape @ by_shape.T)
            by_size = by_size + traces
        by_spread = gradients.others.get("spread")
        if by_spread is not None:
            matrix += self.coef / 2 * (by_spread @ by_spread.T)  # Roughly, to shrink a sandwich to.
        return matrix + self.size * np.outer(by_size, by_size)

    def mean_variances(self, loadings: Array, vectors: Array) -> Array:
        return np.full((len(loadings), len(vectors)), self.coef)

    def pair_variances(self, vectors: Array, given: int = 0) -> PairVariances:
        p = vectors.shape[1]
        squares = (vectors @ vectors.T)[pairs(len(vectors))] ** 2
        element = self.shape * (1 + squares - 2 * squares / p) + self.size * squares
        # Fisher's 1/(n − 3), where the degrees of freedom are n − 1.
        small = max(1 - (2 + given) / self.degrees, 0.5 / self.degrees)
        scales = self.shape * (3 - squares - 2 / p) + self.size
        return PairVariances(element, scales, np.full(len(squares), self.shape / small))

    def wald(self, loadings: Array, differences: Array) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            whitened = np.linalg.solve(triangle(loadings.T).T, differences)
            return float(np.fmin((whitened**2).sum() / self.coef, np.inf))


@schema("layout values degrees description joint units noise alone tested")
@dataclass(frozen=True, eq=False)
class Dense:
    """The whole matrix."""

    kind: ClassVar[str] = "dense"

    layout: Layout
    values: Array
    degrees: dict[str, Array | float]
    description: str
    joint: float = 1.0
    units: float | None = None
    noise: Array | None = None
    """The matrix of a quadratic form that bounds one over the dof of a mean."""
    alone: Array | None = None
    """The projection on the directions of the whitened design that one cluster decides."""
    from_rows: Callable[[Array], JointDof] | None = None
    tested: list[tuple[Array, JointDof]] = field(default_factory=list)
    """Hypotheses that have been asked about, and the answers. A stored fit keeps them."""

    def dof(self, block: str) -> Array | float:
        return self.degrees.get(block, np.inf)

    def fewest_dof(self, loadings: Array) -> Array | float:
        if self.noise is None:
            return 0.0
        noise = ((loadings @ self.noise) * loadings).sum(axis=1, keepdims=True)
        return 1 / np.maximum(noise, 1 / FEWEST_BY_ROWS)

    def _known(self, by_coef: Array | None) -> Array:
        """For gradients in δ: 1, or NaN for those that have no error."""
        if self.alone is None or by_coef is None:
            return np.ones(1)
        own, total = ((by_coef * part).sum(axis=(1, 2)) for part in (self.alone @ by_coef, by_coef))
        return np.where(own > _MOST_ALONE * total, np.nan, 1.0)

    def stored(self) -> Self:
        """With whatever else a file must hold for it to do without the rows."""
        return self

    def joint_dof(self, gradients: Gradients) -> JointDof | None:
        flat = gradients.flat(self.layout)
        if flat[:, len(self.values) :].any() or not flat.any():
            return None
        flat = flat[:, : len(self.values)]
        for asked, answer in self.tested:
            if asked.shape == flat.shape and np.allclose(asked, flat, 0, 1e-12):
                return answer
        if self.from_rows is None:
            return None
        self.tested[:] = [*self.tested[-_MOST_REMEMBERED:], (flat, self.from_rows(flat))]
        return self.tested[-1][1]

    def matrix(self, gradients: Gradients) -> Array:
        flat, known = gradients.flat(self.layout), self._known(gradients.coef)
        return flat @ self.values @ flat.T * np.outer(known, known)

    def mean_variances(self, loadings: Array, vectors: Array) -> Array:
        (terms, p), own = (self.layout.terms, self.layout.p), self.layout.blocks["coef"]
        blocks = self.values[own, own].reshape(terms, p, terms, p)
        by_response = np.einsum("ra,satr->rst", vectors, blocks @ vectors.T)
        found = np.array([((loadings @ each) * loadings).sum(axis=1) for each in by_response])
        return (found * self._known(loadings[:, :, None])).T

    def pair_variances(self, vectors: Array, given: int = 0) -> PairVariances:
        (i, j), (first, second) = pairs(self.layout.p), pairs(len(vectors))
        a, b, own = vectors[first], vectors[second], self.layout.blocks["scatter"]
        r = (a * b).sum(axis=1, keepdims=True)

        def variances(by_a: Array, by_b: Array) -> Array:
            """Of S(a, by_a) + S(b, by_b)."""
            slopes = a[:, i] * by_a[:, j] + a[:, j] * by_a[:, i]
            slopes += b[:, i] * by_b[:, j] + b[:, j] * by_b[:, i]
            slopes *= np.where(i == j, 0.5, 1.0)
            return ((slopes @ self.values[own, own]) * slopes).sum(axis=1)

        rest = np.maximum(row_norms(b - r * a)[:, None], 1e-150) ** 2
        fisher = variances((b - r * a) / rest / 2, (a - r * b) / rest / 2)
        # The scales' covariance with the correlation is taken as an elliptical distribution has it.
        scales = variances(a / 2, b / 2) + 2 * fisher * rest[:, 0]
        return PairVariances(variances(b, 0 * b), scales, fisher)

    def wald(self, loadings: Array, differences: Array) -> float:
        gradients, own = np.kron(loadings, np.eye(self.layout.p)), self.layout.blocks["coef"]
        return quadratic_form(differences.ravel(), gradients @ self.values[own, own] @ gradients.T)
