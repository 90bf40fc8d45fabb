"""Exact integrals of a Gaussian or a Student t over the unit ball.

A t row is m + Z/√W, with W ~ Gamma(ν/2, rate ν/2). It lies in the ball when
|Z + m√W|² − W ≤ 0, and the Laplace transform of that variable has a closed form. So

    P = (1/2πi) ∫ M(T(s)) Π V_j^½ ds/s,    V_j = 1/(1 + 2sλ_j),    T = s − s Σ m_j² V_j,

where M(T) = (1 − 2T/ν)^(−ν/2) is W's generating function, and e^T for the Gaussian.
The trapezoid rule on a hyperbola through the saddle point converges geometrically.
"""

import math
from functools import lru_cache

import numpy as np

from .._core.linalg import Array, identity, pairs
from ._base import CanonicalForm, Mass

_STEP = 0.08
_BEND = 0.6
# How far a mean may move the integrand's exponent and still share another's nodes.
_SHARING = 2.5
_CHUNK = 4096
_SHORT_OF_POLE = 0.5 - 1e-12


@lru_cache(maxsize=64)
def _hyperbola(nodes: int, bend: float) -> tuple[Array, Array]:
    t = _STEP * np.arange(nodes)
    path = bend * (1 - np.cosh(t)) + 1j * np.sinh(t)
    weights = (_STEP / np.pi) * (-bend * np.sinh(t) + 1j * np.cosh(t))
    weights[0] /= 2
    return path, weights


def _sums(s: float, variances: list[float], squares: list[float]) -> tuple[float, ...]:
    """The sums over the axes that the exponent's first two derivatives need."""
    shifted = twice_shifted = damped = squared = mixed = 0.0
    for variance, square in zip(variances, squares, strict=True):
        v = 1 / (1 + 2 * s * variance)
        shifted += square * v
        twice_shifted += square * v * v
        damped += variance * v
        squared += variance * v * variance * v
        mixed += square * v * v * variance * v
    return shifted, twice_shifted, damped, squared, mixed


def _saddle(
    variances: list[float], squares: list[float], df: float, negative: bool
) -> tuple[float, float]:
    """A point near the real saddle, and the integrand's width there."""
    p, total = len(variances), sum(variances) + sum(squares)
    # The saddle of a concentric, spherical Gaussian solves a quadratic.
    twice, linear = 2 * total / p, 1 - total - 2 * total / p
    far = abs(linear) + math.sqrt(linear * linear + 4 * twice)
    s = far / (2 * twice) if negative == (linear > 0) else 2 / far
    low, high = (-_SHORT_OF_POLE / max(variances), 0.0) if negative else (0.0, math.inf)
    if negative:
        s = max(-s, 0.9 * low)
    width = abs(s)
    for _ in range(400):
        shifted, twice_shifted, damped, squared, mixed = _sums(s, variances, squares)
        slack = 1 - 2 * s * (1 - shifted) / df
        if slack > 0:
            rate = (1 - twice_shifted) / slack
            slope = rate - 1 / s - damped
            curvature = 1 / s**2 + 2 * squared + 4 * mixed / slack
            # The second term keeps the nodes closer together than M's singularity is to them.
            curvature += rate * rate * (2 / df + 4 / df**2)
            width = curvature**-0.5
            if abs(slope) * width < 0.3:
                break
            guess, too_high = s - slope / curvature, slope > 0
        else:
            guess, too_high = s, not negative
        low, high = (low, s) if too_high else (s, high)
        s = guess if low < guess < high else (low + high) / 2
    return s, width


class _Contour:
    """Nodes that serve every mean near the one whose squares are given."""

    def __init__(self, variances: Array, squares: Array, df: float, negative: bool) -> None:
        self.df, self.negative, self.variances = df, negative, variances
        self.saddle, self.width = _saddle(variances.tolist(), squares.tolist(), df, negative)
        # A t's integrand falls only as a power of s, so it needs a longer path, and a
        # straighter one: it has no e^s to outweigh the branch points on the left.
        felt = 0 if math.isinf(df) else int((abs(self.saddle) * variances > 0.05).sum())
        extra = 8 * math.ceil(min(90 / (df + felt), 400))
        path, weights = _hyperbola(80 + extra, round(_BEND / (1 + 2 * len(variances) / df), 1))
        self.nodes = self.saddle + self.width * path
        inverse = 1 + self.nodes[:, None] * (2 * variances)
        self.slopes = self.nodes[:, None] / inverse
        halves = np.full(len(variances), -0.5)
        angles = np.arctan2(inverse.imag, inverse.real).dot(halves)
        self.log_base = np.log(np.abs(inverse)).dot(halves) + 1j * angles
        self.weights = self.width * weights / self.nodes

    def serves(self, squares: Array, reference: Array) -> Array:
        reach = (abs(self.saddle) + 3 * self.width) / (1 + 2 * self.saddle * self.variances)
        level = self.saddle * (1 - reference @ (1 / (1 + 2 * self.saddle * self.variances)))
        room = min(_SHARING, 0.25 * (self.df / 2 - level))
        return np.abs(squares - reference) @ reach <= room

    def terms(self, squares: Array) -> tuple[Array, Array | float]:
        """The summands, means by nodes, and M′/M at each."""
        exponent = self.nodes - squares.dot(self.slopes.T)
        if math.isinf(self.df):
            return np.exp(exponent + self.log_base) * self.weights, 1.0
        shift = exponent * (-2 / self.df)
        # numpy's complex log1p loses the digits that a large df needs.
        small = np.abs(shift) < 0.5
        near = shift[small]
        size = np.log(np.abs(1 + shift))
        size[small] = 0.5 * np.log1p(near.real * (2 + near.real) + near.imag**2)
        log_slack = size + 1j * np.arctan2(shift.imag, 1 + shift.real)
        return np.exp(self.log_base - self.df / 2 * log_slack) * self.weights, 1 / (1 + shift)


