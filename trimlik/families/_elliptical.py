"""A family made from the user's own generator.

Along a ray from the model's centre, the ball's probability is a difference of the radial
distribution function. We average that over fixed directions, but only for what separates
the family from the most similar t, whose own integrals are exact.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from .._core.errors import TrimlikError
from .._core.linalg import Array, pairs
from ._base import CanonicalForm, Family, Mass, RadialMoments, checked_dimension
from ._radial import RadialDistribution
from ._student import squared_quantile, t_family

_DIRECTIONS = 4096
# With many distinct means the errors of their integrals average out.
_FEWEST_DIRECTIONS = 256


@lru_cache(maxsize=32)
def _directions(p: int, count: int, seed: int = 0) -> Array:
    """Unit vectors that average every polynomial of degree three or less exactly."""
    if p == 1:
        return np.array([[1.0], [-1.0]])
    if p == 2:
        angles = 2 * np.pi * (np.arange(128) + seed / 7) / 128
        return np.column_stack([np.cos(angles), np.sin(angles)])
    normal = np.random.default_rng(seed).standard_normal((max(count // (2 * p), 2), p, p))
    frames = np.linalg.qr(normal)[0].reshape(-1, p)
    return np.vstack([frames, -frames])


@dataclass(frozen=True)
class _Twin:
    """The generator's radial distribution, and the closest t with its scatter times `stretch`."""

    radial: RadialDistribution
    df: float
    stretch: float
    control: RadialDistribution

    @classmethod
    def of(cls, radial: RadialDistribution) -> "_Twin":
        p, tails = radial.p, np.array([0.5, 0.05])
        middle, edge = radial.isf(tails)

        def excess(inverse_df: float) -> float:
            quantiles = squared_quantile(tails, p, 1 / inverse_df)
            return math.log(quantiles[1] / quantiles[0] * middle / edge)

        if excess(1e-6) >= 0:
            df = math.inf
        else:
            df = 1 / optimize.brentq(excess, 1e-6, 4) if excess(4) > 0 else 0.25
        stretch = float(edge / squared_quantile(0.05, p, df))
        control = RadialDistribution(lambda u: t_family(df)._log_generator(u / stretch, p), p)
        return cls(radial, df, stretch, control)

    def canonical(self, form: CanonicalForm) -> CanonicalForm:
        return replace(form, variances=form.variances * self.stretch)


class _Rays:
    """Where rays from each mean leave the unit ball (first) and enter it (second)."""

    def __init__(self, form: CanonicalForm, directions: Array) -> None:
        self.directions = directions @ form.axes
        self.steps = self.directions * np.sqrt(form.variances)
        speed = (self.steps**2).sum(axis=1)
        drift = form.means @ self.steps.T
        gap = drift**2 - speed * ((form.means**2).sum(axis=1, keepdims=True) - 1)
        self.chord = np.sqrt(np.maximum(gap, 0))
        signs = [1.0] if (form.means**2).sum(axis=1).max() < 1 else [1.0, -1.0]
        self.ends = [(sign, np.maximum((sign * self.chord - drift) / speed, 0)) for sign in signs]


