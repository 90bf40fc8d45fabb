"""Estimate a t's degrees of freedom, by the smart likelihood of the rows' distances.

The work is done in η = 1/df, whose likelihood is regular up to the Gaussian at zero. Centre and
shape are orthogonal to η, so only the size of Σ has to be profiled out (docs/skew.md).
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...._core.ellipsoid import Theta
from ...._core.errors import TrimlikWarning
from ...._core.fields import schema
from ...._core.linalg import Array, row_norms
from ...._core.rows import Block, Rows
from ...._distributions.predictive import marginal_quantile
from ...._engine.profile import SCORE, Profile, Profiled
from ....families import StudentT
from ....families._student import squared_quantile
from ....likelihoods._gross_error import count_term
from ....starts._base import fewest_rows
from ..spec import Spec
from ..weights import Estimate
from .existence import ROWS_PER_COLUMN
from .run import estimate, from_start

# No sample tells a t of more degrees of freedom from the Gaussian, so this stands for infinity.
MOST_DF = 1000.0
# The Cauchy is the heaviest distribution for which the small-sample constants were made.
FEWEST_DF = 1.0
# The usual choice for a robust fit, which serves until there is an estimate.
_PILOT_DF = 4.0
# Each region is placed by tails one standard error lighter than those found in the last one, so as
# not to reach bad rows. Wider regions do that too.
_TRIMS, _CAUTION = (0.25, 0.1, 0.05, 0.02, 0.01, 0.01), 1.0
# The profile is smooth, so a coarse grid of 1/df, binned distances and a few Newton steps, with
# differences this far apart, find its maximum far within its standard error.
_GRID, _BINS, _NEWTON_STEPS, _DELTA = 25, 200, 4, 0.01
# More rows, or more nodes in an integral, would change the df by less than a user could see.
_SAMPLED_ROWS, _NODES = 100_000, 2000
_STEP = 1e-4


@schema("profile size_slope contamination_slope reach spread")
@dataclass(frozen=True, eq=False)
class Tails(Profiled):
    """What the rows say of η, and how the rest of a fit follows it."""

    kind = "df"

    profile: Profile
    size_slope: float
    """Of log |Σ|^(1/p) in η."""
    contamination_slope: float
    reach: float
    """The squared radius of the region on which η was estimated."""
    spread: Array
    """Errors in η, and a weight for each from its likelihood. A fit of release 0.2.0 has one, 0."""

    @property
    def df(self) -> float:
        return 1 / self.profile.best

    @property
    def error(self) -> float:
        """Of η."""
        return self.profile.error(SCORE)

    @property
    def offsets(self) -> Array:
        return SCORE * self.error * np.array([0.0, -1.0, 1.0])

    def slopes(self, theta: Theta, at: Block, values: Array, q: float) -> Array:
        """Heavier tails come with a smaller scale, and the two nearly cancel."""
        etas = self.profile.best + np.array([0.0, _STEP])
        own, heavier = (marginal_quantile(StudentT(1 / eta), 1, q) for eta in etas)
        slope = (heavier - own) / _STEP + own * self.size_slope / 2
        return slope / own * (values - theta.means(at)) if own else 0 * values

    def limits(self, alpha: float) -> tuple[float, float]:
        """For df. One that the search did not reach is zero, or infinite."""
        grid = self.profile.grid
        low, high = self.profile.limits(-float(special.ndtri(alpha / 2)))
        return 1 / high if high < grid[-1] else 0.0, 1 / low if low > grid[0] else math.inf

    def averaged(self, pvalues: Array, p: int) -> Array:
        """Rows' p-values at the estimated df, averaged over the df that the rows allow."""
        (errors, weights), eta = self.spread[..., None], self.profile.best
        squared = squared_quantile(np.maximum(pvalues, 1e-300), p, self.df)
        return (weights * _outside(squared, p, eta + errors, errors * self.size_slope)).sum(axis=0)

    def influence(self, squared: Array, p: int, good: float) -> Array:
        """On η, of rows at these distances, if this share of the sample is good."""
        eta, inside = np.array(self.profile.best), squared <= self.reach
        steps = _DELTA * np.array([[1, -1, 0, 0], [0, 0, 1, -1]])[..., None]

        def scores(at: Array) -> Array:
            """Of the truncated likelihood, in log η and log size."""
            moved = eta * np.exp(steps[0]), steps[1]
            heights = _log_density(at, p, *moved) - np.log1p(-_outside(self.reach, p, *moved))
            return (heights[::2] - heights[1::2]) / (2 * _DELTA)

        kept = 1 - float(_outside(self.reach, p, eta, np.array(0.0)))
        tails = 1 - kept * (np.arange(_NODES) + 0.5) / _NODES
        model = scores(squared_quantile(tails, p, self.df))
        information = good * kept * (model @ model.T) / _NODES
        return inside * eta * np.linalg.solve(information, scores(np.where(inside, squared, 0)))[0]