class _Piece:
    """The means that share one contour."""

    def __init__(self, contour: _Contour, means: Array) -> None:
        self.contour, self.means = contour, means
        self.summands, rate = contour.terms(means * means)
        self.tilted = self.summands if math.isinf(contour.df) else self.summands * rate
        total = self.summands.sum(axis=1).imag
        # Left of the pole at zero the same sum is P − 1.
        self.inside, self.outside = (1 + total, -total) if contour.negative else (total, 1 - total)

    def gradient(self, weights: Array) -> tuple[Array, Array]:
        slopes, means = self.contour.slopes, self.means
        weighted = weights[:, None] * means
        by_mean = -2 * self.tilted.dot(slopes).imag * weighted
        if len(means) == 1:
            by_scatter = 2 * (slopes.T * self.tilted).dot(slopes).imag * weighted.T.dot(means)
        else:
            by_scatter = 2 * np.array(
                [
                    weighted[:, j] @ ((self.tilted @ (slopes * slopes[:, j, None])).imag * means)
                    for j in range(means.shape[1])
                ]
            )
        by_variance = weights.dot(self.summands).dot(slopes).imag
        return by_mean, by_scatter - identity(len(by_scatter)) * by_variance


def _contour_at(variances: Array, squares: Array, df: float) -> _Contour:
    return _Contour(variances, squares, df, negative=sum((variances + squares).tolist()) < 1)


def mass(form: CanonicalForm, df: float) -> Mass:
    """P, 1 − P and their gradient for each mean."""
    variances, means = form.variances, form.means
    squares = means * means
    if len(means) == 1:
        only = _Piece(_contour_at(variances, squares[0], df), means)
        return Mass(only.inside, only.outside, only.gradient)

    inside, outside = np.zeros(len(means)), np.ones(len(means))
    pieces = []
    lengths = squares.sum(axis=1)
    # Means this far out leave the ball no probability that a fit could notice.
    reach = 1 + (12 if math.isinf(df) else 1e4) * math.sqrt(variances.max())
    pending = np.flatnonzero(lengths < reach**2)
    while len(pending):
        reference = squares[pending[lengths[pending].argmin()]]
        contour = _contour_at(variances, reference, df)
        served = contour.serves(squares[pending], reference)
        members, pending = pending[served], pending[~served]
        for first in range(0, len(members), _CHUNK):
            rows = members[first : first + _CHUNK]
            piece = _Piece(contour, means[rows])
            inside[rows], outside[rows] = piece.inside, piece.outside
            pieces.append((rows, piece))

    def gradient(weights: Array) -> tuple[Array, Array]:
        by_mean, by_scatter = np.zeros_like(means), np.zeros((len(variances),) * 2)
        for rows, piece in pieces:
            by_mean[rows], part = piece.gradient(weights[rows])
            by_scatter += part
        return by_mean, by_scatter

    return Mass(inside, outside, gradient)


def score_products(form: CanonicalForm, df: float) -> Array:
    """E[w² φ φᵀ 1_A]. At each node z is Gaussian given W, so Isserlis' theorem gives it."""
    variances, mean = form.variances, form.means[0]
    p = len(mean)
    contour = _Contour(variances, mean * mean, df, negative=False)
    summands, rate = contour.terms(form.means**2)
    # w² is E[W² | x] times (ν+p)/(ν+p+2), and each variance of z costs one power of W.
    factor = 1 / (1 + 2 / (df + p))
    none, one, two = (
        (factor * summands * power)[0] for power in (rate * rate * (1 + 2 / df), rate, 1.0)
    )
    centre = -2 * contour.slopes * np.sqrt(variances) * mean
    spread = contour.slopes / contour.nodes[:, None]

    # A constant 1 at position p lets z_i be the pair (i, p), so one formula serves all of φ.
    centre = np.column_stack([centre, np.ones(len(centre))])
    spread = np.column_stack([spread, np.zeros(len(spread))])
    i = np.concatenate([np.arange(p), pairs(p)[0]])
    j = np.concatenate([np.full(p, p), pairs(p)[1]])
    features = centre[:, i] * centre[:, j]
    products = ((features.T * none) @ features).imag
    mixed = np.einsum("n,na,nb,nc->abc", one, spread, centre, centre, optimize=True).imag
    double = ((spread.T * two) @ spread).imag
    a, b, c, d = i[:, None], j[:, None], i[None, :], j[None, :]
    for (e, f), (g, h) in (((a, b), (c, d)), ((a, c), (b, d)), ((a, d), (b, c))):
        products += (e == f) * (mixed[e, g, h] + (g == h) * double[e, g])
        products += (g == h) * mixed[g, e, f]
    return products