class Elliptical(Family):
    """The elliptical family with a generator of your own.

    Parameters
    ----------
    log_generator : callable
        ``log_generator(u)`` or ``log_generator(u, p)``: log g, up to a constant, at an
        array of squared distances. g must be smooth, must not increase, and must be
        integrable in the data's dimension p. The constant is found for you.

    Notes
    -----
    Integrals over an off-centre region are approximate; `accuracy` says how close.

    Examples
    --------
    The power exponential family, here with tails between the Gaussian's and Laplace's:

    >>> import trimlik as tl
    >>> family = tl.Elliptical(lambda u: -0.5 * u**0.7)
    >>> round(family.radius(trim=0.05, p=2), 2)
    4.24
    """

    def __init__(self, log_generator: Callable[..., ArrayLike]) -> None:
        if not callable(log_generator):
            raise TrimlikError("log_generator must be a function of the squared distance u.")
        self._function = log_generator
        self._twins: dict[int, _Twin] = {}

    @property
    def log_generator(self) -> Callable[..., ArrayLike]:
        """The function that was given."""
        return self._function

    def accuracy(self, p: int) -> float:
        """The standard error of P_θ(A) over the choice of directions, in p dimensions.

        It is measured on a region of probability near 0.95 whose centre is 0.3 standard
        units off and whose axes are up to 20% too long or short. A fit's last region is
        usually much closer than that. The radial quadrature adds about 1e-9.
        """
        twin = self._twin(checked_dimension(p))
        edge = float(twin.radial.isf(0.05))
        means = np.full((1, p), 0.3 * math.sqrt(twin.stretch / p / edge))
        form = CanonicalForm(np.geomspace(1 / 1.44, 1.44, p) / edge, means, np.eye(p))
        values = [self._mass(form, seed).inside[0] for seed in range(6)]
        return max(float(np.std(values, ddof=1)), 1e-9)

    def __repr__(self) -> str:
        return f"Elliptical({getattr(self._function, '__name__', 'log_generator')})"

    def __getstate__(self) -> dict[str, Any]:
        return {"_function": self._function, "_twins": {}}

    def _twin(self, p: int) -> _Twin:
        if p not in self._twins:
            extra = (p,) if _wants_dimension(self._function) else ()
            self._twins[p] = _Twin.of(RadialDistribution(lambda u: self._function(u, *extra), p))
        return self._twins[p]

    def _log_generator(self, squared: Array, p: int) -> Array:
        radial = self._twin(p).radial
        return radial.raw(np.maximum(squared, 1e-50)) + radial.log_constant

    def _weight(self, squared: Array, p: int) -> Array:
        return self._twin(p).radial.weight(squared)

    def _sf(self, squared: ArrayLike, p: int) -> Array:
        return self._twin(p).radial.sf(squared)

    def _isf(self, tail: ArrayLike, p: int) -> Array:
        return self._twin(p).radial.isf(tail)

    def _radial_moments(self, squared: float, p: int) -> RadialMoments:
        return RadialMoments(*self._twin(p).radial.moments(squared)[[0, 1, 3]].tolist())

    def _covariance_factor(self, p: int) -> float:
        radial = self._twin(p).radial
        return radial.mean() / p if radial.tail_df > 2 else math.inf

    def _tail_df(self, p: int) -> float:
        return self._twin(p).radial.tail_df

    def _similar_df(self, p: int) -> float:
        return self._twin(p).df

    def _mass(self, form: CanonicalForm, seed: int = 0) -> Mass:
        p = len(form.variances)
        twin = self._twin(p)
        exact = t_family(twin.df)._mass(twin.canonical(form))
        count = max(_DIRECTIONS // len(form.means), _FEWEST_DIRECTIONS)
        rays = _Rays(form, _directions(p, count, seed))
        rest = sum(sign * (twin.control.sf(r * r) - twin.radial.sf(r * r)) for sign, r in rays.ends)
        correction = np.mean(rest, axis=1)

        def gradient(weights: Array) -> tuple[Array, Array]:
            by_mean, by_scatter = exact.gradient(weights)
            by_root = np.zeros((p, p))
            for _, r in rays.ends:
                # An end x = m + r·step moves by dr = ∓x·(dm + r·d(step)) / chord.
                density = np.exp(twin.radial.log_density(r * r))
                density -= np.exp(twin.control.log_density(r * r))
                reach = r * rays.chord
                pull = -2 * weights[:, None] * density / np.where(reach > 0, reach, np.inf)
                pull /= len(rays.steps)
                far = pull * r
                by_mean = by_mean + pull.sum(axis=1)[:, None] * form.means + far @ rays.steps
                by_root += (form.means.T @ far + rays.steps.T * (far * r).sum(axis=0)) @ (
                    rays.directions
                )
            roots = np.sqrt(form.variances)
            by_root = (by_root + by_root.T) / (2 * (roots[:, None] + roots))
            return by_mean, by_scatter * twin.stretch + by_root

        return Mass(exact.inside + correction, exact.outside - correction, gradient)

    def _score_products(self, form: CanonicalForm) -> Array:
        p = len(form.variances)
        twin, (i, j) = self._twin(p), pairs(p)
        # The control's w·z is smaller by √stretch, and its w·z zᵀ is the same.
        units = np.concatenate([np.full(p, twin.stretch**-0.5), np.ones(len(i))])
        products = t_family(twin.df)._score_products(twin.canonical(form)) * units[:, None] * units
        rays = _Rays(form, _directions(p, 4 * _DIRECTIONS))
        rest: Any = sum(
            sign * (twin.radial.moments(r[0] ** 2) - twin.control.moments(r[0] ** 2))
            for sign, r in rays.ends
        ) / len(rays.steps)
        parts = (rays.directions, rays.directions[:, i] * rays.directions[:, j])
        return products + np.block(
            [[(parts[a].T * rest[:, 1 + a + b]) @ parts[b] for b in (0, 1)] for a in (0, 1)]
        )


def _wants_dimension(function: Callable[..., ArrayLike]) -> bool:
    """Whether the second argument is p: it is so named, or it has no default."""
    try:
        second = list(inspect.signature(function).parameters.values())[1]
    except (TypeError, ValueError, IndexError):
        return False
    positional = second.kind in (second.POSITIONAL_ONLY, second.POSITIONAL_OR_KEYWORD)
    return positional and (second.name == "p" or second.default is second.empty)
