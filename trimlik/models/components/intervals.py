"""Errors and intervals for the components of a whole scatter, by the delta method.

A function of the matrix M = AAᵀ has a symmetric gradient G in M. As Σ moves by E, the matrix
moves by AEAᵀ, so the gradient in E is AᵀGA. A correlation matrix then has its diagonal put back.
"""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import special

from ..._core.covariance import Gradients
from ..._core.linalg import Array, pairs
from ...inference._estimates import Estimates, student
from ...inference._wald import critical_value
from .scatter import Scatter

_CHUNK_CELLS = 2_000_000


def _errors(
    model: Scatter, gradient: Callable[..., Array], cases: Iterable[tuple[int, ...]]
) -> Array:
    """`gradient` gives AᵀGA in the basis of the components, where A is diagonal."""
    cases, size = list(cases), max(1, min(_CHUNK_CELLS // model.root.size, 200))
    variances = [np.empty(0)]
    for first in range(0, len(cases), size):
        own = np.array([gradient(*case) for case in cases[first : first + size]])
        whitened = model.turn.T @ own @ model.turn
        if model.scale:
            # The diagonal of GM.
            pulls = ((model.axes / model.deviations) @ own * (model.axes * model.deviations)).sum(2)
            whitened -= (model.root.T * pulls[:, None]) @ model.root
        variances.append(
            model.fit.covariance.matrix(Gradients(len(own), None, whitened)).diagonal()
        )
    return np.sqrt(np.maximum(np.concatenate(variances), 0))


def _dof(model: Scatter) -> float:
    noise = float(np.mean(1 / np.asarray(model.fit.covariance.dof("scatter"))))
    return 1 / noise if noise else model.fit.scatter_dof


def _weighted(model: Scatter, weights: Array) -> Array:
    """The errors of sums of the log variances, one for each row of `weights`."""
    return _errors(model, lambda j: np.diag(weights[j]), zip(range(len(weights))))


def variance_ratios(model: Scatter, alpha: float, count: int) -> Estimates:
    """Each of the first variances, in its own unit. The limits are symmetric in the logarithm."""
    errors = _weighted(model, np.eye(count, len(model.names)))
    logs = student(np.zeros(count), errors, _dof(model), alpha)
    return Estimates(
        np.ones(count), errors, np.exp(logs.lower), np.exp(logs.upper), errors * np.nan
    )


def shares(model: Scatter, alpha: float, count: int, cumulative: bool) -> Estimates:
    """The limits are symmetric in the log odds."""
    parts = (np.tri if cumulative else np.eye)(count, len(model.names))
    own, rest = parts @ model.shares, (1 - parts) @ model.shares
    rest_of = np.maximum(rest, 1e-300)[:, None]
    odds = parts / np.maximum(own, 1e-300)[:, None] - (1 - parts) / rest_of
    errors = _weighted(model, odds * model.shares)
    with np.errstate(divide="ignore"):
        logs = student(np.log(own) - np.log(rest), errors, _dof(model), alpha)
    lower, upper = special.expit([logs.lower, logs.upper])
    return Estimates(own / (own + rest), errors * own * rest, lower, upper, errors * np.nan)


def loadings(model: Scatter, alpha: float, columns: Array, components: Array) -> Estimates:
    """The loading of each of these columns on the component beside it.

    An axis errs by turning towards the others. If the error of one turn is s, Anderson's test
    accepts the angles with sin 2θ ≤ 2ts, rather than θ ≤ ts. The limits allow for that, which
    matters when two variances are close.
    """
    p, critical = len(model.names), critical_value(alpha, _dof(model))
    deviations = np.maximum(model.deviations / model.deviations[0], 1e-150)
    # √(λλ′)/(λ − λ′) is how far an axis turns for each unit of E between it and another.
    gaps = deviations[:, None] / deviations - deviations / deviations[:, None]
    turns = (1 - np.eye(p)) / np.where(gaps == 0, 1e-16, gaps)
    between = np.zeros((p, p))
    between[pairs(p)] = model.fit.covariance.pair_variances(model.turn).element
    sines = (2 * critical * np.abs(turns) * np.sqrt(between + between.T)).clip(1e-8, 1)

    def errors(turns: Array) -> Array:
        def gradient(column: int, component: int) -> Array:
            own = np.zeros((p, p))
            own[component] = own[:, component] = model.axes[column] * turns[component] / 2
            return own

        return _errors(model, gradient, zip(columns, components, strict=True))

    values, margins = model.axes[columns, components], errors(turns * np.arcsin(sines) / sines)
    limits = (values + np.outer([-critical, critical], margins)).clip(-1, 1)
    return Estimates(values, errors(turns), limits[0], limits[1], values * np.nan)


def tie_pvalues(model: Scatter, count: int) -> Array:
    """For each of the first variances being equal to the next, by Anderson's test."""
    p = len(model.names)
    count = min(count, p - 1)
    errors = _weighted(model, np.eye(count, p) - np.eye(count, p, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        gaps = -2 * np.diff(np.log(model.deviations[: count + 1]))
        # The tail of a chi-square with two degrees of freedom.
        return np.exp(-((gaps / errors) ** 2) / 2)