def _log_density(squared: Array, p: int, eta: Array, size: Array) -> Array:
    """Of rows at these distances, if Σ is multiplied by exp(size)."""
    constant = p / 2 * (np.log(eta) - size) - special.betaln(p / 2, 0.5 / eta)
    return constant - (1 / eta + p) / 2 * np.log1p(squared * (eta * np.exp(-size)))


def _outside(reach: Array | float, p: int, eta: Array, size: Array) -> Array:
    return special.betainc(0.5 / eta, p / 2, 1 / (1 + reach * eta * np.exp(-size)))


@dataclass(frozen=True)
class _Distances:
    """Sorted squared distances."""

    squared: Array
    p: int

    def fitted(self, reach: float, eta: Array) -> tuple[Array, Array, Array]:
        """For each η: the likelihood, the best log size, and the probability outside."""
        n, p = len(self.squared), self.p
        count = int(np.searchsorted(self.squared, reach, side="right"))
        # Bins of one width in log u, where the log density is nearly straight.
        logs = np.log(self.squared[:count] + 1e-3 * self.squared[count // 2] + 1e-300)
        firsts = np.unique(np.searchsorted(logs, np.linspace(logs[0], logs[-1], _BINS)))
        counts = np.diff(firsts, append=count)
        means = np.add.reduceat(self.squared[:count], firsts) / counts

        def smart(size: Array) -> Array:
            tails = _outside(reach, p, eta, size)
            good = np.minimum(count / n / np.maximum(1 - tails, 1e-300), 1.0)
            heights = _log_density(means, p, eta[:, None], size[..., None]) @ counts
            return heights + n * count_term(
                good, np.full((1,) * (size.ndim + 1), 1 - count / n), tails
            )

        size = np.log(self.squared[count // 2] / squared_quantile(1 - count / n / 2, p, MOST_DF))
        size = size - eta * 2 / 3  # A t's median distance exceeds the Gaussian's by about this.
        for _ in range(_NEWTON_STEPS):
            low, middle, high = smart(size + np.array([[-_DELTA], [0.0], [_DELTA]]))
            step = _DELTA * (high - low) / 2 / np.maximum(2 * middle - low - high, 1e-12)
            size = size + step.clip(-0.5, 0.5)
        return smart(size), size, _outside(reach, p, eta, size)

    def profile(self, reach: float, most: float) -> tuple[Profile, Array]:
        """And the log size at each η of its grid."""
        grid = 1 / MOST_DF + (most - 1 / MOST_DF) * np.linspace(0, 1, _GRID) ** 2
        heights, sizes, _ = self.fitted(reach, grid)
        found = Profile.of(grid, heights)
        return found, np.interp(found.grid, grid, sizes)

    def widening(self, trims: list[float], most: float, near: float) -> tuple[Profile, float]:
        """The profile on the last of a series of regions, and that region's squared radius.

        Each reaches at least `near` units, as a Gaussian with the rows' median distance has them.
        """
        middle = float(self.squared[len(self.squared) // 2])
        least = middle * max(near**2 / float(special.chdtri(self.p, 0.5)), 1.0)  # Half are good.
        reach = middle * _quantile_ratio(trims[0], self.p)
        reach = max(reach, least, float(self.squared[self.p]), 1e-300)
        for trim in trims[1:]:
            found, sizes = self.profile(reach, most)
            eta = found.limits(_CAUTION)[0]
            size = float(np.interp(eta, found.grid, sizes))
            reach = max(math.exp(size) * float(squared_quantile(trim, self.p, 1 / eta)), least)
        return self.profile(reach, most)[0], reach


def _quantile_ratio(trim: float, p: int) -> float:
    return float(special.chdtri(p, trim) / special.chdtri(p, 0.5))


def _distances(found: Estimate, block: Block) -> _Distances:
    """Of the rows with the commonest number of cells, since those share one distribution."""
    q = found.commonest[0]
    block = found.standardised(block.take(block.observed == q))
    squared = found.smart.theta.squared_distances(block)
    if block.design is not None:
        leverage = found.weights(block) * row_norms(block.design @ found.design_root) ** 2
        # A row that is fitted exactly says nothing of the tails.
        free = ~(leverage > 1 - 1e-6)
        squared = squared[free] / (1 - np.nan_to_num(leverage[free]))
    return _Distances(np.sort(squared), q)


def _largest_eta(n: int, p: int, terms: int) -> float:
    """With few rows, a t with heavier tails has no estimate (`hard.check_existence`)."""
    count = fewest_rows(n, p, terms)
    bound = (count - terms - p) / p**2
    if n >= ROWS_PER_COLUMN * p:
        bound = max(bound, (count / terms - 1) / p)
    return max(bound, 2 / MOST_DF)


def _refitted(rows: Rows, old: Estimate, family: StudentT) -> Estimate:
    """From the same start, rescaled to give the same median distance."""
    factor, start = float(old.spec.family._isf(0.5, old.p) / family._isf(0.5, old.p)), old.start
    start = replace(start, theta=start.theta.stretched(factor), radius=start.radius / factor**0.5)
    return from_start(rows, replace(old.spec, family=family), start, old.resolution)


def heavier_than_gaussian(found: Estimate, block: Block, near: float) -> float:
    """By how many standard errors the rows' distances from a Gaussian fit call for a t."""
    profile, _ = _distances(found, block).widening(list(_TRIMS), 1 / _PILOT_DF, near)
    return -float(profile.roots[0])


def estimate_with_df(
    rows: Rows,
    spec: Spec,
    rng: Callable[[], np.random.Generator],
    advance: Callable[[], None] = lambda: None,
    fewest_df: float = FEWEST_DF,
    near: float = 0.0,
) -> tuple[Estimate, Tails]:
    """The fit that `StudentT(df)` gives at the estimated df. `rng` gives each fit its generator.

    Rows within `near` standard units are taken as good.
    """
    block = rows.sample(_SAMPLED_ROWS, np.random.default_rng(0))
    p = block.responses.shape[1]
    most = min(_largest_eta(rows.count, p, block.terms), 1 / fewest_df)
    # A trim that the caller gives keeps near outliers out of this estimate too.
    trims = [max(trim, spec.trim) if isinstance(spec.trim, float) else trim for trim in _TRIMS]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TrimlikWarning)  # The last fit gives them again.
        pilot = estimate(rows, replace(spec, family=StudentT(max(_PILOT_DF, 1 / most))), rng())
        profile, _ = _distances(pilot, block).widening(trims, most, near)
        # If the tails are lighter than the pilot's, its region may have taken in bad rows.
        pilot = _refitted(rows, pilot, StudentT(1 / profile.best))
    profile, reach = _distances(pilot, block).widening(trims, most, near)
    family = StudentT(1 / profile.best)
    # An S-estimate is the same for any family but for its size, which a soft edge forgets.
    if spec.start == "s" and spec.edge == "soft":
        found = _refitted(rows, pilot, family)
    else:
        found = estimate(rows, replace(spec, family=family), rng(), advance)

    distances, eta = _distances(found, block), profile.best + np.array([0.0, _DELTA])
    radius = found.edge_of(distances.p).radius
    own = max(radius**2, float(distances.squared[len(distances.squared) // 2]))
    _, sizes, outside = distances.fitted(own, eta)
    slopes = np.diff([sizes, -found.share / (1 - outside)])[:, 0] / _DELTA
    reach *= math.exp((pilot.smart.theta.log_det - found.smart.theta.log_det) / p)
    weights = np.exp(-(profile.roots**2) / 2) * np.gradient(profile.grid)
    spread = np.array([profile.grid - profile.best, weights / weights.sum()])
    return found, Tails(profile, float(slopes[0]), float(slopes[1]), reach, spread)
