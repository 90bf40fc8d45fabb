"""The sandwich covariance of any equations: the spread of the rows' own influences."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._core.covariance import JointDof
from .._core.linalg import DOUBLE, Array, eigh
from .._core.rows import Additive, Block, MemoryRows, Rows
from .._equations.base import Equations
from ._dependence import Dependence, powers

# As for one row that decides a variance alone, when it is Gaussian.
_FEWEST_DOF = 2.0


@dataclass(frozen=True, eq=False)
class Influences:
    """Each row's influence on the parameters. It holds no rows, so Dask can send it."""

    equations: Equations
    inverse_bread: Array
    by_leverage: bool
    exact: Callable[[Block], Array] | None = None

    def __call__(self, block: Block) -> Array:
        if self.exact is not None:
            return self.exact(block)
        psi = self.equations.left_out if self.by_leverage else self.equations.psi
        return psi(block).T @ self.inverse_bread.T


@dataclass(frozen=True)
class _Meat(Additive):
    products: Array
    powers: Array


def _meat(influences: Influences, reported: Array, how: Dependence, block: Block) -> _Meat:
    units = how.units(MemoryRows(block).map(influences))
    return _Meat(how.products(units), powers(units @ reported.T))


def _bread_noise(equations: Equations, left: Array, right: Array, block: Block) -> Array:
    """The variance, from these rows, of each diagonal element of left·bread·rightᵀ."""
    by_u, falls = equations.bread_terms(block)
    return (((left @ by_u) * (right @ falls)) ** 2).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Sandwich:
    influences: Influences
    rows: Rows
    how: Dependence
    products: Array
    dof: Array
    """Of the variance of each function that was to be reported."""

    @property
    def values(self) -> Array:
        return self.products * self.how.factor(
            self.rows.count, self.influences.equations.layout.terms
        )

    def joint_dof(self, gradients: Array) -> JointDof:
        """How uncertain the covariance of several functions is, as the rows show it."""
        m, n, how = len(gradients), self.rows.count, self.how
        values, vectors = eigh(gradients @ self.products @ gradients.T)
        # With few clusters the matrix may be singular.
        spanned = values > DOUBLE / 2 * values[-1]
        unit = (vectors[:, spanned] / np.sqrt(values[spanned])).T @ gradients
        sums = partial(_joint_sums, self.influences, how, unit, unit @ self.products)
        fourths, crossed, aligned = how.reduce(self.rows, sums)
        rank, most = len(unit), how.most_dof(n, self.influences.equations.layout.terms)

        def dof(spread: float, scale: float, limit: float, noise: float) -> float:
            by_meat = min(float(how.thinned(scale / max(spread, 1e-300))), limit)
            return max(1 / (1 / by_meat + noise / scale), min(_FEWEST_DOF, limit))

        return JointDof(
            dof(fourths - rank / how.count(n), rank * (rank + 1), most, 2 * (crossed + aligned)),
            dof(fourths - rank**2 / how.count(n), 2 * rank**2, m * most, 4 * aligned),
        )


def _joint_sums(own: Influences, how: Dependence, left: Array, right: Array, block: Block) -> Array:
    units = how.units(MemoryRows(block).map(lambda rows: own(rows) @ left.T))
    by_u, falls = own.equations.bread_terms(block)
    a, b = left @ own.inverse_bread @ by_u, right @ falls
    lengths = (units * units).sum(axis=1)
    crossed, aligned = (a * a).sum(axis=0) @ (b * b).sum(axis=0), (a * b).sum(axis=0)
    return np.array([lengths @ lengths, crossed, aligned @ aligned])


def sandwich(
    equations: Equations,
    rows: Rows,
    lags: int | None = None,
    reported: Array | None = None,
    units: Array | float = 1.0,
    exact: Callable[[Block], Array] | None = None,
) -> Sandwich:
    """Of the steps of `moved`, each times its entry of `units`.

    `reported` holds the linear functions that get degrees of freedom: by default, the steps.
    `exact` gives the rows' influences, where they are known otherwise.
    """
    how, n, terms = Dependence.of(rows, lags), rows.count, equations.layout.terms
    reported = np.eye(equations.layout.size) if reported is None else reported
    inverse = np.reshape(units, (-1, 1)) * equations.inverse_bread(rows)
    influences = Influences(equations, inverse, how.independent, exact)
    meat = how.reduce(rows, partial(_meat, influences, reported, how))
    along = reported @ meat.products
    along /= np.maximum((along * reported).sum(axis=1, keepdims=True), 1e-300)
    # A variance goes as one over the square of the bread, which few rows at the edge decide.
    noise = rows.reduce(partial(_bread_noise, equations, reported @ inverse, along))
    dof = np.maximum(1 / (1 / how.dof(meat.powers, n, terms) + 2 * noise), _FEWEST_DOF)
    return Sandwich(influences, rows, how, meat.products, np.minimum(dof, how.most_dof(n, terms)))
